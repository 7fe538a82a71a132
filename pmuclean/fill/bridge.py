"""The two-sided autoregressive bridge: the likeliest path through a gap, given how the series moves around it."""

import numpy as np

from pmuclean.frames.arrays import Floats, Ints, Mask
from pmuclean.frames.compiled import kernel
from pmuclean.frames.sums import sums_of_products

_SURPRISE = 30.0  # a path that needs this many times the usual noise variance refutes the filter


@kernel
def dot(left: Floats, right: Floats) -> float:
    return sums_of_products(((left, right),))[0]


@kernel
def fit_filter(values: Floats, weight: Floats, order: int, bluntness: float) -> tuple[Floats, float]:
    """The filter that turns a series without drift into white noise, and that noise's variance.

    Burg's method on the steps. A stretch of frames counts as much as its lightest frame. The filter has at most
    `order + 2` taps, the first is 1, and they sum to 0, so the level of the series never matters.
    The steps are taken to hold the share `bluntness` of noise on top of their own.
    """
    n_steps = len(values) - 1
    forward, backward, counts = np.empty(n_steps), np.empty(n_steps), np.empty(n_steps)
    for step in range(n_steps):
        forward[step] = backward[step] = values[step + 1] - values[step]
        counts[step] = min(weight[step], weight[step + 1])
    taps = np.zeros(order + 2)
    taps[0], taps[1] = 1.0, -1.0
    floor = variance = 0.0
    for stage in range(1, order + 1):
        ahead = forward[stage:]
        counted = counts[: len(ahead)]
        for step in range(len(ahead)):
            counts[step] = counts[step] if counts[step] < counts[step + 1] else counts[step + 1]
        cross, power, power_back, total, squares = sums_of_products(
            (
                (counted, ahead, backward),
                (counted, ahead, ahead),
                (counted, backward, backward),
                (counted,),
                (counted, counted),
            )
        )
        power += power_back
        if power <= 1e-200 or total <= 1e-100:
            return taps[: stage + 1], variance
        floor = floor or bluntness * power / total
        reflection = -2.0 * cross / (power + floor * total)
        # A coefficient within its own sampling error is mostly noise, which a long gap would amplify.
        noise = 1.5 * (1.0 - reflection**2) ** 2 * squares / total**2
        reflection *= reflection**2 / (reflection**2 + noise + 1e-30)
        variance = (1.0 - reflection**2) * (power / total + floor) / 2.0
        for step in range(len(ahead)):
            later, earlier = ahead[step], backward[step]
            ahead[step], backward[step] = later + reflection * earlier, earlier + reflection * later
        # The taps hold the factor (1 − B), which makes their mirror image change sign.
        for low in range((stage + 3) // 2):
            first, last = taps[low], taps[stage + 1 - low]
            taps[low], taps[stage + 1 - low] = first - reflection * last, last - reflection * first
    return taps, variance


@kernel
def _products(taps: Floats) -> Floats:
    """[lag, n] sum of taps[k] * taps[k + lag] for k up to n.

    The precision between frames i ≤ j is [j − i, n], with n their distance from the nearer end of the series.
    """
    table = np.zeros((len(taps), len(taps)))
    for lag in range(len(taps)):
        total = 0.0
        for tap in range(len(taps)):
            if tap + lag < len(taps):
                total += taps[tap] * taps[tap + lag]
            table[lag, tap] = total
    return table


@kernel
def _pull(values: Floats, unknown: Ints, table: Floats) -> Floats:
    """Minus the precision matrix times the values, at the unknown frames."""
    reach, end = len(table) - 1, len(values) - 1
    inner = np.empty(2 * reach + 1)
    for lag in range(reach + 1):
        inner[reach + lag] = inner[reach - lag] = table[lag, reach]
    pull = np.zeros(len(unknown))
    for index, frame in enumerate(unknown):
        if reach <= frame <= end - reach:
            pull[index] = -dot(inner, values[frame - reach : frame + reach + 1])
            continue
        for other in range(max(frame - reach, 0), min(frame + reach, end) + 1):
            pull[index] -= table[abs(other - frame), min(frame, other, end - frame, end - other, reach)] * values[other]
    return pull


@kernel
def solve(values: Floats, unknown: Ints, taps: Floats) -> Floats:
    """Move the values at the `unknown` frames, in place, to where the filter's output is least.

    Returns their variance for an output of variance 1. The series has at least twice as many frames as there are taps.
    """
    reach, end, n_unknown = len(taps) - 1, len(values) - 1, len(unknown)
    table = _products(taps)
    shift = _pull(values, unknown, table)
    # Cholesky factor of a banded matrix: band[i, reach + j − i] is its entry (i, j), for first[i] ≤ j ≤ i.
    band, first = np.empty((n_unknown, reach + 1)), np.zeros(n_unknown, np.int64)
    low = 0
    for i in range(n_unknown):
        while unknown[i] - unknown[low] > reach:
            low += 1
        first[i], row = low, band[i, reach + low - i :]
        for j in range(low, i + 1):
            entry = table[unknown[i] - unknown[j], min(unknown[j], end - unknown[i], reach)]
            rest = entry - dot(row[: j - low], band[j, reach + low - j :])
            row[j - low] = rest * band[j, reach] if j < i else 1.0 / np.sqrt(max(rest, 1e-13 * entry, 1e-30))
        shift[i] = (shift[i] - dot(row[: i - low], shift[low:i])) * row[i - low]
    for i in range(n_unknown - 1, -1, -1):
        shift[i] *= band[i, reach]
        values[unknown[i]] += shift[i]
        for j in range(first[i], i):
            shift[j] -= band[i, reach + j - i] * shift[i]
    return _inverse_diagonal(band, first)


@kernel
def _inverse_diagonal(band: Floats, first: Ints) -> Floats:
    """Takahashi's recursion on the factor from `solve`, whose diagonal is stored as its reciprocal."""
    n_unknown, reach = len(band), band.shape[1] - 1
    inverse, column = np.empty((n_unknown, 2 * reach + 1)), np.empty(reach)
    high = n_unknown - 1
    for i in range(n_unknown - 1, -1, -1):
        while first[high] > i:
            high -= 1
        below = column[: high - i]
        for k in range(high - i):
            below[k] = band[i + 1 + k, reach - 1 - k] * band[i, reach]
        for k in range(high - i):
            inverse[i, reach + 1 + k] = inverse[i + 1 + k, reach - 1 - k] = -dot(below, inverse[i + 1 + k, reach - k :])
        inverse[i, reach] = band[i, reach] ** 2 - dot(below, inverse[i, reach + 1 :])
    return inverse[:, reach].copy()


@kernel
def _local_noise(values: Floats, known: Mask, frames: Ints, taps: Floats, usual: float) -> Floats:
    """Variance of the filter's output at the known frames around the gap of each of `frames`."""
    reach, n_frames = len(taps) - 1, len(values)
    mirrored, noise = taps[::-1].copy(), np.empty(len(frames))
    start = 0
    for stop in range(1, len(frames) + 1):
        if stop < len(frames) and frames[stop] == frames[stop - 1] + 1:
            continue
        span = 8 + min(stop - start, 100)
        total = count = 0.0
        # Each side is filtered towards the gap, so that the gap's own guess does not count.
        for frame in range(max(frames[start] - span, reach), frames[start]):
            if known[frame]:
                total, count = total + dot(mirrored, values[frame - reach : frame + 1]) ** 2, count + 1
        for frame in range(frames[stop - 1] + 1, min(frames[stop - 1] + 1 + span, n_frames - reach)):
            if known[frame]:
                total, count = total + dot(taps, values[frame : frame + reach + 1]) ** 2, count + 1
        # A quantised series stands still for a while, and then steps: calm is never certain.
        noise[start:stop] = (total + usual) / (count + 1)
        start = stop
    return noise


@kernel
def _strain(values: Floats, start: int, stop: int, taps: Floats) -> float:
    """The variance of the filter's output that it took to get across a gap."""
    reach, total = len(taps) - 1, 0.0
    for frame in range(max(start - reach, 0), min(stop, len(values) - reach)):
        total += dot(taps, values[frame : frame + reach + 1]) ** 2
    return total / reach


@kernel
def _unknown_near(known: Mask, frames: Ints, reach: int) -> tuple[Ints, Ints]:
    """The frames that are not known within `reach` of `frames`, and where `frames` stand among them."""
    unknown, place = np.empty(len(known) + 1, np.int64), np.empty(len(frames), np.int64)
    n_unknown = passed = position = 0
    for index, frame in enumerate(frames):
        for near in range(max(frame - reach, passed), min(frame + reach, len(known))):
            unknown[n_unknown] = near
            n_unknown += not known[near]
        passed = frame + reach
        while unknown[position] < frame:
            position += 1
        place[index] = position
    return unknown[:n_unknown], place


@kernel
def bridge(values: Floats, known: Mask, weight: Floats, frames: Ints, order: int) -> tuple[Floats, Floats]:
    """Estimate and standard deviation of one series at `frames`, which ascend and are not `known`.

    `values`, `known` and `weight` have shape (frame,). `values` holds a first guess wherever it is not known.
    """
    n_frames, first, stop = len(values), frames[0], frames[-1] + 1
    rise = total = 0.0
    for frame in range(1, n_frames):
        count = min(weight[frame], weight[frame - 1])
        rise, total = rise + count * (values[frame] - values[frame - 1]), total + count
    drift, level = rise / total if total > 0 else 0.0, np.empty(n_frames)
    # A filter that trusts a smooth series answers any surprise with a wild swing, so on a surprise it is blunted.
    for bluntness in (1e-7, 1e-4, 1e-2, 1.0):
        for frame in range(n_frames):
            level[frame] = values[frame] - values[first] - drift * (frame - first)
        taps, usual = fit_filter(level, weight, max(min(order, n_frames // 4 - 1), 0), bluntness)
        # Guesses near the frames would bend the answer, so they are solved for as well.
        unknown, place = _unknown_near(known, frames, len(taps))
        variance = solve(level, unknown, taps)
        strain = _strain(level, first, stop, taps) if stop - first == len(frames) else 0.0
        if strain <= _SURPRISE * usual:
            break
    estimate, spread = np.empty(len(frames)), _local_noise(level, known, frames, taps, usual)
    for index, frame in enumerate(frames):
        estimate[index] = level[frame] + values[first] + drift * (frame - first)
        spread[index] = np.sqrt(max(spread[index], strain / 2) * abs(variance[place[index]]))
    return estimate, spread
