"""Local time to UTC, through the hour that the clocks skip and the hour that they repeat."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass, field
from datetime import datetime, timedelta, tzinfo

import numpy as np
import pyarrow as pa

from pmuclean.errors import PmucleanError
from pmuclean.frames.arrays import Ints, Mask
from pmuclean.frames.clock import MICROS
from pmuclean.readers.time.stamps import DAY_US, SKIPPED_HOUR

Rows = tuple[Ints, Mask, pa.DictionaryArray]  # a batch's times, which of them are local, and whose each row is

_MINUTE_US = 60 * MICROS
_HOUR_US = 60 * _MINUTE_US
_EPOCH = datetime(1970, 1, 1)


@dataclass
class _Passage:
    """What the order of rows shows of one PMU's way through one repeated hour."""

    last_us: int | None = None
    n_rows: int = 0
    n_stalls: int = 0  # rows that are no later than the row before
    turns: list[int] = field(default_factory=list)  # rows at which the clock goes back
    is_entered: bool = False  # rows run into the hour from before it
    is_left: bool = False  # and out of it

    def second_pass_from(self) -> float | None:
        """The row from which times are those after the change; None if the rows do not show it."""
        if len(self.turns) == 1:
            return self.turns[0]
        if self.turns or self.n_stalls > 0.05 * self.n_rows or self.is_entered == self.is_left:
            return None
        return np.inf if self.is_entered else 0


class Localiser:
    """Converts the batches of one file. `reread` gives them all afresh, and is called if an hour repeats."""

    def __init__(self, zone: tzinfo, reread: Callable[[], Iterable[Rows]]) -> None:
        self._zone, self._reread = zone, reread
        self._passages: dict[tuple[str, int], _Passage] = {}

    def to_utc(self, rows: Rows, first_row: int) -> Ints:
        us, is_local, owners = rows
        before, after = self._offsets(us, is_local)
        utc = np.where(before < after, SKIPPED_HOUR, us - before)
        repeated = before > after
        if repeated.any():
            self._passages = self._passages or self._survey()
            for key, part in _by_passage(us, repeated, owners):
                if (turn := self._passages[key].second_pass_from()) is None:
                    raise PmucleanError(
                        f"{np.datetime64(int(us[part[0]]), 'us')} came twice in {self._zone}, as the clocks went back, "
                        "and the order of rows does not show which is meant. "
                        "Set input.timezone to this file's offset, such as -05:00, or export it in UTC."
                    )
                late = part[part + first_row >= turn]
                utc[late] = us[late] - after[late]
        return utc

    def _offsets(self, us: Ints, is_local: Mask) -> tuple[Ints, Ints]:
        """Each time's offset from UTC by the rule before a change of the clocks, and by the rule after it."""
        is_local = is_local & (np.abs(us >> 1) < 2**54)
        minutes, where = np.unique(us[is_local] // _MINUTE_US, return_inverse=True)
        offsets = np.zeros((2, len(us)), np.int64)
        for fold in (0, 1):
            moments = [(_EPOCH + timedelta(minutes=minute)).replace(fold=fold) for minute in minutes.tolist()]
            seconds = [(self._zone.utcoffset(moment) or timedelta()).total_seconds() for moment in moments]
            offsets[fold, is_local] = np.array(seconds, np.int64)[where] * MICROS
        return offsets[0], offsets[1]

    def _survey(self) -> dict[tuple[str, int], _Passage]:
        passages: dict[tuple[str, int], _Passage] = {}
        first_row = 0
        for us, is_local, owners in self._reread():
            repeated = np.greater(*self._offsets(us, is_local))
            for key, part in _by_passage(us, repeated, owners):
                passage = passages.setdefault(key, _Passage())
                steps = np.diff(us[part], prepend=us[part[0]] - 1 if passage.last_us is None else passage.last_us)
                passage.turns += (part[steps < -_MINUTE_US][:2] + first_row).tolist()
                passage.n_stalls += int((steps <= 0).sum())
                passage.n_rows += len(part)
                passage.last_us = int(us[part[-1]])
            for key, _ in _by_passage(us, self._is_beside(us, is_local & ~repeated, _MINUTE_US), owners):
                passages.setdefault(key, _Passage()).is_entered = True
            for key, _ in _by_passage(us, self._is_beside(us, is_local & ~repeated, -_MINUTE_US), owners):
                passages.setdefault(key, _Passage()).is_left = True
            first_row += len(us)
        return passages

    def _is_beside(self, us: Ints, is_local: Mask, shift_us: int) -> Mask:
        return np.greater(*self._offsets(us + shift_us, is_local))


def _by_passage(us: Ints, chosen: Mask, owners: pa.DictionaryArray) -> Iterable[tuple[tuple[str, int], Ints]]:
    """The chosen rows of each owner and night."""
    rows = np.flatnonzero(chosen)
    names = [*owners.dictionary.to_pylist(), ""]
    nights = (us[rows] + DAY_US // 2) // DAY_US
    keys = nights * len(names) + np.asarray(owners.indices.fill_null(len(names) - 1))[rows]
    order = np.argsort(keys, kind="stable")
    for part in np.split(order, np.flatnonzero(np.diff(keys[order])) + 1) if len(rows) else ():
        night, owner = divmod(int(keys[part[0]]), len(names))
        yield (names[owner], night), rows[part]


def check_no_hour_repeats(rows: Rows) -> None:
    """Refuse times taken for UTC that go back by an hour on an autumn Sunday night: they are local."""
    us, is_local, owners = rows
    steps = np.diff(us)
    for row in np.flatnonzero((np.abs(steps + _HOUR_US) <= MICROS) & is_local[1:] & is_local[:-1])[:100] + 1:
        if (
            abs(us[row]) < 2**55
            and owners.indices[row] in owners.indices[max(0, row - 10_000) : row].unique()
            and np.mean(steps < 0) < 0.1 + 1 / len(steps)
        ):
            moment = _EPOCH + timedelta(microseconds=int(us[row]))
            if moment.weekday() == 6 and moment.month in (3, 4, 10, 11) and moment.hour < 4 and not moment.minute:
                raise PmucleanError(
                    f"times go back by an hour at {moment}, as local clocks do. "
                    "Name their zone, as in --set input.timezone=America/Chicago, or set it to UTC."
                )
