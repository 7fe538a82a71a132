"""Streams of IEEE C37.118 frames: bare, in BPA's .pdat files, or in network captures."""

import struct
import tempfile
from collections.abc import Callable, Iterable, Iterator
from dataclasses import replace
from itertools import chain

import pyarrow as pa

from pmuclean.errors import PmucleanError
from pmuclean.readers.assemble import Assembler, Measurements
from pmuclean.readers.columns.meanings import Meaning, spelled_out
from pmuclean.readers.columns.phasor_names import name_phasors
from pmuclean.readers.columns.roles import mapped
from pmuclean.readers.files import File
from pmuclean.readers.formats.c37118_config import Configuration, Station
from pmuclean.readers.formats.c37118_devices import Configurations, Origin, Roster, is_data
from pmuclean.readers.formats.c37118_frames import SYNC, Sender, Sent, split_frames
from pmuclean.readers.formats.capture import captured_frames
from pmuclean.readers.limits import BLOCK_BYTES, CHUNK_FRAMES, MIB, check_columns
from pmuclean.readers.source import Ledger, NoPmuData, excerpt
from pmuclean.settings.input import InputSettings

Group = tuple[Configuration, Origin]


def read_c37118(file: File, settings: InputSettings, ledger: Ledger) -> Iterator[pa.Table]:
    ledger.note("IEEE C37.118 frames" + " in a BPA .pdat file" * (file.suffix == ".pdat"))
    offset, stored = _pdat_header(file) if file.suffix == ".pdat" and not SYNC.match(file.head(2)) else (0, b"")

    def frames(ledger: Ledger) -> Iterator[Sent]:
        return chain(split_frames([stored], Ledger()), split_frames(file.blocks(offset), ledger))

    yield from _read(frames(Ledger()), lambda: frames(ledger), settings, ledger)


def read_capture(file: File, settings: InputSettings, ledger: Ledger) -> Iterator[pa.Table]:
    """Packets are slow to take apart, so their frames wait on disk for the second pass."""
    ledger.note("IEEE C37.118 frames in a network capture")
    senders: dict[Sender, bytes] = {}
    with tempfile.TemporaryFile(prefix="pmuclean-") as spool:

        def spooled() -> Iterator[Sent]:
            for sender, frame in captured_frames(file, ledger):
                spool.write(senders.setdefault(sender, len(senders).to_bytes(4)) + frame)
                yield sender, frame
            if not senders:
                raise NoPmuData(
                    "is a network capture without C37.118 frames. Check that it holds the PMUs' traffic, "
                    "unencrypted and in whole packets."
                )

        def again() -> Iterator[Sent]:
            known = list(senders)
            spool.seek(0)
            while head := spool.read(8):
                yield known[int.from_bytes(head[:4])], head[4:] + spool.read(int.from_bytes(head[6:]) - 4)

        yield from _read(spooled(), again, settings, ledger)


def read_excerpt(frames: list[Sent], settings: InputSettings, ledger: Ledger) -> Iterator[pa.Table]:
    """A few seconds of a stream, after the configuration frames that are in force."""
    return _read(frames, lambda: frames, settings, ledger, is_excerpt=True)


def _read(
    frames: Iterable[Sent],
    again: Callable[[], Iterable[Sent]],
    settings: InputSettings,
    ledger: Ledger,
    is_excerpt: bool = False,
) -> Iterator[pa.Table]:
    roster = Roster(frames, settings.name_by_idcode, ledger)
    if not roster.configurations:
        raise PmucleanError(
            "holds no C37.118 configuration frame, without which data frames cannot be decoded. "
            "Record from before the stream is started, or put its CFG-2 frame at the start of the file."
        )
    assemblers: dict[Configuration, Assembler] = {}
    # A capture may begin before the first configuration frame, which then describes the frames before it too.
    for batch in _batches(again(), Configurations(roster.configurations), ledger):
        sending = set()
        for (configuration, origin), own in batch.items():
            sending.add(named := roster.named(configuration, origin))
            rows = named.decode(data := bytes(own))
            for station in () if origin[1] in roster.reconfigured else named.changing(data):
                ledger.warn(
                    f'"{excerpt(station.alias)}" announces a change of configuration (bit 10 of its status word), and '
                    "no new one comes, so later values may have wrong names or scales. Add the new CFG-2 frame"
                )
            if named not in assemblers:
                measurements = replace(_measurements(named, settings, ledger), is_excerpt=is_excerpt)
                assemblers[named] = Assembler(measurements, settings, ledger)
            yield from assemblers[named].add(rows.select(["ts", *map(str, assemblers[named].columns)]))
        for ended in [configuration for configuration in assemblers if configuration not in sending]:
            yield from assemblers.pop(ended).finish()
        if len(assemblers) > 1 and sum(assembler.n_held_frames for assembler in assemblers.values()) > CHUNK_FRAMES:
            yield from chain.from_iterable(assembler.finish() for assembler in assemblers.values())
    yield from chain.from_iterable(assembler.finish() for assembler in assemblers.values())


