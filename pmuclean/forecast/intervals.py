"""Whether one error is lower than another beyond chance, when both were measured on the same few events."""

from typing import NamedTuple

import numpy as np
from scipy.special import stdtrit

from pmuclean.frames.arrays import Floats

CONFIDENCE = 0.99  # two-sided; a lake holds a new trial with every new event, so 95% would soon be passed by luck
MIN_EVENTS = 5  # fewer may all agree by luck, and their spread says little
_MAX_RATIO = 1e6  # of squared errors: keeps the logarithm finite where one of the two is exact


class Gain(NamedTuple):
    """The share by which an event's RMSE falls, as a geometric mean over the events."""

    value: float
    low: float  # the ends of its interval; NaN if there are too few events
    high: float
    n_events: int
    pooled_ratio: float  # the RMSE over all events together, after over before

    @property
    def beyond_chance(self) -> bool:
        """The pooled error must fall too, or gains on many small events could hide a loss on the large ones."""
        return self.low > 0 and self.pooled_ratio < 1


def paired_gain(before: Floats, after: Floats) -> Gain:
    """The gain from (event, channel) sums of squared errors, with Student's interval on the logarithms of the ratios.

    Errors within an event go together, so the event is the unit. Each has the same weight: weighted by their errors,
    the two or three largest would decide, and an interval from so few is passed by luck far too often.
    """
    ratios = _log_ratio(before, after)[(before + after > 0).any(axis=1)]
    n_events, reach = len(ratios), np.nan
    mean = ratios.mean() if n_events else 0.0
    if n_events >= MIN_EVENTS:
        reach = stdtrit(n_events - 1, (1 + CONFIDENCE) / 2) * ratios.std(ddof=1) / np.sqrt(n_events)
    value, low, high = (float(1 - np.exp(mean + shift)) for shift in (0, reach, -reach))
    return Gain(value, low, high, n_events, float(np.exp(_log_ratio(before.sum(axis=0), after.sum(axis=0)))))


def _log_ratio(before: Floats, after: Floats) -> Floats:
    """The logarithm of the ratio of RMSEs, as a mean over the channels, the last axis, that have any error."""
    scored = before + after > 0
    above, below = np.maximum(after, before / _MAX_RATIO), np.maximum(before, after / _MAX_RATIO)
    ratios = np.divide(above, below, out=np.ones(before.shape), where=scored)
    return np.log(ratios).sum(axis=-1) / np.maximum(scored.sum(axis=-1), 1) / 2
