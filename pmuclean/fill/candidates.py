"""The candidates for each missing value: a straight line, a bridge over its own series, and one over its peers."""

from typing import NamedTuple

import numpy as np

from pmuclean.fill import peers
from pmuclean.fill.bridge import bridge
from pmuclean.fill.draft import BIN_FRAMES, KNOWN, LONG, NOISY, SHORT, Draft, Gaps
from pmuclean.fill.layout import Layout, Sources, sound_peers
from pmuclean.fill.regression import combine, fit_quick, fit_slow, join_bands
from pmuclean.fill.series import draw_line
from pmuclean.fill.steps import between_steps, trim_spikes
from pmuclean.fill.tasks import Task, Tasks, frame_weights, plan, task_at
from pmuclean.frames.arrays import Floats, Ints, Mask, Singles
from pmuclean.frames.compiled import kernel

SECOND_PASS_TASKS = 300  # in a Block, at most
_SHORT_ORDER = 12  # of the autoregression across short gaps
_LONG_ORDER_S = 1.2  # across a long gap it spans this time, about one swing of a local mode
_PEERS = 12  # in a regression, at most; half as many for the quick band of a long gap
_QUICK_CHANCE, _SLOW_CHANCE = 20, 2  # a peer must explain more than this many frames' share of what is left
_NOVEL = 20.0  # times their usual variance: beyond it, two predictions differ as they did nowhere in the fit


class Candidates(NamedTuple):
    """One entry per cell of the gaps. An error is the standard deviation that the candidate's own model expects."""

    line: Floats
    own: Floats
    own_error: Floats
    peer: Floats
    peer_error: Floats
    second_shift: Floats  # how far the second pass's other peers moved the value; 0 without one
    local_noise: Floats
    beside_step: Mask

    def at(self, cells: Ints) -> "Candidates":
        return Candidates._make(column[cells] for column in self)


@kernel
def prior_blend(own: Floats, own_error: Floats, peer: Floats, peer_error: Floats) -> Floats:
    """The estimate without boosting: each bridge weighted by its error, leaning to the peers'.

    Their errors are judged beside the gap, and only the peers see what happens inside it.
    """
    blend = np.empty(len(own))
    for at in range(len(own)):
        odds = ((own_error[at] + 1e-30) / (peer_error[at] + 1e-30)) ** 4
        blend[at] = peer[at] + (own[at] - peer[at]) * (0.45 / (1 + odds) + 0.55 / (1 + 100 * odds))
    return blend


