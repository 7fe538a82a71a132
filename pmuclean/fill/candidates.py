"""The candidates for each missing value: a straight line, a bridge over its own series, and one over its peers."""

from dataclasses import dataclass

import numpy as np

from pmuclean.fill import peers
from pmuclean.fill.bridge import bridge
from pmuclean.fill.draft import BIN_FRAMES, KNOWN, LONG, LOUD, SHORT, Draft, Gaps, Singles
from pmuclean.fill.regression import combine, fit_quick, fit_slow, join_bands
from pmuclean.fill.series import draw_lines
from pmuclean.fill.shocks import between_shocks, trim_spikes
from pmuclean.fill.tasks import Task, plan
from pmuclean.frames.arrays import Floats, Ints, Mask
from pmuclean.frames.compiled import kernel

_SHORT_ORDER = 12  # of the autoregression across short gaps
_LONG_ORDER_S = 1.2  # across a long gap it spans this time, about one swing of a local mode
_PEERS = 12  # in a regression, at most; half as many for the quick band of a long gap
_QUICK_CHANCE, _SLOW_CHANCE = 20, 2  # a peer must explain more than this many frames' share of what is left
_NOVEL = 20.0  # times their usual variance: two predictions that part so far have left known ground


@dataclass(frozen=True)
class Candidates:
    """One entry per cell of the gaps. A doubt is the standard deviation that the candidate's own model expects."""

    line: Floats
    own: Floats
    own_doubt: Floats
    peer: Floats
    peer_doubt: Floats
    dissent: Floats  # how far a second set of peers moved the value; 0 where only one was asked
    loudness: Floats


@kernel
def prior_blend(own: Floats, own_doubt: Floats, peer: Floats, peer_doubt: Floats) -> Floats:
    """The best guess before anything is learnt: each bridge by its doubt, leaning to the peers'.

    Their doubts are judged beside the gap, and only the peers see what happens inside it.
    """
    odds = ((own_doubt + 1e-30) / (peer_doubt + 1e-30)) ** 4
    return peer + (own - peer) * (0.45 / (1 + odds) + 0.55 / (1 + 100 * odds))


