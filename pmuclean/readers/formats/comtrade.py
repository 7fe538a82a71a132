"""COMTRADE records of phasors: a .cfg and .dat pair, or a single .cff file."""

import re
from collections.abc import Iterator
from datetime import datetime, timedelta
from functools import partial

import numpy as np
import pyarrow as pa

from pmuclean.errors import PmucleanError
from pmuclean.frames.arrays import Floats, Ints
from pmuclean.frames.clock import MICROS
from pmuclean.frames.status import is_bad_clock, with_clock
from pmuclean.readers.assemble import Assembler, Measurements
from pmuclean.readers.columns.cells import numbers, to_floats
from pmuclean.readers.columns.meanings import Meaning
from pmuclean.readers.filenames import named_pmu
from pmuclean.readers.files import File
from pmuclean.readers.formats.comtrade_channels import Bits, analog_meanings, status_bits, time_quality_bits
from pmuclean.readers.formats.comtrade_config import Record, parse_record
from pmuclean.readers.formats.delimited import Dialect
from pmuclean.readers.formats.text import decode, line_blocks
from pmuclean.readers.limits import MIB
from pmuclean.readers.source import Ledger
from pmuclean.readers.time.stamps import NO_TIME, REASONS, from_count, is_time
from pmuclean.settings.input import InputSettings

# Sample numbers (row,), time stamps (row,), raw analogs (row, channel), all NaN where missing; and bits (row, digital).
Samples = tuple[Floats, Floats, Floats, np.ndarray]

_SECTION = re.compile(rb"(?i)--- *file type: *(\w+)[^\r\n]*?---[ \t]*(?:\r\n|\r|\n)")
_BINARY = {"BINARY": "<i2", "BINARY32": "<i4", "FLOAT32": "<f4"}
_PADDING = 0x1A1A1A1A  # a sample number made of end-of-file marks
_NEAR_MARK = 16  # steps; an unsigned channel that comes so close to 0x8000 also takes that value
_NO_STAMP = 0xFFFFFFFF
_ASCII_MISSING = 99_999
_CONFIGURATION_BYTES = 8 * MIB


def read_comtrade(file: File, settings: InputSettings, ledger: Ledger) -> Iterator[pa.Table]:
    text, data, offset = _parts(file)
    record = parse_record(decode(text).removeprefix("\ufeff"), settings.date_order)
    frames = _read_record(record, file, data, offset, settings, ledger)
    if is_bad_clock(record.time_quality):
        ledger.warn(
            f"The recorder's clock was not locked (time quality {record.time_quality:X}), so angles are flagged unless "
            "their PMU states a good time of its own (detect.ignore_status)"
        )
        frames = map(_unsynchronised, frames)
    yield from frames


def _unsynchronised(frames: pa.Table) -> pa.Table:
    stat = frames["stat"].fill_null(0).to_numpy() if "stat" in frames.column_names else np.zeros(len(frames), np.int32)
    measured = frames.select([name for name in frames.column_names if name != "stat"])
    return measured.append_column("stat", pa.array(with_clock(stat, np.ones(len(stat), bool))))


