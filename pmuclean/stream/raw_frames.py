"""Messages of whole IEEE C37.118 frames, and the configuration frames that outlive a batch."""

from collections.abc import Iterable, Iterator

import pyarrow as pa

from pmuclean.errors import PmucleanError
from pmuclean.readers.formats.c37118 import read_excerpt
from pmuclean.readers.formats.c37118_devices import Configurations, is_data
from pmuclean.readers.formats.c37118_frames import Splitter
from pmuclean.readers.limits import MAX_STREAMS
from pmuclean.readers.read import chunks
from pmuclean.readers.source import Ledger, Reject
from pmuclean.settings.input import InputSettings

_SENDER = ("", 0)  # a message does not say who sent it
_CONFIGURATION_KINDS, _CFG3 = (2, 3, 5), 5


def split(body: bytes) -> tuple[list[bytes], list[Reject]]:
    """The sound frames in a message, and what else it holds."""
    ledger = Ledger()
    try:
        return Splitter(ledger).feed(body, is_last=True), ledger.take_rejects()
    except PmucleanError:
        return [], [Reject(None, "the frame is cut or garbled", 1, "")]


class RawFrames:
    def __init__(self, settings: InputSettings, saved: Iterable[str]) -> None:
        self._settings = settings
        self._latest: dict[bytes, list[bytes]] = {}  # by kind and IDCODE; a CFG-3 may come in parts
        self._remember(map(bytes.fromhex, saved))

    def saved(self) -> list[str]:
        return [frame.hex() for frame in self._configuration_frames()]

    def undescribed(self, frames: list[bytes]) -> list[bool]:
        """Which are data frames that no configuration describes, whether it came before or is among them."""
        known = Configurations()
        for frame in (*self._configuration_frames(), *frames):
            if not is_data(frame):
                known.learn(_SENDER, frame)
        return [is_data(frame) and not known.of(_SENDER, frame) for frame in frames]

    def frames(self, frames: list[bytes], ledger: Ledger) -> Iterator[pa.Table]:
        """Raises PmucleanError if they cannot be read."""
        sent, own = [(_SENDER, frame) for frame in (*self._configuration_frames(), *frames)], Ledger()
        self._remember(frames)
        if any(map(is_data, frames)):
            for chunk in list(chunks(read_excerpt(sent, self._settings, own), own, "C37.118")):
                for reject in chunk.rejects:
                    ledger.reject(reject.reason, reject.n_rows, reject.example, reject.pmu_id)
                yield chunk.frames
        ledger.ignored |= own.ignored

    def _configuration_frames(self) -> list[bytes]:
        return [frame for parts in self._latest.values() for frame in parts]

    def _remember(self, frames: Iterable[bytes]) -> None:
        for frame in frames:
            if (kind := frame[1] >> 4) in _CONFIGURATION_KINDS:
                key = bytes([kind]) + frame[4:6]
                earlier = self._latest.pop(key, [])
                continues = kind == _CFG3 and int.from_bytes(frame[14:16]) > 1 and len(earlier) < 256
                self._latest[key] = [*earlier, frame] if continues else [frame]
        while len(self._latest) > MAX_STREAMS // 2:
            del self._latest[next(iter(self._latest))]
