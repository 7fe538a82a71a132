"""Which columns give the time, and in what form."""

import re
from collections.abc import Mapping
from contextlib import suppress
from dataclasses import dataclass, replace
from typing import Literal

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from pmuclean.errors import PmucleanError
from pmuclean.frames.clock import DAY_S, MICROS
from pmuclean.readers.columns.cells import is_text, numbers, plain, to_floats
from pmuclean.readers.columns.vocabulary import split_unit, tokens, unit_of
from pmuclean.readers.sheet import Sheet
from pmuclean.readers.source import excerpt
from pmuclean.readers.time.stamps import (
    DAY_US,
    EXCEL_DAYS_AT_1970,
    Stamps,
    add,
    from_count,
    from_text,
    from_timestamps,
    is_time,
)

UNITS_US = {"s": MICROS, "ms": 1_000, "us": 1, "ns": 0.001}

# What a number is, by its size: (from, to, unit in µs, 1970 in that unit, whether it is UTC, name).
_EPOCHS = (
    (6.2e17, 6.6e17, 0.1, 621_355_968 * 10**9, True, ".NET ticks"),
    (1e17, 9e18, 0.001, 0, True, "nanoseconds since 1970"),
    (1e14, 9e15, 1, 0, True, "microseconds since 1970"),
    (1e11, 9e12, 1_000, 0, True, "milliseconds since 1970"),
    (1e8, 9e9, MICROS, 0, True, "seconds since 1970"),
)
_SERIALS = (
    (30_000, 70_000, EXCEL_DAYS_AT_1970, "Excel serial days"),
    (720_000, 760_000, 719_529, "MATLAB serial days"),
)


@dataclass(frozen=True)
class TimeColumn:
    index: int
    form: Literal["instant", "date", "clock", "count"]  # a clock is a time of day; a count runs from some start
    spelling: str  # for people
    unit_us: float = 0  # of a number; 0 for text and for Arrow's own time types
    origin: int = 0  # 1970, in that unit
    is_utc: bool = False

    def read(self, cells: pa.Array, decimal: str, date_order: str) -> Stamps:
        cells = plain(cells)
        if pa.types.is_temporal(cells.type):
            stamps = from_timestamps(cells)
        elif self.unit_us:
            us = from_count(counts(cells, decimal), self.unit_us)
            us = add(us, np.int64(-round(self.origin * self.unit_us)))  # type: ignore[arg-type]
            stamps = Stamps(us, np.full(len(us), False), np.full(len(us), self.form in ("instant", "date")))
        else:
            stamps = from_text(_as_text(cells, self.form), date_order)
        return replace(stamps, zoned=np.full(len(cells), True), zone_name="") if self.is_utc else stamps


def _as_text(cells: pa.Array, form: str) -> pa.Array:
    text = cells if is_text(cells) else cells.cast(pa.string())
    if form != "clock" or pc.any(pc.match_substring(text, ":")).as_py():
        return text
    padded = pc.replace_substring_regex(text, r"^(\d{1,6})(\.|$)", r"00000\1\2")
    return pc.replace_substring_regex(padded, r"^0*(\d\d)(\d\d)(\d\d)(\.|$)", r"\1:\2:\3\4")


def counts(cells: pa.Array, decimal: str) -> pa.Array:
    """Numbers, kept whole where they are: a float cannot hold nanoseconds since 1970."""
    if pa.types.is_integer(cells.type):
        return cells
    if is_text(cells):
        with suppress(pa.ArrowInvalid):
            cells[:16].cast(pa.int64())
            return cells.cast(pa.int64())
    return numbers(cells, decimal)[0]


def choose(sheet: Sheet, roles: Mapping[int, str], told: Mapping[int, str]) -> list[TimeColumn]:
    """One column, or a date and a time of day, or none. `told` holds the targets in the user's column map."""
    ranked = sorted((rank, index) for index in roles if (rank := _rank(sheet, index, roles[index], index in told)) < 9)
    found: list[tuple[int, TimeColumn]] = []
    for rank, index in ranked:
        # Beside a column that the user named, only the other half of a date and time can add anything.
        named = {column.form == "date" for other, column in found if other == 0}
        if rank and named == {False} and "dat" not in sheet.headings[index].lower():
            continue
        column = _classify(sheet, index, told.get(index) or sheet.headings[index], is_named=rank < 5)
        if not column or (rank and named and (column.form == "instant" or (column.form == "date") in named)):
            continue
        if rank <= 1 and column.form == "instant":
            return [column]
        if rank < 5 or column.form != "count" or (index == 0 and not sheet.headings[0]):
            found.append((rank, column))
    forms = {form: [(r, c) for r, c in found if c.form == form] for form in ("instant", "date", "clock", "count")}
    within_day = forms["clock"] or forms["count"]
    if forms["instant"] and not (forms["date"] and within_day and forms["date"][0][0] < forms["instant"][0][0]):
        return [_only(sheet, forms["instant"])]
    chosen = [_only(sheet, rivals) for rivals in (forms["date"], within_day) if rivals]
    if [column.form for column in chosen] == ["date", "count"]:
        chosen[1] = _within_day(sheet, chosen[1], told.get(chosen[1].index) or sheet.headings[chosen[1].index])
    return chosen