def _read_record(
    record: Record, file: File, data: File | None, offset: int, settings: InputSettings, ledger: Ledger
) -> Iterator[pa.Table]:
    station = settings.pmu_id or record.station or named_pmu(file.path, set())
    meanings = analog_meanings(record, station, settings, ledger)
    if data is None:
        raise PmucleanError("has no .dat file beside it. Copy both files of the COMTRADE record.")
    ledger.note(f"COMTRADE, {record.encoding}")
    words, clock_bits = status_bits(record, station, meanings), time_quality_bits(record)
    read_bits = {index for bits in (*words.values(), clock_bits) for index, _ in bits}
    for digital in (digital for index, digital in enumerate(record.digitals) if index not in read_bits):
        ledger.ignore(digital.name)
    if clock_bits and not words:
        devices = [m.owner for m in meanings.values() if m.kind == "freq"] or [m.owner for m in meanings.values()]
        words = {device: [] for device in devices}
    headings = [analog.heading for analog in record.analogs]
    magnitudes = [index for index, meaning in meanings.items() if meaning.part == "mag"]
    meanings |= {len(headings) + index: Meaning("stat", owner=owner) for index, owner in enumerate(words)}
    headings += [f"{owner}:S0 to SF" for owner in words]
    assembler = Assembler(Measurements(meanings, headings, station, keys=headings), settings, ledger)
    clock = _SampleClock(record, record.start_us - _utc_offset_us(record, settings, ledger))
    n_samples = 0
    read = _ascii_samples if record.encoding == "ASCII" else partial(_binary_samples, magnitudes)
    for sample_numbers, stamps, raw, bits in read(record, data, offset, ledger):
        n_samples += len(raw)
        us = clock.times(sample_numbers, stamps)
        columns = [
            (values * analog.scale + analog.offset)
            * (1.0 if i in meanings and meanings[i].part in ("ang", "") else analog.ratio)
            for i, (analog, values) in enumerate(zip(record.analogs, raw.T, strict=True))
        ]
        columns += [with_clock(_word(bits, own), is_bad_clock(_word(bits, clock_bits))) for own in words.values()]
        if n_timeless := int((~is_time(us)).sum()):
            ledger.reject(REASONS[NO_TIME], n_timeless, f"sample {sample_numbers[np.argmin(us)]:g}")
        rows = pa.table({"ts": us} | {str(i): columns[i] for i in assembler.columns}).filter(is_time(us))
        yield from assembler.add(rows)
    n_rejected = sum(reject.n_rows for reject in ledger.rejects.values())
    if not n_samples and not n_rejected:
        raise PmucleanError("has no samples. If it is still being written, try again later.")
    yield from assembler.finish()


def _parts(file: File) -> tuple[bytes, File | None, int]:
    """The configuration, the file that holds the samples, and their offset in it."""
    head = file.head(_CONFIGURATION_BYTES)
    if file.suffix != ".cff":
        return head, file.partner(".dat"), 0
    sections = list(_SECTION.finditer(head))
    kinds = [section[1].upper() for section in sections]
    if kinds[:1] != [b"CFG"] or b"DAT" not in kinds:
        raise PmucleanError("lacks the CFG or DAT section of a COMTRADE .cff file. Export the record again.")
    return head[sections[0].end() : sections[1].start()], file, sections[kinds.index(b"DAT")].end()


def _word(bits: np.ndarray, own: Bits) -> np.ndarray:
    return sum((bits[:, index].astype(np.int32) << bit for index, bit in own), np.zeros(len(bits), np.int32))


def _utc_offset_us(record: Record, settings: InputSettings, ledger: Ledger) -> int:
    if record.offset_us is not None:
        return record.offset_us
    if not settings.timezone:
        ledger.guess("The record names no zone, and is taken as UTC (input.timezone)")
    start = datetime(1970, 1, 1) + timedelta(microseconds=record.start_us)
    before, after = (settings.zone.utcoffset(start.replace(fold=fold)) or timedelta() for fold in (0, 1))
    if before != after:
        raise PmucleanError(
            f"starts at {start}, when the clocks changed. Set input.timezone to its offset, such as -05:00."
        )
    return before // timedelta(microseconds=1)


