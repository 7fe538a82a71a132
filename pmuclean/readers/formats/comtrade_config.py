"""The .cfg half of a COMTRADE record (IEEE C37.111 of 1991, 1999 and 2013)."""

import re
from dataclasses import dataclass, replace

import pyarrow as pa

from pmuclean.errors import PmucleanError
from pmuclean.frames.clock import MICROS
from pmuclean.readers.columns.meanings import Meaning, interpret
from pmuclean.readers.columns.terminals import name_phasors
from pmuclean.readers.columns.vocabulary import KIND_OF_UNIT, unit_of
from pmuclean.readers.limits import check_columns
from pmuclean.readers.source import NoPmuData
from pmuclean.readers.time.stamps import from_text, is_time

_FASTEST_PHASORS = 300  # frames/s; waveforms are sampled several times a cycle
_PHASOR_CODE = re.compile(r"(?i)([abcrstp120nz+-])([mari])")
_PHASES = dict(zip("abcrstp1+", [*"abcabc", "", "", ""], strict=True))
_PARTS = {"m": "mag", "a": "ang", "r": "real", "i": "imag"}


@dataclass(frozen=True)
class Analog:
    name: str
    code: str  # the `ph` field
    unit: str
    scale: float
    offset: float
    ratio: float  # to primary values


@dataclass(frozen=True)
class Record:
    station: str
    analogs: list[Analog]
    digitals: list[tuple[str, str]]  # name and `ph` field
    rates: list[tuple[float, int]]  # samples a second, up to and including a sample number
    start_us: int  # by the recorder's clock
    offset_us: int | None  # of that clock from UTC
    tick_us: float  # of a sample's time stamp
    encoding: str  # ASCII, BINARY, BINARY32 or FLOAT32


def parse_record(text: str, date_order: str | None) -> Record:
    lines = iter([cell.strip() for cell in line.split(",")] for line in text.strip().splitlines())
    try:
        station, *identity = next(lines)
        n_analogs, n_digitals = (int(count[:-1]) for count in next(lines)[1:3])
        check_columns(n_analogs + n_digitals)
        analogs = [_analog(next(lines)) for _ in range(n_analogs)]
        digitals = [(cells[1], cells[2]) for cells in (next(lines) for _ in range(n_digitals))]
        next(lines)  # the nominal frequency
        rates = [(float(rate), int(last)) for rate, last in (next(lines)[:2] for _ in range(int(next(lines)[0]) or 1))]
        start, _, encoding = " ".join(next(lines)), next(lines), next(lines)[0].upper()
        tick_us = float(next(lines, ["1"])[0] or 1) / (1_000 if re.search(r"\.\d{7}", start) else 1)
        zone = re.fullmatch(r"([-+]?)(\d\d?)(?:h(\d\d)?)?", next(lines, [""])[0])
    except (StopIteration, RuntimeError, ValueError, IndexError):
        raise PmucleanError("is a cut or garbled COMTRADE configuration. Export the record again.") from None
    is_1991 = identity[1:2] in ([], [""], ["1991"])
    start_us = from_text(pa.array([start]), date_order or ("mdy" if is_1991 else "dmy")).us
    if not is_time(start_us)[0] or encoding not in ("ASCII", "BINARY", "BINARY32", "FLOAT32") or not tick_us > 0:
        raise PmucleanError(
            "has a start or data type that COMTRADE does not allow. If the month is first, set input.date_order=mdy."
        )
    offset_us = zone and (int(zone[2]) * 60 + int(zone[3] or 0)) * 60 * MICROS * (-1 if zone[1] == "-" else 1)
    return Record(station, analogs, digitals, rates, int(start_us[0]), offset_us, tick_us, encoding)


def _analog(cells: list[str]) -> Analog:
    is_secondary = len(cells) > 12 and cells[12].upper() == "S" and float(cells[11]) != 0
    ratio = float(cells[10]) / float(cells[11]) if is_secondary else 1.0
    return Analog(cells[1], cells[2], unit_of(cells[4]), float(cells[5]), float(cells[6] or 0), ratio)


def analog_meanings(record: Record, station: str) -> dict[int, Meaning]:
    """By the `ph` codes of the phasor schema where there are any; else by the channels' names and units."""
    meanings = _by_code(record, station) or _by_name(record, station)
    has_phasors = any(meaning.part != "mag" for meaning in meanings.values())
    if not has_phasors or max(rate for rate, _ in record.rates) > _FASTEST_PHASORS:
        raise NoPmuData(
            "is a COMTRADE record of waveforms, not phasor data. Export synchrophasors from the recorder or the PDC."
        )
    return meanings


def split_name(name: str, station: str) -> tuple[str, str]:
    """`station:channel`. The station may itself hold colons."""
    owner, _, channel = name.rpartition(":")
    return owner.strip() or station, channel.strip()


def _by_name(record: Record, station: str) -> dict[int, Meaning]:
    headings = [f"{analog.name} [{analog.unit}]" if analog.unit else analog.name for analog in record.analogs]
    return {
        index: replace(meaning, owner=meaning.owner or station)
        for index, meaning in enumerate(interpret(headings))
        if meaning and meaning.kind != "stat" and record.analogs[index].unit != "other"
    }


def _by_code(record: Record, default_station: str) -> dict[int, Meaning]:
    meanings: dict[int, Meaning] = {}
    firsts: dict[str, list[int]] = {}  # each station's magnitudes and real parts
    seconds: list[tuple[int, str]] = []
    for index, analog in enumerate(record.analogs):
        station, code = split_name(analog.name, default_station)[0], analog.code.lower()
        if code in ("f", "df"):
            meanings[index] = Meaning("freq" if code == "f" else "rocof", owner=station, unit=analog.unit)
        elif _PHASOR_CODE.fullmatch(code) and code[1] in "mr":
            firsts.setdefault(station, []).append(index)
        elif _PHASOR_CODE.fullmatch(code):
            seconds.append((index, station))
    if not seconds and firsts:  # `AM` or `CR` may be a waveform's circuit name
        return {}
    for station, indices in firsts.items():
        analogs = [record.analogs[index] for index in indices]
        names = [re.sub(r"(?i)^P[MA]\d+$", "", split_name(analog.name, station)[1]) for analog in analogs]
        kinds = [KIND_OF_UNIT.get(analog.unit, "") for analog in analogs]
        # P is also written for a phasor of any kind, so then the name decides.
        phases = [None if a.code[0] in "Pp" else _PHASES.get(a.code[0].lower(), "other") for a in analogs]
        for index, analog, named in zip(indices, analogs, name_phasors(station, names, kinds, phases), strict=True):
            meanings[index] = replace(named, part=_PARTS[analog.code[1].lower()], unit=analog.unit)
    for index, station in seconds:
        analog, partners = record.analogs[index], firsts.get(station, [])
        twins = [
            i for i in partners if record.analogs[i].name == analog.name and record.analogs[i].code[0] == analog.code[0]
        ]
        if earlier := [i for i in twins or partners if i < index] or twins:
            part = _PARTS[analog.code[1].lower()]
            unit = analog.unit or ("rad" if part == "ang" else "")
            meanings[index] = replace(meanings[earlier[-1]], part=part, unit=unit)
    return {
        index: meaning for index, meaning in meanings.items() if meaning.phase != "other" and meaning.has_fitting_unit
    }
