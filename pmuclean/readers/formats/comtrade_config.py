"""The .cfg half of a COMTRADE record (IEEE C37.111 of 1991, 1999 and 2013)."""

import re
from dataclasses import dataclass

import pyarrow as pa

from pmuclean.errors import PmucleanError
from pmuclean.frames.clock import MICROS
from pmuclean.readers.columns.vocabulary import unit_of
from pmuclean.readers.limits import check_columns
from pmuclean.readers.time.stamps import from_text, is_time

_END_OF_FILE = "\x1a"


@dataclass(frozen=True)
class Analog:
    name: str
    code: str  # the `ph` field
    circuit: str  # the `ccbm` field
    unit: str
    scale: float
    offset: float
    ratio: float  # to primary values
    low: float  # the declared range of the raw values
    high: float

    @property
    def heading(self) -> str:
        return f"{self.name} {self.code}".strip()


@dataclass(frozen=True)
class Digital:
    name: str
    code: str
    circuit: str


@dataclass(frozen=True)
class Record:
    station: str
    analogs: list[Analog]
    digitals: list[Digital]
    rates: list[tuple[float, int]]  # samples a second, up to and including a sample number
    start_us: int  # by the recorder's clock
    offset_us: int | None  # of that clock from UTC
    tick_us: float  # of a sample's time stamp
    encoding: str  # ASCII, BINARY, BINARY32 or FLOAT32
    is_1991: bool
    time_quality: int  # of the recorder's clock, as in C37.118


def parse_record(text: str, date_order: str | None) -> Record:
    lines = iter(
        [cell.strip() for cell in line.split(",")] for line in text.partition(_END_OF_FILE)[0].strip().splitlines()
    )
    try:
        station, *identity = next(lines)
        n_analogs, n_digitals = (int(count[:-1]) for count in next(lines)[1:3])
        check_columns(n_analogs + n_digitals)
        analogs = [_analog(next(lines)) for _ in range(n_analogs)]
        digitals = [_digital(next(lines)) for _ in range(n_digitals)]
        next(lines)  # the nominal frequency
        rates = [(float(rate), int(last)) for rate, last in (next(lines)[:2] for _ in range(int(next(lines)[0]) or 1))]
        start, _, encoding = " ".join(next(lines)), next(lines), next(lines)[0].upper()
        tick_us = float(next(lines, ["1"])[0] or 1) / (1_000 if re.search(r"\.\d{7}", start) else 1)
        zone = re.fullmatch(r"([-+]?)(\d\d?)(?:h(\d\d)?)?", next(lines, [""])[0])
        quality = re.fullmatch(r"[0-9A-Fa-f]", next(lines, [""])[0])
    except (StopIteration, RuntimeError, ValueError, IndexError):
        raise PmucleanError("is a cut or garbled COMTRADE configuration. Export the record again.") from None
    is_1991 = identity[1:2] in ([], [""], ["1991"])
    start_us = from_text(pa.array([start]), date_order or ("mdy" if is_1991 else "dmy")).us
    if not is_time(start_us)[0] or encoding not in ("ASCII", "BINARY", "BINARY32", "FLOAT32") or not tick_us > 0:
        raise PmucleanError(
            "has a start or data type that COMTRADE does not allow. If the month is first, set input.date_order=mdy."
        )
    offset_us = zone and (int(zone[2]) * 60 + int(zone[3] or 0)) * 60 * MICROS * (-1 if zone[1] == "-" else 1)
    time_quality = int(quality[0], 16) if quality else 0
    return Record(
        station, analogs, digitals, rates, int(start_us[0]), offset_us, tick_us, encoding, is_1991, time_quality
    )


def _digital(cells: list[str]) -> Digital:
    """In 1991 a line holds only the number, the name and the normal state."""
    return (
        Digital(cells[1], cells[2], cells[3]) if len(cells) > 4 else Digital(cells[1], cells[2] * (len(cells) > 3), "")
    )


def _analog(cells: list[str]) -> Analog:
    is_secondary = len(cells) > 12 and cells[12].upper() == "S" and float(cells[11]) != 0
    ratio = float(cells[10]) / float(cells[11]) if is_secondary else 1.0
    low, high = (_limit(cell) for cell in (*cells, "", "", "")[8:10])
    return Analog(
        cells[1], cells[2], cells[3], unit_of(cells[4]), float(cells[5]), float(cells[6] or 0), ratio, low, high
    )


def _limit(cell: str) -> float:
    try:
        return float(cell)
    except ValueError:
        return 0.0
