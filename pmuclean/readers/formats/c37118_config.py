"""IEEE C37.118 configuration frames, and the data frames that they describe."""

import struct
from collections import Counter
from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import pyarrow as pa

from pmuclean.frames.arrays import Floats, Ints
from pmuclean.frames.clock import MICROS
from pmuclean.frames.status import announces_change, is_bad_clock, with_clock
from pmuclean.readers.formats.text import decode

_POLAR, _FLOAT_PHASORS, _FLOAT_ANALOGS, _FLOAT_FREQUENCY = 1, 2, 4, 8
_ABSENT = -0x8000
_COMPONENTS = {1: "", 4: "a", 5: "b", 6: "c"}


@dataclass(frozen=True)
class Phasor:
    name: str
    kind: str  # v or i
    scale: float
    phase: str | None = None  # only CFG-3 declares it
    offset_rad: float = 0.0


@dataclass(frozen=True)
class Station:
    name: str
    idcode: int
    format: int
    phasors: tuple[Phasor, ...]
    analogs: tuple[str, ...]
    n_digitals: int
    nominal_hz: int
    is_numbered: bool = False  # the name already ends in the IDCODE
    alias: str = ""  # the name of its PMUs

    @property
    def dtype(self) -> np.dtype:
        phasor, analog, frequency = (
            ">f4" if self.format & bit else ">i2" for bit in (_FLOAT_PHASORS, _FLOAT_ANALOGS, _FLOAT_FREQUENCY)
        )
        return np.dtype(
            [
                ("stat", ">u2"),
                ("phasors", phasor, (len(self.phasors), 2)),
                ("freq", frequency),
                ("rocof", frequency),
                ("analogs", analog, (len(self.analogs),)),
                ("digitals", ">u2", (self.n_digitals,)),
            ]
        )

    def decode(self, records: np.ndarray) -> list[np.ndarray]:
        """STAT, frequency, ROCOF, then the magnitude and the angle in degrees of each phasor. NaN where absent."""
        freq, rocof = _floats(records["freq"]), _floats(records["rocof"])
        if not self.format & _FLOAT_FREQUENCY:
            freq, rocof = (self.nominal_hz * 1_000 + freq) / 1_000, rocof / 100
        first, second = _floats(records["phasors"][..., 0]), _floats(records["phasors"][..., 1])
        if not self.format & _POLAR:
            first, second = np.hypot(first, second), np.arctan2(second, first)
        elif not self.format & _FLOAT_PHASORS:
            first, second = np.where(np.isnan(second), np.nan, records["phasors"][..., 0].view(">u2")), second / 1e4
        columns: list[np.ndarray] = [records["stat"].astype(np.int32), freq, rocof]
        for phasor, magnitude, angle in zip(self.phasors, first.T, second.T, strict=True):
            columns += [magnitude * phasor.scale, np.degrees(angle - phasor.offset_rad)]
        return columns


