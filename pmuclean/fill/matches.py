"""Peers matched in the few frames around a gap: in a disturbance, calmer times say little of who follows whom."""

import numpy as np

from pmuclean.fill.draft import KNOWN, SHORT, SHORT_FRAMES, Draft
from pmuclean.fill.inputs import MATCH_SCORES, MATCHED
from pmuclean.fill.layout import I_MAG, V_MAG, Sources, sound_peers
from pmuclean.frames.arrays import Codes, Floats, Ints, Mask
from pmuclean.frames.compiled import kernel
from pmuclean.frames.medians import median_of_few

N_BENDS, N_SCORES = len(MATCHED), len(MATCH_SCORES)
_FEWEST_FRAMES, _MOST_FRAMES = 6, 24  # matched on either side of a gap: as many as it is long, within these
_AVERAGED = 4  # the best matches, whose bends are averaged
_POLLED = 12  # the best matches of the same feature, whose bends are taken as they are


@kernel
def match_peers(draft: Draft, sources: Sources, rows: Ints, starts: Ints, stops: Ints) -> tuple[Floats, Floats]:
    """How far peers say that each cell of the gaps lies from the line across its gap, and how well they match.

    Gaps have a value at each end. The bends (cell, N_BENDS) are those of the best match and of the best few, among all
    series and among those of the same feature, and then the median and the mean of that feature's peers. The scores
    (cell, N_SCORES) are NaN where there is no peer. MATCHED and MATCH_SCORES name the columns.
    """
    values, state, feature, n_cells = draft.values, draft.state, sources.feature, 0
    for gap in range(len(rows)):
        n_cells += stops[gap] - starts[gap]
    bends, scores, cell = np.zeros((n_cells, N_BENDS)), np.full((n_cells, N_SCORES), np.nan), 0
    peers, own_bends, polled = np.empty(_POLLED, np.int64), np.empty(_POLLED), np.empty(_POLLED)
    for gap, row in enumerate(rows):
        before, after = starts[gap] - 1, stops[gap]
        sound = sound_peers(sources, row, before, after + 1)
        gain, misfit, size = _fit_steps(values, row, _known_around(state[row], before, after), sound)
        worst_state = KNOWN if after - before - 1 <= SHORT_FRAMES else SHORT
        for frame in range(before + 1, after):
            share = (frame - before) / (after - before)
            count = 0
            for alike in range(2):
                for peer in range(len(sound)):
                    sound[peer] = state[peer, frame] <= worst_state and (feature[peer] == feature[row] or not alike)
                most = _POLLED if alike else _AVERAGED
                count = _least(misfit, sound, peers[:most])
                if not count:
                    continue
                for at, peer in enumerate(peers[:count]):
                    line = values[peer, before] + share * (values[peer, after] - values[peer, before])
                    own_bends[at] = values[peer, frame] - line
                best, few = peers[0], min(count, _AVERAGED)
                mean, spread = _average(peers[:few], own_bends, gain, misfit)
                bends[cell, 2 * alike], bends[cell, 2 * alike + 1] = gain[best] * own_bends[0], mean
                score = scores[cell, 5 * alike :]
                score[0], score[1], score[2] = misfit[best], misfit[peers[few - 1]], spread
                score[3] = abs(own_bends[0]) / size[best]
                score[4] = int(state[best, before] != KNOWN) + int(state[best, after] != KNOWN)
            first = second = 0.0
            for at, peer in enumerate(peers[:count]):
                polled[at] = own_bends[at]
                if feature[row] == V_MAG or feature[row] == I_MAG:  # a magnitude bends by a share of its level
                    polled[at] *= abs(values[row, before]) + abs(values[row, after])
                    polled[at] /= abs(values[peer, before]) + abs(values[peer, after]) + abs(own_bends[at]) / 8 + 1e-30
                first, second = first + polled[at] / count, second + polled[at] ** 2 / count
            if count:
                bends[cell, 4], bends[cell, 5] = median_of_few(polled[:count]), first
                scores[cell, 10], scores[cell, 11] = np.sqrt(max(second - first**2, 0.0)), count
            cell += 1
    return bends, scores


@kernel
def _least(misfit: Floats, allowed: Mask, best: Ints) -> int:
    """Put the allowed series of the least finite misfit into `best`, in order, and count them."""
    count = 0
    for peer in range(len(misfit)):
        if allowed[peer] and misfit[peer] < (misfit[best[-1]] if count == len(best) else np.inf):
            count = min(count + 1, len(best))
            place = count - 1
            while place and misfit[best[place - 1]] > misfit[peer]:
                best[place], place = best[place - 1], place - 1
            best[place] = peer
    return count


@kernel
def _known_around(state: Codes, before: int, after: int) -> Ints:
    """The known frames of one series that are nearest to a gap, ascending."""
    reach = min(max(after - before, _FEWEST_FRAMES), _MOST_FRAMES)
    frames, first, stop = np.empty(2 * reach, np.int64), reach, reach
    for away in range(2 * reach + 1):
        if first and before - away >= 0 and state[before - away] == KNOWN:
            first -= 1
            frames[first] = before - away
        if stop < len(frames) and after + away < len(state) and state[after + away] == KNOWN:
            frames[stop] = after + away
            stop += 1
    return frames[first:stop]


@kernel
def _fit_steps(values: Floats, row: int, frames: Ints, sound: Mask) -> tuple[Floats, Floats, Floats]:
    """(series,) each one's gain, the share of `row`'s steps between `frames` that it leaves unexplained, and its size.

    Steps are taken without their drift. The share is infinite for a series that is no peer.
    """
    n_series, n_steps = len(values), len(frames) - 1
    lengths, own, weight, own_power = np.empty(n_steps), np.empty(n_steps), np.empty(n_steps), 1e-60
    drift = (values[row, frames[-1]] - values[row, frames[0]]) / (frames[-1] - frames[0])
    for step in range(n_steps):
        lengths[step] = frames[step + 1] - frames[step]
        own[step] = values[row, frames[step + 1]] - values[row, frames[step]] - drift * lengths[step]
        # A random walk's step grows as the root of its time, so the one across a long gap counts for less.
        weight[step] = 1 / lengths[step]
        own_power += weight[step] * own[step] ** 2
    gain, misfit, size = np.zeros(n_series), np.full(n_series, np.inf), np.ones(n_series)
    for peer in range(n_series):
        if not sound[peer]:
            continue
        series, cross, power = values[peer], 0.0, 0.0
        drift = (series[frames[-1]] - series[frames[0]]) / (frames[-1] - frames[0])
        for step in range(n_steps):
            move = series[frames[step + 1]] - series[frames[step]] - drift * lengths[step]
            cross, power = cross + weight[step] * move * own[step], power + weight[step] * move * move
        if power > 1e-24 * series[frames[0]] ** 2 + 1e-60:
            gain[peer], size[peer] = cross / power, np.sqrt(power)
            misfit[peer] = max(1 - gain[peer] * cross / own_power, 1e-9)
    return gain, misfit, size


@kernel
def _average(peers: Ints, bends: Floats, gain: Floats, misfit: Floats) -> tuple[float, float]:
    """Mean and standard deviation of the peers' scaled bends, each weighted by how well it matches."""
    total = first = second = 0.0
    for at, peer in enumerate(peers):
        bend, weight = gain[peer] * bends[at], 1 / misfit[peer]
        total, first, second = total + weight, first + weight * bend, second + weight * bend**2
    return first / total, np.sqrt(max(second / total - (first / total) ** 2, 0.0))
