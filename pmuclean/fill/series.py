"""A Block as plain series that are smooth enough to interpolate, and the way back."""

import numpy as np

from pmuclean.fill.angles import grid_turn, unwrap
from pmuclean.frames.arrays import Floats, Ints, Mask, where_true
from pmuclean.frames.block import Block
from pmuclean.frames.channels import is_angle
from pmuclean.frames.compiled import kernel

_ABSURD = 1e15  # no anchor for a fill: it is no measurement, and its square would overflow


def to_series(block: Block) -> Floats:
    """(series, frame) copy of the values with angles unwrapped; series `pmu * n_channels + channel`. NaN is missing."""
    series = np.array(block.values.reshape(len(block.values), -1).T, order="C")
    series[(series > _ABSURD) | (series < -_ABSURD)] = np.nan
    angles = np.flatnonzero(np.tile([is_angle(name) for name in block.channels], len(block.pmu_ids)))
    if len(angles):
        turn = grid_turn(block)
        for row in angles:
            unwrap(series[row], turn)
    return series


def cells(wanted: Mask) -> tuple[Ints, Ints]:
    """Series and frame of each wanted value, in the order of `block.values[wanted]`."""
    frame, row = where_true(wanted.reshape(len(wanted), -1))
    return row, frame


@kernel
def draw_line(values: Floats) -> None:
    """Join the ends of every gap of one series, in place, and hold its first and last value. An empty one stays NaN."""
    last = -1
    for frame in range(len(values)):
        if np.isnan(values[frame]):
            continue
        for between in range(last + 1, frame):
            share = (frame - between) / (frame - last)
            values[between] = values[frame] + (share * (values[last] - values[frame]) if last >= 0 else 0.0)
        last = frame
    for after in range(last + 1, len(values)):
        values[after] = values[last]


def draw_lines(series: Floats) -> None:
    """`draw_line` on each row of a (series, frame) array."""
    for values in series:
        draw_line(values)
