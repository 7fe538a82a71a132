"""A clock that runs free. It turns all of a PMU's angles, by 0.0216° for each microsecond at 60 Hz."""

from collections.abc import Iterator
from itertools import pairwise

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from scipy.ndimage import median_filter

from pmuclean.devices.evidence import CLOCK_DRIFT, SAWTOOTH, WANDER, Evidence, confidence_of
from pmuclean.devices.fleet import SAMPLES, Fleet
from pmuclean.devices.robust import TILE_S, last_known, lasting, mean, nearness, plateaus, tiles
from pmuclean.devices.witnesses import STANDS_OUT, hear
from pmuclean.frames.arrays import Floats, runs
from pmuclean.frames.clock import MICROS
from pmuclean.frames.medians import median
from pmuclean.frames.phasors import wrap

_LEAST_DEG_S = 0.1  # 5 parts in a million; the grid's angles move this fast only while flows are shifted
_LEAST_DEG = 3.0  # in all
_PLAIN_DEG_S = 0.5  # a frequency that is cut off at 1 mHz hides a turn of up to 0.36° a second
_CRYSTAL_DEG_S = 2.2  # 100 parts in a million; a faster turn that the frequency confirms is an island
_LONE_BUS_DEG = 45.0  # no bus of a grid moves this far while all others stay
_SMOOTH_S = 4  # about one period of the slowest swings between areas
_EDGE_S = 6  # how far from its second an edge is sought
_SIDE_S = 3  # seconds whose median is a level
_SAWTOOTH_FLATNESS = 0.15  # of the snap: how far the steps between snaps may differ; those of a sine differ by more
_WANDER_DEG = 1.2  # twice the error of 1% that C37.118 allows
_WANDER_S = (2, TILE_S)  # shorter is a run of bad values; longer is a drift or an offset


