"""C37.118 and COMTRADE, and every parser against cut and garbled input."""

import gzip
import struct
from functools import reduce

import numpy as np
import pandas as pd
import pytest
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st

import pmuclean
from pmuclean.errors import PmucleanError
from pmuclean.readers import files
from tests.readers.wire import FLOAT_CFG, cfg2, datagrams, frame, pcap, pcapng, segments, stream

# The example data frame of IEEE C37.118.2-2011.
EXAMPLE = bytes.fromhex(
    "AA0100341E3644853600000041B10000392B0000E36ACE7CE36A31830444000009C4000042C80000447A0000461C40003C12D43F"
)


def test_the_standards_example(parse):
    units = {"VA": 915_527, "VB": 915_527, "VC": 915_527, "I1": 1 << 24 | 45_776}
    (row,) = parse(cfg2(4, units, 3, 1) + EXAMPLE).itertuples()
    assert (row.ts, row.pmu_id) == (pd.Timestamp("2006-06-06T08:00:00.016817Z"), "Station A")
    assert (row.v_mag_a, row.v_ang_a, row.freq, row.rocof, row.stat) == (14_635 * 9.15527, 0, 62.5, 0, 0)
    assert (row.v_ang_b, row.i_mag, row.v_mag) == pytest.approx((-120, 1092 * 0.45776, row.v_mag_a), rel=1e-4)


@pytest.mark.parametrize(
    ("form", "layout", "sent", "absent"),
    [
        (0, "4h", (18_000, 24_000, -250, 150), (-0x8000,) * 4),
        (1, "H3h", (60_000, 9_273, -250, 150), (0, -0x8000, -0x8000, -0x8000)),
        (10, "4f", (300, 400, 59.75, 1.5), (np.nan,) * 4),
        (11, "4f", (500, 0.9273, 59.75, 1.5), (np.nan,) * 4),
    ],
)
def test_every_number_format(form, layout, sent, absent, parse):
    data = [frame(0, struct.pack(f">H{layout}", 0x8000, *values), n) for n, values in enumerate((sent, absent))]
    frames = parse(cfg2(form, {"V1": 1_667 if form == 0 else 833}) + b"".join(data))
    values = frames[["v_mag", "v_ang", "freq", "rocof"]]
    assert values.iloc[0].tolist() == pytest.approx([500, 53.13, 59.75, 1.5], rel=1e-3)
    assert values.iloc[1].isna().all() and frames.stat.tolist() == [0x8000] * 2


def cfg3_body():
    names = b"".join(bytes([len(name)]) + name for name in (b"Bus", b"Feeder 1", b"Feeder 2"))
    scales = b"".join(struct.pack(">2xBxff", kind, 2, 0.25) for kind in (1, 9, 9))
    station = b"\x04S\xc3\xbcd" + struct.pack(">H16x4H", 1, 15, 3, 0, 0) + names + scales + bytes(21) + bytes(4)
    return struct.pack(">IH", 10**6, 1) + station + struct.pack(">h", 10)


@pytest.mark.parametrize("parts", [{0: slice(None)}, {1: slice(20), 2: slice(20, 50), 0xFFFF: slice(50, None)}])
def test_cfg3_whole_or_in_parts(parts, parse):
    configuration = b"".join(frame(5, index.to_bytes(2) + cfg3_body()[part]) for index, part in parts.items())
    frames = parse(configuration + frame(0, struct.pack(">H8f", 0, 100, 0.25, 3, 0.25, 4, 0.25, 60, 0)))
    assert frames[["pmu_id", "v_mag", "v_ang", "i_mag"]].to_numpy().tolist() == [
        ["Süd:Feeder 1", 200, 0, 6],
        ["Süd:Feeder 2", 200, 0, 8],
    ]


def pdat(data):
    blocks = b"".join(
        struct.pack(">I", len(part)) + part for part in (b"a.hdr", b"", b"a.cfg", FLOAT_CFG, b"a.ini", b"x")
    )
    return struct.pack(">4BI", 1, 1, 0, 0, 8 + len(blocks)) + blocks + data


def test_where_the_configuration_may_be(parse):
    data = stream()
    for content, name in (
        (pdat(b"".join(data)), "X_20200913_122640.pdat"),
        (b"".join([*data[:5], FLOAT_CFG, frame(4, b"\0\2"), *data[5:]]), "late.bin"),
        (b"".join([cfg2(15, {"V1": 0}, kind=2), *data]), "cfg1.dat"),
        (b"".join([FLOAT_CFG, cfg2(15, {"I1": 1 << 24}, kind=2), *data]), "both.cfg"),
    ):
        frames = parse(content, name)
        assert (frames.v_mag.tolist(), frames.attrs["rejects"]) == (list(range(1000, 1020)), {})
    with pytest.raises(PmucleanError, match="no C37.118 configuration"):  # noqa: RUF043
        parse(b"".join(data))


