"""The two-sided autoregressive bridge: the likeliest path through a gap, given how the series moves around it."""

import numpy as np

from pmuclean.fill.draft import KNOWN
from pmuclean.frames.arrays import Codes, Floats, Ints
from pmuclean.frames.compiled import kernel, lean_kernel

_SURPRISE = 30.0  # a path that needs this many times the usual noise variance refutes the filter


@lean_kernel
def _output(values: Floats, first: int, taps: Floats) -> float:
    """The filter's output on the frames from `first` on. For so few taps a loop is quicker than a call to BLAS."""
    total = 0.0
    for tap in range(len(taps)):
        total += taps[tap] * values[np.uint64(first + tap)]
    return total


@kernel
def fit_filter(values: Floats, weight: Floats, order: int, regularisation: float) -> tuple[Floats, float]:
    """The filter that turns a series without drift into white noise, and that noise's variance.

    Burg's method on the steps. A stretch of frames counts as much as its lightest frame. The filter has at most
    `order + 2` taps, the first is 1, and they sum to 0, so the level of the series never matters.
    The steps are taken to hold the share `regularisation` of noise on top of their own.
    """
    n_steps, largest, total, squares = len(values) - 1, 1e-100, 1e-100, 0.0
    for step in range(n_steps):
        count = min(weight[step], weight[step + 1])
        largest, total, squares = max(largest, abs(values[step + 1] - values[step])), total + count, squares + count**2
    usual_weight, unit = squares / total, 1 / largest
    # Single precision halves the time, and its rounding lies far below the least regularisation.
    work = np.empty((5, n_steps), np.float32)
    forward, backward, roots, sums, differences = work[0], work[1], work[2], work[3], work[4]
    for step in range(n_steps):
        forward[step] = backward[step] = (values[step + 1] - values[step]) * unit
        roots[step] = np.sqrt(np.float32(min(weight[step], weight[step + 1])))
    ranks = roots.view(np.int32)  # ordered like the roots themselves, and only the minimum of integers is vectorised
    taps = np.zeros(order + 2)
    taps[0], taps[1] = 1.0, -1.0
    floor = variance = 0.0
    for stage in range(1, order + 1):
        ahead, n_pairs = forward[stage:], n_steps - stage
        for step in range(n_pairs):
            ranks[step] = min(ranks[step], ranks[step + 1])
        for step in range(n_pairs):
            root, later, earlier = roots[step], ahead[step], backward[step]
            sums[step], differences[step] = root * (later + earlier), root * (later - earlier)
        sums[n_pairs] = differences[n_pairs] = roots[n_pairs] = 0.0
        alike, unlike = np.float64(np.dot(sums, sums)), np.float64(np.dot(differences, differences))
        total = np.float64(np.dot(roots, roots))
        cross, power = (alike - unlike) / 4, (alike + unlike) / 2
        if power <= 0 or total <= 0:
            return taps[: stage + 1], variance
        floor = floor or regularisation * power / total
        reflection = -2.0 * cross / (power + floor * total)
        # A coefficient within its own sampling error is mostly noise, which a long gap would amplify.
        noise = 1.5 * (1.0 - reflection**2) ** 2 * usual_weight / total
        reflection *= reflection**2 / (reflection**2 + noise + 1e-30)
        variance = (1.0 - reflection**2) * (power / total + floor) / 2.0 * largest**2
        single = np.float32(reflection)
        for step in range(n_pairs):
            later, earlier = ahead[step], backward[step]
            ahead[step], backward[step] = later + single * earlier, earlier + single * later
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
            pull[index] = -_output(values, frame - reach, inner)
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
    # band[i, k] is entry (i + k, i) of the precision, and then of L D Lᵀ, with 1 / D in place of L's diagonal.
    # LAPACK has the factor, but not the inverse's diagonal, and its band cannot narrow between gaps.
    band, width = np.empty((n_unknown, reach + 1)), np.zeros(n_unknown, np.int64)
    for i in range(n_unknown):
        while i + width[i] < n_unknown and unknown[i + width[i]] - unknown[i] <= reach:
            other = unknown[i + width[i]]
            band[i, width[i]] = table[other - unknown[i], min(unknown[i], end - other, reach)]
            width[i] += 1
    for i in range(n_unknown):
        pivot = 1.0 / max(band[i, 0], 1e-13 * table[0, reach])
        for k in range(1, width[i]):
            factor = band[i, k] * pivot
            for j in range(width[i] - k):
                band[np.uint64(i + k), j] -= factor * band[i, np.uint64(k + j)]
            shift[i + k] -= factor * shift[i]
            band[i, k] = factor
        band[i, 0] = pivot
    for i in range(n_unknown - 1, -1, -1):
        shift[i] *= band[i, 0]
        for k in range(1, width[i]):
            shift[i] -= band[i, k] * shift[i + k]
        values[unknown[i]] += shift[i]
    return _inverse_diagonal(band, width)


