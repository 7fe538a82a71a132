"""Packets back into the byte streams that were sent, in bounded memory."""

import heapq
from collections import OrderedDict
from collections.abc import Iterator
from ipaddress import ip_address
from typing import Any

import dpkt

from pmuclean.errors import PmucleanError
from pmuclean.readers.formats.c37118_frames import LONGEST_FRAME, Sender, Sent, Splitter
from pmuclean.readers.limits import MAX_STREAMS, MIB
from pmuclean.readers.source import Ledger

_SEQUENCE_SPAN = 2**32
_OPENING_SEGMENTS = 16  # held back where the capture missed the SYN, in case an earlier one comes late
_WAITING_SEGMENTS = 4_096  # behind a gap: over a minute of frames, by when TCP has resent it or the capture missed it
_WAITING_BYTES = 64 * MIB  # of all flows together
_NEW_CONNECTION_BYTES = 16 * MIB  # a sequence number this far back is no retransmission
_FOREIGN_BYTES = 4 * LONGEST_FRAME  # a flow with no frame in so many is other traffic
_OPEN_DATAGRAMS = 256
_FRAGMENTS = 128  # of one datagram; 64 KiB in Ethernet packets are 45


class Fragments:
    """Joins IP fragments, in which every UDP datagram beyond 1,472 bytes travels."""

    def __init__(self) -> None:
        self._open: OrderedDict[tuple[bytes, bytes, int], dict[int, tuple[bytes, bool]]] = OrderedDict()

    def whole(self, ip: Any) -> Any:
        """The packet's payload, decoded; for a fragment, that of the datagram which it completes, or None."""
        if isinstance(ip, dpkt.ip.IP):
            number, offset, has_more = ip.id, ip.offset, ip.mf
        elif header := ip.extension_hdrs.get(dpkt.ip.IP_PROTO_FRAGMENT):
            number, offset, has_more = header.id, header.frag_off, header.m_flag
        else:
            return ip.data
        if not (offset or has_more):
            return ip.data
        pieces = self._open.setdefault(key := (ip.src, ip.dst, number), {})
        pieces[8 * offset] = bytes(ip.data), has_more
        if len(self._open) > _OPEN_DATAGRAMS:
            self._open.popitem(last=False)
        payload, has_more = b"", True
        while has_more and (piece := pieces.get(len(payload))) and piece[0]:
            payload, has_more = payload + piece[0], piece[1]
        if not has_more or len(pieces) > _FRAGMENTS:
            del self._open[key]
        return None if has_more else ip.get_proto(ip.p)(payload)


class _Flow:
    """The bytes from one port to another."""

    def __init__(self, sender: Sender, syn: int | None) -> None:
        self.sender, self.syn, self.ledger = sender, syn, Ledger()
        self.splitter = Splitter(self.ledger)
        self.is_foreign = False
        self.n_waiting = 0  # bytes
        self._waiting: list[tuple[int, bytes]] = []  # a heap of segments by their place in the stream
        self._next: int | None = None if syn is None else syn + 1  # the place of the first byte not yet passed on
        self._latest = syn

    def place(self, sequence: int) -> int:
        """A sequence number, freed of its wrapping."""
        near = sequence if self._latest is None else self._latest
        return near + (sequence - near + _SEQUENCE_SPAN // 2) % _SEQUENCE_SPAN - _SEQUENCE_SPAN // 2

    def is_long_past(self, sequence: int) -> bool:
        return self._next is not None and self.place(sequence) < self._next - _NEW_CONNECTION_BYTES

    def add_segment(self, sequence: int, data: bytes) -> list[bytes]:
        self._latest = self.place(sequence)
        heapq.heappush(self._waiting, (self._latest, data))
        self.n_waiting += len(data)
        return self.release(_OPENING_SEGMENTS if self._next is None else _WAITING_SEGMENTS)

    def release(self, n_kept: int) -> list[bytes]:
        """Pass on the segments that are next in turn, and skip gaps until at most `n_kept` wait."""
        frames = []
        while self._waiting:
            place, data = self._waiting[0]
            if self._next is None or place > self._next:
                if len(self._waiting) <= n_kept:
                    break
                frames += self.feed(b"", is_last=True)
                self._next, n_kept = place, n_kept and _WAITING_SEGMENTS
            heapq.heappop(self._waiting)
            self.n_waiting -= len(data)
            frames += self.feed(data[self._next - place :])
            self._next = max(self._next, place + len(data))
        return frames

    def feed(self, data: bytes, is_last: bool = False) -> list[bytes]:
        if self.is_foreign:
            return []
        try:
            frames = self.splitter.feed(data, is_last)
        except PmucleanError:
            if self.splitter.n_frames:
                raise
            frames, self.is_foreign = [], True
        self.is_foreign |= not self.splitter.n_frames and self.splitter.n_bytes > _FOREIGN_BYTES
        return frames


class Flows:
    """Every flow of a capture. Those that have been quiet longest are closed when too many or too much is held."""

    def __init__(self, ledger: Ledger) -> None:
        self._ledger = ledger
        self._flows: OrderedDict[tuple[bytes, int, bytes, int, bool], _Flow] = OrderedDict()
        self._n_waiting = self.n_seen = 0

    def add(self, source: bytes, target: bytes, segment: Any) -> Iterator[Sent]:
        is_tcp, data = isinstance(segment, dpkt.tcp.TCP), bytes(segment.data)
        syn = segment.seq if is_tcp and segment.flags & dpkt.tcp.TH_SYN else None
        if not data and syn is None:
            return
        flow = self._flows.get(key := (source, segment.sport, target, segment.dport, is_tcp))
        if flow and is_tcp and (flow.is_long_past(segment.seq) if syn is None else syn != flow.syn):
            yield from self._close(self._flows.pop(key))
        if key not in self._flows:
            self._flows[key] = _Flow((str(ip_address(source)), segment.sport), syn)
            self.n_seen += 1
        self._flows.move_to_end(key)
        flow = self._flows[key]
        if data and not flow.is_foreign:
            self._n_waiting -= flow.n_waiting + len(flow.splitter.held)
            frames = flow.add_segment(segment.seq + (syn is not None), data) if is_tcp else flow.feed(data)
            self._n_waiting += flow.n_waiting + len(flow.splitter.held)
            yield from ((flow.sender, frame) for frame in frames)
        while len(self._flows) > MAX_STREAMS or self._n_waiting > _WAITING_BYTES:
            yield from self._close(self._flows.popitem(last=False)[1])

    def close(self) -> Iterator[Sent]:
        while self._flows:
            yield from self._close(self._flows.popitem(last=False)[1])

    def _close(self, flow: _Flow) -> Iterator[Sent]:
        self._n_waiting -= flow.n_waiting + len(flow.splitter.held)
        yield from ((flow.sender, frame) for frame in (*flow.release(0), *flow.feed(b"", is_last=True)))
        # In a gigabyte of other traffic, a few runs of bytes pass for a frame by chance.
        for reject in flow.ledger.take_rejects() if flow.splitter.n_frames > 1 else ():
            self._ledger.reject(reject.reason, reject.n_rows, f"{reject.example} of what {flow.sender[0]} sent")