def test_two_streams_and_a_change_of_configuration(parse):
    other = cfg2(15, {"V1": 0}, station="B", idcode=2)
    mixed = [part for pair in zip(stream(10), stream(10, idcode=2), strict=True) for part in pair]
    frames = parse(b"".join([FLOAT_CFG, other, *mixed, cfg2(15, {"I1": 1 << 24}), *stream()[10:]]))
    assert frames.groupby("pmu_id")[["v_mag", "i_mag"]].count().to_numpy().tolist() == [[10, 0], [10, 10]]


def test_bad_frames_are_counted_and_reading_resumes(parse, monkeypatch):
    monkeypatch.setattr(files, "BLOCK_BYTES", 10_007)
    data = stream(5_000)
    for index in (3, 4, 2_900):
        data[index] = data[index][:20] + b"\xff" + data[index][21:]
    data[10], data[-1] = data[10][:19], data[-1][:9]
    frames = parse(FLOAT_CFG + b"".join(data))
    assert sorted(set(range(5_000)) - set(frames.v_mag - 1000)) == [3, 4, 10, 2_900, 4_999]
    assert frames.attrs["rejects"] == {"the frame's checksum is wrong": 3, "the frame is cut or garbled": 2}


def test_false_sync_words_cannot_stall_the_reader(parse):
    with pytest.raises(PmucleanError, match="no sound"):
        parse(FLOAT_CFG + stream()[0] + b"\xaa\x01" * 500_000)


def test_the_column_map_chooses_among_phasors_with_untelling_names(parse):
    content = cfg2(15, {"PHS 1": 0, "PHS 2": 0}) + frame(0, struct.pack(">H6f", 0, 1, 0, 2, 0, 60, 0))
    assert parse(content).v_mag.tolist() == [1]
    assert parse(content, columns={"Station A:PHS 2": "v_mag"}).v_mag.tolist() == [2]


def test_devices_with_one_station_name_are_told_apart_by_idcode(parse):
    sent = [cfg2(15, {"V1": 0}, device=n, idcode=n) + b"".join(stream(5, 1000 * n, idcode=n)) for n in (1, 2)]
    assert parse(b"".join(sent)).groupby("pmu_id").v_mag.min().to_dict() == {"Station A#1": 1000, "Station A#2": 2000}
    assert set(parse(sent[0], name_by_idcode=True).pmu_id) == {"Station A#1"}


def test_namesakes_in_different_files_are_told_apart_too(tmp_path):
    for n in (1, 2):
        (tmp_path / f"{n}.bin").write_bytes(cfg2(15, {"V1": 0}, device=n) + b"".join(stream(5, 1000 * n)))
    with pytest.warns(UserWarning, match="input.name_by_idcode"):
        assert set(pmuclean.read(tmp_path).pmu_id) == {"Station A#1", "Station A#2"}


def test_a_negative_data_rate_gives_its_frames_and_no_others(parse):
    data = [frame(0, struct.pack(">H4f", 0, 1000 + n, 0.5, 60, 0), 30 * n) for n in range(20)]
    frames = parse(cfg2(15, {"V1": 0}, rate=-3) + b"".join(data))
    assert pmuclean.clean(frames).ts.tolist() == frames.ts.tolist() and len(frames) == 20


def test_a_bad_time_quality_marks_the_frame_as_unsynchronised(parse):
    qualities = [0, 4, 0x10, 7, 0xF]  # 0x10 only announces a leap second
    data = [frame(0, stream(1)[0][14:-2], n, time_quality=quality) for n, quality in enumerate(qualities)]
    assert parse(FLOAT_CFG + b"".join(data)).stat.tolist() == [0, 0, 0, 0x2000, 0x2000]


def with_status(words, first=0, **options):
    bodies = (struct.pack(">H4f", word, 1000, 0.5, 60.25, 0) for word in words)
    return b"".join(frame(0, body, first + n, **options) for n, body in enumerate(bodies))


