"""The UTC time of every row of a table."""

import re
from collections.abc import Iterator, Mapping, Sequence
from datetime import UTC, date, datetime, timedelta

import numpy as np
import pyarrow as pa

from pmuclean.errors import PmucleanError
from pmuclean.frames.arrays import Ints, Mask
from pmuclean.frames.clock import MICROS
from pmuclean.readers.columns.cells import is_text, joined_names, numbers, plain, to_floats
from pmuclean.readers.filenames import named_start
from pmuclean.readers.sheet import CUT_LAST_LINE, Batch, Sheet, n_rows
from pmuclean.readers.source import Ledger, NoStart, excerpt
from pmuclean.readers.time.date_order import find_date_order
from pmuclean.readers.time.stamps import DAY_US, NO_TIME, Fields, add, is_time
from pmuclean.readers.time.subseconds import find_fraction
from pmuclean.readers.time.time_columns import choose
from pmuclean.readers.time.zones import Localiser, Rows, check_no_hour_repeats
from pmuclean.settings.input import InputSettings

_EPOCH = datetime(1970, 1, 1, tzinfo=UTC)
_ZONE_IN_HEADING = re.compile(r"(?<![A-Za-z])([ECMP][SD]T|[A-Z]?[CEW]ES?T|[IBJK]ST|(?i:local)|(UTC|GMT) ?[-+] ?\d+)\b")
_NEARLY_A_DAY_US = 23 * 3_600 * MICROS
_PASS_START = "Pass --start 2017-07-20T14:00:00Z, or name the file NAME_YYYYMMDD_HHMMSS.csv."


