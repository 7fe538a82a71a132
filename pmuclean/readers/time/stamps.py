"""Dates and times of day, from text and from numbers, as microseconds."""

from contextlib import suppress
from dataclasses import dataclass

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from pmuclean.frames.arrays import Floats, Ints, Mask
from pmuclean.frames.clock import DAY_S, MICROS
from pmuclean.readers.columns.cells import to_floats, to_mask

DAY_US = DAY_S * MICROS
EXCEL_DAYS_AT_1970 = 25_569

# In arrays of times, these stand for the reasons why a row has none.
NO_TIME, LEAP_SECOND, SKIPPED_HOUR = (np.iinfo(np.int64).min + code for code in range(3))
REASONS = {
    NO_TIME: "the time is missing or unreadable",
    LEAP_SECOND: "the frame lies in a leap second, which the frame grid has no place for",
    SKIPPED_HOUR: "the clocks of input.timezone skipped this time",
}

_MONTHS = pa.array(["jan", "feb", "mar", "apr", "may", "jun", "jul", "aug", "sep", "oct", "nov", "dec"])
_COMPACT = r"^((?:19|20)\d\d)(\d\d)(\d\d)(?:[t_ -]?(\d\d):?(\d\d):?(\d\d)\.?|$)"
_STAMP = (
    r"^(?:(?:mon|tue|wed|thu|fri|sat|sun)[a-z]*,? +)?"
    r"(?:(?P<first>\d{1,4}|[a-z]{3,9})(?P<mark>[-/. ]) ?(?P<middle>\d\d?|[a-z]{3,9})[-/., ] ?(?P<last>\d{4}|\d\d?)"
    r"(?:[t_ ,:-]+|$))?"
    r"(?:(?P<hour>\d\d?):(?P<minute>\d\d?)(?::(?P<second>\d\d?)(?:[.,](?P<fraction>\d*)|:(?P<millis>\d{3}))?)?"
    r" ?(?P<half>[ap]m)? ?(?P<zone>z|utc|[a-z]{2,3}t)? ?(?:(?P<sign>[+-])(?P<hours>\d\d?)(?::?(?P<minutes>\d\d))?)?)?$"
)


@dataclass(frozen=True)
class Stamps:
    """Times of one column. Without a date they count from midnight."""

    us: Ints  # since 1970, in UTC where `zoned`; or one of the REASONS
    zoned: Mask
    dated: Mask
    zone_name: str = ""  # an abbreviation such as CST, which does not tell the offset


def is_time(us: Ints) -> Mask:
    return us > SKIPPED_HOUR


def add(us: Ints, more_us: Ints) -> Ints:
    """The sum, keeping the reason where either has no time."""
    return np.where(is_time(us), np.where(is_time(more_us), us + more_us, more_us), us)


def from_timestamps(cells: pa.Array) -> Stamps:
    """From Arrow's timestamps, dates, times of day and durations. Nanoseconds are rounded."""
    kind = cells.type
    if pa.types.is_date(kind):
        cells = cells.cast(pa.timestamp("ms"))
    ticks = cells.view(pa.int32()).cast(pa.int64()) if pa.types.is_time32(kind) else cells.view(pa.int64())
    us = from_count(ticks, {"s": MICROS, "ms": 1_000, "us": 1, "ns": 0.001}[cells.type.unit])
    is_dated = pa.types.is_timestamp(cells.type)
    return Stamps(us, np.full(len(us), bool(getattr(kind, "tz", None))), np.full(len(us), is_dated))


