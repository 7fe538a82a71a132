"""Writers of C37.118 frames, of packets, and of the files that hold them."""

import struct
from binascii import crc_hqx

SOC = 1_600_000_000


def frame(kind, body, index=0, idcode=7734, soc=SOC, time_quality=0):
    fracsec = time_quality << 24 | index % 10 * 100_000
    head = struct.pack(">BBHHII", 0xAA, kind << 4 | 1, len(body) + 16, idcode, soc + index // 10, fracsec)
    return head + body + struct.pack(">H", crc_hqx(head + body, 0xFFFF))


def cfg2(form, phasors, n_analogs=0, n_digitals=0, kind=3, station="Station A", device=7734, rate=10, **stream):
    names = [*phasors, *["x"] * (n_analogs + 16 * n_digitals)]
    body = struct.pack(
        ">IH16s5H", 10**6, 1, station.ljust(16).encode(), device, form, len(phasors), n_analogs, n_digitals
    )
    body += b"".join(name.ljust(16).encode() for name in names) + struct.pack(f">{len(phasors)}I", *phasors.values())
    return frame(kind, body + bytes(4 * (n_analogs + n_digitals)) + struct.pack(">HHh", 0, 1, rate), **stream)


def stream(n_frames=20, level=1000, **options):
    return [frame(0, struct.pack(">H4f", 0, level + n, 0.5, 60.25, 0), n, **options) for n in range(n_frames)]


FLOAT_CFG = cfg2(15, {"V1": 0})


def ipv4(protocol, payload, host=1, number=0, offset=0, has_more=False):
    head = struct.pack(">BBHHHBBH", 0x45, 0, 20 + len(payload), number, has_more << 13 | offset // 8, 64, protocol, 0)
    return head + bytes([192, 0, 2, host, 192, 0, 2, 200]) + payload


def ipv6(protocol, payload, host=1):
    network = bytes.fromhex("20010db8") + bytes(11)
    return (
        struct.pack(">IHBB", 6 << 28, len(payload), protocol, 64)
        + network
        + bytes([host])
        + network
        + b"\xc8"
        + payload
    )


def ethernet(packet, tag=b""):
    return (bytes(12) + tag + (b"\x08\0" if packet[0] >> 4 == 4 else b"\x86\xdd") + packet).ljust(60, b"\0")


def udp(payload, port=4713):
    return struct.pack(">4H", port, port, 8 + len(payload), 0) + payload


def datagrams(frames, host=1):
    return [ipv4(17, udp(frame), host) for frame in frames]


def segments(frames, size=100, host=1, port=4712, first=1_000, ip=ipv4, syn=False):
    """IP packets of one direction of a TCP connection, cut without regard to frames."""
    sent = b"".join(frames)
    parts = [(-1, 0x12, b"")] * syn + [(at, 0x18, sent[at : at + size]) for at in range(0, len(sent), size)]
    return [
        ip(6, struct.pack(">HHIIBB3H", port, 50_000, (first + at) % 2**32, 1, 0x50, flags, 8_192, 0, 0) + data, host)
        for at, flags, data in parts
    ]


def pcap(packets, link=1, wrap=ethernet, order="<", magic=0xA1B2C3D4):
    records = (struct.pack(f"{order}4I", SOC, 0, len(own), len(own)) + own for own in map(wrap, packets))
    return struct.pack(f"{order}IHHiIII", magic, 2, 4, 0, 0, 65_535, link) + b"".join(records)


def pcapng(packets, order="<"):
    """Packets go in turn through an Ethernet interface and one of raw IP."""

    def block(kind, body):
        body += bytes(-len(body) % 4)
        length = struct.pack(f"{order}I", len(body) + 12)
        return struct.pack(f"{order}I", kind) + length + body + length

    blocks = [block(0x0A0D0D0A, struct.pack(f"{order}IHHq", 0x1A2B3C4D, 1, 0, -1))]
    blocks += [block(1, struct.pack(f"{order}HHI", link, 0, 65_535)) for link in (1, 101)]
    for n, packet in enumerate(packets):
        own = packet if n % 2 else ethernet(packet)
        blocks.append(block(6, struct.pack(f"{order}5I", n % 2, 0, 0, len(own), len(own)) + own))
    return b"".join(blocks)
