"""Where a frame's time is wrong, all its angles are off by one amount, and are bad together.

P and Q come from the difference of two angles, which such a frame has right. To repair one angle would spoil them.
"""

from typing import NamedTuple

import numpy as np

from pmuclean.detect.levels import FARTHEST, Levels, apart, chunk_of, deviation, spread
from pmuclean.frames.arrays import Codes, Floats, Ints, Singles
from pmuclean.frames.channels import is_angle, is_magnitude
from pmuclean.frames.compiled import kernel, lean_kernel

_SIGMAS = 4.0  # by so much an angle must lie nearer to the error of another than to its own line
_SAME_ERROR = 1 / 3  # and differ from that error by less than this share
_STEADY = 0.2  # per unit for each radian; a magnitude that moves by more shows that the grid turned the angles


class _Series(NamedTuple):
    """As in `Levels`, and the values before any was taken out."""

    values: Floats
    residuals: Singles
    noise: Singles
    received: Floats


def share_flags(levels: Levels, received: Floats, confidence: Codes, channels: tuple[str, ...]) -> None:
    """Where an angle is flagged, flag those of its PMU that are off by the same amount, with the same confidence.

    Both arrays are (series, frame). `received` are the values before any was taken out of `levels`.
    """
    angles, magnitudes = (np.flatnonzero([is_kind(name) for name in channels]) for is_kind in (is_angle, is_magnitude))
    series = _Series(levels.values, levels.residuals, levels.noise.local, received)
    for first in range(0, len(confidence), len(channels)) if len(angles) > 1 else ():
        _share(series, first + angles, first + magnitudes, confidence)


@kernel
def _share(s: _Series, angles: Ints, magnitudes: Ints, confidence: Codes) -> None:
    n_frames = s.values.shape[1]
    for row in angles:
        stop = 0
        for start in range(n_frames):
            if start < stop or not confidence[row, start]:
                continue
            stop = start + 1
            while stop < n_frames and np.isnan(s.values[row, stop]):
                stop += 1
            for other in angles:
                if other != row and _is_off_alike(s, row, other, magnitudes, start, stop):
                    for frame in range(start, stop):
                        if confidence[row, frame] and not np.isnan(s.values[other, frame]):
                            confidence[other, frame], s.values[other, frame] = confidence[row, frame], np.nan


@lean_kernel
def _is_off_alike(s: _Series, row: int, other: int, magnitudes: Ints, start: int, stop: int) -> bool:
    """Whether the kept values of `other` in these frames have the error of the flagged ones of `row`."""
    left, right, n_frames = start - 1, stop, s.values.shape[1]
    while left >= max(start - FARTHEST, 0) and np.isnan(s.values[row, left] + s.values[other, left]):
        left -= 1
    while right < min(stop + FARTHEST, n_frames) and np.isnan(s.values[row, right] + s.values[other, right]):
        right += 1
    if left < 0 or right >= n_frames:
        return False
    noise = s.noise[other, chunk_of(start, s.noise.shape[1])] * 1.0
    for frame in (left - 2, left - 1, right + 1, right + 2):  # in an event an angle moves by far more than its noise
        noise = np.fmax(noise, abs(s.residuals[other, min(max(frame, 0), n_frames - 1)]) / 2)
    if_kept = if_flagged = largest = 0.0  # two sums of squares in units of the noise, and degrees
    for frame in range(start, stop):
        own = deviation(s.values[other], frame, left, right, 360.0)
        shared = apart(own, deviation(s.received[row], frame, left, right, 360.0), 360.0)
        if shared == shared:
            variance, largest = noise**2 * spread(frame, left, right), max(largest, abs(own))
            if_kept, if_flagged = if_kept + own**2 / variance, if_flagged + shared**2 / variance
    if not (if_flagged < _SAME_ERROR**2 * if_kept and if_kept - if_flagged > _SIGMAS**2):
        return False
    for magnitude in magnitudes:
        noise = s.noise[magnitude, chunk_of(start, s.noise.shape[1])]
        for frame in range(start, stop):
            allowed = _SIGMAS * noise * spread(frame, left, right) + _STEADY * np.radians(largest)
            if abs(deviation(s.values[magnitude], frame, left, right, 0.0)) > allowed:
                return False
    return True
