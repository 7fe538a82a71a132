"""Values that no grid can have: sentinels, negative magnitudes, a relay's clamp, and frequencies that nobody shares."""

import numpy as np

from pmuclean.detect.levels import EDGE
from pmuclean.frames.arrays import Floats, Mask, runs
from pmuclean.frames.block import Block
from pmuclean.frames.channels import is_magnitude

ZERO = 1e-30  # some archives write zero as 5.877472e-39
_LARGEST = 1e9  # no voltage, current or unwrapped angle comes near
_SENTINELS = (9999.0, 32767.0, 32768.0, 65535.0, 99999.0, 999999.0)  # with either sign
_SCALED_SENTINELS = {"freq": (65.535, 65.536), "rocof": (327.67, 327.68)}  # 16-bit limits in the units of C37.118
_CLOSE = 0.01  # a true signal that passes through a sentinel has a neighbour within this share of it
_FAR_OFF = 0.25  # of nominal; wide, because an island may run far off before it collapses
_CLAMP_OFF = 0.05  # of nominal; no grid holds a frequency so far off to the last digit


def impossible_values(values: Floats, channels: tuple[str, ...]) -> Mask:
    """Which of one PMU's (channel, frame) values are impossible whatever else happens."""
    size = np.abs(values)
    bad = size > _LARGEST
    for row, (name, largest) in enumerate(zip(channels, np.fmax.reduce(size, axis=1), strict=True)):
        for sentinel in _SCALED_SENTINELS.get(name, ()) + _SENTINELS:
            if sentinel * (1 - _CLOSE) < largest:
                bad[row] |= _stands_alone(values[row], np.abs(size[row] - sentinel) < sentinel * np.finfo("f4").eps)
        if is_magnitude(name):
            bad[row] |= values[row] < 0
    return bad


def _stands_alone(series: Floats, found: Mask) -> Mask:
    """Those of `found` that the series neither comes from nor goes to."""
    if found.any():
        present = np.flatnonzero(~np.isnan(series))
        for start, stop in zip(*runs(found[present]), strict=True):
            beside = series[present[[k for k in (start - 1, stop) if 0 <= k < len(present)]]]
            found[present[start:stop]] = not np.isclose(beside, series[present[start]], rtol=_CLOSE).any()
    return found


def off_nominal(freq: Floats, nominal_hz: Floats) -> Floats:
    """(pmu, frame) as a share of the nominal frequency, or of the nearer of 50 and 60 Hz where that is not known."""
    nominal = nominal_hz[:, None]
    return np.abs(freq / (np.where(freq < 55, 50, 60) if np.isnan(nominal).any() else nominal) - 1)


def clamped(series: Floats, block: Block) -> Mask:
    """(pmu, frame) where the frequency rests far from nominal, as a relay's does at the end of its range."""
    found = np.zeros(series.shape[::2], bool)
    if "freq" in block.channels:
        freq = series[:, block.channels.index("freq")]
        far = (off_nominal(freq, block.nominal_hz) > _CLAMP_OFF) & (freq >= ZERO)
        for pmu in np.flatnonzero(far.sum(axis=1) >= EDGE):
            present = np.flatnonzero(~np.isnan(freq[pmu]))
            own = freq[pmu, present]
            for start, stop in zip(*runs(far[pmu, present[1:]] & (own[1:] == own[:-1])), strict=True):
                # A clamp is a round figure. An island's coarsely rounded frequency also rests, but seldom on one.
                is_round = round(own[start], 1) == round(own[start], 4)
                found[pmu, present[start : stop + 1]] = is_round and stop + 1 - start >= EDGE
    return found


def impossible_frequencies(series: Floats, block: Block) -> Mask:
    """(pmu, frame) frequencies far from nominal, unless they got there gradually or other PMUs are as far off.

    Those of a frame or two are left to the guard, because a jump of the angle makes them too.
    """
    freq = series[:, block.channels.index("freq")]
    off = off_nominal(freq, block.nominal_hz)
    far = off > _FAR_OFF
    bad = off >= 1
    for pmu in np.flatnonzero(far.any(axis=1)):
        present = np.flatnonzero(~np.isnan(freq[pmu]))
        for start, stop in zip(*runs(far[pmu, present]), strict=True):
            frames = present[start:stop]
            if len(frames) >= EDGE:
                gradual = start > 0 and off[pmu, present[start - 1]] > _FAR_OFF / 2
                shared = (np.abs(freq[:, frames] - freq[pmu, frames]) < _CLOSE * freq[pmu, frames]).mean(axis=1) > 0.5
                bad[pmu, frames] |= not (gradual or shared.sum() > 1)
    return bad
