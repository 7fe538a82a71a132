"""Run the chosen filler on one Block."""

from collections.abc import Iterator
from dataclasses import dataclass
from itertools import groupby

import numpy as np
from numpy.typing import NDArray
from threadpoolctl import threadpool_limits

from pmuclean.engine.blocks import Place, blocks
from pmuclean.engine.limits import limits, long_pause_s
from pmuclean.engine.plans import Plan, plan_pmu
from pmuclean.engine.registry import filler
from pmuclean.engine.series import Series
from pmuclean.frames.arrays import Codes, Floats, Mask, where_true
from pmuclean.frames.block import Block
from pmuclean.frames.channels import NO_STAT, STAT_MODIFIED, is_angle
from pmuclean.frames.contracts import Forecaster
from pmuclean.frames.phasors import wrap
from pmuclean.frames.quality import Quality
from pmuclean.frames.spans import BLOCK_S
from pmuclean.settings import Config


@dataclass(frozen=True)
class Filled:
    """One PMU at one rate in the core of a Block. Arrays are (frame,) or (channel, frame)."""

    pmu_id: str
    fps: int
    first_frame: int
    channels: tuple[str, ...]
    n_duplicate: int
    arrived: Mask
    has_row: Mask  # the frame belongs in `cleaned`
    listed: Mask  # the frame's repaired or empty values belong in `repairs`
    stat: NDArray[np.int32]
    received: Floats  # as it came; NaN if missing
    values: Floats  # cleaned; NaN if left empty
    quality: Codes
    method: Codes
    error: Floats
    confidence: Codes  # percent, of each flag; 0 if there is none


def fill_block(start_s: int, rows: list[Series], config: Config, forecaster: Forecaster | None = None) -> list[Filled]:
    """The PMUs of the `BLOCK_S` from `start_s`, by name and time, given their flagged series and a margin."""
    filled = [
        pmu
        for block, places in blocks(start_s, rows)
        for pmu in _fill(start_s, block, places, rows, config, forecaster)
    ]
    return sorted(filled, key=lambda pmu: (pmu.pmu_id, pmu.first_frame / pmu.fps))


def _fill(
    start_s: int,
    block: Block,
    places: list[Place],
    all_series: list[Series],
    config: Config,
    forecaster: Forecaster | None,
) -> Iterator[Filled]:
    bounds = limits(block, all_series, config.fill)
    _blank_flagged(block, places)
    plans = [
        plan_pmu(block, list(own), all_series, bounds, long_pause_s(config.fill))
        for _, own in groupby(places, key=lambda place: place.pmu)
    ]
    denoise = config.fill.method == "page" and config.page.denoise
    wanted = np.zeros(block.values.shape, bool)
    for pmu, plan in enumerate(plans):
        if plan.dead.any():
            block.values[:, pmu].T[plan.dead] = np.nan
        wanted[block.core, pmu] = plan.wanted[:, block.core].T
        if denoise:
            wanted[block.core, pmu] |= ~np.isnan(block.values[block.core, pmu])

    cells = np.flatnonzero(wanted)
    estimate, error, method = np.empty(0), np.empty(0), np.empty(0, np.uint8)
    if len(cells):
        fill = filler(config.fill.method)
        with threadpool_limits(1):
            fills = fill(block, wanted, config, forecaster)
        made = np.isfinite(fills.values)
        cells, estimate, error, method = cells[made], fills.values[made], fills.error[made], fills.method[made]
    frame, owner, column = np.unravel_index(cells, wanted.shape)
    order = np.argsort(owner.astype(np.uint16), kind="stable")
    for pmu, own in enumerate(np.split(order, np.searchsorted(owner[order], np.arange(1, len(plans))))):
        plan = plans[pmu]
        if (plan.arrived | plan.listed)[block.core].any():
            live: list[np.ndarray] = [column[own], frame[own], estimate[own], error[own], method[own]]
            columns, frames, *answers = (np.append(one, plan.dead_fills[k]) for k, one in enumerate(live))
            at = np.searchsorted(plan.columns, columns), frames - block.core.start
            yield _finish(start_s, block, pmu, plan, at, *answers)


def _blank_flagged(block: Block, places: list[Place]) -> None:
    for place in places:
        if place.series.codes is not None:
            row, frame = where_true(place.series.codes > 0)
            block.values[place.frames.start + frame, place.pmu, np.array(place.channels)[row]] = np.nan


def _finish(
    start_s: int,
    block: Block,
    pmu: int,
    plan: Plan,
    at: tuple[NDArray[np.intp], NDArray[np.intp]],
    estimate: Floats,
    error: Floats,
    method: Codes,
) -> Filled:
    core = block.core
    channels = tuple(block.channels[column] for column in plan.columns)
    shape = (len(channels), core.stop - core.start)
    received, quality = np.full(shape, np.nan), np.zeros(shape, np.uint8)
    confidence = np.zeros(shape, np.uint8)
    inside = [place for place in plan.places if start_s <= place.series.stretch_s < start_s + BLOCK_S]
    for place in inside:
        frames = slice(place.frames.start - core.start, place.frames.stop - core.start)
        for row, name in enumerate(place.series.channels):
            if name in channels:
                received[channels.index(name), frames] = place.series.values[row]
                if place.series.codes is not None:
                    quality[channels.index(name), frames] = place.series.codes[row]
                if place.series.confidence is not None:
                    confidence[channels.index(name), frames] = place.series.confidence[row]
    quality[np.isnan(received)] = Quality.MISSING
    values = np.where(quality == Quality.GOOD.value, received, np.nan)
    for row, name in enumerate(channels):
        if is_angle(name):
            own = at[0] == row
            estimate[own] = _like_source(estimate[own], core.start + at[1][own], block.channel(name)[:, pmu])
    quality[at] = np.where(quality[at] == Quality.GOOD, Quality.DENOISED, quality[at])
    errors, methods = np.full(shape, np.nan), np.zeros(shape, np.uint8)
    values[at], errors[at], methods[at] = estimate, error, method

    stat = block.stat[core, pmu].copy()
    if (block.stat[:, pmu] != NO_STAT).any():
        stat[at[1]] = np.maximum(stat[at[1]], 0) | STAT_MODIFIED
    return Filled(
        pmu_id=block.pmu_ids[pmu],
        fps=block.fps,
        first_frame=block.first_frame + core.start,
        channels=channels,
        n_duplicate=sum(place.series.n_duplicate for place in inside),
        arrived=plan.arrived[core],
        has_row=plan.has_row[core],
        listed=plan.listed[core],
        stat=stat,
        received=received,
        values=values,
        quality=quality,
        method=methods,
        error=errors,
        confidence=confidence,
    )


def _like_source(angle_deg: Floats, frames: NDArray[np.intp], source: Floats) -> Floats:
    """Filled angles in the convention of the good ones around them: ±180°, 0 to 360°, or never wrapped."""
    if not len(angle_deg):
        return angle_deg
    low, high = np.fmin.reduce(source), np.fmax.reduce(source)
    if low >= -180.01 and high <= 180.01:
        return wrap(angle_deg)
    if low >= 0 and high <= 360.01:
        return angle_deg % 360
    known = np.flatnonzero(~np.isnan(source))
    before = source[known[np.maximum(np.searchsorted(known, frames) - 1, 0)]]
    line = np.interp(frames, known, source[known])
    wraps = np.abs(np.diff(source[known])[np.diff(known) == 1]).max(initial=0) > 180
    nearby = before if wraps else line
    return nearby + wrap(angle_deg - nearby)
