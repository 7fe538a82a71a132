"""Lay the series of five minutes and their margins side by side, as a Block for each rate and group of PMUs."""

from collections.abc import Iterator
from dataclasses import dataclass
from itertools import groupby

import numpy as np

from pmuclean.engine.series import Series, by_pmu
from pmuclean.frames.arrays import Floats
from pmuclean.frames.block import Block
from pmuclean.frames.channels import NO_STAT, in_order
from pmuclean.frames.scaling import Scaled
from pmuclean.frames.spans import BLOCK_S

MAX_PMUS = 128  # the kernels' cost grows faster than the count of PMUs, and more neighbours add little


@dataclass(frozen=True)
class Place:
    """Where one series lies in a Block."""

    series: Series
    pmu: int
    frames: slice
    channels: list[int]


def blocks(start_s: int, rows: list[Series]) -> Iterator[tuple[Block, list[Place]]]:
    """A Block for each rate and group of PMUs whose series reach into, or across, the `BLOCK_S` from `start_s`."""
    for fps, same_rate in groupby(sorted(rows, key=lambda row: (row.fps, row.first_frame)), key=lambda row: row.fps):
        for group in _groups(list(by_pmu(same_rate).values())):
            first = min(parts[0].first_frame for parts in group)
            stop = max(parts[-1].stop_frame for parts in group)
            core = slice(max(start_s * fps, first) - first, min((start_s + BLOCK_S) * fps, stop) - first)
            if core.start < core.stop:
                yield _assemble(group, first, stop, core)


def _assemble(group: list[list[Series]], first: int, stop: int, core: slice) -> tuple[Block, list[Place]]:
    channels = in_order(name for parts in group for part in parts for name in part.channels)
    # Each series lies in one piece of memory, as the stored rows and the kernels have it.
    values = np.full((len(group), len(channels), stop - first), np.nan).transpose(2, 0, 1)
    stat = np.full((len(group), stop - first), NO_STAT, np.int32).T
    faulty = np.zeros(values.shape[:2], bool)
    places = []
    for pmu, parts in enumerate(group):
        for part in parts:
            frames = slice(part.first_frame - first, part.stop_frame - first)
            columns = [channels.index(name) for name in part.channels]
            values[frames, pmu, slice(None) if part.channels == channels else columns] = part.values.T
            if part.stat is not None:
                stat[frames, pmu] = part.stat
            if part.faulty is not None:
                faulty[frames, pmu] = part.faulty
            places.append(Place(part, pmu, frames, columns))
    nominal_hz = np.array([next((p.nominal_hz for p in parts if p.nominal_hz), np.nan) for parts in group])
    pmu_ids = tuple(parts[0].pmu_id for parts in group)
    fps = group[0][0].fps
    scaled = tuple(Scaled(p.pmu, p.frames, p.channels, p.series.scaled) for p in places if p.series.scaled is not None)
    marked = faulty if faulty.any() else None
    return Block(values, stat, pmu_ids, channels, fps, first, nominal_hz, core, marked, scaled), places


def _groups(pmus: list[list[Series]]) -> list[list[list[Series]]]:
    """Halve the PMUs until each part fits a Block, keeping together those whose frequency swings together."""
    if len(pmus) <= MAX_PMUS:
        return [pmus]
    swings = _swings(pmus)
    strongest = np.linalg.eigh(swings @ swings.T)[1][:, -1]
    order = np.argsort(strongest * np.sign(strongest[np.argmax(np.abs(strongest))]), kind="stable")
    halves = (sorted(half) for half in np.array_split(order, 2))
    return [group for half in halves for group in _groups([pmus[index] for index in half])]


def _swings(pmus: list[list[Series]]) -> Floats:
    """(pmu, sample) each PMU's frequency less the fleet's, at unit length; 0 where it is unknown."""
    step = max(1, pmus[0][0].fps // 5)
    first = min(parts[0].first_frame for parts in pmus) // step
    freq = np.full((len(pmus), max(parts[-1].stop_frame for parts in pmus) // step - first + 1), np.nan)
    for row, parts in zip(freq, pmus, strict=True):
        for part in parts:
            if "freq" in part.channels:
                samples = part.values[part.channels.index("freq"), -part.first_frame % step :: step]
                row[-(-part.first_frame // step) - first :][: len(samples)] = samples
    freq = freq[:, np.isfinite(freq).any(axis=0)]
    apart = freq - np.nanmedian(np.where(np.isfinite(freq), freq, np.nan), axis=0)
    apart = np.where(np.abs(apart) < 0.02, apart, 0.0)  # larger differences are mostly bad values
    return apart / np.maximum(np.linalg.norm(apart, axis=1, keepdims=True), 1e-12)
