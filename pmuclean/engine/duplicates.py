"""Settle several rows for one frame, by a rule that does not depend on their order."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from pmuclean.frames.arrays import Floats, Ints, Mask
from pmuclean.frames.channels import NO_STAT, is_angle
from pmuclean.frames.phasors import wrap
from pmuclean.frames.status import has_bad_time, has_error


@dataclass(frozen=True)
class Settled:
    frames: Ints  # (frame,) distinct and sorted
    values: Floats  # (channel, frame)
    stat: NDArray[np.int32]  # (frame,)
    duplicates: Ints  # the frame of each dropped row, sorted
    conflicts: Ints  # the frame of each dropped row that held another value, sorted


def settle(frames: Ints, values: Floats, stat: NDArray[np.int32], channels: tuple[str, ...]) -> Settled:
    """Keep one row of each of the sorted `frames`. `values` is (channel, row).

    The best row has no error bit, then a good time, then lies nearest to the frames around it, then has the lowest
    values. Each channel takes its value from the best row that has one, so rows with different channels merge.
    """
    repeats = np.diff(frames, prepend=frames[0] - 1) == 0
    if not repeats.any():
        return Settled(frames, values, stat, frames[:0], frames[:0])
    contested = repeats | np.append(repeats[1:], False)
    rows = np.flatnonzero(contested)
    leads = ~repeats[rows]
    contest = np.cumsum(leads) - 1
    starts = np.flatnonzero(leads)

    keys = [stat[rows], *values[::-1, rows]]
    if (np.fmax.reduceat(values[:, rows], starts, axis=1) > np.fmin.reduceat(values[:, rows], starts, axis=1)).any():
        keys.append(_strangeness(frames, values, contested, channels))
    ranked = rows[np.lexsort([*keys, has_bad_time(stat[rows]), has_error(stat[rows]), contest])]

    kept_values, kept_stat = values.compress(~repeats, axis=1), stat[~repeats]
    slots = np.flatnonzero(contested[~repeats])
    for kept, offered in zip(kept_values, values[:, ranked], strict=True):
        kept[slots] = offered[_first(~np.isnan(offered), starts)]
    kept_stat[slots] = stat[ranked][_first(stat[ranked] != NO_STAT, starts)]
    overruled = ((values[:, rows] != kept_values[:, slots[contest]]) & ~np.isnan(values[:, rows])).any(axis=0)
    return Settled(frames[~repeats], kept_values, kept_stat, frames[repeats], frames[rows[overruled]])


def _first(present: Mask, starts: Ints) -> Ints:
    """In each group, the position of the first present entry, or of the first entry if none is present."""
    first = np.minimum.reduceat(np.where(present, np.arange(len(present)), len(present)), starts)
    return np.where(first == len(present), starts, first)


def _strangeness(frames: Ints, values: Floats, contested: Mask, channels: tuple[str, ...]) -> Floats:
    """How far each contested row lies from a line through the other frames, in typical steps, summed over channels."""
    total = np.zeros(contested.sum())
    for name, series in zip(channels, values, strict=True):
        sure = ~contested & (np.abs(series) < 1e30)
        if sure.sum() < 2:
            continue
        known = np.unwrap(series[sure], period=360) if is_angle(name) else series[sure]
        miss = np.clip(series[contested], -1e30, 1e30) - np.interp(frames[contested], frames[sure], known)
        miss = np.abs(wrap(miss) if is_angle(name) else miss)
        total += np.nan_to_num(miss / (np.median(np.abs(np.diff(known))) + 1e-9))
    return total