def test_a_pmus_own_time_quality_outranks_the_concentrators(parse):
    frames = parse(FLOAT_CFG + with_status([0, 1 << 6, 3 << 6, 6 << 6], time_quality=0xF))
    assert frames.stat.tolist() == [0x2000, 1 << 6, 3 << 6, 6 << 6]
    assert pmuclean.clean(frames).v_ang_quality.tolist() == [2, 0, 0, 2]


@pytest.mark.parametrize(
    ("word", "then", "warns"),
    [
        (0x0400, b"", True),
        (0x0400, FLOAT_CFG, True),
        (0x0400, cfg2(15, {"V2": 0}), False),
        (0xFFFF, b"", False),
        (0x0800, b"", False),
    ],
)
def test_a_change_of_configuration_without_a_new_one_gets_a_warning(word, then, warns, tmp_path, recwarn):
    (tmp_path / "a.bin").write_bytes(FLOAT_CFG + with_status([0, word, word]) + then + with_status([0, 0], first=3))
    assert len(pmuclean.read(tmp_path / "a.bin")) == 5
    assert any('"Station A" announces a change of configuration' in str(one.message) for one in recwarn) == warns


def test_numbered_phasors_a_third_of_a_turn_apart_are_phases(parse):
    angles = np.radians([10, -110, 130, -5])
    body = struct.pack(">H10f", 0, *np.ravel([[100, 100, 100, 7], angles], "F"), 60, 0)
    (row,) = parse(cfg2(15, {"PHS 1": 0, "PHS 2": 0, "PHS 3": 0, "PHS 4": 1 << 24}) + frame(0, body)).itertuples()
    assert (row.v_mag, row.v_ang_b, row.i_mag) == pytest.approx((100, -110, 7))


def comtrade(encoding, rate=0, zone=""):
    """A record of 4 samples, whose third lacks its magnitude and has bit 15 of its status set."""
    analogs = [("Bus", "Pm", "kV", 0.01, 0), ("Bus", "Pa", "Rads", 0.001, 0), ("Freq", "F", "Hz", 0.001, 60)]
    lines = ["Archive,1,2013", "19,3A,16D"]
    lines += [
        f"{n},Sub:1:{name},{code},,{unit},{a},{b},0,-9,9,1,1,P" for n, (name, code, unit, a, b) in enumerate(analogs)
    ]
    lines += [f"{bit},Sub:1:BIT{bit},S{bit:X},,0" for bit in range(16)]
    lines += ["60", str(int(bool(rate))), f"{rate},4", *["04/03/2021,10:00:00.000000"] * 2, encoding, "1", zone]
    missing = {"ASCII": 99_999, "BINARY": -(2**15), "BINARY32": -(2**31), "FLOAT32": np.nan}[encoding]
    data = b""
    for n in range(4):
        row, status = (n + 1, 0 if rate else n * 100_000, missing if n == 2 else 13_200 + n, 500, 20), (n == 2) << 15
        if encoding == "ASCII":
            data += ",".join(map(str, [*row, *(status >> bit & 1 for bit in range(16))])).encode() + b"\r\n"
        else:
            data += struct.pack(f"<II3{dict(BINARY='h', BINARY32='i', FLOAT32='f')[encoding]}H", *row, status)  # noqa: C408
    return "\r\n".join(lines).encode() + b"\r\n", data


def cff(encoding, **options):
    cfg, data = comtrade(encoding, **options)
    return b"--- file type: CFG ---\r\n%b--- file type: DAT %b: %d ---\r\n%b" % (
        cfg,
        encoding.encode(),
        len(data),
        data,
    )


@pytest.mark.parametrize("encoding", ["ASCII", "BINARY", "BINARY32", "FLOAT32"])
@pytest.mark.parametrize("rate", [0, 10])
def test_comtrade(encoding, rate, parse, same, tmp_path):
    expected = pd.DataFrame(
        {
            "ts": pd.date_range("2021-03-04T10:00Z", periods=4, freq="100ms", unit="us"),
            "pmu_id": "Sub:1",
            "v_mag": [132_000, 132_010, np.nan, 132_030],
            "v_ang": np.degrees(0.5),
            "freq": 60.02,
            "stat": [0, 0, 0x8000, 0],
        }
    )
    cfg, data = comtrade(encoding, rate)
    (tmp_path / "a.DAT").write_bytes(data)
    same(parse(cfg, "a.cfg"), expected, exact=False)
    later = expected.assign(ts=expected.ts + pd.Timedelta("5.5h"))
    same(parse(cff(encoding, rate=rate, zone="-5h30,-5h30"), "b.cff"), later, exact=False)


