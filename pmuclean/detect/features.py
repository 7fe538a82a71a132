"""What the guard knows of a suspect: its own series, its sister channels, and the other PMUs. NaN where nothing."""

import numpy as np

from pmuclean.detect.context import SIDE, Context
from pmuclean.detect.own_features import neighbours, run_features, shape_features, size_features, wave_features
from pmuclean.detect.peer_features import derivative_features, fleet_features, sister_features, turn_features
from pmuclean.detect.screen import Suspects
from pmuclean.detect.witnesses import N_WITNESS, witness_features
from pmuclean.frames.arrays import Floats, Ints, Singles
from pmuclean.frames.compiled import kernel

_WIDTHS = (19, 31, 13, 36, 3, 29, 3, 4, N_WITNESS)  # of the groups of features, in the order of `_features`
_STARTS = np.cumsum((0, *_WIDTHS))
N_FEATURES = sum(_WIDTHS)


def features(around: Context, suspects: Suspects) -> Singles:
    """(suspect, N_FEATURES)"""
    rows = np.full((len(suspects.frame), N_FEATURES), np.nan, np.float32)
    _features(around, *suspects, rows)
    return np.clip(rows, -1e9, 1e9, out=rows)


@kernel
def _features(
    c: Context, series: Ints, frame: Ints, left: Ints, right: Ints, off: Floats, abruptness: Floats, rows: Singles
) -> None:
    frames, course, scratch = np.empty(2 * SIDE + 1, np.int64), np.empty(2 * SIDE + 1), np.empty((4, 2 * SIDE + 1))
    for k in range(len(frame)):
        row, s, f, d = rows[k], series[k], frame[k], off[k]
        neighbours(c.values[s], c.periods[s], f, d, frames, course)
        size_features(c, s, f, d, row[_STARTS[0] : _STARTS[1]])
        shape_features(c, s, f, d, frames, course, scratch[0], row[_STARTS[1] : _STARTS[2]])
        run_features(c, s, f, left[k], right[k], d, abruptness[k], row[_STARTS[2] : _STARTS[3]])
        sister_features(c, s, f, left[k], right[k], d, row[_STARTS[3] : _STARTS[4]])
        derivative_features(c, s, f, d, row[_STARTS[4] : _STARTS[5]])
        fleet_features(c, s, f, left[k], right[k], d, row[_STARTS[5] : _STARTS[6]])
        wave_features(c, s, f, row[_STARTS[6] : _STARTS[7]])
        turn_features(c, s, f, row[_STARTS[7] : _STARTS[8]])
        witness_features(c.values, c.periods, c.site, c.faulty, s, frames, scratch, row[_STARTS[8] :])
