"""Ridge regression of a series on its peers.

Peers are related differently in quick moves (noise, faults) and in slow ones (swings, drift), so each band has its
own weights. `rows` and `shifts` name the terms of a regression, the last of which is the series to predict. `weight`
covers the frames from `low` on, and `values`, `state` and `error` are a Draft's.
"""

import numpy as np

from pmuclean.fill.draft import KNOWN, LONG
from pmuclean.frames.arrays import Codes, Floats, Ints, Singles
from pmuclean.frames.compiled import kernel

_QUICK_MOVES = 600  # in a fit, at most
_SLOW_FRAMES = 5  # a mean over this many frames belongs to the slow band
_QUICK_PENALTY = 2.0, 6.0  # the ridge penalty's factor, for short gaps and for a long one
_SLOW_PENALTY = 0.1


@kernel
def _ridge(moves: Floats, noise: Floats, penalty: float) -> Floats:
    """Weights that predict the last row of `moves` from the others, whose guesses add `noise` to their squares.

    The penalty follows what is left unexplained: none for twins, heavy where peers have little to say.
    `penalty` falls with the number of independent moves.
    """
    n_terms = len(moves) - 1
    gram = np.dot(moves, moves.T)
    size = np.empty(n_terms + 1)
    for term in range(n_terms + 1):
        gram[term, term] += noise[term] if term < n_terms else 0.0
        size[term] = np.sqrt(gram[term, term]) + 1e-150
    inner, shared = np.empty((n_terms, n_terms)), np.empty(n_terms)
    for i in range(n_terms):
        shared[i] = gram[i, n_terms] / (size[i] * size[n_terms])
        for j in range(n_terms):
            inner[i, j] = gram[i, j] / (size[i] * size[j])
    weights, unexplained = shared.copy(), 0.3
    for _ in range(3 if n_terms else 0):
        for i in range(n_terms):
            inner[i, i] = 1 + penalty * n_terms * unexplained + 1e-6
        weights[:] = np.linalg.solve(inner, shared)
        unexplained = max(1 - np.dot(weights, shared), 0.0)
    for i in range(n_terms):
        weights[i] *= size[n_terms] / size[i]
    return weights


