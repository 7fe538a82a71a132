"""What the guard knows of a suspect: its own series, its sister channels, and the other PMUs. NaN where nothing."""

import numpy as np

from pmuclean.detect.context import SIDE, Context
from pmuclean.detect.own_features import (
    RUN,
    SHAPE,
    SIZE,
    WAVE,
    neighbours,
    run_features,
    shape_features,
    size_features,
    wave_features,
)
from pmuclean.detect.peer_features import (
    DERIVATIVE,
    FLEET,
    SISTER,
    TURN,
    derivative_features,
    fleet_features,
    sister_features,
    turn_features,
)
from pmuclean.detect.screen import Suspects
from pmuclean.detect.verdict_features import LIKENESS, VERDICTS, likeness_features, verdict_features
from pmuclean.detect.witnesses import WITNESS, witness_features
from pmuclean.frames.arrays import Floats, Ints, Singles
from pmuclean.frames.compiled import kernel

FEATURES = (*SIZE, *SHAPE, *RUN, *SISTER, *DERIVATIVE, *FLEET, *WAVE, *TURN, *WITNESS, *LIKENESS, *VERDICTS)


def _columns(group: tuple[str, ...]) -> tuple[int, int]:
    return FEATURES.index(group[0]), FEATURES.index(group[-1]) + 1


_SIZE, _SHAPE, _RUN, _WAVE = map(_columns, (SIZE, SHAPE, RUN, WAVE))
_SISTER, _DERIVATIVE, _FLEET, _TURN = map(_columns, (SISTER, DERIVATIVE, FLEET, TURN))
_WITNESS, _LIKENESS, _VERDICTS = map(_columns, (WITNESS, LIKENESS, VERDICTS))


def features(around: Context, suspects: Suspects) -> Singles:
    """(suspect, feature) in the order of `FEATURES`."""
    rows = np.full((len(suspects.frame), len(FEATURES)), np.nan, np.float32)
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
        size_features(c, s, f, d, row[_SIZE[0] : _SIZE[1]])
        shape_features(c, s, f, d, frames, course, scratch[0], row[_SHAPE[0] : _SHAPE[1]])
        run_features(c, s, f, left[k], right[k], d, abruptness[k], row[_RUN[0] : _RUN[1]])
        sister_features(c, s, f, left[k], right[k], d, row[_SISTER[0] : _SISTER[1]])
        derivative_features(c, s, f, d, row[_DERIVATIVE[0] : _DERIVATIVE[1]])
        fleet_features(c, s, f, left[k], right[k], d, row[_FLEET[0] : _FLEET[1]])
        wave_features(c, s, f, row[_WAVE[0] : _WAVE[1]])
        turn_features(c, s, f, row[_TURN[0] : _TURN[1]])
        witness_features(c.values, c.periods, c.site, c.faulty, s, frames, scratch, row[_WITNESS[0] : _WITNESS[1]])
        likeness_features(c, s, f, d, row[_LIKENESS[0] : _LIKENESS[1]])
        verdict_features(c, s, f, d, row[_VERDICTS[0] : _VERDICTS[1]])
