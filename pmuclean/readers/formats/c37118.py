"""Streams of IEEE C37.118 frames, bare or in BPA's .pdat files."""

import re
import struct
from binascii import crc_hqx
from collections.abc import Iterable, Iterator
from dataclasses import replace
from itertools import chain

import pyarrow as pa

from pmuclean.errors import PmucleanError
from pmuclean.readers.assemble import Assembler, Measurements
from pmuclean.readers.columns.meanings import Meaning, spelled_out
from pmuclean.readers.columns.roles import mapped
from pmuclean.readers.columns.terminals import name_phasors
from pmuclean.readers.files import File
from pmuclean.readers.formats.c37118_config import Configuration, parse_configuration
from pmuclean.readers.limits import MIB, check_columns
from pmuclean.readers.source import Ledger
from pmuclean.settings.input import InputSettings

_DATA, _CFG1, _CFG2, _CFG3 = 0, 2, 3, 5
_SYNC = re.compile(rb"\xaa[\x01-\x03\x11-\x13\x21-\x23\x31-\x33\x41-\x43\x51-\x53]")
_SHORTEST, _LONGEST = 16, 0xFFFF
_LAST_PART = 0xFFFF
_WASTE_RATIO = 100  # bytes checked in vain per byte of the file; noise costs about 10


def holds_frames(head: bytes) -> bool:
    """Whether a frame with a right checksum lies in the first bytes of a binary file."""
    starts = (sync.start() for sync, _ in zip(_SYNC.finditer(head), range(300), strict=False))
    return b"\0" in head and any(
        _frame_size(head, start) and (not start or _is_followed(head, start)) for start in starts
    )


def _is_followed(data: bytes, start: int) -> bool:
    stop = start + _frame_size(data, start)
    return stop == len(data) or bool(_SYNC.match(data, stop))


def _frame_size(data: bytes, start: int) -> int:
    """The size of the frame at a sync word; 0 if it is cut or its checksum is wrong."""
    size = int.from_bytes(data[start + 2 : start + 4])
    # The checksum of a frame together with its own checksum is zero.
    is_whole = _SHORTEST <= size <= len(data) - start and not crc_hqx(data[start : start + size], 0xFFFF)
    return size if is_whole else 0


def split_frames(blocks: Iterable[bytes], ledger: Ledger) -> Iterator[list[bytes]]:
    """The sound frames of each block. After a bad one, reading resumes at the next sound frame."""
    data, offset, n_skipped, n_wasted, usual_size = b"", 0, 0, 0, 0
    for block in chain(blocks, [b""]):
        data, position, frames = data + block, 0, []
        stop = len(data) - _LONGEST if block else len(data)
        while position < stop:
            if _SYNC.match(data, position) and (size := _frame_size(data, position)):
                usual_size = size if data[position + 1] < 16 else usual_size
                if n_skipped:
                    _count_skipped(n_skipped, usual_size, offset + position, ledger)
                frames.append(data[position : position + size])
                position, n_skipped = position + size, 0
                continue
            n_wasted += int.from_bytes(data[position + 2 : position + 4])
            if n_wasted > _WASTE_RATIO * (offset + position + MIB):
                raise PmucleanError(
                    f"holds no sound C37.118 frames near byte {offset + position:,}. Check the capture."
                )
            sync = _SYNC.search(data, position + 1)
            resume = sync.start() if sync else max(position + 1, len(data) - bool(block))
            position, n_skipped = resume, n_skipped + resume - position
        data, offset = data[position:], offset + position
        if n_skipped and not block:
            _count_skipped(n_skipped, usual_size, offset, ledger)
        yield frames


def _count_skipped(n_bytes: int, usual_size: int, stop: int, ledger: Ledger) -> None:
    is_whole = usual_size and not n_bytes % usual_size
    reason = "the frame's checksum is wrong" if is_whole else "the frame is cut or garbled"
    n_frames = max(1, round(n_bytes / usual_size)) if usual_size else 1
    ledger.reject(reason, n_frames, f"{n_bytes:,} bytes from byte {stop - n_bytes:,}")


class _Configurations:
    """The configuration in force for each stream of a file."""

    def __init__(self) -> None:
        self.current: dict[bytes, tuple[int, Configuration]] = {}  # by a data frame's FRAMESIZE and IDCODE
        self._parts: dict[bytes, bytes] = {}
        self._parsed: dict[bytes, Configuration | None] = {}

    def learn(self, frame: bytes) -> None:
        kind, idcode, body = frame[1] >> 4, frame[4:6], frame[14:-2]
        if kind == _CFG3:
            part = int.from_bytes(body[:2])
            body = self._parts[idcode] = (self._parts.get(idcode, b"") if part > 1 else b"")[-64 * MIB :] + body[2:]
            if part not in (0, _LAST_PART):
                return
        elif kind not in (_CFG1, _CFG2):
            return
        if body not in self._parsed:
            self._parsed[body] = parse_configuration(body, kind == _CFG3)
        if (configuration := self._parsed[body]) and configuration.dtype.itemsize <= _LONGEST:
            key = configuration.dtype.itemsize.to_bytes(2) + idcode
            # CFG-1 lists what a device could send, and the others what it does send.
            if kind != _CFG1 or self.current.get(key, (_CFG1,))[0] == _CFG1:
                self.current[key] = kind, configuration