@kernel
def fit_quick(
    values: Floats, state: Codes, error: Singles, rows: Ints, shifts: Ints, low: int, weight: Floats, frames: Ints
) -> Floats:
    """Weights for the quick band around `frames`, from how known values leave the line through their neighbours."""
    known, n_known, middle = np.empty(len(weight), np.int64), 0, 0
    for frame in range(max(low, 1), min(low + len(weight), values.shape[1] - 1)):
        known[n_known] = frame
        n_known += state[rows[-1], frame] == KNOWN
        if 2 * frame <= frames[0] + frames[-1]:
            middle = n_known
    long = state[rows[-1], frames[0]] == LONG
    # A long gap is fitted on the frames nearest to it; short ones on a thinned sample of their whole stretch.
    apart, stride = (2, 1) if long else (1, 1 + (frames[-1] - frames[0]) // _QUICK_MOVES)
    first = max(min(middle - _QUICK_MOVES * stride // 2, n_known - _QUICK_MOVES * stride), 0)
    last = min(first + _QUICK_MOVES * stride, n_known)
    now = known[first + apart : max(last - apart, 0) : stride]
    before, after = known[first::stride], known[first + 2 * apart :: stride]
    share, root = np.empty(len(now)), np.empty(len(now))
    total = squares = 1e-30
    for at in range(len(now)):
        share[at] = (now[at] - before[at]) / (after[at] - before[at])
        count = min(weight[before[at] - low], weight[now[at] - low], weight[after[at] - low])
        count *= after[at] - before[at] <= 10 * apart  # else a long gap lies between them
        root[at], total, squares = np.sqrt(count), total + count, squares + count**2
    moves, noise = np.zeros((len(rows), max(len(now), 1))), np.empty(len(rows))
    for term in range(len(rows)):
        series, errors, shift, guessed = values[rows[term]], error[rows[term]], shifts[term], 0.0
        for at in range(len(now)):
            start = series[np.uint64(before[at] + shift)]
            line = share[at] * (series[np.uint64(after[at] + shift)] - start)
            moves[term, at] = root[at] * (series[np.uint64(now[at] + shift)] - start - line)
            guessed += (root[at] * errors[np.uint64(now[at] + shift)]) ** 2
        noise[term] = guessed
    return _ridge(moves, noise, _QUICK_PENALTY[int(long)] * squares / total**2)


@kernel
def fit_slow(
    values: Floats, state: Codes, error: Singles, rows: Ints, shifts: Ints, low: int, weight: Floats, length: int
) -> Floats:
    """Weights for the slow band, from the changes of short means over about half the gap's `length`."""
    first, stop = max(low, 1), min(low + len(weight), values.shape[1] - 1)
    n_means = max((stop - first) // _SLOW_FRAMES, 0)
    lag = max(min(round(0.6 * length / _SLOW_FRAMES), n_means // 4), 1)
    n_moves = max(n_means - lag, 0)
    counts, ends, root = np.full(n_means, np.inf), np.empty(n_moves, np.uint32), np.empty(n_moves)
    for at in range(n_means):
        for frame in range(first + at * _SLOW_FRAMES, first + (at + 1) * _SLOW_FRAMES):
            counts[at] = min(counts[at], weight[frame - low] * (state[rows[-1], frame] != LONG))
    spans = 1e-30
    for at in range(n_moves):
        # A single lag would be blind to a swing of just that period.
        ends[at] = at + (lag if at % 2 else max(round(0.6 * lag), 1))
        root[at] = np.sqrt(min(counts[at], counts[ends[at]]))
        spans += root[at] ** 2 * (ends[at] - at)
    moves, noise = np.zeros((len(rows), max(n_moves, 1))), np.zeros((len(rows), max(n_moves, 1)))
    means, errors = np.empty(n_means), np.empty(n_means)
    for term in range(len(rows)):
        series, spread = values[rows[term], first + shifts[term] :], error[rows[term], first + shifts[term] :]
        for at in range(n_means):
            added = 0.0
            for frame in range(_SLOW_FRAMES):
                added += series[at * _SLOW_FRAMES + frame]
            means[at], errors[at] = added / _SLOW_FRAMES, spread[at * _SLOW_FRAMES + _SLOW_FRAMES // 2] ** 2
        drift = 0.0
        for at in range(n_moves):
            drift += root[at] ** 2 * (means[ends[at]] - means[at])
        drift /= spans
        for at in range(n_moves):
            moves[term, at] = root[at] * (means[ends[at]] - means[at] - drift * (ends[at] - at))
            noise[term, at] = root[at] ** 2 * (errors[ends[at]] + errors[at])
    squares = root * root
    penalty = _SLOW_PENALTY * np.sqrt(lag) * np.dot(squares, squares) / (np.dot(root, root) + 1e-30) ** 2
    share = _share_measured(moves, noise, _ridge(moves, np.dot(noise, np.ones(noise.shape[1])), penalty), root)
    damping = np.sqrt(share)
    for term in range(len(rows)):
        for at in range(n_moves):
            moves[term, at] *= damping[at]
    return _ridge(moves, np.dot(noise, share), penalty)


@kernel
def _share_measured(moves: Floats, noise: Floats, weights: Floats, root: Floats) -> Floats:
    """A weight for each move: low where the peers' guesses err more than the regression itself does."""
    rest, guessed = moves[-1].copy(), np.zeros(moves.shape[1])
    for term, weight in enumerate(weights):
        for at in range(len(rest)):
            rest[at] -= weight * moves[term, at]
            guessed[at] += weight**2 * noise[term, at]
    share = np.ones(len(rest))
    for _ in range(3):
        squares = total = 1e-100
        for at in range(len(root)):
            squares, total = squares + share[at] * rest[at] ** 2, total + share[at] * root[at] ** 2
        for at in range(len(root)):
            share[at] = 1 / (1 + guessed[at] / (squares / total * root[at] ** 2 + 1e-100))
    return share


@kernel
def combine(values: Floats, rows: Ints, shifts: Ints, weights: Floats, low: int, high: int) -> Floats:
    """The weighted sum of the terms from frame `low` to `high`."""
    total, n_frames = np.zeros(high - low), values.shape[1]
    for term, weight in enumerate(weights):
        series, shift = values[rows[term]], shifts[term]
        first, stop = max(low, -shift), min(high, n_frames - shift)
        inner, source = total[first - low : stop - low], series[first + shift : stop + shift]
        for at in range(len(inner)):
            inner[at] += weight * source[at]
        # Beyond the ends, the series goes on as it ended.
        for frame in range(low, first):
            total[frame - low] += weight * (series[frame] + series[frame] - series[frame - shift])
        for frame in range(stop, high):
            total[frame - low] += weight * (series[frame] + series[frame] - series[frame - shift])
    return total


@kernel
def join_bands(quick: Floats, slow: Floats) -> Floats:
    """The quick moves of one prediction on the slow moves of the other."""
    joined, apart, edge = quick.copy(), slow - quick, _SLOW_FRAMES - 1
    inner = joined[edge : max(len(quick) - edge, 0)]
    for shift in range(2 * edge + 1):
        weight, source = (_SLOW_FRAMES - abs(shift - edge)) / _SLOW_FRAMES**2, apart[shift:]
        for at in range(len(inner)):
            inner[at] += weight * source[at]
    for at in range(len(quick)):
        width = min(at + 1, len(quick) - at)
        if width < _SLOW_FRAMES:  # near an end, the mean is narrower
            for other in range(at + 1 - width, at + width):
                joined[at] += (width - abs(other - at)) * apart[other] / (width * width)
    return joined