def _within_day(sheet: Sheet, count: TimeColumn, heading: str) -> TimeColumn:
    """A number beside a date is seconds of the day, or the digits of the time as in 143000."""
    if _unit_in(heading) or not count.unit_us:
        return count
    values = to_floats(numbers(sheet.sample[count.index], sheet.decimal)[0])
    if np.mean((values % 100 >= 60) | (values // 100 % 100 >= 60)) > 0.02:
        return count
    if np.mean(values >= DAY_S) > 0.5:
        return TimeColumn(count.index, "clock", "digits of the time of day", is_utc=count.is_utc)
    raise PmucleanError(
        f'column "{excerpt(heading)}" may hold seconds of the day or digits such as 043000. '
        f'Pass --set "input.columns.{count.index + 1}=ts [s]", or the same with [hhmmss].'
    )


def _unit_in(heading: str) -> str:
    units = (split_unit(heading)[1], *(unit_of(token.word) for token in tokens(heading)))
    return next((unit for unit in units if unit in UNITS_US), "")


def _rank(sheet: Sheet, index: int, role: str, is_told: bool) -> int:
    """Lower is likelier to be the time of the measurement; 9 is no candidate."""
    heading = sheet.headings[index].lower()
    if role == "time":
        return 0 if is_told else 1 if heading == "ts" else 2 if re.search("utc|gmt", heading) else 3
    if role == "some time":
        return 6 if re.search("receiv|arriv|insert|ingest|creat|updat|modif|export|load", heading) else 4
    return 5 if role in ("", "calendar") and index < 3 else 9


def _only(sheet: Sheet, rivals: list[tuple[int, TimeColumn]]) -> TimeColumn:
    """The likeliest column, and of equals the finest. Times that differ from PMU to PMU cannot be read as one."""
    best = [column for rank, column in rivals if rank == rivals[0][0]]
    first = best[0].index
    for other in (column.index for column in best[1:]):
        is_per_pmu = rivals[0][0] == 4 or sheet.headings[other] == sheet.headings[first]
        if is_per_pmu and not sheet.sample[other].equals(sheet.sample[first]):
            raise PmucleanError(
                f"columns {first + 1} and {other + 1} hold different times. Name the one that counts for every "
                f"column, as in --set input.columns.{first + 1}=ts, or split the file."
            )
    return max(best, key=lambda column: len(plain(sheet.sample[column.index]).unique()))


def _classify(sheet: Sheet, index: int, heading: str, is_named: bool) -> TimeColumn | None:
    cells = plain(sheet.sample[index])
    is_utc = bool(re.search(r"(?i)(utc|gmt)(?!\s*[-+]\s*\d)", heading))
    if pa.types.is_temporal(cells.type):
        stamps, spelling = from_timestamps(cells), f"Arrow's {cells.type}"
        if pa.types.is_duration(cells.type):
            return TimeColumn(index, "count", spelling)
        if pa.types.is_timestamp(cells.type) and cells.null_count == len(cells):
            return TimeColumn(index, "instant", spelling)
    else:
        values = to_floats(numbers(cells, sheet.decimal)[0])
        values = values[np.isfinite(values)]
        if 2 * len(values) > len(cells) - cells.null_count:
            return _classify_numbers(index, values, heading, is_named, is_utc)
        if not is_text(cells):
            return None
        stamps = max((from_text(cells, order) for order in ("dmy", "mdy", "ymd")), key=lambda s: is_time(s.us).sum())
        spelling = f'text such as "{excerpt(cells.drop_null()[0])}"' if is_time(stamps.us).any() else ""
    known = is_time(stamps.us)
    if not known.any() or (not is_named and 2 * known.sum() < len(cells)):
        return None
    if 2 * stamps.dated[known].sum() < known.sum():
        return TimeColumn(index, "clock", spelling, is_utc=is_utc)
    is_date = not (stamps.us[known] % DAY_US).any() and heading.lower() != "ts"
    return TimeColumn(index, "date" if is_date else "instant", spelling, is_utc=is_utc)


def _classify_numbers(index: int, values: np.ndarray, heading: str, is_named: bool, is_utc: bool) -> TimeColumn | None:
    size, is_whole = float(np.median(values[values != 0] if values.any() else values)), bool((values % 1 == 0).all())
    steps = np.diff(np.unique(values))
    step = float(np.median(steps)) if len(steps) else 0.0
    words = [token.word for token in tokens(heading)]
    unit = _unit_in(heading)
    if not is_named and (index or (not step and len(values) > 1)):
        return None
    if is_named and ((1.99e7 < size < 2.1e7 and is_whole and step <= 1 and not unit) or 1.99e13 < size < 2.1e13):
        return TimeColumn(index, "date" if size < 1e8 else "instant", "digits of the date", is_utc=is_utc)
    for low, high, unit_us, origin, utc, name in _EPOCHS:
        # A large count of a finer unit, such as nanoseconds from the start, is no epoch.
        if low <= size < high and UNITS_US.get(unit, unit_us) == unit_us and step * unit_us < 3_600 * MICROS:
            return TimeColumn(index, "instant", name, unit_us, origin, utc and "local" not in words)
    is_date = is_whole and bool({"date", "datum"} & set(words))
    for low, high, origin, name in _SERIALS:
        if low < size < high and not unit and (0 < step < 5e-4 or is_date):
            return TimeColumn(index, "date" if is_date else "instant", name, DAY_US, origin, is_utc)
    if "hhmmss" in words:
        return TimeColumn(index, "clock", "digits of the time of day", is_utc=is_utc)
    if not unit and 0 <= size < 1 and 0 < step < 5e-5:
        return TimeColumn(index, "clock", "a fraction of the day", DAY_US, is_utc=is_utc)
    if not is_named and (is_whole or step > 1 or (np.diff(values) < 0).any()):
        return None  # a row number, or a measurement
    if not unit and step >= 4:
        raise PmucleanError(
            f"column {index + 1} counts time in steps of {step:g}, which cannot be seconds. "
            f'Name its unit, as in --set "input.columns.{index + 1}=ts [ms]".'
        )
    return TimeColumn(index, "count", f"a count of {unit or 's'}", UNITS_US[unit or "s"], is_utc=is_utc)
