"""The packets of a pcap or pcapng file, and the C37.118 frames that they carry."""

import io
import struct
from collections.abc import Callable, Iterator
from typing import Any

import dpkt
from dpkt import pcap, pcapng

from pmuclean.errors import PmucleanError
from pmuclean.readers.files import File
from pmuclean.readers.formats.c37118_frames import Sent
from pmuclean.readers.formats.reassembly import Flows, Fragments
from pmuclean.readers.limits import MAX_PACKET_BYTES
from pmuclean.readers.source import Ledger

Packet = tuple[int, bytes]  # the link type, and the bytes from the link layer on

_SECTION = pcapng.PCAPNG_BT_SHB.to_bytes(4)
_LITTLE_ENDIAN = pcapng.BYTE_ORDER_MAGIC.to_bytes(4, "little")
# dpkt's decoders stop at whatever a garbled header leads them to.
_GARBLED = (dpkt.Error, struct.error, ValueError, IndexError, KeyError, AttributeError, TypeError, RecursionError)


def _raw_ip(packet: bytes) -> Any:
    return (dpkt.ip6.IP6 if packet[0] >> 4 == 6 else dpkt.ip.IP)(packet)


_LINK_LAYERS: dict[int, Callable[[bytes], Any]] = {
    pcap.DLT_EN10MB: dpkt.ethernet.Ethernet,
    pcap.DLT_LINUX_SLL: dpkt.sll.SLL,
    pcap.DLT_LINUX_SLL2: dpkt.sll2.SLL2,
    **dict.fromkeys((pcap.DLT_NULL, pcap.DLT_LOOP), lambda packet: _raw_ip(packet[4:])),
    **dict.fromkeys((12, 14, 101, pcap.DLT_IPV4, pcap.DLT_IPV6), _raw_ip),  # raw IP has a number for each system
}


def is_capture(head: bytes) -> bool:
    return head.startswith(_SECTION) or int.from_bytes(head[:4]) in pcap.MAGIC_TO_PKT_HDR


def captured_frames(file: File, ledger: Ledger) -> Iterator[Sent]:
    """The frames of every TCP connection and UDP sender, whatever their ports."""
    flows, fragments, stream = Flows(ledger), Fragments(), _Stream(file.blocks())
    unknown_links = set()
    for link, packet in _until_cut(_pcapng if file.head(4) == _SECTION else _pcap, stream, ledger):
        if link not in _LINK_LAYERS:
            unknown_links.add(link)
            continue
        try:
            ip = _innermost_ip(_LINK_LAYERS[link](packet))
            segment = fragments.whole(ip) if ip is not None else None
        except _GARBLED:
            continue  # if it held frames, its connection shows the gap
        if isinstance(segment, dpkt.tcp.TCP | dpkt.udp.UDP):
            yield from flows.add(ip.src, ip.dst, segment)
    yield from flows.close()
    if unknown_links and not flows.n_seen:
        raise PmucleanError(f"is a capture of link type {min(unknown_links)}, which is not read. Capture on Ethernet.")
    if unknown_links:
        ledger.warn(f"Packets of link type {min(unknown_links)} are passed over")


def _innermost_ip(layer: Any) -> Any:
    """Mirror ports wrap packets in tunnels."""
    found = None
    while isinstance(layer, dpkt.Packet):
        found = layer if isinstance(layer, dpkt.ip.IP | dpkt.ip6.IP6) else found
        layer = layer.data
    return found


class _Stream:
    """Gives exactly the bytes asked for, and never as many as a garbled length can ask for."""

    def __init__(self, blocks: Iterator[bytes]) -> None:
        self._blocks, self._block = blocks, io.BytesIO()
        self.position = 0

    def read(self, n_bytes: int) -> bytes:
        if not 0 <= n_bytes <= MAX_PACKET_BYTES:
            raise ValueError("no packet has this length")
        data = self._block.read(n_bytes)
        while len(data) < n_bytes and (block := next(self._blocks, b"")):
            self._block = io.BytesIO(block)
            data += self._block.read(n_bytes - len(data))
        self.position += len(data)
        return data

    def is_spent(self) -> bool:
        return not self.read(1)


def _until_cut(container: Callable[[_Stream], Iterator[Packet]], stream: _Stream, ledger: Ledger) -> Iterator[Packet]:
    """A capture that was stopped in the middle of a packet is read up to it. One that is garbled is refused."""
    try:
        yield from container(stream)
    except _GARBLED:
        position = stream.position
        if not stream.is_spent():
            raise PmucleanError(
                f"is a network capture, garbled near byte {position:,}. Copy it again, or repair it with pcapfix."
            ) from None
        ledger.reject("the capture's last packet is cut short", 1, f"byte {position:,}")


def _pcap(stream: _Stream) -> Iterator[Packet]:
    reader = pcap.Reader(stream)
    link = reader.datalink() & 0xFFFF  # the upper half tells of checksums
    return ((link, packet) for _, packet in reader)


def _pcapng(stream: _Stream) -> Iterator[Packet]:
    """dpkt's own reader takes all packets for those of the first interface and section, so its blocks are used."""
    links: list[int] = []
    is_little = True
    while head := stream.read(12):
        if head.startswith(_SECTION):
            links, is_little = [], head[8:] == _LITTLE_ENDIAN
        kind, length = struct.unpack_from("<II" if is_little else ">II", head)
        block = head + stream.read(length - 12)
        if len(block) < length or block[-4:] != head[4:8]:
            raise ValueError("the block's two lengths differ")
        if kind == pcapng.PCAPNG_BT_IDB:
            links.append(_header(pcapng.InterfaceDescriptionBlock, is_little, block).linktype)
        elif kind in (pcapng.PCAPNG_BT_EPB, pcapng.PCAPNG_BT_PB):
            layout = pcapng.EnhancedPacketBlock if kind == pcapng.PCAPNG_BT_EPB else pcapng.PacketBlock
            header = _header(layout, is_little, block)
            yield links[header.iface_id], block[28:-4][: header.caplen]
        elif kind == pcapng.PCAPNG_BT_SPB:
            yield links[0], block[12:-4]


def _header(layout: type, is_little: bool, block: bytes) -> Any:
    """A block's fixed fields. Its options say nothing of use, and may be in any encoding."""
    header = (getattr(pcapng, f"{layout.__name__}LE") if is_little else layout)()
    header.unpack_hdr(block)
    return header
