"""A trustworthy stretch of one series from imperfect data, to start or restart an online method on."""

import numpy as np

from pmuclean.frames.arrays import Floats, Mask
from pmuclean.frames.compiled import kernel
from pmuclean.frames.medians import median_of_few

NEIGHBOURS = 5  # a running median of five keeps a step, and outvotes two bad values
LIMIT = 8.0  # in typical frame-to-frame changes


@kernel
def wrap_radians(angle: float) -> float:
    return float(angle - 2 * np.pi * np.rint(angle / (2 * np.pi)))


@kernel
def settle(seen: Floats, is_angle: bool, noise_floor: float) -> tuple[Floats, Mask, float]:
    """The stretch without gaps or isolated outliers, where those outliers were, and its typical change a frame.

    `seen` is (frame,) with NaN gaps; angles are radians and come back unwrapped. With nothing seen, all is NaN.
    An infinite `noise_floor` finds no outliers.
    """
    at = np.flatnonzero(~np.isnan(seen))
    settled, outlier = np.full(len(seen), np.nan), np.zeros(len(seen), np.bool_)
    if len(at) == 0:
        return settled, outlier, 0.0

    steps, sizes = np.zeros(max(len(at) - 1, 1)), np.zeros(max(len(at) - 1, 1))
    for k in range(len(at) - 1):
        change = seen[at[k + 1]] - seen[at[k]]
        steps[k] = (wrap_radians(change) if is_angle else change) / (at[k + 1] - at[k])
        sizes[k] = abs(steps[k])
    slope, typical = median_of_few(steps) if is_angle else 0.0, median_of_few(sizes)
    level = _without_rotation(seen, at, slope) if is_angle else seen[at]

    previous = -1
    for k in range(len(at)):
        first = max(0, min(k - NEIGHBOURS // 2, len(at) - NEIGHBOURS))
        usual = median_of_few(level[first : first + NEIGHBOURS].copy())
        if len(at) >= 3 and abs(level[k] - usual) > LIMIT * max(typical, noise_floor):
            outlier[at[k]] = True
            continue
        for frame in range(0 if previous < 0 else at[previous] + 1, len(seen)):
            settled[frame] = level[k]
            if previous >= 0 and frame < at[k]:
                settled[frame] -= (level[k] - level[previous]) * (at[k] - frame) / (at[k] - at[previous])
        previous = k
    for frame in range(len(seen)):
        settled[frame] += slope * frame
    return settled, outlier, typical


@kernel
def _without_rotation(angle: Floats, at: np.ndarray, slope: float) -> Floats:
    """The angles at the frames `at`, less a steady rotation, on the branch around their circular mean."""
    level, east, north = np.empty(len(at)), 0.0, 0.0
    for k in range(len(at)):
        level[k] = angle[at[k]] - slope * at[k]
        east, north = east + np.cos(level[k]), north + np.sin(level[k])
    mean = np.arctan2(north, east)
    for k in range(len(at)):
        level[k] = mean + wrap_radians(level[k] - mean)
    return level
