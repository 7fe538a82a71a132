"""Clocks that are wrong by minutes. No Block can see that, so each leaves traces, which are matched afterwards."""

from collections.abc import Iterator, Sequence
from functools import partial

import numpy as np

from pmuclean.devices.evidence import FAR, REFERENCE, STRAY, TIME_SHIFT, Evidence, confidence_of
from pmuclean.devices.fleet import Fleet
from pmuclean.devices.robust import TILE_S, tiles
from pmuclean.devices.shifts import fit_shift
from pmuclean.frames.arrays import Floats, Mask
from pmuclean.frames.clock import MICROS
from pmuclean.frames.medians import median

MAX_SHIFT_S = 3900  # an hour, as summer time makes it, and a Block

_STRAY_DEG_S = 0.7  # 2 mHz; PMUs of one grid do not stay this far apart for a tile
_MOST_STRAYS = 32  # more are another grid, whose traces would swamp the table
_PROBE_S = 3 * TILE_S  # the part of a trace that is sought in the reference
_N_PROBES = 3
_UNIQUE = 4.0  # the best match must have this many times less misfit energy than the best at another time
_SAME_MATCH_S = 10
_LEAST_GAIN = 4.0  # among thousands of shifts, some fit a little by chance
_STEP_S = 0.1  # traces of one value a second resolve no less
_WHOLE_S = 0.35  # clocks are mostly set wrong by whole seconds, and local swings move a match by up to this


def strays(fleet: Fleet) -> Mask:
    """(pmu, tile) where a PMU does not turn with the others: an island, another grid, or a wrong clock."""
    return np.abs(median(tiles(fleet.turn(), TILE_S))) > _STRAY_DEG_S


def traces(fleet: Fleet) -> Iterator[Evidence]:
    def trace(pmu_id: str, kind: str, turn: Floats) -> Evidence:
        start_us = fleet.start_s * MICROS
        return Evidence(pmu_id, kind, start_us, start_us + len(turn) * MICROS, values=tuple(turn.tolist()))

    yield trace("", REFERENCE, np.where(fleet.witnessed, fleet.grid_turn, np.nan))
    astray = np.flatnonzero(strays(fleet).any(axis=1)).tolist()
    for pmu in astray if len(astray) <= _MOST_STRAYS else ():
        yield trace(fleet.tracks[pmu].pmu_id, STRAY, fleet.own_turn[pmu])


def match(stray: Evidence, references: Sequence[Evidence]) -> Iterator[Evidence]:
    """The shifts that explain a stray trace, given the reference traces within `MAX_SHIFT_S` in the order of time."""
    own = np.array(stray.values)
    grid = np.full(len(own) + 2 * MAX_SHIFT_S, np.nan)
    for reference in references:
        at = (reference.start_us - stray.start_us) // MICROS + MAX_SHIFT_S + np.arange(len(reference.values))
        values = np.array(reference.values)
        inside = (at >= 0) & (at < len(grid)) & ~np.isnan(values)
        grid[at[inside]] = values[inside]
    expected = partial(_delayed, grid, len(own))
    apart = np.nan_to_num(median(np.abs(tiles(own - expected(0.0), _PROBE_S))))
    for tile in np.argsort(-apart, kind="stable")[:_N_PROBES].tolist():
        probe = slice(tile * _PROBE_S, (tile + 1) * _PROBE_S)
        if apart[tile] < _STRAY_DEG_S or (found := _seek(own[probe], grid)) is None:
            continue
        fit = fit_shift(own, expected, probe.start + MAX_SHIFT_S - found, probe, _STEP_S)
        if fit and fit[3] > _LEAST_GAIN * fit[2]:
            span, late_s, misfit, before = fit
            own[span] = np.nan
            late_s = round(late_s) if abs(late_s - round(late_s)) < _WHOLE_S else late_s
            start_us, end_us = (stray.start_us + second * MICROS for second in (span.start - 1, span.stop))
            sure = confidence_of(before, misfit)
            yield Evidence(stray.pmu_id, TIME_SHIFT, start_us, end_us, float(late_s), sure, detail=FAR)


def _delayed(grid: Floats, length: int, late_s: float | Floats) -> Floats:
    seconds = np.arange(length) + MAX_SHIFT_S - np.expand_dims(late_s, -1)
    return np.interp(seconds, np.arange(len(grid)), grid, left=np.nan, right=np.nan)


def _seek(probe: Floats, grid: Floats) -> int | None:
    """Where in the grid's trace the probe lies, if at one place only."""
    has_probe, has_grid = (~np.isnan(probe)).astype(float), (~np.isnan(grid)).astype(float)
    probe, grid = np.nan_to_num(probe), np.nan_to_num(grid)
    count = np.correlate(has_grid, has_probe)
    energy = np.correlate(grid**2, has_probe) - 2 * np.correlate(grid, probe) + np.correlate(has_grid, probe**2)
    misfit = np.where(count > 2 * _PROBE_S / 3, energy / np.maximum(count, 1), np.inf)
    best = int(misfit.argmin())
    elsewhere = misfit[np.abs(np.arange(len(misfit)) - best) > _SAME_MATCH_S].min()
    return best if _UNIQUE * misfit[best] < elsewhere else None
