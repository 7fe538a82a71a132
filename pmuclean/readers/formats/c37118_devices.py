"""Which configuration describes a C37.118 data frame, and what its devices are called."""

from collections.abc import Iterable
from dataclasses import replace
from functools import lru_cache
from itertools import combinations

import numpy as np

from pmuclean.errors import PmucleanError
from pmuclean.frames.arrays import Floats, Ints
from pmuclean.frames.phasors import to_complex
from pmuclean.readers.formats.c37118_config import Configuration, Station, parse_configuration
from pmuclean.readers.formats.c37118_frames import LONGEST_FRAME, Sender, Sent
from pmuclean.readers.limits import MAX_STREAMS, MIB
from pmuclean.readers.source import Ledger

Origin = tuple[str, int]  # the sender's address, and the IDCODE of its stream

_CFG1, _CFG2, _CFG3 = 2, 3, 5
_LAST_PART = 0xFFFF
_LONGEST_CFG3 = 16 * MIB
_SAMPLED_BYTES = 1 << 15  # of each stream's first data frames
_SAME_PHASOR = 1e-3  # relative difference that a concentrator's change of number format can make


def is_data(frame: bytes) -> bool:
    return frame[1] < 16


class Configurations:
    """The configuration in force for each stream.

    One that came by another connection of the same host, or failing that from any host, serves where there is no
    other: devices often send the configuration over TCP and the data over UDP.
    """

    def __init__(self, first: "Configurations | None" = None) -> None:
        # By whose it is, and by a data frame's FRAMESIZE and IDCODE; with the kind of frame that gave it.
        self._known: dict[tuple[Sender | str | None, bytes], tuple[int, Configuration]] = {}
        self._first: dict[tuple[Sender | str | None, bytes], tuple[int, Configuration]] = {}
        self._known |= first._first if first else {}
        self._parts: dict[tuple[Sender, bytes], bytearray] = {}

    def __bool__(self) -> bool:
        return bool(self._known)

    def of(self, sender: Sender, frame: bytes) -> Configuration | None:
        key, known = frame[2:6], self._known
        found = known.get((sender, key)) or known.get((sender[0], key)) or known.get((None, key))
        return found[1] if found else None

    def learn(self, sender: Sender, frame: bytes) -> None:
        kind, idcode, body = frame[1] >> 4, frame[4:6], frame[14:-2]
        if kind == _CFG3:
            body = self._joined(sender, idcode, body)
        configuration = _parsed(body, kind == _CFG3) if kind in (_CFG1, _CFG2, _CFG3) else None
        if not configuration or configuration.dtype.itemsize > LONGEST_FRAME:
            return
        key = configuration.dtype.itemsize.to_bytes(2) + idcode
        for whose in (sender, sender[0], None):
            # CFG-1 lists what a device could send, and the others what it does send.
            if kind != _CFG1 or self._known.get((whose, key), (_CFG1,))[0] == _CFG1:
                self._known[whose, key] = kind, configuration
            if self._first.get((whose, key), (_CFG1,))[0] == _CFG1:
                self._first[whose, key] = kind, configuration
        _check_count(len(self._known) // 3 + len(self._parts))

    def _joined(self, sender: Sender, idcode: bytes, body: bytes) -> bytes:
        """The whole of a CFG-3 that may come in parts; nothing until its last."""
        part, earlier = int.from_bytes(body[:2]), self._parts.pop((sender, idcode), bytearray())
        whole = earlier if part > 1 and len(earlier) < _LONGEST_CFG3 else bytearray()
        whole += body[2:]
        if part in (0, _LAST_PART):
            return bytes(whole)
        self._parts[sender, idcode] = whole
        return b""


@lru_cache(maxsize=256)
def _parsed(body: bytes, is_cfg3: bool) -> Configuration | None:
    return parse_configuration(body, is_cfg3)


def _check_count(n_streams: int) -> None:
    if n_streams > MAX_STREAMS:
        raise PmucleanError(f"holds more than the limit of {MAX_STREAMS:,} C37.118 streams. Split it by time or host.")


class Roster:
    """A first look at all frames, so that a device's name does not depend on which of them comes first."""

    def __init__(self, frames: Iterable[Sent], always_idcode: bool, ledger: Ledger) -> None:
        self.configurations, self._always_idcode, self._ledger = Configurations(), always_idcode, ledger
        samples: dict[tuple[Sender, bytes], bytearray] = {}
        self._idcodes: dict[str, set[int]] = {}
        self.reconfigured: set[int] = set()  # IDCODEs of the streams that sent more than one configuration
        bodies: dict[tuple[str, bytes], int] = {}
        for sender, frame in frames:
            if not is_data(frame):
                self.configurations.learn(sender, frame)
                part, body = (sender[0], frame[1:2] + frame[4:6] + frame[14:16]), hash(frame[14:-2])
                if frame[1] >> 4 in (_CFG2, _CFG3) and bodies.setdefault(part, body) != body:
                    self.reconfigured.add(int.from_bytes(frame[4:6]))
            elif (sample := samples.get((sender, frame[2:6]))) is None:
                samples[sender, frame[2:6]] = bytearray(frame)
                _check_count(len(samples))
            elif len(sample) < _SAMPLED_BYTES:
                sample += frame
        first = Configurations(self.configurations)
        sightings: dict[tuple[str, int], dict[Origin, tuple[Ints, Floats]]] = {}
        for (sender, key), sample in samples.items():
            configuration = first.of(sender, b"\0\0" + key)
            for station, measured in configuration.first_phasors(bytes(sample)) if configuration else ():
                self._idcodes.setdefault(station.name, set()).add(station.idcode)
                origin = sender[0], int.from_bytes(key[2:])
                sightings.setdefault((station.name, station.idcode), {}).setdefault(origin, measured)
        # Devices left at their factory settings share even the IDCODE. One device may also come by two routes.
        self._namesakes = {
            device: len({host for host, _ in seen}) == len(seen)
            for device, seen in sightings.items()
            if any(_disagree(*one, *other) for one, other in combinations(list(seen.values())[:32], 2))
        }

    def named(self, configuration: Configuration, origin: Origin) -> Configuration:
        """The configuration with the name under which each station's frames are kept."""
        stations = [replace(station, alias=self._name(station, origin)) for station in configuration.stations]
        return replace(configuration, stations=tuple(stations))

    def _name(self, station: Station, origin: Origin) -> str:
        name, idcodes = station.name, self._idcodes.setdefault(station.name, {station.idcode})
        is_shared = self._always_idcode or idcodes != {station.idcode}
        if is_shared and not station.is_numbered:
            name = f"{name}#{station.idcode}"
        elif not station.is_numbered:
            self._ledger.idcodes.setdefault(name, set()).add(station.idcode)
            self._ledger.guess("No device in another file has the same station name (input.name_by_idcode)")
        if (by_host := self._namesakes.get((station.name, station.idcode))) is None:
            return name
        self._ledger.warn("Different devices have one name and IDCODE, and are told apart by their address or stream")
        return f"{name}@{origin[0]}" if by_host else f"{name}@{origin[0]}/{origin[1]}".replace("@/", "@")


def _disagree(us: Ints, phasor: Floats, other_us: Ints, other_phasor: Floats) -> bool:
    """Whether two streams give other values for the same instants. A phasor is (magnitude and angle, frame)."""
    _, ours, theirs = np.intersect1d(us // 1_000, other_us // 1_000, return_indices=True)
    one, other = to_complex(*phasor[:, ours]), to_complex(*other_phasor[:, theirs])
    return bool(len(ours) and np.mean(np.abs(one - other) > _SAME_PHASOR * np.abs(one)) > 0.5)
