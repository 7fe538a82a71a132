"""Unwrapping angles across gaps."""

import numpy as np

from pmuclean.frames.arrays import Floats
from pmuclean.frames.block import Block
from pmuclean.frames.channels import quantity
from pmuclean.frames.compiled import kernel
from pmuclean.frames.medians import median
from pmuclean.frames.phasors import wrap

_VOTERS = 15  # series whose median gives the grid's turn


def grid_turn(block: Block) -> Floats:
    """(frame,) degrees that the grid has turned since the first frame, as well as any PMU can tell."""
    voltages = [index for index, name in enumerate(block.channels) if quantity(name) == "v_ang"]
    voters = slice(None, None, -(-len(block.pmu_ids) // _VOTERS))
    step = np.full(len(block.values) - 1, np.nan)
    if voltages:
        with np.errstate(invalid="ignore"):  # an infinite angle gives no step
            step = median(wrap(np.diff(block.values[:, voters, voltages[0]], axis=0)))
    slip_hz = median(block.channel("freq")[1:, voters] - block.nominal_hz[voters])
    by_frequency = 360.0 * slip_hz / block.fps
    # Angles that are given against a reference bus do not turn with the frequency.
    both = np.isfinite(step + by_frequency)
    if np.abs(step - by_frequency)[both].sum() <= np.abs(step[both]).sum():
        step = np.where(np.isnan(step), by_frequency, step)
    known = np.flatnonzero(np.isfinite(step))
    if not len(known):
        return np.zeros(len(block.values))
    return np.concatenate([[0.0], np.cumsum(np.interp(np.arange(len(step)), known, step[known]))])


@kernel
def unwrap(angle_deg: Floats, turn_deg: Floats) -> None:
    """Remove 360° jumps from one series, in place. Shape (frame,); NaN stays NaN.

    A grid off its nominal frequency keeps turning, so across a long gap the nearest branch is the wrong one.
    The series is expected to follow `turn_deg`, and to drift from it as it did before the gap.
    """
    last = -1
    for frame in range(len(angle_deg)):
        if np.isnan(angle_deg[frame]):
            continue
        if last >= 0:
            expected = angle_deg[last] + turn_deg[frame] - turn_deg[last]
            if frame - last > 8:
                expected += (frame - last) * _drift(angle_deg, turn_deg, last, frame)
            angle_deg[frame] -= 360.0 * np.rint((angle_deg[frame] - expected) / 360.0)
        last = frame


@kernel
def _drift(angle_deg: Floats, turn_deg: Floats, before: int, after: int) -> float:
    """Degrees a frame by which the series gains on the grid around a gap; 0 unless it does so steadily."""
    reach = after - before
    total = squares = count = 0.0
    for frame in range(max(before - reach, 1), min(after + reach, len(angle_deg))):
        step = angle_deg[frame] - angle_deg[frame - 1] - turn_deg[frame] + turn_deg[frame - 1]
        if not np.isnan(step):
            step -= 360.0 * np.rint(step / 360.0)
            total, squares, count = total + step, squares + step * step, count + 1
    # Noise, or one jump of the phase, sums to no more than the root of its squares.
    return total / count if total * total > 4.0 * squares else 0.0