@dataclass(frozen=True)
class Configuration:
    time_base: int
    stations: tuple[Station, ...]
    data_rate: int  # frames a second; if negative, seconds a frame

    @cached_property
    def dtype(self) -> np.dtype:
        """Of a whole data frame."""
        stations = [(str(index), station.dtype) for index, station in enumerate(self.stations)]
        return np.dtype([("head", "V6"), ("soc", ">u4"), ("fracsec", ">u4"), *stations, ("check", ">u2")])

    def decode(self, frames: bytes) -> pa.Table:
        """`ts` in microseconds, then the columns of each station, numbered from 0."""
        records = np.frombuffer(frames, self.dtype)
        bad_clock = is_bad_clock(records["fracsec"] >> 24)
        columns: list[np.ndarray] = []
        for index, station in enumerate(self.stations):
            stat, *measured = station.decode(records[str(index)])
            columns += [with_clock(stat, bad_clock), *measured]
        return pa.table({"ts": self._times(records)} | {str(number): column for number, column in enumerate(columns)})

    def changing(self, frames: bytes) -> Iterator[Station]:
        """The stations that announce a change of configuration in any of the frames."""
        records = np.frombuffer(frames, self.dtype)
        return (own for i, own in enumerate(self.stations) if announces_change(records[str(i)]["stat"]).any())

    def first_phasors(self, frames: bytes) -> Iterator[tuple[Station, tuple[Ints, Floats]]]:
        """Each station with the times and its first phasor, as (magnitude and angle, frame); else its frequency."""
        records = np.frombuffer(frames, self.dtype)
        for index, station in enumerate(self.stations):
            columns = station.decode(records[str(index)])
            yield station, (self._times(records), np.stack(columns[3:5] or columns[1:3]))

    def _times(self, records: np.ndarray) -> Ints:
        fraction = (records["fracsec"] & 0xFFFFFF).astype(np.int64)
        return records["soc"].astype(np.int64) * MICROS + (fraction * MICROS + self.time_base // 2) // self.time_base


def _floats(values: np.ndarray) -> Floats:
    return values.astype(np.float64) if values.dtype.kind == "f" else np.where(values == _ABSENT, np.nan, values)


class _Cursor:
    def __init__(self, body: bytes, is_cfg3: bool) -> None:
        self._body, self._is_cfg3, self.position = body, is_cfg3, 0

    def take(self, layout: str) -> tuple:
        values = struct.unpack_from(f">{layout}", self._body, self.position)
        self.position += struct.calcsize(f">{layout}")
        return values

    def name(self) -> str:
        length = self.take("B")[0] if self._is_cfg3 else 16
        return decode(self.take(f"{length}s")[0].partition(b"\0")[0]).strip()


def parse_configuration(body: bytes, is_cfg3: bool) -> Configuration | None:
    """From the bytes between FRACSEC and CHK, less CFG-3's CONT_IDX. None if they do not add up."""
    cursor = _Cursor(body, is_cfg3)
    try:
        time_base, n_stations = cursor.take("IH")
        stations = [_station(cursor, is_cfg3) for _ in range(n_stations)]
        (data_rate,) = cursor.take("h")
    except struct.error:
        return None
    if not (time_base & 0xFFFFFF and stations) or cursor.position != len(body):
        return None
    names, devices = Counter(s.name for s in stations), Counter((s.name, s.idcode) for s in stations)
    for index, station in enumerate(stations):
        if not station.name or names[station.name] > 1:
            place = f".{index + 1}" * (devices[station.name, station.idcode] > 1)
            stations[index] = replace(station, name=f"{station.name}#{station.idcode}{place}", is_numbered=True)
    return Configuration(time_base & 0xFFFFFF, tuple(stations), data_rate)


def _station(cursor: _Cursor, is_cfg3: bool) -> Station:
    name = cursor.name()
    idcode, form, n_phasors, n_analogs, n_digitals = cursor.take("H16x4H" if is_cfg3 else "5H")
    names = [cursor.name() for _ in range(n_phasors + n_analogs + 16 * n_digitals)]
    phasors = []
    for phasor in names[:n_phasors]:
        if is_cfg3:
            flags, scale, offset_rad = cursor.take("2xBxff")
            phase = _COMPONENTS.get(flags & 7, "other")
            scale = scale or float(bool(form & _FLOAT_PHASORS))
            phasors.append(Phasor(phasor, "i" if flags & 8 else "v", scale, phase, offset_rad))
        else:
            (unit,) = cursor.take("I")
            scale = 1.0 if form & _FLOAT_PHASORS else (unit & 0xFFFFFF) / 1e5
            phasors.append(Phasor(phasor, "i" if unit >> 24 else "v", scale))
    # Analog scales and digital masks; in CFG-3 also position, class, window and delay.
    cursor.take(f"{8 * n_analogs + 4 * n_digitals + 21 if is_cfg3 else 4 * (n_analogs + n_digitals)}x")
    nominal, _ = cursor.take("HH")
    analogs = tuple(names[n_phasors : n_phasors + n_analogs])
    return Station(name, idcode, form, tuple(phasors), analogs, n_digitals, 50 if nominal & 1 else 60)