class Estimator:
    """Improves the guesses of a Draft in some of its gaps, and keeps each candidate in `found`."""

    def __init__(self, draft: Draft, gaps: Gaps, feature: Ints, fps: int) -> None:
        """Bridge each gap from its own series. `feature` (series,) is equal for series of one quantity."""
        self.draft, self.gaps, self.feature = draft, gaps, feature
        self._loudness = draft.loudness()
        self._long_order = min(max(round(_LONG_ORDER_S * fps), 36), 96)
        _, row, frame = gaps.cells()
        line, loudness = draft.values[row, frame], self._loudness[row, frame // BIN_FRAMES].astype(float)
        self._tasks = plan(gaps, loudness, draft.values.shape[1])
        own, doubt, self._beside_shock = np.empty(len(row)), np.empty(len(row)), np.zeros(len(row), bool)
        for task in self._tasks:
            own[task.cells], doubt[task.cells] = self._bridge_alone(task)
            draft.values[task.row, task.frames] = own[task.cells]
        draft.doubt[row, frame] = doubt
        self.found = Candidates(line, own, doubt, own.copy(), doubt.copy(), np.zeros(len(row)), loudness)

    @property
    def n_tasks(self) -> int:
        return len(self._tasks)

    def follow_peers(self, cells: Ints, retried_share: float) -> None:
        """Predict the gaps that hold these cells from their peers, and bridge what those leave unexplained.

        The loudest gaps carry most of the error. They get a second try, when their peers' gaps are filled too, and
        a second opinion, from peers of their own quantity alone: those hold best when a gap hides a fault.
        """
        needed = np.zeros(len(self.found.own), bool)
        needed[cells] = True
        tasks = [task for task in self._tasks if needed[task.cells].any()]
        quick, slow, measured = peers.correlations(self.draft, self._loudness)
        retried = sorted(tasks, key=lambda task: -task.loudness)[: round(retried_share * len(tasks))]
        if retried_share < 0.25:  # among so many, calm gaps are not worth the time
            retried = [task for task in retried if task.loudness > LOUD / 5]
        for turn, task in enumerate(tasks + retried[::-1]):
            allowed = peers.reporting(self.draft.state, task.row, task.frames, LONG if task.long else SHORT)
            if not allowed.any():
                if self._beside_shock[task.cells[0]]:
                    continue
                # In a blackout, the peers' own bridges still average out each other's noise.
                allowed = np.arange(len(allowed)) != task.row
            weight, trust = task.weights(self.draft, self._loudness)
            predicted = self._predict(task, allowed, weight, quick, slow)
            if turn >= len(tasks) and (kin := allowed & (self.feature == self.feature[task.row])).any():
                predicted = self._reconcile(
                    task, predicted, self._predict(task, kin, weight, measured, measured), trust
                )
            self._bridge_the_rest(task, predicted, trust)

    def _order(self, task: Task) -> int:
        return self._long_order if task.long else _SHORT_ORDER

    def _bridge_alone(self, task: Task) -> tuple[Floats, Floats]:
        series, state = self.draft.values[task.row], self.draft.state[task.row]
        first, stop, order = task.frames[0], task.frames[-1] + 1, self._order(task)
        low, high, shock = task.window.start, task.window.stop, 0.0
        if stop - first == len(task.frames):
            calm_from, calm_to, shock = between_shocks(series, self._loudness[task.row], first, stop, order + 8)
            low, high = max(low, calm_from), min(high, calm_to)
            self._beside_shock[task.cells] = shock > 0
        trust = task.weights(self.draft, self._loudness)[1][low - task.window.start : high - task.window.start]
        value, doubt = bridge(series[low:high], state[low:high] == KNOWN, trust, task.frames - low, order)
        return value, np.hypot(doubt, shock)

    def _predict(self, task: Task, allowed: Mask, weight: Floats, quick: Singles, slow: Singles) -> Floats:
        """The series over the task's window as its peers see it, up to a level and a drift."""
        values, state, doubt = self.draft.values, self.draft.state, self.draft.doubt
        low, high, n_surveyed = task.window.start, task.window.stop, min(values.shape[1], peers.SURVEY_FRAMES)
        count = _PEERS // 2 if task.long else _PEERS
        rows, shifts = peers.terms(peers.choose(quick, task.row, allowed, count, _QUICK_CHANCE / n_surveyed), task.row)
        weights = fit_quick(values, state, doubt, rows, shifts, low, weight, task.frames)
        predicted = combine(values, rows, shifts, weights, low, high)
        if not task.long:
            return predicted
        rows, shifts = peers.terms(peers.choose(slow, task.row, allowed, _PEERS, _SLOW_CHANCE / n_surveyed), task.row)
        weights = fit_slow(values, state, doubt, rows, shifts, low, weight, len(task.frames))
        return join_bands(predicted, combine(values, rows, shifts, weights, low, high))

    def _reconcile(self, task: Task, first: Floats, second: Floats, trust: Floats) -> Floats:
        """Weigh two predictions by their record, or equally where they part as never before: no record holds there."""
        lag = max(min(len(task.frames), len(trust) // 4) // 4, 1) if task.long else 1
        series = self.draft.values[task.row, task.window]
        first_miss, second_miss = (_unrest(series - opinion, trust, lag) for opinion in (first, second))
        dissent = second - first
        inside = (dissent - self._lined(task, dissent))[task.inside]
        novelty = float(inside @ inside) / len(inside) / _unrest(dissent, trust, lag)
        share = first_miss / (first_miss + second_miss)
        share += (0.5 - share) * novelty / (novelty + _NOVEL)
        self.found.dissent[task.cells] = min(share, 1 - share) * inside
        return first + share * dissent

    def _lined(self, task: Task, series: Floats) -> Floats:
        """A series over the task's window, with straight lines wherever the task's own series is not known."""
        lined = np.where(self.draft.state[task.row, task.window] == KNOWN, series, np.nan)
        draw_lines(lined[None])
        return lined

    def _bridge_the_rest(self, task: Task, predicted: Floats, trust: Floats) -> None:
        draft, found, inside = self.draft, self.found, task.inside
        rest = self._lined(task, draft.values[task.row, task.window] - predicted)
        if task.long:
            trim_spikes(rest, inside[0], inside[-1] + 1, self._long_order + 2)
        value, doubt = bridge(rest, draft.state[task.row, task.window] == KNOWN, trust, inside, self._order(task))
        value += predicted[inside]
        found.peer[task.cells], found.peer_doubt[task.cells] = value, doubt
        own, own_doubt = found.own[task.cells], found.own_doubt[task.cells]
        draft.values[task.row, task.frames] = prior_blend(own, own_doubt, value, doubt)
        draft.doubt[task.row, task.frames] = np.minimum(doubt, own_doubt)


def _unrest(series: Floats, weight: Floats, lag: int) -> float:
    """Weighted variance of the changes over `lag` frames; above 0."""
    changes, weight = series[lag:] - series[:-lag], np.minimum(weight[lag:], weight[:-lag])
    total = weight.sum() + 1e-30
    return float(weight @ (changes - weight @ changes / total) ** 2 / total) + 1e-60