class Estimator:
    """Improves the guesses of a Draft in some of its gaps, and keeps each candidate in `found`."""

    def __init__(self, draft: Draft, gaps: Gaps, layout: Layout) -> None:
        """Bridge each gap from its own series."""
        self.draft, self.gaps, self.layout = draft, gaps, layout
        self.noise = draft.local_noise()
        self._long_order = min(max(round(_LONG_ORDER_S * layout.block.fps), 36), 96)
        _, row, frame = gaps.cells()
        local_noise = self.noise[row, frame // BIN_FRAMES].astype(float)
        self.peak_noise = np.maximum.reduceat(local_noise, np.cumsum(gaps.length) - gaps.length)
        self._tasks = plan(gaps, local_noise, draft.values.shape[1])
        beside_step = np.zeros(len(row), bool)
        self.found = Candidates._make([draft.values[row, frame], *np.zeros((5, len(row))), local_noise, beside_step])
        _bridge_own(draft, self.noise, self._tasks, self._long_order, self.found)
        self.found.peer[:], self.found.peer_error[:] = self.found.own, self.found.own_error
        draft.error[row, frame] = self.found.own_error

    @property
    def second_share(self) -> float:
        """The share of the tasks that can get a second pass."""
        return min(SECOND_PASS_TASKS / len(self._tasks.row), 1.0)

    def follow_peers(self, cells: Ints, second_share: float) -> None:
        """Predict the gaps that hold these cells from their peers, and bridge what those leave unexplained.

        The gaps in the noisiest times carry most of the error. They get a second pass, when their peers' gaps are
        filled too, which also regresses on their own feature alone: that holds best when a gap hides a fault.
        """
        tasks, needed = self._tasks, np.zeros(len(self.found.own), bool)
        needed[cells] = True
        first = np.flatnonzero(np.logical_or.reduceat(needed[tasks.cells], tasks.edges[:-1]))
        second = first[np.argsort(-tasks.local_noise[first], kind="stable")[: round(second_share * len(first))]]
        if second_share < 0.25:  # among so many, calm gaps are not worth the time
            second = second[tasks.local_noise[second] > NOISY / 5]
        alike, turns = peers.correlations(self.draft, self.noise), np.concatenate([first, second[::-1]])
        _bridge_peers(
            self.draft, self.noise, tasks, self._long_order, self.found, turns, len(first), alike, self.layout.sources
        )


@kernel
def _bridge_own(draft: Draft, noise: Singles, tasks: Tasks, long_order: int, found: Candidates) -> None:
    for index in range(len(tasks.row)):
        task = task_at(tasks, index)
        series, order = draft.values[task.row], long_order if task.long else _SHORT_ORDER
        first, stop, low, high, step_error = task.frames[0], task.frames[-1] + 1, task.low, task.high, 0.0
        if stop - first == len(task.frames):
            calm_from, calm_to, step_error = between_steps(series, noise[task.row], first, stop, order + 8)
            low, high = max(low, calm_from), min(high, calm_to)
        trust = frame_weights(task, noise, draft.state)[1][low - task.low : high - task.low]
        value, error = bridge(series[low:high], draft.state[task.row, low:high], trust, task.frames - low, order)
        for at, cell in enumerate(task.cells):
            series[task.frames[at]] = found.own[cell] = value[at]
            found.own_error[cell], found.beside_step[cell] = np.hypot(error[at], step_error), step_error > 0


@kernel
def _bridge_peers(
    draft: Draft,
    noise: Singles,
    tasks: Tasks,
    long_order: int,
    found: Candidates,
    turns: Ints,
    n_first: int,
    alike: peers.Correlations,
    sources: Sources,
) -> None:
    """Do the tasks in `turns`, of which those after `n_first` are the second pass."""
    for turn, index in enumerate(turns):
        task = task_at(tasks, index)
        sound = sound_peers(sources, task.row, task.low, task.high)
        allowed = peers.reporting(draft.state, sound, task.frames, LONG if task.long else SHORT)
        if not allowed.any():
            if found.beside_step[task.cells[0]]:
                continue
            allowed = sound  # in a blackout, the peers' own bridges still average out each other's noise
        weight, trust = frame_weights(task, noise, draft.state)
        predicted = _predict(draft, task, allowed, weight, alike.quick, alike.slow)
        if turn >= n_first:
            for other in range(len(allowed)):
                allowed[other] &= sources.feature[other] == sources.feature[task.row]
            if allowed.any():
                second = _predict(draft, task, allowed, weight, alike.measured, alike.measured)
                _reconcile(draft, task, predicted, second, trust, found)
        _bridge_the_rest(draft, task, predicted, trust, long_order if task.long else _SHORT_ORDER, found)


@kernel
def _predict(draft: Draft, task: Task, allowed: Mask, weight: Floats, quick: Singles, slow: Singles) -> Floats:
    """The series from the task's `low` to its `high` as its peers see it, up to a level and a drift."""
    values, state, error = draft
    n_surveyed, count = min(values.shape[1], peers.SURVEY_FRAMES), _PEERS // 2 if task.long else _PEERS
    rows, shifts = peers.terms(peers.choose(quick, task.row, allowed, count, _QUICK_CHANCE / n_surveyed), task.row)
    weights = fit_quick(values, state, error, rows, shifts, task.low, weight, task.frames)
    predicted = combine(values, rows, shifts, weights, task.low, task.high)
    if not task.long:
        return predicted
    rows, shifts = peers.terms(peers.choose(slow, task.row, allowed, 2 * count, _SLOW_CHANCE / n_surveyed), task.row)
    weights = fit_slow(values, state, error, rows, shifts, task.low, weight, len(task.frames))
    return join_bands(predicted, combine(values, rows, shifts, weights, task.low, task.high))


@kernel
def _reconcile(draft: Draft, task: Task, first: Floats, second: Floats, trust: Floats, found: Candidates) -> None:
    """Move `first` towards `second` by their errors beside the gap, or halfway where they differ as never before."""
    lag = max(min(len(task.frames), len(trust) // 4) // 4, 1) if task.long else 1
    series, lined = draft.values[task.row, task.low : task.high], _lined_difference(draft, task, second, first)
    first_miss, second_miss = _variance_apart(series, first, trust, lag), _variance_apart(series, second, trust, lag)
    inside = np.empty(len(task.inside))
    for at, frame in enumerate(task.inside):
        inside[at] = second[frame] - first[frame] - lined[frame]
    novelty = np.dot(inside, inside) / len(inside) / _variance_apart(second, first, trust, lag)
    share = first_miss / (first_miss + second_miss)
    share += (0.5 - share) * novelty / (novelty + _NOVEL)
    for at, cell in enumerate(task.cells):
        found.second_shift[cell] = min(share, 1 - share) * inside[at]
    for frame in range(len(first)):
        first[frame] += share * (second[frame] - first[frame])


@kernel
def _lined_difference(draft: Draft, task: Task, left: Floats, right: Floats) -> Floats:
    """`left − right` over the task's frames, with straight lines wherever the task's own series is not known."""
    lined, state = np.empty(len(left)), draft.state[task.row, task.low : task.high]
    for frame in range(len(left)):
        lined[frame] = left[frame] - right[frame] if state[frame] == KNOWN else np.nan
    draw_line(lined)
    return lined


@kernel
def _variance_apart(left: Floats, right: Floats, weight: Floats, lag: int) -> float:
    """Weighted variance of the changes of `left − right` over `lag` frames; above 0."""
    total, first, second = 1e-30, 0.0, 0.0
    for frame in range(lag, len(left)):
        change = left[frame] - right[frame] - left[frame - lag] + right[frame - lag]
        count = min(weight[frame], weight[frame - lag])
        total, first, second = total + count, first + count * change, second + count * change**2
    return max(second - first**2 / total, 1e-14 * second) / total + 1e-60


@kernel
def _bridge_the_rest(draft: Draft, task: Task, predicted: Floats, trust: Floats, order: int, found: Candidates) -> None:
    rest = _lined_difference(draft, task, draft.values[task.row, task.low : task.high], predicted)
    if task.long:
        trim_spikes(rest, task.inside[0], task.inside[-1] + 1, order + 2)
    value, error = bridge(rest, draft.state[task.row, task.low : task.high], trust, task.inside, order)
    own, own_error = np.empty(len(value)), np.empty(len(value))
    for at, cell in enumerate(task.cells):
        value[at] += predicted[task.inside[at]]
        own[at], own_error[at] = found.own[cell], found.own_error[cell]
        found.peer[cell], found.peer_error[cell] = value[at], error[at]
    for at, blend in enumerate(prior_blend(own, own_error, value, error)):
        draft.values[task.row, task.frames[at]] = blend
        draft.error[task.row, task.frames[at]] = min(error[at], own_error[at])
