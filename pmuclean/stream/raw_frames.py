"""Messages of whole IEEE C37.118 frames, and what must be known of their senders from batch to batch.

Devices left at their factory settings share an IDCODE, so a message's key tells them apart. The first key to send data
under an IDCODE is decoded with all other such keys, as one file's frames would be. Each later key is decoded alone.
"""

from collections.abc import Iterator, Mapping
from typing import Any

import pyarrow as pa

from pmuclean.errors import PmucleanError
from pmuclean.readers.formats.c37118 import read_excerpt
from pmuclean.readers.formats.c37118_devices import Configurations, is_data
from pmuclean.readers.formats.c37118_frames import Splitter
from pmuclean.readers.limits import MAX_STREAMS
from pmuclean.readers.read import chunks
from pmuclean.readers.source import Ledger, Reject, excerpt
from pmuclean.settings.input import InputSettings

Keyed = tuple[str, bytes]  # a frame, and its message's key

_SENDER = ("", 0)
_CONFIGURATION_KINDS, _CFG3 = (2, 3, 5), 5
_FIRSTS = ""  # the group of the first keys


def split(body: bytes) -> tuple[list[bytes], list[Reject]]:
    """The sound frames in a message, and what else it holds."""
    ledger = Ledger()
    try:
        return Splitter(ledger).feed(body, is_last=True), ledger.take_rejects()
    except PmucleanError:
        return [], [Reject(None, "the frame is cut or garbled", 1, "")]


def key_text(key: bytes | None) -> str:
    text = (key or b"").decode(errors="replace")
    return excerpt(text if text.isprintable() and "\ufffd" not in text else (key or b"").hex())


class RawFrames:
    def __init__(self, settings: InputSettings, saved: Mapping[str, Any]) -> None:
        self._settings = settings
        self._latest: dict[tuple[str, int, str], list[bytes]] = {}  # by key, kind and IDCODE; a CFG-3 may have parts
        self._first_keys: dict[str, str] = dict(saved.get("first_keys", {}))  # by IDCODE
        self._groups: dict[str, str] = dict(saved.get("groups", {}))  # by the name of a PMU, the one that had it first
        listed = (("", own) if isinstance(own, str) else own for own in saved.get("configurations", ()))
        self._remember([(key, bytes.fromhex(frame)) for key, frame in listed])

    def saved(self) -> dict[str, Any]:
        configurations = [(key, frame.hex()) for key, frame in self._configuration_frames()]
        return {"configurations": configurations, "first_keys": self._first_keys, "groups": self._groups}

    def grouped(self, sent: list[Keyed]) -> dict[str | None, tuple[list[int], list[bytes]]]:
        """By group, the positions of its data frames, and all its frames. None has those that nothing describes."""
        earlier = self._configuration_frames()
        self._remember(sent)
        configured = {(key, _idcode(frame)) for key, frame in (*earlier, *sent) if key and not is_data(frame)}
        for key, frame in sent:
            if is_data(frame) and (key, _idcode(frame)) in configured and len(self._first_keys) < MAX_STREAMS:
                self._first_keys.setdefault(_idcode(frame), key)
        groups: dict[str | None, tuple[list[int], list[bytes]]] = {_FIRSTS: ([], [])}
        known: dict[str, Configurations] = {}
        everything = [
            (_FIRSTS if not key or self._first_keys.get(_idcode(frame), key) == key else key, frame)
            for key, frame in (*earlier, *sent)
        ]
        for group, frame in everything:
            if not is_data(frame):
                known.setdefault(group, Configurations()).learn(_SENDER, frame)
        for position, (group, frame) in enumerate(everything, start=-len(earlier)):
            is_lost = is_data(frame) and not (group in known and known[group].of(_SENDER, frame))
            positions, frames = groups.setdefault(None if is_lost else group, ([], []))
            positions += [position] * is_data(frame)
            frames.append(frame)
        return {group: own for group, own in groups.items() if own[0]}

    def frames(self, group: str, frames: list[bytes], ledger: Ledger) -> Iterator[pa.Table]:
        """Raises PmucleanError if they cannot be read."""
        sent, own = [(_SENDER, frame) for frame in frames], Ledger()
        for chunk in list(chunks(read_excerpt(sent, self._settings, own), own, "C37.118")):
            for reject in chunk.rejects:
                ledger.reject(reject.reason, reject.n_rows, reject.example, reject.pmu_id)
            ids = chunk.frames["pmu_id"].cast(pa.string()).combine_chunks().dictionary_encode()
            names = pa.array([self._name(name, group) for name in ids.dictionary.to_pylist()], pa.string())
            yield chunk.frames.set_column(1, "pmu_id", names.take(ids.indices))
        ledger.ignored |= own.ignored

    def _name(self, name: str, group: str) -> str:
        return name if self._groups.setdefault(name, group) == group else f"{name}@{group or 'first'}"

    def _configuration_frames(self) -> list[Keyed]:
        return [(key, frame) for (key, _, _), parts in self._latest.items() for frame in parts]

    def _remember(self, sent: list[Keyed]) -> None:
        for key, frame in sent:
            if (kind := frame[1] >> 4) in _CONFIGURATION_KINDS:
                earlier = self._latest.pop(whose := (key, kind, _idcode(frame)), [])
                continues = kind == _CFG3 and int.from_bytes(frame[14:16]) > 1 and len(earlier) < 256
                self._latest[whose] = [*earlier, frame] if continues else [frame]
        while len(self._latest) > MAX_STREAMS // 2:
            del self._latest[next(iter(self._latest))]


def _idcode(frame: bytes) -> str:
    return frame[4:6].hex()
