"""Frames stamped late or early: the PMU's angle turns as the grid's did some time before or after."""

from collections.abc import Callable, Iterator
from typing import Any

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from pmuclean.devices.evidence import TIME_SHIFT, Evidence, confidence_of
from pmuclean.devices.fleet import Fleet
from pmuclean.devices.robust import TILE_S, lasting, mean
from pmuclean.devices.witnesses import typical
from pmuclean.frames.arrays import Floats
from pmuclean.frames.medians import median
from pmuclean.frames.phasors import wrap

LEAST_SHIFT_S = 0.1  # a PMU's filters and the grid's own swings delay it by less

_LATE_S = np.concatenate([np.arange(0.1, 2, 0.15), np.arange(2.0, 21)])  # further ones reach beyond the margin
_TRIED_S = np.concatenate([-_LATE_S[::-1], _LATE_S])
_SCREEN_GAIN = 1.6  # a shift is looked at if it divides the misfit's energy by this over two tiles
_WORST_MISFIT_DEG_S = 0.25  # under 1 mHz; a PMU that is put right follows the grid more closely
_LEAST_GAIN = 1.5  # a shift must divide the misfit by this, against the grid and against the nearest other PMU
_PLAIN_GAIN = 5.0  # no swing of the grid imitates a shift this well, so no other PMU is asked
_LEAST_SUPPORT_S = 26  # seconds times the logarithm of the gain: a swing that rings down imitates a shift for a while
_MOST_PEERS = 6  # in a mix: about as many modes as a grid shows in one level a second
_SECONDS_A_PEER = 8  # with fewer, a mix fits anything
_LEAST_TURN_DEG_S = 1e-6  # a peer that adds less is rounding
_SHARPEN_FRAMES = 3
_SAME_BUS_DEG = 0.3  # terminals whose angles are this close may share the clock
_EDGE_S = 6  # how far from its second the exact edge is sought

Expected = Callable[[Any], Floats]  # from seconds late to the (..., second) turn of a PMU that is so late


