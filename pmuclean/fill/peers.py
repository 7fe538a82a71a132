"""Choosing the peers of a series: other PMUs, and its own PMU's other channels."""

from typing import NamedTuple

import numpy as np

from pmuclean.fill.draft import BIN_FRAMES, LONG, Draft
from pmuclean.frames.arrays import Codes, Floats, Ints, Mask, Singles
from pmuclean.frames.compiled import kernel

SURVEY_FRAMES = 1200  # correlations are taken from at most this many frames
_DELAYED = 4  # the best peers also count a frame early and a frame late
_NOISE_SHARE = 0.003  # assumed of every peer, so that a second one that says the same still has some worth
_ABSENT_SHARE = 0.65  # a series that lacks this much of a gap is no peer there


class Correlations(NamedTuple):
    """Each is (series, series)."""

    quick: Singles  # of the bends between neighbouring frames
    slow: Singles  # of the changes over a few frames
    measured: Singles  # of those changes outside long gaps


def correlations(draft: Draft, local_noise: Singles) -> Correlations:
    n_frames = draft.values.shape[1]
    lag, stride = min(4, (n_frames - 1) // 2), 1 + n_frames // SURVEY_FRAMES
    frames = np.arange(lag, n_frames - lag, stride)
    # One fault must not decide who resembles whom.
    grid = local_noise.mean(axis=0, dtype=float)
    weight = 1 / (1 + grid[frames // BIN_FRAMES] / np.quantile(grid, 0.9))
    quick, slow = _moves(draft.values, frames, lag, weight)
    measured = draft.state[:, lag : n_frames - lag : stride] != LONG
    return Correlations(_correlate(quick), _correlate(slow), _correlate(slow * measured))


@kernel
def _moves(values: Floats, frames: Ints, lag: int, weight: Floats) -> tuple[Singles, Singles]:
    """(series, len(frames)) bends between neighbouring frames, and changes over `lag` frames without drift."""
    shape = len(values), len(frames)
    quick, slow = np.empty(shape, np.float32), np.empty(shape, np.float32)
    for row, series in enumerate(values):
        drift = lag * (series[-1] - series[0]) / (len(series) - 1)
        for at, frame in enumerate(frames):
            quick[row, at] = weight[at] * (series[frame - 1] - 2 * series[frame] + series[frame + 1])
            slow[row, at] = weight[at] * (series[frame + lag] - series[frame] - drift)
    return quick, slow


def _correlate(moves: Singles) -> Singles:
    unit = moves / (np.sqrt(np.einsum("st,st->s", moves, moves))[:, None] + np.float32(1e-20))
    return unit @ unit.T


@kernel
def reporting(state: Codes, sound: Mask, frames: Ints, absent_from: int) -> Mask:
    """(series,) the `sound` ones whose state is below `absent_from` in enough of the frames."""
    stride = 1 + len(frames) // 8
    sample = frames[stride // 2 :: stride]
    present = np.empty(len(state), np.bool_)
    for other in range(len(state)):
        absent = 0
        for frame in sample:
            absent += state[other, frame] >= absent_from
        present[other] = sound[other] and absent < _ABSENT_SHARE * len(sample)
    return present


@kernel
def choose(correlation: Singles, row: int, allowed: Mask, count: int, chance: float) -> Ints:
    """Up to `count` allowed series, each the one that explains most of what those before it left of `row`.

    The search ends when the best explains no more than `chance` of what is left.
    """
    n_series = len(correlation)
    factor, chosen = np.empty((count, n_series), np.float32), np.empty(count, np.int64)
    shared, own = correlation[row].copy(), np.empty(n_series, np.float32)
    for other in range(n_series):
        own[other] = correlation[other, other] + _NOISE_SHARE if allowed[other] else np.inf
    left = 1.0
    for found in range(count):
        best, gain = -1, max(chance * left, 1e-12)
        for other in range(n_series):
            if shared[other] ** 2 > gain * own[other]:
                best, gain = other, shared[other] ** 2 / own[other]
        if best < 0:
            return chosen[:found]
        left -= gain
        chosen[found], news = best, factor[found]
        for other in range(n_series):
            news[other] = correlation[best, other]
        for earlier in range(found):
            overlap, old = factor[earlier, best], factor[earlier]
            for other in range(n_series):
                news[other] -= overlap * old[other]
        scale = np.float32(1 / np.sqrt(own[best]))
        explained = shared[best] * scale
        for other in range(n_series):
            news[other] *= scale
            shared[other] -= explained * news[other]
            own[other] -= news[other] ** 2
        own[best] = np.inf
    return chosen


@kernel
def terms(peers: Ints, row: int) -> tuple[Ints, Ints]:
    """Series and time shift of each term of a regression: the peers, the best of them early and late, then `row`.

    Devices differ in their filters' delay, and a disturbance takes time to travel.
    """
    n_peers, n_delayed = len(peers), min(_DELAYED, len(peers))
    rows = np.full(n_peers + 2 * n_delayed + 1, row)
    shifts = np.zeros(len(rows), np.int64)
    for term in range(len(rows) - 1):
        extra = term - n_peers
        rows[term] = peers[term if extra < 0 else extra // 2]
        shifts[term] = 0 if extra < 0 else 2 * (extra % 2) - 1
    return rows, shifts
