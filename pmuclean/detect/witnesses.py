"""Inside an event, the series whose course best matches a suspect's says what the suspect should be."""

import numpy as np

from pmuclean.detect.levels import deviation
from pmuclean.frames.arrays import Floats, Ints, Mask, Singles
from pmuclean.frames.compiled import lean_kernel

N_WITNESS = 12  # four features each for the best sister channel and the two best other PMUs
_CALM = 0.1  # if no neighbour bends by this share of the suspect's bend, there is no course to match


@lean_kernel
def witness_features(
    values: Floats, periods: Floats, site: Ints, faulty: Mask, series: int, frames: Ints, work: Floats, out: Singles
) -> None:
    """`frames` are the suspect's and its trusted neighbours', with the suspect in the middle and −1 for none."""
    middle, n_channels = len(frames) // 2, len(values) // len(site)
    own, other, largest = work[0], work[1], 0.0
    _bends(values[series], periods[series], frames, own)
    for k in range(len(frames)):
        largest = np.fmax(largest, abs(own[k]) * (k != middle))
    if not largest > _CALM * abs(own[middle]):
        return
    pmu, channel = divmod(series, n_channels)
    for sister in range(series - channel, series - channel + n_channels):
        if sister != series:
            _bends(values[sister], periods[sister], frames, other)
            _enter(own, other, out[:4])
    for peer in range(len(site)):
        if site[peer] != site[pmu] and not faulty[peer, frames[middle]]:
            _bends(values[peer * n_channels + channel], periods[series], frames, other)
            _enter(own, other, out[4:])


@lean_kernel
def _bends(values: Floats, period: float, frames: Ints, out: Floats) -> None:
    """Each value's deviation from its neighbours, among which the one in the middle never counts."""
    middle = len(frames) // 2
    out[:] = np.nan
    for k in range(1, len(frames) - 1):
        left, right = frames[k - 1 - (k == middle + 1)], frames[k + 1 + (k == middle - 1)]
        if left >= 0 and right >= 0:
            out[k] = deviation(values, frames[k], left, right, period)


@lean_kernel
def _enter(own: Floats, other: Floats, best: Singles) -> None:
    """Regress the bends around the suspect on the witness's, and keep the result if it is among the `best`."""
    middle, n, xx, xy, yy = len(own) // 2, 0, 0.0, 0.0, 0.0
    for k in range(len(own)):
        product = own[k] * other[k]
        if k != middle and product == product:
            n, xx, xy, yy = n + 1, xx + other[k] ** 2, xy + product, yy + own[k] ** 2
    if n <= middle // 2 or not xx * yy > 0 or other[middle] != other[middle]:
        return
    # A witness that is missing where the series moves must not seem to match it.
    total = 0.0
    for k in range(len(own)):
        total += own[k] ** 2 if k != middle and own[k] == own[k] else 0.0
    unexplained = 1 - xy * xy / xx / total
    for place in range(0, len(best), 4):
        if not unexplained >= best[place]:
            for k in range(place + 4, len(best)):
                best[k] = best[k - 4]
            left = own[middle] - xy / xx * other[middle]
            best[place], best[place + 1] = unexplained, left / own[middle]
            best[place + 2] = abs(left) / np.sqrt(max(unexplained, 0) * total / n)
            best[place + 3] = abs(other[middle]) / np.sqrt(xx)
            return