@kernel
def _inverse_diagonal(band: Floats, width: Ints) -> Floats:
    """Takahashi's recursion on the factor from `solve`. It needs the inverse only within the band."""
    n_unknown, reach = len(band), band.shape[1] - 1
    inverse, column, diagonal = np.empty((n_unknown, 2 * reach + 1)), np.empty(reach + 1), np.empty(n_unknown)
    for i in range(n_unknown - 1, -1, -1):
        for j in range(width[i]):
            column[j] = 0.0
        for k in range(1, width[i]):
            factor, source = band[i, k], inverse[i + k, reach - k + 1 :]
            for j in range(width[i] - 1):
                column[j] -= factor * source[j]
        diagonal[i] = band[i, 0]
        for k in range(1, width[i]):
            inverse[i, reach + k] = inverse[i + k, reach - k] = column[k - 1]
            diagonal[i] -= band[i, k] * column[k - 1]
        inverse[i, reach] = diagonal[i]
    return diagonal


@kernel
def _noise_beside(values: Floats, state: Codes, frames: Ints, taps: Floats, usual: float) -> Floats:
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
            if state[frame] == KNOWN:
                total, count = total + _output(values, frame - reach, mirrored) ** 2, count + 1
        for frame in range(frames[stop - 1] + 1, min(frames[stop - 1] + 1 + span, n_frames - reach)):
            if state[frame] == KNOWN:
                total, count = total + _output(values, frame, taps) ** 2, count + 1
        # A quantised series stands still for a while, and then steps: calm is never certain.
        noise[start:stop] = (total + usual) / (count + 1)
        start = stop
    return noise


@kernel
def _strain(values: Floats, start: int, stop: int, taps: Floats) -> float:
    """The variance of the filter's output that it took to get across a gap."""
    reach, total = len(taps) - 1, 0.0
    for frame in range(max(start - reach, 0), min(stop, len(values) - reach)):
        total += _output(values, frame, taps) ** 2
    return total / reach


@kernel
def _unknown_near(state: Codes, frames: Ints, reach: int) -> tuple[Ints, Ints]:
    """The frames that are not known within `reach` of `frames`, and where `frames` stand among them."""
    unknown, place = np.empty(len(state) + 1, np.int64), np.empty(len(frames), np.int64)
    n_unknown = passed = position = 0
    for index, frame in enumerate(frames):
        for near in range(max(frame - reach, passed), min(frame + reach, len(state))):
            unknown[n_unknown] = near
            n_unknown += state[near] != KNOWN
        passed = frame + reach
        while unknown[position] < frame:
            position += 1
        place[index] = position
    return unknown[:n_unknown], place


@kernel
def bridge(values: Floats, state: Codes, weight: Floats, frames: Ints, order: int) -> tuple[Floats, Floats]:
    """Estimate and standard deviation of one series at `frames`, which ascend and are not known.

    `values`, `state` and `weight` have shape (frame,). `values` holds a first guess wherever it is not known.
    """
    n_frames, first, stop = len(values), frames[0], frames[-1] + 1
    rise = total = 0.0
    for frame in range(1, n_frames):
        count = min(weight[frame], weight[frame - 1])
        rise, total = rise + count * (values[frame] - values[frame - 1]), total + count
    drift, level = rise / total if total > 0 else 0.0, np.empty(n_frames)
    # A filter that trusts a smooth series answers any surprise with a wild swing, so a surprise regularises it.
    for regularisation in (1e-7, 1e-4, 1e-2, 1.0):
        for frame in range(n_frames):
            level[frame] = values[frame] - values[first] - drift * (frame - first)
        taps, usual = fit_filter(level, weight, max(min(order, n_frames // 4 - 1), 0), regularisation)
        # Guesses near the frames would bend the answer, so they are solved for as well.
        unknown, place = _unknown_near(state, frames, len(taps))
        variance = solve(level, unknown, taps)
        strain = _strain(level, first, stop, taps) if stop - first == len(frames) else 0.0
        if strain <= _SURPRISE * usual:
            break
    estimate, spread = np.empty(len(frames)), _noise_beside(level, state, frames, taps, usual)
    for index, frame in enumerate(frames):
        estimate[index] = level[frame] + values[first] + drift * (frame - first)
        spread[index] = np.sqrt(max(spread[index], strain / 2) * abs(variance[place[index]]))
    return estimate, spread
