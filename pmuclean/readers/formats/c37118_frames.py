"""Find the sound IEEE C37.118 frames in a run of bytes."""

import re
from binascii import crc_hqx
from collections.abc import Iterable, Iterator

from pmuclean.errors import PmucleanError
from pmuclean.readers.source import Ledger

Sender = tuple[str, int]  # address and port in a capture; ("", 0) in a file of bare frames
Sent = tuple[Sender, bytes]  # one frame

SYNC = re.compile(rb"\xaa[\x01-\x03\x11-\x13\x21-\x23\x31-\x33\x41-\x43\x51-\x53]")
LONGEST_FRAME = 0xFFFF

_SHORTEST_FRAME = 16
_WASTE_RATIO = 100  # bytes checked in vain per byte of the stream; noise costs about 10


def holds_frames(head: bytes) -> bool:
    """Whether a frame with a right checksum lies in the first bytes of a binary file."""
    starts = (sync.start() for sync, _ in zip(SYNC.finditer(head), range(300), strict=False))
    return b"\0" in head and any(
        _is_sound(head, start) and (not start or _is_followed(head, start)) for start in starts
    )


def _size(data: bytes, start: int) -> int:
    return int.from_bytes(data[start + 2 : start + 4])


def _is_followed(data: bytes, start: int) -> bool:
    stop = start + _size(data, start)
    return stop == len(data) or bool(SYNC.match(data, stop))


def _is_sound(data: bytes, start: int) -> bool:
    size = _size(data, start)
    # The checksum of a frame together with its own checksum is zero.
    return _SHORTEST_FRAME <= size <= len(data) - start and not crc_hqx(data[start : start + size], 0xFFFF)


class Splitter:
    """Takes a stream in pieces of any size. After a bad frame, reading resumes at the next sound one."""

    def __init__(self, ledger: Ledger) -> None:
        self._ledger = ledger
        self.held = b""  # the start of a frame that is not yet whole
        self.n_bytes = self.n_frames = 0  # before `held`
        self._n_skipped = self._n_wasted = self._usual_size = 0

    def feed(self, piece: bytes, is_last: bool = False) -> list[bytes]:
        """The frames that this piece completes. `is_last` if the bytes that follow it, if any, are lost."""
        data, position, frames = self.held + piece, 0, []
        while (n_left := len(data) - position) >= (1 if is_last else _SHORTEST_FRAME):
            if SYNC.match(data, position):
                size = _size(data, position)
                if size > n_left and not is_last:
                    break
                if _is_sound(data, position):
                    self._usual_size = size if data[position + 1] < 16 else self._usual_size
                    if self._n_skipped:
                        self._count_skipped(self.n_bytes + position)
                    frames.append(data[position : position + size])
                    position += size
                    continue
                self._count_wasted(size * (size <= n_left), self.n_bytes + position)
            sync = SYNC.search(data, position + 1)
            resume = sync.start() if sync else len(data) - (not is_last)
            position, self._n_skipped = resume, self._n_skipped + resume - position
        self.held, self.n_bytes, self.n_frames = data[position:], self.n_bytes + position, self.n_frames + len(frames)
        if self._n_skipped and is_last:
            self._count_skipped(self.n_bytes)
        return frames

    def _count_wasted(self, n_bytes: int, offset: int) -> None:
        self._n_wasted += n_bytes
        if self._n_wasted > _WASTE_RATIO * (offset + LONGEST_FRAME):
            raise PmucleanError(f"holds no sound C37.118 frames near byte {offset:,}. Check the capture.")

    def _count_skipped(self, stop: int) -> None:
        n_bytes, usual, self._n_skipped = self._n_skipped, self._usual_size, 0
        reason = "the frame's checksum is wrong" if usual and not n_bytes % usual else "the frame is cut or garbled"
        n_frames = max(1, round(n_bytes / usual)) if usual else 1
        self._ledger.reject(reason, n_frames, f"{n_bytes:,} bytes from byte {stop - n_bytes:,}")


def split_frames(blocks: Iterable[bytes], ledger: Ledger) -> Iterator[Sent]:
    splitter = Splitter(ledger)
    for block in blocks:
        yield from ((("", 0), frame) for frame in splitter.feed(block))
    yield from ((("", 0), frame) for frame in splitter.feed(b"", is_last=True))
