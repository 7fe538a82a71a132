"""C37.118 in pcap and pcapng files gives the frames that were sent, whatever the network did to them."""

import struct
from itertools import chain, zip_longest

import numpy as np
import pytest

from pmuclean.errors import PmucleanError
from tests.readers.wire import FLOAT_CFG, cfg2, datagrams, ethernet, ipv4, ipv6, pcap, pcapng, segments, stream, udp

SENT = [FLOAT_CFG, *stream(100)]
TCP = segments(SENT, syn=True)


def fragmented(frame, number):
    whole = udp(frame)
    parts = [ipv4(17, whole[at : at + 16], 1, number, at, at + 16 < len(whole)) for at in range(0, len(whole), 16)]
    return parts[::-1]


def in_turn(*flows):
    return [packet for packet in chain(*zip_longest(*flows)) if packet]


CAPTURES = {
    "tcp": pcap(TCP),
    "udp": pcap(datagrams(SENT)),
    "any port": pcap(segments(SENT, port=80)),
    "segments shorter than Ethernet's padding": pcap(segments(SENT, size=3)),
    "ipv6": pcap(segments(SENT, ip=ipv6)),
    "vlan": pcap(TCP, wrap=lambda packet: ethernet(packet, b"\x81\0\0\7")),
    "linux cooked": pcap(TCP, 113, lambda packet: bytes(14) + b"\x08\0" + packet),
    "loopback": pcap(TCP, 0, lambda packet: struct.pack("<I", 2) + packet),
    "big-endian, in nanoseconds": pcap(TCP, order=">", magic=0xA1B23C4D),
    "pcapng of two interfaces": pcapng(TCP),
    "pcapng of two sections": pcapng(TCP[:9]) + pcapng(TCP[9:], ">"),
    "resent": pcap([*TCP[:9], *TCP[4:], TCP[2]]),
    "resent in other sizes": pcap(in_turn(TCP, segments(SENT, size=70))),
    "out of order": pcap([TCP[0], *(TCP[1:][n] for n in np.random.default_rng(0).permutation(len(TCP) - 1))]),
    "out of order, with no SYN": pcap([TCP[2], TCP[1], *TCP[3:]]),
    "sequence numbers that wrap": pcap(segments(SENT, first=2**32 - 1_234)),
    "reconnected": pcap(segments(SENT[:40], syn=True) + segments([FLOAT_CFG, *SENT[40:]], first=77, syn=True)),
    "configured by tcp, sent by udp": pcap(segments(SENT[:1]) + datagrams(SENT[1:])),
    "fragments": pcap([part for number, frame in enumerate(SENT) for part in fragmented(frame, number)]),
    "among other traffic": pcap(in_turn(TCP, segments([np.random.default_rng(0).bytes(9_000)], 500, host=9, port=443))),
}


@pytest.mark.parametrize("name", CAPTURES)
def test_a_capture_gives_what_was_sent(name, parse, same):
    frames = parse(CAPTURES[name], "capture")
    same(frames, parse(b"".join(SENT), "bare.bin"))
    assert (len(frames), frames.attrs["rejects"]) == (100, {})


def test_each_connection_has_its_own_configuration(parse):
    other = [cfg2(15, {"I1": 1 << 24}, station="B"), *stream(100, 5)]
    frames = parse(pcap(in_turn(TCP, segments(other, 61, host=2))), "a.pcap")
    assert frames.groupby("pmu_id")[["v_mag", "i_mag"]].count().to_numpy().tolist() == [[0, 100], [100, 0]]


def test_devices_left_at_their_factory_settings_are_told_apart_by_address(parse):
    frames = parse(pcap(in_turn(TCP, segments([FLOAT_CFG, *stream(100, 5)], host=2))), "a.pcap")
    assert frames.groupby("pmu_id").v_mag.min().to_dict() == {"Station A@192.0.2.1": 1000, "Station A@192.0.2.2": 5}


def test_a_packet_that_was_not_captured_costs_only_its_frames(parse):
    frames = parse(pcap(TCP[:10] + TCP[11:]), "a.pcap")
    assert 96 <= len(frames) < 100 and frames.v_mag.iloc[-1] == 1099
    assert list(frames.attrs["rejects"]) == ["the frame is cut or garbled"]


@pytest.mark.parametrize("container", [pcap, pcapng])
def test_a_capture_that_was_stopped_is_read_up_to_there(container, parse):
    frames = parse(container(datagrams(SENT))[:-9], "a.pcap")
    assert len(frames) == 99 and frames.attrs["rejects"]


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (pcap(datagrams([b"who has the time?"])), "without C37.118 frames"),
        (pcap(datagrams(SENT[1:])), "no C37.118 configuration"),
        (pcap(TCP, link=105), "link type 105"),
        (pcap(TCP[:5]) + b"\xff" * 16 + pcap(TCP[5:])[24:], "garbled near byte"),
    ],
    ids=["no frames", "no configuration", "wireless", "garbled"],
)
def test_refusals(content, message, parse):
    with pytest.raises(PmucleanError, match=message):
        parse(content, "a.pcap")
