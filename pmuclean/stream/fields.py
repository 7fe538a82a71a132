"""The fields of a JSON message. Each is read on its own, so that no message depends on its neighbours in a batch."""

import math
from contextlib import suppress
from datetime import UTC, datetime, timedelta, tzinfo
from functools import lru_cache

from pmuclean.frames.clock import MICROS
from pmuclean.readers.time.stamps import NO_TIME, REASONS

TICKS_AT_1970 = 621_355_968 * 10**9  # .NET counts 100 ns from the year 1

_EPOCH = datetime(1970, 1, 1, tzinfo=UTC)
_MICROSECOND = timedelta(microseconds=1)
_LONGEST_NAME = 1_000


class Unreadable(Exception):
    """Why a message, or one item of it, goes to `rejects`."""


def time_us(field: object, zone: tzinfo) -> int:
    """From ISO 8601, or from a count since 1970 whose size tells its unit."""
    with suppress(ValueError, OverflowError):
        if type(field) is str:
            return _from_text(field[:64], zone)
        if type(field) is int or type(field) is float:
            return _from_count(field)
    raise Unreadable(REASONS[NO_TIME])


@lru_cache(maxsize=4_096)  # all PMUs send the same stamps
def _from_text(text: str, zone: tzinfo) -> int:
    if text.replace(".", "", 1).isdecimal():
        return _from_count(float(text) if "." in text else int(text))
    moment = datetime.fromisoformat(text)
    if moment.tzinfo is None:
        moment = moment.replace(tzinfo=zone)
        if moment.utcoffset() != moment.replace(fold=1).utcoffset():
            raise Unreadable("the clocks of input.timezone skipped or repeated this time")
    return (moment - _EPOCH) // _MICROSECOND


def _from_count(count: float) -> int:
    if not 0 <= count < 9e18:
        raise ValueError
    if 6.2e17 <= count < 6.6e17:
        return (int(count) - TICKS_AT_1970 + 5) // 10
    if count >= 1e17:
        return (int(count) + 500) // 1_000
    return round(count * (1 if count >= 1e14 else 1_000 if count >= 1e11 else MICROS))


def number(field: object) -> float:
    """NaN for null and for an empty text."""
    if type(field) is float:
        return field
    if field is None or field == "":
        return math.nan
    if type(field) is int or type(field) is str:
        with suppress(ValueError, OverflowError):
            return float(int(field, 16) if isinstance(field, str) and field[:2] in ("0x", "0X") else field)
    raise Unreadable("a value is no number")


def status_word(field: object) -> int | None:
    word = number(field)
    if math.isnan(word):
        return None
    if not (0 <= word <= 0xFFFF and word.is_integer()):
        raise Unreadable("stat is no status word of 16 bits")
    return int(word)


def name(field: object, what: str) -> str:
    text = str(field).strip() if type(field) is str or type(field) is int else ""
    if not 0 < len(text) <= _LONGEST_NAME or not text.isprintable():
        raise Unreadable(f"{what} is missing or unreadable")
    return text