def read_c37118(file: File, settings: InputSettings, ledger: Ledger) -> Iterator[pa.Table]:
    ledger.note("IEEE C37.118 frames" + " in a BPA .pdat file" * (file.suffix == ".pdat"))
    offset, stored = _pdat_header(file) if file.suffix == ".pdat" and not _SYNC.match(file.head(2)) else (0, b"")
    configurations = _Configurations()
    for frame in chain.from_iterable(split_frames([stored] if stored else [], Ledger())):
        configurations.learn(frame)
    if not configurations.current:
        _learn_first(configurations, file, offset)
    assemblers: dict[Configuration, Assembler] = {}
    for frames in split_frames(file.blocks(offset), ledger):
        described: dict[int, tuple[Configuration, list[bytes]]] = {}
        for frame in frames:
            if frame[1] >> 4 != _DATA:
                configurations.learn(frame)
            elif known := configurations.current.get(frame[2:6]):
                described.setdefault(id(known[1]), (known[1], []))[1].append(frame)
            else:
                ledger.reject("no configuration frame describes the frame", 1, frame[:14].hex())
        for configuration, own in described.values():
            if configuration not in assemblers:
                assemblers[configuration] = Assembler(_measurements(configuration, settings, ledger), settings, ledger)
            assembler = assemblers[configuration]
            yield from assembler.add(configuration.decode(b"".join(own)).select(["ts", *map(str, assembler.columns)]))
        in_force = {configuration for _, configuration in configurations.current.values()}
        for ended in [configuration for configuration in assemblers if configuration not in in_force]:
            yield from assemblers.pop(ended).finish()
    for assembler in assemblers.values():
        yield from assembler.finish()


def _learn_first(configurations: _Configurations, file: File, offset: int) -> None:
    """A capture may begin before the first configuration frame, which then describes the frames before it too."""
    for frame in chain.from_iterable(split_frames(file.blocks(offset), Ledger())):
        configurations.learn(frame)
        if frame[1] >> 4 == _DATA and frame[2:6] in configurations.current:
            return
    if not configurations.current:
        raise PmucleanError(
            "holds no C37.118 configuration frame, without which data frames cannot be decoded. "
            "Put the stream's CFG-2 frame at the start of the file."
        )


def _pdat_header(file: File) -> tuple[int, bytes]:
    """The offset of the data, and the configuration frame: the fourth of six counted blocks."""
    head, position = file.head(4 * MIB), 8
    try:
        for _ in range(4):
            (length,) = struct.unpack_from(">I", head, position)
            (block,) = struct.unpack_from(f"{length}s", head, position + 4)
            position += 4 + length
    except struct.error:
        raise PmucleanError("has a cut or garbled .pdat header. Copy the file again.") from None
    return int.from_bytes(head[4:8]), block


def _measurements(configuration: Configuration, settings: InputSettings, ledger: Ledger) -> Measurements:
    """What each column of `Configuration.decode` means. Each is headed `station:phasor` for the column map."""
    meanings: list[Meaning] = []
    headings: list[str] = []
    for station in configuration.stations:
        headings += [f"{station.name}:{name}" for name in ("STAT", "FREQ", "DFREQ")]
        meanings += [Meaning(kind, owner=station.name, exact=True) for kind in ("stat", "freq", "rocof")]
        names, kinds, phases = ([getattr(p, field) for p in station.phasors] for field in ("name", "kind", "phase"))
        labels = [f"{station.name}:{name}" for name in names]
        told = mapped(labels, settings.columns, positions=False)
        for index, magnitude in enumerate(name_phasors(station.name, names, kinds, phases)):
            if index in told:
                given = spelled_out(told[index]) or replace(magnitude, phase="other")
                magnitude = replace(given, part="mag", owner=given.owner or station.name)
            elif any(
                (m := spelled_out(target)) and replace(m, owner=m.owner or station.name) == magnitude
                for target in told.values()
            ):
                magnitude = replace(magnitude, phase="other")
            headings += [f"{labels[index]} magnitude", f"{labels[index]} angle"]
            unit = "V" if magnitude.kind == "v" else "A"
            meanings += [replace(magnitude, unit=unit), replace(magnitude, part="ang", unit="deg")]
            if magnitude.phase == "other":
                ledger.ignore(labels[index])
        for name in station.analogs:
            ledger.ignore(f"{station.name}:{name}")
    check_columns(len(meanings))
    return Measurements({i: m for i, m in enumerate(meanings) if m.phase != "other"}, headings, device="")
