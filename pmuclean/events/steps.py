"""Sudden changes: faults, sags and switching."""

from typing import NamedTuple

import numpy as np

from pmuclean.events.signals import last_present, without_lone_values
from pmuclean.frames.arrays import Floats, Ints, Mask
from pmuclean.frames.medians import median

_RISE_S = 0.2  # a slower change is no step
_SAME_EVENT_S = 3.0  # clearing, reclosing and the first swings belong to the step before them
_NOISE_FACTOR = 12  # times the median change, so 8 standard deviations of Gaussian noise
_ONSET_SHARE = 0.2  # of the step


class Step(NamedTuple):
    frame: int
    series: int  # the one that moved most
    size: float  # in the signal's unit


def first_of_bursts(triggered: Mask, pause: float) -> Ints:
    """The first index of each burst of triggers; a burst ends after `pause` indices without one."""
    at = np.flatnonzero(triggered)
    return at[np.diff(at, prepend=-np.inf) > pause]


def find_steps(signals: Floats, fps: int, least: float | Floats) -> list[Step]:
    """Where any of the (frame, series) signals moves by more than `least`, and by far more than its noise."""
    signals = without_lone_values(signals, fps)
    rise = max(1, round(_RISE_S * fps))
    changes = np.abs(signals - _delayed(signals, rise))
    threshold = np.fmax(least, _NOISE_FACTOR * median(changes, axis=0))
    triggered = changes > threshold
    steps = []
    for frame in first_of_bursts(np.any(triggered, axis=1), _SAME_EVENT_S * fps):
        soon = slice(frame, frame + fps)
        sizes = np.where(triggered[soon], changes[soon], 0).max(axis=0)
        first = int(np.argmax(np.where(triggered[frame], changes[frame], 0)))
        begun = changes[max(0, frame - rise) : frame + 1, first] > _ONSET_SHARE * changes[frame, first]
        n_earlier = int(np.argmin(np.append(begun[::-1], False))) - 1
        steps.append(Step(int(frame) - n_earlier, int(sizes.argmax()), float(sizes.max())))
    return steps


def _delayed(signals: Floats, n_frames: int) -> Floats:
    """The value so many frames earlier. Where there is none: an older one, up to twice as old, or else a newer one."""
    held, age = last_present(signals)
    held[age > n_frames] = np.nan
    earlier = np.full_like(signals, np.nan)
    for delay in (n_frames, n_frames // 2, n_frames // 4):
        if delay:
            np.copyto(earlier[delay:], held[:-delay], where=np.isnan(earlier[delay:]))
    return earlier
