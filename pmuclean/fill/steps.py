"""Keeping what happened beside a gap from echoing into it as a sag or a swing that never was."""

import numpy as np

from pmuclean.fill.draft import BIN_FRAMES, NOISY
from pmuclean.frames.arrays import Floats, Singles
from pmuclean.frames.compiled import kernel
from pmuclean.frames.medians import median_of_few

_STEP_SIGMAS = 8.0  # a step of this many standard deviations is a fault or a switching
_SPIKE = 4.0  # an excursion is trimmed to this many mean steps
_NEAR = 9  # frames whose median an excursion is measured from


@kernel
def between_steps(values: Floats, local_noise: Singles, start: int, stop: int, reach: int) -> tuple[int, int, float]:
    """The frames around a gap up to a fault or a switching within `reach`, and what error that casts on the gap.

    What lies beyond such a step belongs to another state of the grid.
    """
    first, last = max(start - reach, 1), min(stop + reach, len(values))
    # The calmer side sets the measure: the other may be all aftermath.
    drift, usual = 0.0, np.inf
    for low, high in ((first, start), (stop + 1, last)):
        if high - low >= 8:
            mean, squares = (values[high - 1] - values[low - 1]) / (high - low), 0.0
            for frame in range(low, high):
                squares += (values[frame] - values[frame - 1] - mean) ** 2
            if np.sqrt(squares / (high - low)) < usual:
                drift, usual = mean, np.sqrt(squares / (high - low))
    low, high, error = 0, len(values), 0.0
    for frame in range(first, last):
        step = abs(values[frame] - values[frame - 1] - drift)
        # A quantised series steps too, but its local noise stays low.
        if not start <= frame <= stop and step > _STEP_SIGMAS * usual and local_noise[frame // BIN_FRAMES] > NOISY:
            low, high = (frame, high) if frame < start else (low, min(high, frame))
            error = max(error, 0.5 * step / max(start - frame, frame - stop) ** 3)
    return low, high, error


@kernel
def trim_spikes(values: Floats, start: int, stop: int, reach: int) -> None:
    """Trim, in place, the brief excursions within `reach` frames of a gap: they say nothing about its middle."""
    drift, total, count = (values[-1] - values[0]) / (len(values) - 1), 0.0, 0
    for frame in range(max(start - 3 * reach, 1), min(stop + 3 * reach, len(values))):
        if not start <= frame <= stop:
            total, count = total + abs(values[frame] - values[frame - 1] - drift), count + 1
    limit, near = _SPIKE * total / max(count, 1), np.empty(_NEAR)
    for low, high in ((max(start - reach, 0), start), (stop, min(stop + reach, len(values)))):
        side = values[low:high].copy()
        for at in range(len(side) if len(side) > _NEAR else 0):
            first = min(max(at - _NEAR // 2, 0), len(side) - _NEAR - 1)
            slope = drift
            if first != at - _NEAR // 2:  # at an end, the frames near it all lie to one side
                for k in range(_NEAR):
                    near[k] = side[first + k + 1] - side[first + k]
                slope = median_of_few(near)
            for k in range(_NEAR):
                near[k] = side[first + k] - slope * (first + k - at)
            median = median_of_few(near)
            values[low + at] = min(max(side[at], median - limit), median + limit)