def from_count(counts: pa.Array, unit_us: float) -> Ints:
    """From whole or fractional counts of a unit. Whole counts never pass through a float."""
    if not pa.types.is_integer(counts.type):
        return _from_floats(to_floats(counts), unit_us)
    ticks = np.asarray(counts.cast(pa.int64(), safe=False).fill_null(NO_TIME))
    if unit_us == 1:
        return np.where(np.abs(ticks >> 1) < 2**57, ticks, NO_TIME) if len(ticks) and _is_wild(ticks) else ticks
    if unit_us < 1:
        per_us = round(1 / unit_us)
        return np.where(ticks == NO_TIME, NO_TIME, (ticks + per_us // 2) // per_us)
    return np.where(np.abs(ticks >> 1) < 2**57 / unit_us, ticks * int(unit_us), NO_TIME)


def _is_wild(ticks: Ints) -> bool:
    return bool(ticks.min() < -(2**58) or ticks.max() > 2**58)


def _from_floats(counts: Floats, unit_us: float) -> Ints:
    usable = np.abs(counts) < 2**58 / unit_us
    us = np.rint(np.where(usable, counts, 0) * unit_us).astype(np.int64)
    if unit_us == DAY_US:  # a count of days is too coarse to hold a millisecond exactly
        whole_ms = (us + 500) // 1_000 * 1_000
        us = np.where(np.abs(us - whole_ms) <= 50, whole_ms, us)
    return np.where(usable, us, NO_TIME)


def from_text(text: pa.Array, date_order: str) -> Stamps:
    """From ISO 8601 and the usual local spellings. `date_order` is dmy, mdy or ymd, for dates that could be any."""
    with suppress(pa.ArrowInvalid):
        return _from_iso(text)
    coded = text.dictionary_encode()
    fields = Fields(coded.dictionary)
    days, clock_us = fields.days(date_order), fields.clock_us()
    us = add(np.where(fields.has("first"), days, np.where(fields.has("hour"), 0, NO_TIME)), clock_us)
    is_utc = to_mask(pc.is_in(fields.text("zone"), pa.array(["z", "utc", "gmt"])))
    zoned = is_utc | fields.has("sign")
    named = fields.text("zone").filter(fields.has("zone") & ~zoned)
    rows = np.asarray(coded.indices.fill_null(len(us)))
    return Stamps(
        np.append(us, NO_TIME)[rows],
        np.append(zoned, False)[rows],
        np.append(fields.has("first"), False)[rows],
        named[0].as_py().upper() if len(named) else "",
    )


def _from_iso(text: pa.Array) -> Stamps:
    first = text[:64].drop_null()[:1]
    is_zoned = pc.any(pc.match_substring_regex(first, r":.*[Z+-]")).as_py()
    kind = pa.timestamp("ns", "UTC" if is_zoned else None)
    first.cast(kind)  # a failing cast is slow, so fail early
    if pc.any(pc.match_substring_regex(text[:64], r"\.(33|66|67)$")).as_py() and _has_unpadded_millis(
        Fields(text[:999])
    ):
        raise pa.ArrowInvalid("not ISO 8601")
    return from_timestamps(text.cast(kind))


class Fields:
    """The parts of each stamp in a column of text."""

    def __init__(self, text: pa.Array) -> None:
        text = pc.utf8_lower(pc.utf8_trim(text, " \t'"))
        if pc.any(pc.match_substring_regex(text, _COMPACT)).as_py():
            text = pc.replace_substring(pc.replace_substring_regex(text, _COMPACT, r"\1-\2-\3 \4:\5:\6."), " ::.", "")
        self._parts = pc.extract_regex(text, _STAMP)

    def text(self, name: str) -> pa.Array:
        return pc.struct_field(self._parts, name).fill_null("")

    def length(self, name: str) -> Ints:
        return np.asarray(pc.binary_length(self.text(name)), dtype=np.int64)

    def has(self, name: str) -> Mask:
        return self.length(name) > 0

    def number(self, name: str) -> Ints:
        """The field's first 9 digits, or the number of the month that it names; else 0."""
        text = self.text(name)
        digits = pc.if_else(pc.ascii_is_decimal(text), pc.utf8_slice_codeunits(text, 0, 9), "0")
        month = pc.index_in(pc.utf8_slice_codeunits(text, 0, 3), _MONTHS).fill_null(-1)
        return np.asarray(digits.cast(pa.int64())) + np.asarray(month) + 1

    def is_word(self, name: str) -> Mask:
        return to_mask(pc.ascii_is_alpha(self.text(name)))

    def is_open(self) -> Mask:
        """Where the spelling leaves open which number is the day."""
        return self.has("first") & (self.length("first") < 3) & ~self.is_word("middle")

    def days(self, date_order: str) -> Ints:
        """Midnight of each date, in microseconds since 1970."""
        first, middle, last = self.number("first"), self.number("middle"), self.number("last")
        year_first = (self.length("first") == 4) & ~self.is_word("first")
        year_first |= (date_order == "ymd") & (self.length("last") < 4) & ~self.is_word("first")
        month_first = self.is_word("first") | (self.is_open() & (date_order == "mdy"))
        year = np.where(year_first, first, last)
        year = np.where(year < 100, year + np.where(year < 70, 2000, 1900), year)
        month = np.where(month_first, first, middle)
        day = np.where(year_first, last, np.where(month_first, middle, first))
        months = ((year - 1970) * 12 + month - 1).astype("datetime64[M]")
        dates = months.astype("datetime64[D]") + (day - 1)
        is_real = (month >= 1) & (month <= 12) & (dates.astype("datetime64[M]") == months)
        return np.where(is_real, dates.astype(np.int64) * DAY_US, NO_TIME)

    def clock_us(self) -> Ints:
        """The time of day less the zone's offset; 0 where there is none."""
        hour, minute, second = self.number("hour"), self.number("minute"), self.number("second")
        is_real = (minute < 60) & (second <= 60) & (hour <= np.where(self.has("half"), 12, 24))
        is_real &= (hour < 24) | (minute + second == 0)
        hour = np.where(self.has("half"), hour % 12 + 12 * to_mask(pc.equal(self.text("half"), "pm")), hour)
        offset = self.number("hours") * 60 + self.number("minutes")
        minute = minute - np.where(to_mask(pc.equal(self.text("sign"), "-")), -offset, offset)
        digits = 3 if _has_unpadded_millis(self) else np.minimum(self.length("fraction"), 9)
        us = (self.number("fraction") * 10 ** (9 - digits) + 500) // 1_000 + self.number("millis") * 1_000
        us += (hour * 3_600 + minute * 60 + second) * MICROS
        return np.where(is_real & (offset <= 14 * 60), np.where(second == 60, LEAP_SECOND, us), NO_TIME)


def _has_unpadded_millis(fields: Fields) -> bool:
    """Whether .33 is 33 ms, as in .0, .33, .67, .100: a writer that dropped trailing zeros would give .033 and .1."""
    length, value = fields.length("fraction"), fields.number("fraction")
    is_padded = (length > 1) & (value < 10 ** np.maximum(length - 1, 0))
    keeps_zeros = (length == 3) & (value % 100 == 0)
    return bool(
        ((length == 2) & (value % 10 != 0)).any() and keeps_zeros.any() and not (is_padded | (length > 3)).any()
    )