class Clock:
    """`owners` are the columns that tell one series of rows from another: the PMU's name, and the tag."""

    def __init__(
        self,
        sheet: Sheet,
        roles: Mapping[int, str],
        told: Mapping[int, str],
        owners: Sequence[int],
        settings: InputSettings,
        ledger: Ledger,
    ) -> None:
        self._sheet, self._owners, self._settings, self._ledger = sheet, owners, settings, ledger
        self._times = choose(sheet, roles, told)
        self._fraction = find_fraction(sheet, roles, told, self._times, ledger)
        self.columns = [time.index for time in self._times] + ([self._fraction[0]] if self._fraction else [])
        self._date_order = "dmy"
        self._origin_us, self._is_origin_utc = 0, False
        for time in self._times:
            ledger.use(sheet.headings[time.index] or f"column {time.index + 1}", f"ts, from {time.spelling}")
        self._has_calendar = not told and "calendar" in roles.values()
        self._unread = [i for i, role in roles.items() if role in ("time", "calendar") and not self._times]

    def prepare(self) -> None:
        """Settle what takes more than the first rows, or a setting. Raises where the times cannot be known."""
        forms = [time.form for time in self._times]
        if forms == ["date"] and not self._fraction and len(self._sheet.sample[0]) > 1:
            raise PmucleanError("has dates but no times of day. Name their column, as in --set input.columns.2=ts.")
        if forms in (["clock"], ["count"]) and self._has_calendar:
            raise PmucleanError(
                "has the time in several columns, but not all six from year to second. Join them in one."
            )
        if not forms:
            self._check_countable()
        if not {"date", "instant"} & set(forms):
            self._set_origin(forms[0] if forms else "")
        elif self._settings.date_order:
            self._date_order = self._settings.date_order
        elif is_text(dates := plain(self._sheet.sample[self.columns[0]])) and Fields(dates).is_open().any():
            self._date_order = self._find_date_order()

    def stamp(self, columns: Sequence[int]) -> Iterator[tuple[Batch, Ints]]:
        """Each batch of these columns, with its times in microseconds since 1970 or the reason for having none."""
        localiser = Localiser(self._settings.zone, lambda: (rows for _, rows in self._local_times([], Ledger())))
        first_row = 0
        for batch, rows in self._local_times(columns, self._ledger):
            us, is_local, _ = rows
            if is_local.any() and self._settings.timezone:
                self._ledger.note(f"Times are local to {self._settings.timezone}")
                us = localiser.to_utc(rows, first_row)
            elif is_local.any():
                self._check_unnamed_zone(rows)
                self._ledger.guess("Times name no zone, and are taken as UTC (input.timezone)")
            first_row += len(us)
            yield batch, us

    def _local_times(self, columns: Sequence[int], ledger: Ledger) -> Iterator[tuple[Batch, Rows]]:
        n_before, last_us, n_midnights = 0, None, 0
        for batch in self._sheet.batches(sorted({*columns, *self.columns, *self._owners}), ledger):
            if not (length := n_rows(batch)):
                continue
            us, zoned = self._read(batch) if self._times else self._count_rows(n_before, length, ledger)
            if (
                self._times
                and self._times[0].form in ("clock", "count")
                and (known := np.flatnonzero(is_time(us))).size
            ):
                # A time of day starts again at midnight.
                steps = np.diff(us[known], prepend=us[known[0]] if last_us is None else last_us)
                turns = -np.sign(steps) * (np.abs(np.abs(steps) - DAY_US) < DAY_US - _NEARLY_A_DAY_US)
                midnights = n_midnights + np.cumsum(turns * ((us[known] < DAY_US) & (us[known] - steps < DAY_US)))
                last_us, n_midnights = int(us[known[-1]]), int(midnights[-1])
                us[known] += midnights * DAY_US
            if self._origin_us:
                us = np.where(is_time(us), us + self._origin_us, us)
            is_local = ~(zoned | self._is_origin_utc)
            is_local = is_local & is_time(us) if is_local.any() else is_local
            n_before += length
            yield batch, (us, is_local, self._whose(batch) if is_local.any() else joined_names([], True, length))

    def _read(self, batch: Batch) -> tuple[Ints, Mask]:
        parts = [time.read(batch[time.index], self._sheet.decimal, self._date_order) for time in self._times]
        if (name := parts[-1].zone_name) and not self._settings.timezone:
            raise _unknown_zone(name)
        us = parts[0].us
        if self._times[0].form in ("instant", "date") and not parts[0].dated.all():
            us = np.where(parts[0].dated, us, NO_TIME)
        if len(parts) == 2:
            us = add(us, np.where(parts[1].dated, parts[1].us % DAY_US, parts[1].us))
        if self._fraction:
            us = add(us, self._fraction[1](batch[self._fraction[0]]))
        return us, parts[-1].zoned | self._times[0].is_utc

    def _count_rows(self, n_before: int, length: int, ledger: Ledger) -> tuple[Ints, Mask]:
        if lost := [reject for reject in ledger.rejects.values() if reject.reason != CUT_LAST_LINE]:
            raise PmucleanError(
                f'has no times, and a broken line ("{lost[0].example}") after which rows cannot be counted. Correct it.'
            )
        fps = self._settings.fps or 1
        return ((n_before + np.arange(length)) * MICROS + fps // 2) // fps, np.full(length, False)

    def _whose(self, batch: Batch) -> pa.DictionaryArray:
        return joined_names([batch[column] for column in self._owners], self._sheet.typed, n_rows(batch))

    def _check_countable(self) -> None:
        for column in self._unread[:1]:
            example = next(iter(plain(self._sheet.sample[column]).drop_null().to_pylist()), "")
            raise PmucleanError(
                f'column "{excerpt(self._sheet.headings[column])}" holds no times that can be read, such as '
                f'"{excerpt(example)}". Export them as 2017-07-20T14:00:00.033Z, or map it to ignore in input.columns.'
            )
        if self._owners and len(self._whose(dict(enumerate(self._sheet.sample))).dictionary) > 1:
            raise PmucleanError("has rows of several PMUs but no time column. Name it, as in --set input.columns.1=ts.")
        if not self._settings.fps:
            raise PmucleanError(
                "has no time column. Name it, as in --set input.columns.1=ts; or give the time of the first row and "
                "the rate, as in --start 2017-07-20T14:00:00Z --set input.fps=30."
            )
        self._ledger.note(f"There is no time column: rows are counted at {self._settings.fps} frames/s")

    def _set_origin(self, form: str) -> None:
        start: date | None = self._settings.start or named_start(self._sheet.path)
        if start and not isinstance(start, datetime):
            is_of_the_day = form == "clock" or (form == "count" and self._first_count() > 60)
            start = datetime(start.year, start.month, start.day) if is_of_the_day else None
        if not isinstance(start, datetime):
            what = {"": "has no time column", "clock": "has times of day but no date"}.get(
                form, "counts time from a start"
            )
            raise NoStart(f"{what}, so the date is unknown. {_PASS_START}")
        if not self._settings.start:
            self._ledger.guess(f"The start is {start}, by the file's name (--start)")
        if form == "clock":
            self._origin_us = (start.toordinal() - _EPOCH.toordinal()) * DAY_US
            if start.tzinfo and not self._settings.timezone:
                self._origin_us -= (start.utcoffset() or timedelta()) // timedelta(microseconds=1)
                self._is_origin_utc = True
            return
        zone = UTC if self._times and self._times[0].is_utc else self._settings.zone
        start = start if start.tzinfo else start.replace(tzinfo=zone)
        if start.utcoffset() != start.replace(fold=1).utcoffset():
            raise PmucleanError(f"starts at {start:%F %T}, when the clocks changed. Pass --start with an offset.")
        self._origin_us, self._is_origin_utc = (start - _EPOCH) // timedelta(microseconds=1), True

    def _first_count(self) -> float:
        return float(np.nanmin(to_floats(numbers(self._sheet.sample[self.columns[0]], self._sheet.decimal)[0])))

    def _find_date_order(self) -> str:
        if self._sheet.jsis and (self._read_sample("mdy") >= self._read_sample("dmy")):
            return "mdy"
        dates, *clocks = (time.index for time in self._times)
        clocks = [c for c in clocks if self._times[1].form == "clock" and is_text(plain(self._sheet.sample[c]))]
        batches = self._sheet.batches([dates, *clocks], Ledger())
        texts = ((plain(batch[dates]), plain(batch[clocks[0]]) if clocks else None) for batch in batches)
        return find_date_order(texts, self._sheet.path, self._ledger)

    def _read_sample(self, date_order: str) -> int:
        return int(is_time(Fields(plain(self._sheet.sample[self.columns[0]])).days(date_order)).sum())

    def _check_unnamed_zone(self, rows: Rows) -> None:
        for column in self.columns:
            if named := _ZONE_IN_HEADING.search(self._sheet.headings[column].replace("_", " ")):
                raise _unknown_zone(named[0])
        check_no_hour_repeats(rows)


def _unknown_zone(name: str) -> PmucleanError:
    return PmucleanError(
        f'times are marked "{name}", which does not tell their offset for sure. '
        "Name the zone, as in --set input.timezone=America/Chicago."
    )