def find_drifts(fleet: Fleet, snaps: list[tuple[int, Evidence, bool]]) -> Iterator[Evidence]:
    """Steady turns. `snaps` are the steps of angle, as `find_steps` gives them."""
    turn = fleet.turn()
    for pmu, snap, _ in snaps:
        second = snap.end_us // MICROS - fleet.start_s
        turn[pmu, second : second + 2] = np.nan
    smooth, freq = _smoothed(turn), fleet.levels["freq"]
    implied = _smoothed(360 * (freq - np.diff(freq, prepend=np.nan) / 2))  # the turn that the frequency implies
    for pmu, span, level in plateaus(smooth, _LEAST_DEG_S):
        inner = slice(span.start + _SMOOTH_S // 2, span.stop - _SMOOTH_S // 2)
        seconds = inner.start + np.flatnonzero(nearness(smooth[pmu, inner], level) > 0)
        rate = _against_others(smooth[:, seconds], pmu)
        # Taken in the same way, or the frequency of a PMU that swings would seem to deny its own angle.
        by_frequency = _against_others(implied[:, seconds], pmu)
        own = [snap for owner, snap, _ in snaps if owner == pmu]
        back = [snap for owner, snap, alone in snaps if owner == pmu and alone and (snap.size or 0) * rate < 0]
        is_large = abs(rate) * (span.stop - span.start) >= _LEAST_DEG
        if not is_large or not _is_clock(fleet, pmu, span, rate, abs(by_frequency), back):
            continue
        start_us, end_us = (
            _edge(fleet, pmu, second, rate, own, second == span.start) for second in (span.start, span.stop)
        )
        sure = confidence_of(rate, float(median(np.abs(smooth[pmu, span] - level))))
        restarts = [snap.end_us for snap in back if start_us < snap.start_us < end_us]
        for first_us, next_us in pairwise([start_us, *restarts, end_us]):
            offset_deg = None if first_us == start_us else 0.0
            yield Evidence(fleet.tracks[pmu].pmu_id, CLOCK_DRIFT, first_us, next_us, rate, sure, offset_deg=offset_deg)


def _smoothed(turn: Floats) -> Floats:
    padded = np.pad(turn, ((0, 0), (_SMOOTH_S // 2, _SMOOTH_S // 2 - 1)), constant_values=np.nan)
    return np.where(np.isnan(turn), np.nan, mean(sliding_window_view(padded, _SMOOTH_S, axis=1)))


def _against_others(turn: Floats, pmu: int) -> float:
    """The PMU's mean of (pmu, second) less the median of the others', if there are any."""
    rates = mean(turn)
    return float(rates[pmu] - np.nan_to_num(median(np.delete(rates, pmu))))


def _is_clock(fleet: Fleet, pmu: int, span: slice, rate: float, by_frequency: float, back: list[Evidence]) -> bool:
    """Either the PMU's frequency denies the turn, or the turn is slow and snaps back, or no power follows it."""
    denied, confirmed = by_frequency < abs(rate) / 2, by_frequency >= abs(rate) / 2  # neither, without a frequency
    if abs(rate) > (_PLAIN_DEG_S if denied else _CRYSTAL_DEG_S):
        return bool(denied)
    if not confirmed and any(abs(snap.end_us - fleet.time_us(pmu, span.stop)) < _EDGE_S * MICROS for snap in back):
        return True
    start = span.start + 1
    stop = min(span.stop - 1, start + round(90 / abs(rate)))  # well short of half a turn
    testimony = hear(fleet, pmu, "v_ang", slice(start, start + _SIDE_S), slice(stop - _SIDE_S, stop))
    too_far = not confirmed and abs(rate) * (span.stop - span.start) > _LONE_BUS_DEG
    is_device = testimony.alone and bool(denied or testimony.by_current or too_far)
    return is_device and _outruns_swings(fleet.turn()[pmu], rate, span.stop - span.start)


def _outruns_swings(turn: Floats, rate: float, n_seconds: int) -> bool:
    """Whether a turn at this rate goes further than the PMU's swings take it by chance, as a random walk."""
    moves = mean(tiles(turn, _SMOOTH_S)) * _SMOOTH_S
    usual = float(median(np.abs(np.diff(moves)))) / np.sqrt(2)  # differences, so that the drift itself does not count
    return not abs(rate) * n_seconds < STANDS_OUT * usual * np.sqrt(n_seconds / _SMOOTH_S)


def _edge(fleet: Fleet, pmu: int, second: int, rate: float, snaps: list[Evidence], begins: bool) -> int:
    """A snap near the second, or else the bend at which a level and a ramp fit the angle best."""
    for snap in snaps:
        if abs(snap.end_us - fleet.time_us(pmu, second)) < _EDGE_S * MICROS:
            return snap.end_us if begins else snap.start_us
    seconds = np.flatnonzero(~np.isnan(fleet.levels["v_ang"][pmu]))
    if not (seconds < second - 2 if begins else seconds > second + 1).any():
        return fleet.extent_us(pmu)[not begins]
    seconds = seconds[np.abs(seconds - second) <= 2 * _EDGE_S]
    angles = np.unwrap(fleet.levels["v_ang"][pmu, seconds], period=360)
    bends = second + np.arange(-_EDGE_S, _EDGE_S, 1 / SAMPLES)
    since = seconds + (SAMPLES // 2) / SAMPLES - bends[:, None]
    left = angles - rate * (np.maximum(since, 0) if begins else np.minimum(since, 0))
    return fleet.time_us(pmu, bends[np.abs(left - median(left)[:, None]).sum(axis=1).argmin()])


def find_sawteeth(fleet: Fleet) -> Iterator[Evidence]:
    """A clock that drifts, and that the pulse of each second puts right."""
    steps = tiles(wrap(np.diff(fleet.angles, prepend=np.nan)), SAMPLES)  # (pmu, second, sample)
    folded = median(tiles(steps.swapaxes(1, 2), TILE_S)).swapaxes(1, 2)  # (pmu, tile, sample)
    apart = np.abs(folded - median(folded)[..., None])
    runner_up, largest = np.moveaxis(np.sort(apart)[..., -2:], -1, 0)
    seen = (largest > _LEAST_DEG_S) & (runner_up < _SAWTOOTH_FLATNESS * largest)
    for pmu in np.flatnonzero(seen.any(axis=1)).tolist():
        tile = np.where(seen[pmu], largest[pmu], 0).argmax()
        phase = apart[pmu, tile].argmax()
        rates = np.where(fleet.witnessed, median(np.delete(steps[pmu], phase, 1)) - steps[pmu, :, phase], np.nan)
        for span in lasting(nearness(rates, float(median(folded[pmu, tile])) - folded[pmu, tile, phase])):
            rate, fps = float(median(rates[span])), fleet.tracks[pmu].fps
            frames = wrap(np.diff(fleet.frames(pmu, "v_ang", span.start, span.stop)[1], prepend=np.nan))
            by_frame = np.nan_to_num(median(tiles(frames, fps), axis=0)) / -rate
            if by_frame.max() < 0.3:  # a snap takes a frame or two
                continue
            snap_s = by_frame.argmax() / fps
            snap_s -= snap_s > phase / SAMPLES  # it shows in the next sample, which may be of the next second
            start_us, end_us = (fleet.time_us(pmu, second + snap_s - 1) for second in (span.start, span.stop))
            sure = confidence_of(rate, float(median(np.abs(rates[span] - rate))))
            whole = Evidence(fleet.tracks[pmu].pmu_id, CLOCK_DRIFT, start_us, end_us, rate, sure, "", SAWTOOTH, 0.0)
            if part := whole.within(*fleet.extent_us(pmu)):
                yield part


def find_wanders(fleet: Fleet) -> Iterator[Evidence]:
    """A clock that slips for some seconds and is steered back. Frequency follows it, so only the current can tell."""
    turn = fleet.turn()
    for pmu in np.flatnonzero((np.abs(turn) > _WANDER_DEG / 2).any(axis=1)).tolist():
        away = _excursion(fleet.levels["v_ang"][pmu])
        for start, stop in zip(*runs(np.abs(away) > _WANDER_DEG / 4), strict=True):
            far = np.abs(away[start:stop]) > _WANDER_DEG
            sides = slice(start - _SIDE_S, start), slice(stop, stop + _SIDE_S)
            if far.sum() < _WANDER_S[0] or stop - start > _WANDER_S[1] or start < _SIDE_S:
                continue
            if not all(float(median(np.abs(away[side]))) < _WANDER_DEG / 4 for side in sides):
                continue
            peak = start + int(np.abs(away[start:stop]).argmax())
            rate = float(turn[pmu, start + np.nan_to_num(np.abs(turn[pmu, start : peak + 1])).argmax()])
            heard = [hear(fleet, pmu, "v_ang", side, slice(peak, peak + 1)) for side in sides]
            is_device = all(one.alone and one.by_current and one.stands_out(away[peak]) for one in heard)
            if abs(rate) <= _CRYSTAL_DEG_S and is_device:
                times = fleet.time_us(pmu, start - 0.5), fleet.time_us(pmu, stop + 0.5)
                sure = confidence_of(away[peak], heard[0].noise)
                yield Evidence(fleet.tracks[pmu].pmu_id, CLOCK_DRIFT, *times, rate, sure, detail=WANDER)


def _excursion(angle: Floats) -> Floats:
    """(second,) the angle less its level over the time around."""
    known = ~np.isnan(angle)
    held = np.unwrap(np.nan_to_num(np.where(known, angle, angle[last_known(angle)]), nan=angle[known][0]), period=360)
    return np.where(known, held - median_filter(held, 2 * _WANDER_S[1] + 1, mode="nearest"), np.nan)