def test_comtrade_of_waveforms_or_without_its_data_is_refused(parse):
    with pytest.raises(PmucleanError, match="not phasor data"):
        parse(cff("ASCII", rate=4_800), "a.cff")
    with pytest.raises(PmucleanError, match=r"no \.dat"):
        parse(comtrade("ASCII")[0], "a.cfg")


def sentences():
    payloads = [f"K1,{17_455 + n / 10:.3f},1.55{n},59.96{n}" for n in range(10)]
    return "".join(f"${text}*{reduce(int.__xor__, text.encode()):02X}\r" for text in payloads).encode()


SENTENCE_COLUMNS = ["pmu_id", "ts", "v_mag", "freq"]


def test_a_line_with_a_wrong_checksum_is_rejected(parse):
    frames = parse(sentences().replace(b"1.553", b"1.953"), "2012-12-12_K1.csv", columns=SENTENCE_COLUMNS)
    assert (len(frames), frames.pmu_id[0], frames.ts[0]) == (9, "K1", pd.Timestamp("2012-12-12T04:50:55Z"))
    assert frames.attrs["rejects"] == {"the line's checksum is wrong": 1}


ROWS = "".join(f'14/03/2021 10:00:00.{n // 2};"P{n % 2}";132,{n};{n}0,5;60,0{n};0x0\n' for n in range(12))
SOUND = {
    "a.csv": f"Title\nTime;Station;V (kV);Angle;Freq;Stat\n{ROWS}".encode(),
    "a.csv.gz": gzip.compress(f"ts;pmu_id;v_mag;v_ang;freq;stat\n{ROWS}".encode(), mtime=0),
    "j_20210314_100000.csv": b"Time,A,A\nT,F,VM\nsec,HZ,KV\n,a,b\n0,60,1\n0.1,60.1,2\n0.2,60,3\n",
    "tall.csv": b"time,tag,value\n1615716000.0,A:freq,60\n1615716000.0,A:vm,1\n1615716000.1,A:freq,60.1\n",
    "2012-12-12_K1.csv": sentences(),
    "a.bin": FLOAT_CFG + b"".join(stream(6)),
    "a.pdat": pdat(b"".join(stream(6))),
    "tcp.pcap": pcap(segments([FLOAT_CFG, *stream(6)], size=50, syn=True)),
    "udp.pcapng": pcapng(datagrams([FLOAT_CFG, *stream(6)])),
    "a.cff": cff("ASCII"),
    "b.cff": cff("BINARY", rate=10),
}
INSERTS = st.binary(max_size=4) | st.sampled_from([b'"', b"\n", b"9"])
EDITS = st.lists(st.tuples(st.floats(0, 1), st.integers(0, 30), INSERTS), max_size=4)


def garbled(content, edits):
    for where, n_removed, inserted in edits:
        at = int(where * len(content))
        content = content[:at] + inserted + content[at + n_removed :]
    return content


def survives(parse, content, name, **options):
    """Frames, or an error that a reader raised on purpose: the catch-all is for the decoders of other libraries."""
    try:
        return parse(content, name, **options)
    except PmucleanError as error:
        assert name in str(error)
        assert error.__cause__ is None or name.endswith(".gz")
        return None


@pytest.mark.parametrize("name", SOUND)
@settings(suppress_health_check=[HealthCheck.function_scoped_fixture])
@given(edits=EDITS, kept=st.just(1.0) | st.floats(0, 1))
def test_cut_and_garbled_files_give_frames_or_a_clear_error(name, parse, edits, kept):
    content = garbled(SOUND[name], edits)
    frames = survives(parse, content[: int(kept * len(content))], name, columns=SENTENCE_COLUMNS * ("K1" in name))
    if frames is not None:
        assert frames.ts.notna().all() and frames.pmu_id.notna().all()
        if name in ("a.bin", "tcp.pcap", "udp.pcapng") and len(frames):
            assert set(frames.v_mag) <= set(range(1000, 1006))


@pytest.mark.parametrize(("kind", "body"), [(3, FLOAT_CFG[14:-2]), (5, b"\0\0" + cfg3_body())], ids=["cfg2", "cfg3"])
@settings(suppress_health_check=[HealthCheck.function_scoped_fixture])
@given(edits=EDITS)
def test_a_garbled_configuration_with_a_right_checksum(kind, body, parse, edits):
    frames = survives(parse, frame(kind, garbled(body, edits)) + b"".join(stream(3)), "a.bin")
    assert frames is None or len(frames) == 3