def find_shifts(fleet: Fleet) -> Iterator[tuple[int, slice, Evidence]]:
    """The PMU, the seconds and the evidence of each shift of up to 20 s."""
    turn, on_time = fleet.turn(), fleet.grid_turn
    gains, tried = _screen(turn, fleet.reference_turn(_TRIED_S) - on_time)
    for pmu in np.flatnonzero((gains > _SCREEN_GAIN).any(axis=1)).tolist():
        own, gain, frame_s = turn[pmu] + on_time, gains[pmu], 1 / fleet.tracks[pmu].fps
        while gain[tile := int(gain.argmax())] > _SCREEN_GAIN:
            seed, late_s = slice(tile * TILE_S, (tile + 2) * TILE_S), float(_TRIED_S[tried[pmu, tile]])
            gain[max(tile - 1, 0) : tile + 2] = 0
            if not (fit := fit_shift(own, fleet.reference_turn, late_s, seed, frame_s)):
                continue
            span, late_s, misfit, before = fit
            gain[max(span.start // TILE_S - 1, 0) : -(-span.stop // TILE_S)] = 0
            if before > _PLAIN_GAIN * misfit or _fits_peers_better(fleet, turn, pmu, span, late_s):
                span, late_s = _sharpened(fleet, pmu, span, late_s)
                own[span] = np.nan
                start_us, end_us = (
                    _edge(fleet, pmu, span.start, late_s, True),
                    _edge(fleet, pmu, span.stop, late_s, False),
                )
                sure = confidence_of(before, misfit)
                yield pmu, span, Evidence(fleet.tracks[pmu].pmu_id, TIME_SHIFT, start_us, end_us, late_s, sure)


def _screen(turn: Floats, expected: Floats) -> tuple[Floats, np.ndarray]:
    """(pmu, tile) the best gain of any tried shift over two tiles, and which shift it is."""
    y, x = (sliding_window_view(rows, 2 * TILE_S, axis=1)[:, ::TILE_S].swapaxes(0, 1) for rows in (turn, expected))
    known, y, x = ~np.isnan(y), np.nan_to_num(y), np.nan_to_num(x).swapaxes(1, 2)
    energy, count = (y**2).sum(axis=2), known.sum(axis=2)
    left = energy[..., None] - 2 * y @ x + known @ x**2
    # A steady turn is a drift, so it does not count in a shift's favour.
    gains = (energy - y.sum(axis=2) ** 2 / np.maximum(count, 1)) / np.maximum(left.min(axis=2), 1e-12)
    return np.where(count > TILE_S, gains, 0).T, left.argmin(axis=2).T


def fit_shift(
    own: Floats, expected: Expected, late_s: float, seed: slice, step_s: float
) -> tuple[slice, float, float, float] | None:
    """Grow a shift from the seconds where it was seen: its span, its size, and the misfit with it and without."""
    unshifted, span = own - expected(0.0), seed
    for reach_s in (0.5, 0.2):
        tried = (round(late_s / step_s) + np.arange(-round(reach_s / step_s), round(reach_s / step_s) + 1)) * step_s
        misfits = np.abs(own - expected(tried))
        misfit = max(float(np.fmin.reduce(median(misfits[:, span]))), 1e-6)
        best = int(np.nan_to_num(mean(np.minimum(misfits[:, span], 5 * misfit) ** 2), nan=np.inf).argmin())
        late_s = float(tried[best])
        if not misfit < _WORST_MISFIT_DEG_S or abs(late_s) < LEAST_SHIFT_S - 1e-9:
            return None
        # Where the grid's turn is unknown, at either time, that reading gets a middling misfit.
        without, with_it = (np.nan_to_num(row, nan=5 * misfit) ** 2 for row in (unshifted, misfits[best]))
        score = np.log((without + (2 * misfit) ** 2) / (with_it + (2 * misfit) ** 2))
        score[with_it > np.maximum(10 * misfit, np.sqrt(without) / _PLAIN_GAIN) ** 2] = -1
        spans = lasting(np.where(np.isnan(own), np.nan, np.clip(score, -1, 1)))
        if not (spans := [one for one in spans if one.start < span.stop and span.start < one.stop]):
            return None
        span = max(spans, key=lambda one: one.stop - one.start)
    misfit = float(median(misfits[best, span]))
    before = float(median(np.abs(unshifted[span] - median(unshifted[span]))))
    needed = max(_LEAST_GAIN, np.exp(_LEAST_SUPPORT_S / (span.stop - span.start)))
    return (span, late_s, misfit, before) if before > needed * misfit else None


def _fits_peers_better(fleet: Fleet, turn: Floats, pmu: int, span: slice, late_s: float) -> bool:
    """A far part of a grid lags the rest in truth, but then it has neighbours that lag with it.

    A PMU that swings against the rest seems half a period late, but then a mix of the others' swings is its own.
    """
    angles = fleet.levels["v_ang"][:, span]
    apart = np.abs(typical("v_ang", wrap(angles - angles[pmu])))
    peers = np.flatnonzero(apart > _SAME_BUS_DEG)
    seconds = np.arange(fleet.n_seconds)
    shift = (fleet.reference_turn(late_s) - fleet.grid_turn)[span]
    delayed = np.array([np.interp(seconds[span] - late_s, seconds, turn[peer]) for peer in peers]).reshape(
        -1, len(shift)
    )
    without, with_it = (
        np.fmin.reduce(mean(np.abs(turn[pmu, span] - rows)), initial=np.inf)
        for rows in (turn[peers][:, span], delayed + shift)
    )
    if not without > _LEAST_GAIN * with_it:
        return False
    own = turn[pmu, span]
    return _unexplained(own, turn[peers][:, span]) >= _unexplained(own - shift, delayed)


def _unexplained(own: Floats, peers: Floats) -> float:
    """The median misfit of the best mix of a few of the (peer, second) turns, each chosen for what it adds."""
    known = ~np.isnan(own)
    rest, peers = own[known], np.nan_to_num(peers[:, known])
    for _ in range(min(len(peers), len(rest) // _SECONDS_A_PEER, _MOST_PEERS)):
        directions = peers / np.maximum(np.linalg.norm(peers, axis=1, keepdims=True), _LEAST_TURN_DEG_S)
        best = directions[np.abs(directions @ rest).argmax()]
        rest, peers = rest - best * (best @ rest), peers - np.outer(peers @ best, best)
    return float(median(np.abs(rest)))


def _sharpened(fleet: Fleet, pmu: int, span: slice, late_s: float) -> tuple[slice, float]:
    """The span and shift nearby that leave the angle smoothest.

    At each edge the angle jumps by what the grid turns in the shift's time, which is plainer than the turns between.
    """
    tried = late_s + np.arange(-_SHARPEN_FRAMES, _SHARPEN_FRAMES + 1) / fleet.tracks[pmu].fps
    angle = fleet.levels["v_ang"][pmu]
    put_right = angle + fleet.reference_level(0.0) - fleet.reference_level(tried)
    known = np.flatnonzero(~np.isnan(put_right).any(axis=0))
    if len(known) < TILE_S:
        return span, late_s
    angle, put_right = angle[known], put_right[:, known]
    plain = np.abs(wrap(np.diff(angle)))
    saved = np.cumsum(plain - np.abs(wrap(np.diff(put_right))), axis=1)
    saved = np.pad(saved, ((0, 0), (1, 0)))  # (shift, second) roughness that is gone up to it
    entering = np.pad(plain - np.abs(wrap(put_right[:, 1:] - angle[:-1])), ((0, 0), (1, 0))) - saved
    leaving = np.pad(plain - np.abs(wrap(angle[1:] - put_right[:, :-1])), ((0, 0), (0, 1))) + saved
    reach = min(2 * TILE_S, (span.stop - span.start) // 2 - 1)
    entering[:, (known < span.start - 2 * TILE_S) | (known > span.start + reach)] = -np.inf
    leaving[:, (known >= span.stop + 2 * TILE_S) | (known < span.stop - 1 - reach)] = -np.inf
    best = int((entering.max(axis=1) + leaving.max(axis=1)).argmax())
    first, last = int(entering[best].argmax()), int(leaving[best].argmax())
    # Where the grid's past or future is beyond the margin, an edge stays where the turns put it.
    start = int(known[first]) if first > 0 else min(span.start, int(known[0]))
    stop = int(known[last]) + 1 if last < len(known) - 1 else max(span.stop, int(known[-1]) + 1)
    return slice(start, stop), round(float(tried[best]), 6)


def _edge(fleet: Fleet, pmu: int, second: int, late_s: float, begins: bool) -> int:
    """The frame at which the angle goes over from the grid's to the grid's at another time, or back."""
    reported = np.flatnonzero(~np.isnan(fleet.levels["v_ang"][pmu]))
    if not (reported < second - 1 if begins else reported > second).any():
        return fleet.extent_us(pmu)[not begins]
    seconds, angles = fleet.frames(pmu, "v_ang", second - 2 * _EDGE_S, second + 2 * _EDGE_S)
    shifted = angles + fleet.reference_at(seconds) - fleet.reference_at(seconds - late_s)
    before, after = (angles, shifted) if begins else (shifted, angles)
    level = typical("v_ang", wrap(np.concatenate([before[seconds < second - 2], after[seconds > second + 2]])))
    near = np.abs(seconds - second) <= _EDGE_S
    times = fleet.switch(pmu, seconds[near], wrap(before - level)[near], wrap(after - level)[near])
    return times[begins]
