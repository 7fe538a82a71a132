"""Hiding good values in the shapes of a Block's real gaps, to fit the blend and the band on."""

import math

import numpy as np

from pmuclean.fill.draft import KNOWN, SHORT_FRAMES, Draft, Gaps
from pmuclean.fill.layout import Layout
from pmuclean.fill.tasks import STRETCH_FRAMES
from pmuclean.frames.arrays import Ints, Mask

N_KINDS = 4
_ENOUGH = 9000, 240, 9000, 400  # gaps of each kind to fit on
_ENOUGH_MOMENTS = 16  # gaps at one moment share their luck, however many they are
_AFFORDABLE = 1000  # long gaps of a kind that are hidden just to reach more moments
_MOST_MOVED = 120  # gaps that are copied to other PMUs in one round
_FEWEST_PMUS = 4  # among fewer, hiding one more PMU makes filling much harder than it is
_HIDDEN_SHARE = 0.12  # of a series in one round, at most: hiding more would make filling harder than it is


def kinds(gaps: Gaps, draft: Draft) -> Ints:
    """(gap,) 0 for a short gap and 1 for a long one, plus 2 if it lies in a blackout."""
    return (gaps.length > SHORT_FRAMES) + 2 * draft.dark()[(gaps.start + gaps.stop) // 2]


class MaskedValidation:
    """Draws rounds of values to hide, until there are enough gaps of each kind."""

    def __init__(self, draft: Draft, layout: Layout, real: Gaps, disturbed: Mask, thorough: bool) -> None:
        """Hide values in the shapes of `real`; if `thorough`, at enough moments whatever it costs."""
        self._layout, self._in_events = layout, real[disturbed & (real.length > SHORT_FRAMES)]
        self._draft, self._real, self._thorough = draft, real, thorough
        self._kind, self._n_known = kinds(real, draft), (draft.state == KNOWN).sum(axis=1)
        self._moments_done = np.zeros(N_KINDS, int)
        self._random = np.random.default_rng(0)

    def next_round(self) -> tuple[Mask, Mask]:
        """(series, frame) the values to hide, and those among them to be scored. Empty when there are enough."""
        hidden, scored = np.zeros((2, *self._draft.state.shape), bool)
        later = [self._at_other_times(kind) for kind in np.flatnonzero(np.bincount(self._kind)).tolist()]
        for copies, share in (*later, (self._at_other_pmus(), 1.0)):
            gap, row, frame = copies.cells()
            known = self._draft.state[row, frame] == KNOWN
            hidden[row[known], frame[known]] = True
            known &= (self._random.random(len(copies)) < share)[gap]
            scored[row[known], frame[known]] = True
        hidden[2 * hidden.sum(axis=1) > self._n_known] = False  # too little would be left to fill from
        return hidden, scored & hidden

    def _at_other_pmus(self) -> Gaps:
        """Long gaps in a disturbance, each moved to another PMU: only that disturbance shows what holds in it."""
        n_pmus, n_channels = self._layout.block.values.shape[1:]
        gaps = self._in_events[np.full(len(self._in_events), n_pmus >= _FEWEST_PMUS)]
        _, outage = np.unique(gaps.start * n_pmus + gaps.row // n_channels, return_inverse=True)
        turn, offset = self._random.permutation(len(gaps)), self._random.integers(1, max(n_pmus, 2), len(gaps))
        row = (gaps.row + offset[outage] * n_channels) % (n_pmus * n_channels)
        return Gaps(row, gaps.start, gaps.stop)[np.argsort(turn[outage], kind="stable")[:_MOST_MOVED]]

    def _at_other_times(self, kind: int) -> tuple[Gaps, float]:
        """Real gaps moved to other times, each with every series that is lost along with it; and the share to score."""
        state, random, long = self._draft.state, self._random, kind % 2 == 1
        n_frames = state.shape[1]
        real = self._real[random.choice(np.flatnonzero(self._kind == kind), 100 if long else 1500)]
        middle = (real.start + real.stop) // 2
        lost = (np.minimum.reduce([state[:, at] for at in (real.start, middle, real.stop - 1)]) != KNOWN).T & (
            self._n_known > 0
        )

        gaps_each = lost.sum() / len(lost)
        for_variety = _ENOUGH_MOMENTS if self._thorough or not long else min(_ENOUGH_MOMENTS, _AFFORDABLE / gaps_each)
        enough = math.ceil(max(_ENOUGH[kind] / gaps_each, for_variety, 4))
        # Short gaps stay within one stretch, because each stretch costs a model for every series.
        span = n_frames if long else min(n_frames, STRETCH_FRAMES)
        length = np.minimum(real.length, span // 4)
        load = np.cumsum(lost * (length[:, None] + 1), axis=0, dtype=np.int32).max(axis=1)
        room = max(int(np.searchsorted(load, _HIDDEN_SHARE * span)), 1)
        n_moments = min(max(enough - self._moments_done[kind], 0), room)
        self._moments_done[kind] += n_moments

        low = np.clip(int(np.median(middle)) - span // 2, 0, n_frames - span)
        slot = (random.permutation(n_moments) + random.random(n_moments)) / max(n_moments, 1)
        start = low + 1 + (slot * (span - 1 - length[:n_moments])).astype(int)
        moment, row = np.nonzero(lost[:n_moments])
        share = 1.0 if self._thorough else _ENOUGH[kind] / (enough * gaps_each)
        return Gaps(row, start[moment], start[moment] + length[moment]), share