def _batches(
    frames: Iterable[Sent], configurations: Configurations, ledger: Ledger
) -> Iterator[dict[Group, bytearray]]:
    """The data frames of each configuration and origin, some megabytes at a time."""
    batch: dict[Group, bytearray] = {}
    current: dict[tuple[Sender, bytes], bytearray] = {}  # where each stream's frames go, until a configuration comes
    n_bytes = 0
    for sender, frame in frames:
        if not is_data(frame):
            configurations.learn(sender, frame)
            current.clear()
            continue
        if (own := current.get((sender, frame[2:6]))) is None:
            if not (configuration := configurations.of(sender, frame)):
                ledger.reject("no configuration frame describes the frame", 1, frame[:14].hex())
                continue
            origin = sender[0], int.from_bytes(frame[4:6])
            own = current[sender, frame[2:6]] = batch.setdefault((configuration, origin), bytearray())
        own += frame
        if (n_bytes := n_bytes + len(frame)) > BLOCK_BYTES:
            yield batch
            batch, current, n_bytes = {}, {}, 0
    yield batch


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
    meanings: dict[int, Meaning] = {}
    headings: list[str] = []
    keys: list[str] = []
    for station in configuration.stations:
        for kind, name in (("stat", "STAT"), ("freq", "FREQ"), ("rocof", "DFREQ")):
            meanings[len(headings)] = Meaning(kind, owner=station.alias, exact=True)
            headings.append(f"{station.alias}:{name}")
            keys.append(headings[-1])
        for phasor, magnitude in zip(station.phasors, _magnitudes(station, settings), strict=True):
            label, column = f"{station.alias}:{phasor.name}", len(headings)
            headings += [f"{label} magnitude", f"{label} angle"]
            keys += [label, label]
            if magnitude.phase != "other":
                meanings[column] = replace(magnitude, unit="V" if magnitude.kind == "v" else "A")
                meanings[column + 1] = replace(magnitude, part="ang", unit="deg")
            else:
                ledger.ignore(label, label, is_wanted=not magnitude.is_mapped)
        for name in (*station.analogs, *[f"{station.n_digitals} digital words"] * bool(station.n_digitals)):
            ledger.ignore(f"{station.alias}:{name}")
    check_columns(len(headings))
    rate = configuration.data_rate
    ledger.note(f"DATA_RATE declares {f'a frame every {-rate} s' if rate < 0 else f'{rate} frames/s'}")
    return Measurements(meanings, headings, device="", is_declared=True, keys=keys)


def _magnitudes(station: Station, settings: InputSettings) -> list[Meaning]:
    """The meaning of each phasor's magnitude, by the column map or else by its name."""
    names, kinds, phases = ([getattr(p, field) for p in station.phasors] for field in ("name", "kind", "phase"))
    told: dict[int, str] = {}
    for prefix in (station.name, station.alias):
        told |= mapped([f"{prefix}:{name}" for name in names], settings.columns, positions=False)
    magnitudes = name_phasors(station.alias, names, kinds, phases, station.name)
    for index, target in told.items():
        given = spelled_out(target) or replace(magnitudes[index], phase="other")
        magnitudes[index] = replace(given, part="mag", owner=given.owner or station.alias, number=0, is_mapped=True)
    taken = {(m.owner, m.channel) for m in magnitudes if m.is_mapped}
    return [replace(m, phase="other") if not m.is_mapped and (m.owner, m.channel) in taken else m for m in magnitudes]
