"""Restore times from the order of rows, where the rows show that their stamps are coarse or one frame off.

Rows that repeat a stamp with the same values are true repeats, and rows out of order show nothing: both stay as they
are, for the engine to count as duplicates.
"""

from collections.abc import Callable
from itertools import pairwise

import numpy as np
import pyarrow as pa

from pmuclean.errors import PmucleanError
from pmuclean.frames.arrays import Floats, Ints, Mask
from pmuclean.frames.clock import MICROS, frame_time_us
from pmuclean.frames.rates import infer_fps, snap
from pmuclean.readers.columns.cells import to_floats
from pmuclean.readers.partial import rows_by_pmu
from pmuclean.readers.source import Ledger
from pmuclean.readers.time.coarse import Coarseness, find_coarseness, spread
from pmuclean.readers.time.stamps import DAY_US, LEAP_SECOND
from pmuclean.readers.time.steadiness import place_in_order

_REACH = 5  # rows between a repeated stamp and the free slot that it may lead to
_COMPARED_COLUMNS = 24


class Restamper:
    """Works on overlapping batches of one file's rows: `ts`, perhaps `id`, and the measured columns."""

    def __init__(self, measured: list[str], fps: int | None, ledger: Ledger) -> None:
        self._measured, self._fps, self._ledger = measured, fps, ledger
        self._coarseness: dict[str, Coarseness] = {}

    def times(self, batch: pa.Table) -> Ints | None:
        """The restored time of each row, or LEAP_SECOND; None if all stand as they are."""
        us = np.asarray(batch["ts"])
        order, bounds, names = rows_by_pmu(batch, "id")
        steps = np.diff(us[order])
        steps[bounds[1:-1] - 1] = 1
        if not (self._fps or (steps <= 0).any()):
            return None
        restored = us.copy()
        columns: list[Floats] = []

        def values_at(rows: Ints) -> Floats:
            if not columns:
                spaced = self._measured[:: max(1, len(self._measured) // _COMPARED_COLUMNS) | 1]
                columns.extend(to_floats(batch[name]) for name in spaced)
            return np.stack([column[rows] for column in columns], axis=1)

        for name, (low, high) in zip(names, pairwise(bounds), strict=True):
            own, rows = steps[low : high - 1], order[low:high]
            n_back, n_forward = np.count_nonzero(own < 0), np.count_nonzero(own > 0)
            if (own <= 0).any() and min(n_back, n_forward) <= 0.01 * len(rows) + (max(n_back, n_forward) > 2):
                rows = rows[::-1] if n_back > n_forward else rows
                restored[rows] = self._restore(name, us[rows], rows, values_at)
            elif self._fps and not n_back and (placed := place_in_order(us[rows], self._fps)) is not None:
                self._ledger.warn(f"Stamps are uneven: rows are put on {self._fps} frames/s in their order (input.fps)")
                restored[rows] = placed
        if "id" not in batch.column_names:
            _check_is_one_series(restored, values_at)
        return restored if (restored != us).any() else None

    def _restore(self, name: str, us: Ints, rows: Ints, values_at: Callable[[Ints], Floats]) -> Ints:
        steps = np.diff(us, prepend=us[0] - 1)
        repeats = np.flatnonzero(steps == 0)
        is_new = np.full(len(us), True)
        is_new[repeats] = _differ(values_at(rows[repeats]), values_at(rows[repeats - 1]))
        runs = [slice(*ends) for ends in pairwise([0, *np.flatnonzero(steps < 0), len(us)])]
        restored = us.copy()
        if name in self._coarseness or (len(repeats) >= 0.15 * len(us) and is_new[repeats].mean() > 0.3):
            values = values_at(rows)
            coarseness = self._coarseness.get(name) or find_coarseness(us, values, is_new, self._fps)
            if coarseness:
                self._coarseness[name] = coarseness
                self._ledger.guess(f"{coarseness}: times are restored from the order of rows (input.fps)")
                return np.concatenate([spread(us[run], values[run], is_new[run], coarseness) for run in runs])
        if is_new[repeats].any() and (fps := self._fps or infer_fps(np.sort(us))):
            frames = snap(us, fps)
            shifts = np.concatenate([_shifts(frames[run], is_new[run]) for run in runs])
            # A slot is not free if a row that came late holds it.
            if shifts.any() and not np.isin((frames + shifts)[shifts != 0], frames[steps < 0]).any():
                self._ledger.guess("Rows that repeat a stamp with new values are moved to the free slot beside them")
                restored += frame_time_us(frames + shifts, fps) - frame_time_us(frames, fps)
        for turn in np.flatnonzero((steps < 0) & (steps >= -MICROS)).tolist():
            restored[_leap_second(us, turn, lambda index: values_at(rows[index]))] = LEAP_SECOND
        return restored


def _check_is_one_series(us: Ints, values_at: Callable[[Ints], Floats]) -> None:
    """Refuse rows that name no PMU if so many disagree about one instant that they cannot be resent frames."""
    order = np.argsort(us, kind="stable")
    repeats = np.flatnonzero((np.diff(us[order]) == 0) & (us[order][1:] != LEAP_SECOND))
    limit = max(4, 0.4 * len(us))
    if len(repeats) >= limit and _differ(values_at(order[repeats]), values_at(order[repeats + 1])).sum() >= limit:
        raise PmucleanError(
            "has several rows for each time, with different values. If they are different PMUs, name the column "
            "that tells them apart, as in --set input.columns.2=pmu_id; if not, sort them and set input.fps."
        )


def _differ(values: Floats, others: Floats) -> Mask:
    """Which rows of (row, column) disagree. Rows that hold different columns do not."""
    return np.asarray(((values < others) | (values > others)).any(axis=1))


def _shifts(frames: Ints, is_new: Mask) -> Ints:
    """The frames by which to move each sorted row so that new rows share no slot, wherever a free one is near."""
    kept = np.flatnonzero(is_new)
    steps = np.diff(frames[kept], prepend=frames[0] - 1)
    crowded, holes = np.flatnonzero(steps == 0), np.flatnonzero(steps > 1)
    if not len(crowded) or not len(holes):
        return np.zeros_like(frames)
    distance = _distance(np.arange(len(kept)), holes)
    by_chance = np.mean(distance <= 2)
    if np.mean(distance[crowded] <= 2) < by_chance + 0.4 * (1 - by_chance):
        return np.zeros_like(frames)  # resent frames that happen to lie near lost ones
    odd = np.flatnonzero(steps != 1)
    for cluster in np.split(odd, np.flatnonzero(np.diff(odd) > _REACH) + 1):
        if (n_homeless := len(cluster) - steps[cluster].sum()) > 0:
            extra = cluster[steps[cluster] == 0]
            is_new = is_new.copy()
            is_new[kept[extra[np.argsort(-distance[extra], kind="stable")[:n_homeless]]]] = False
    from scipy.optimize import isotonic_regression  # slow to import, and rarely needed

    # A row's frame less its rank counts the frames lost so far, which can only grow.
    lost = frames[is_new] - frames[0] - np.arange(is_new.sum())
    shifts = np.floor(isotonic_regression(lost).x + 0.5 + 1e-9).astype(np.int64) - lost
    return np.asarray(shifts[np.cumsum(is_new) - 1])


def _distance(positions: Ints, marks: Ints) -> Ints:
    after = np.searchsorted(marks, positions)
    return np.minimum(
        np.abs(marks[np.minimum(after, len(marks) - 1)] - positions), np.abs(positions - marks[after - 1])
    )


def _leap_second(us: Ints, turn: int, values_at: Callable[[Ints], Floats]) -> Ints:
    """The rows of an added leap second, if the clock repeats a second at the end of a month at row `turn`."""
    second = us[turn] // MICROS
    midnight = (us[turn] + MICROS) // DAY_US * DAY_US
    day = np.datetime64(int(midnight // DAY_US), "D")
    if us[turn - 1] // MICROS != second or us[turn] - midnight >= MICROS or day != day.astype("datetime64[M]"):
        return np.array([], np.int64)
    rows = np.flatnonzero(us // MICROS == second)
    first, again = rows[rows < turn], rows[rows >= turn]
    _, ours, theirs = np.intersect1d(us[first], us[again], return_indices=True)
    if not _differ(values_at(first[ours]), values_at(again[theirs])).any():
        return np.array([], np.int64)
    # Some clocks show 23:59:59 twice and others 00:00:00.
    return again if us[turn] < midnight else first
