"""Steps of an angle or a magnitude, and the levels on either side of a long silence."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from pmuclean.devices.evidence import JOINS, PAUSE, RESUME, STEP, Evidence, confidence_of
from pmuclean.devices.fleet import Fleet
from pmuclean.devices.robust import TILE_S, last_known
from pmuclean.devices.witnesses import difference, hear, typical
from pmuclean.frames.arrays import Floats
from pmuclean.frames.channels import is_angle, is_magnitude, quantity
from pmuclean.frames.medians import median

MAX_BRIDGED_S = 15  # the two sides of a longer silence may lie in different Blocks

# The least step that is noted, and the least that is laid on a device if no current confirms it; magnitudes as
# logarithms. Taps and capacitors move a voltage by up to 5%, and loads move a current by a third.
LEAST_STEP = {"v_ang": 2.5, "v_mag": 0.06, "i_mag": 0.33}
_LEAST_WITHOUT_CURRENT = {"v_ang": 5.0, "v_mag": 0.08, "i_mag": np.inf}
_SIDE_S = 3  # seconds whose median is the level on one side
_STEADY_SHARE = 0.2  # of the step: how far the level may move in the `TILE_S` on either side
_SAME_LEVEL = {"v_ang": 10.0, "v_mag": 0.05}  # PMUs this close are neighbours, or on one voltage level
_N_PEERS = 15  # PMUs to which the angle is noted at a silence


def find_steps(fleet: Fleet) -> Iterator[tuple[int, Evidence, bool]]:
    """The PMU, the step, and whether nothing else moved with it."""
    for channel, levels in fleet.levels.items():
        if channel != "v_ang" and not is_magnitude(channel):
            continue
        previous = last_known(levels)
        jumps = np.abs(difference(channel, levels, np.take_along_axis(levels, previous, 1)))
        jumps[np.arange(fleet.n_seconds) - previous > MAX_BRIDGED_S] = np.nan
        pmus, seconds = np.nonzero(jumps > LEAST_STEP[quantity(channel)] / 2)  # a second may hold half of the step
        around = jumps[pmus[:, None], np.clip(seconds[:, None] + np.arange(-3, 4), 0, fleet.n_seconds - 1)]
        stands_out = (np.nan_to_num(around[:, 2:5]).argmax(axis=1) == 1) & (around[:, 3] > 3 * median(around))
        for pmu, second in zip(pmus[stands_out].tolist(), seconds[stands_out].tolist(), strict=True):
            if channel == "v_ang" or channel in fleet.tracks[pmu].channels:
                yield from _step(fleet, pmu, channel, int(previous[pmu, second]), second)


def _step(fleet: Fleet, pmu: int, channel: str, last: int, first: int) -> Iterator[tuple[int, Evidence, bool]]:
    """The step between two seconds, either of which may hold frames of both sides."""
    level, own = fleet.levels[channel][pmu], quantity(channel)
    known = np.flatnonzero(~np.isnan(level))
    earlier, later = known[known < last][-TILE_S:], known[known > first][:TILE_S]
    if min(len(earlier), len(later)) < _SIDE_S:
        return
    before, after = slice(earlier[-_SIDE_S], last), slice(first + 1, later[_SIDE_S - 1] + 1)
    old, new = typical(channel, level[before]), typical(channel, level[after])
    size = float(difference(channel, new, old))
    if abs(size) < LEAST_STEP[own]:
        return
    seconds, values = fleet.frames(pmu, channel, last - 1, first + 2)
    times = fleet.switch(pmu, seconds, difference(channel, values, old), difference(channel, values, new))
    step = Evidence(fleet.tracks[pmu].pmu_id, STEP, *times, size, channel=channel)
    testimony = hear(fleet, pmu, channel, before, after)
    far = np.array([typical(channel, level[earlier[:_SIDE_S]]), typical(channel, level[later[-_SIDE_S:]])])
    moved = float(np.abs(difference(channel, far, np.array([old, new]))).max())
    steady = min(len(earlier), len(later)) > TILE_S // 2 and moved < _STEADY_SHARE * min(abs(size), 4 * LEAST_STEP[own])
    steady &= own != "v_ang" or testimony.stands_out(size)
    if testimony.alone and steady and (testimony.by_current or abs(size) >= _LEAST_WITHOUT_CURRENT[own]):
        others = np.delete(typical(channel, fleet.levels[channel][:, before]), pmu)
        detail = JOINS if _joins(channel, others, old, new) else ""
        step = replace(step, confidence=confidence_of(size, moved + testimony.noise), detail=detail)
    yield pmu, step, testimony.alone


def _joins(channel: str, others: Floats, old: Floats, new: Floats) -> bool:
    """Whether the PMU had a level far from all others, and now shares one with several."""
    near = _SAME_LEVEL.get(quantity(channel), 0.0)
    was, now = (np.abs(difference(channel, others, level)) for level in (old, new))
    return bool(not (was < 1.5 * near).any() and np.count_nonzero(now < near) > 1)


def find_silences(fleet: Fleet) -> Iterator[Evidence]:
    """Where each PMU's voltage ceases and resumes, which includes the ends of the archive, with its levels there."""
    reporting = ~np.isnan(fleet.levels["v_ang"]) | ~np.isnan(fleet.levels["v_mag"])
    for pmu, seconds in enumerate(map(np.flatnonzero, reporting)):
        bounded = np.concatenate([[-1], seconds, [fleet.n_seconds]])
        for index in np.flatnonzero(np.diff(bounded) > MAX_BRIDGED_S).tolist():
            last, first = bounded[index : index + 2].tolist()
            if last >= 0:
                yield from _levels_at(fleet, pmu, PAUSE, last, slice(max(last + 1 - TILE_S, 0), last + 1))
            if first < fleet.n_seconds:
                yield from _levels_at(fleet, pmu, RESUME, first, slice(first, first + TILE_S))


def _levels_at(fleet: Fleet, pmu: int, kind: str, second: int, beside: slice) -> Iterator[Evidence]:
    track = fleet.tracks[pmu]
    frames = second * track.fps + np.flatnonzero(
        ~np.isnan(track.values[:, second * track.fps : (second + 1) * track.fps]).all(axis=0)
    )
    time_us = fleet.time_us(pmu, (frames[-1] + 1 if kind == PAUSE else frames[0]) / track.fps)
    mark = Evidence(track.pmu_id, kind, time_us, time_us)
    yield mark
    for channel, levels in fleet.levels.items():
        if channel != "v_ang" and (quantity(channel) != "v_mag" or channel not in track.channels):
            continue
        own = levels[:, beside]
        level = typical(channel, own)
        steady = np.abs(difference(channel, own, level[:, None])) < LEAST_STEP[quantity(channel)] / 2
        steady = (steady & fleet.witnessed[beside]).sum(axis=1) > TILE_S // 2
        if steady[pmu] and is_angle(channel):
            peers = [peer for peer in np.flatnonzero(steady).tolist() if peer != pmu][:_N_PEERS]
            angles = tuple(difference(channel, level[pmu], level[peers]).tolist())
            yield replace(mark, channel=channel, peers=tuple(fleet.tracks[p].pmu_id for p in peers), values=angles)
        elif steady[pmu]:
            yield replace(mark, channel=channel, size=float(level[pmu]))