class _SampleClock:
    """Times from the samples' stamps, which show gaps; from their numbers and the rates where stamps are no use."""

    def __init__(self, record: Record, start_us: int) -> None:
        self._record, self._start_us = record, start_us
        self._uses_stamps: bool | None = None if all(rate > 0 for rate, _ in record.rates) else True
        self._last_stamp = self._wrapped = 0.0

    def times(self, sample_numbers: Floats, stamps: Floats) -> Ints:
        if self._uses_stamps is None:
            steps = np.diff(stamps[:100]) * self._record.tick_us * self._record.rates[0][0] / MICROS
            self._uses_stamps = bool(len(steps) and abs(np.median(steps) - 1) < 0.1)
        if self._uses_stamps:
            known = np.flatnonzero(np.isfinite(stamps))
            # Four bytes of microseconds run out after 71 minutes.
            wrapped = self._wrapped + 2**32 * np.cumsum(
                np.diff(stamps[known], prepend=self._last_stamp) < -0.99 * 2**32
            )
            if len(known):
                self._last_stamp, self._wrapped = stamps[known[-1]], wrapped[-1]
            elapsed_us = np.full(len(stamps), np.nan)
            elapsed_us[known] = (stamps[known] + wrapped) * self._record.tick_us
        else:
            elapsed_us, first = np.zeros(len(sample_numbers)), 1.0
            for rate, last in [*self._record.rates[:-1], (self._record.rates[-1][0], np.inf)]:
                elapsed_us, first = elapsed_us + (np.clip(sample_numbers, first, last) - first) * MICROS / rate, last
        us = from_count(pa.array(elapsed_us), 1)
        return np.where(is_time(us), us + self._start_us, us)


def _ascii_samples(record: Record, data: File, offset: int, ledger: Ledger) -> Iterator[Samples]:
    n_analogs = len(record.analogs)
    for cells in Dialect(",", 2 + n_analogs + len(record.digitals)).cells(line_blocks(data, "utf-8", offset), ledger):
        values = np.stack([to_floats(numbers(column)[0]) for column in cells], axis=1)
        raw = values[:, 2 : 2 + n_analogs]
        yield values[:, 0], values[:, 1], np.where(raw == _ASCII_MISSING, np.nan, raw), values[:, 2 + n_analogs :] > 0


def _binary_samples(
    magnitudes: list[int], record: Record, data: File, offset: int, ledger: Ledger
) -> Iterator[Samples]:
    kind = _BINARY[record.encoding]
    n_bytes = -(-len(record.digitals) // 16) * 2
    dtype = np.dtype(
        [("n", "<u4"), ("stamp", "<u4"), ("raw", kind, (len(record.analogs),)), ("bits", "u1", (n_bytes,))]
    )
    rest = b""
    for block in data.blocks(offset):
        rest += block
        samples = np.frombuffer(rest, dtype, len(rest) // dtype.itemsize)
        rest, samples = rest[samples.nbytes :], samples[samples["n"] != _PADDING]
        if np.count_nonzero(np.diff(samples["n"].astype(np.int64)) != 1) > 0.5 * len(samples):
            raise PmucleanError("has samples that do not fit its configuration. Export the record again.")
        stamps = np.where(samples["stamp"] == _NO_STAMP, np.nan, samples["stamp"])
        bits = np.unpackbits(samples["bits"], axis=1, bitorder="little")
        yield samples["n"].astype(np.float64), stamps, _raw_values(samples["raw"], record, magnitudes), bits
    if rest.strip(b"\x1a\r\n"):
        ledger.reject("the last sample is cut short", 1, f"{len(rest)} bytes")


def _raw_values(stored: np.ndarray, record: Record, magnitudes: list[int]) -> Floats:
    """(sample, channel), with NaN for the marks of a missing value."""
    raw = stored.astype(np.float64)
    if stored.dtype.kind == "f":
        return np.where(np.abs(raw) > 1e38, np.nan, raw)
    is_missing = stored == np.iinfo(stored.dtype).min
    for index, analog in enumerate(record.analogs if record.encoding == "BINARY" else ()):
        # openPDC's library writes all 16 bits of a magnitude, and declares a range that no signed word has.
        if analog.high >= 2**15 and (analog.low >= 0 or (index in magnitudes and not analog.offset)):
            raw[:, index] %= 2**16
            others = raw[~is_missing[:, index], index]
            is_missing[:, index] &= not (np.abs(others - 2**15) < _NEAR_MARK).any()
            is_missing[:, index] |= raw[:, index] == 2**16 - 1
        elif record.is_1991:
            is_missing[:, index] |= stored[:, index] == -1
    return np.where(is_missing, np.nan, raw)
