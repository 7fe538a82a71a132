"""Messages give the frames that a file would, however they are cut into batches."""

import json
import struct
from datetime import UTC, datetime

import numpy as np
import pandas as pd
import pyarrow as pa
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import pmuclean
from pmuclean.config import resolve
from pmuclean.simulate import Scenario, simulate
from pmuclean.stream.fields import TICKS_AT_1970
from pmuclean.stream.messages import Decoder, Message, joined
from pmuclean.stream.replay import as_messages, in_time_order
from tests.readers import wire
from tests.readers.test_binary import FLOAT_CFG, cfg3_body, frame, stream

NOON_S = 1_709_294_400
GOOD = b'{"ts": 1709294400, "pmu_id": "A", "freq": 60.0}'


def decode(*batches, settings=None):
    """Frames and rejects, with a restart after each batch. A message is a body, or a key and a body."""
    settings, saved, offset, tables, rejects = resolve(settings).input, None, 0, [], []
    for batch in (*batches, []):
        pairs = [sent if isinstance(sent, tuple) else (None, sent) for sent in batch]
        decoder = Decoder(settings, saved)
        decoded = decoder.decode([Message(0, offset + number, *pair) for number, pair in enumerate(pairs)])
        saved, offset = json.loads(json.dumps(decoder.saved())), offset + len(pairs)
        tables, rejects = [*tables, decoded.frames], rejects + decoded.rejects
    return joined(tables).to_pandas(), rejects


def as_json(content):
    return json.dumps(content).encode()


def ordered(frames):
    return frames.sort_values(["ts", "pmu_id"], ignore_index=True)


def test_a_replay_keeps_every_bit_and_goes_by_time():
    rows = simulate(Scenario(n_pmus=2, duration_s=70, fps=5, repeated=0)).frames()
    rows.loc[:2, "freq"] = [np.inf, -np.inf, np.nan]
    files = [pa.Table.from_pandas(own, preserve_index=False) for _, own in rows.groupby("pmu_id")]
    frames, rejects = decode([body for table in in_time_order(files) for _, _, body in as_messages(table)])
    assert frames["ts"].is_monotonic_increasing and not rejects
    pd.testing.assert_frame_equal(ordered(frames), ordered(rows), check_exact=True)


@pytest.mark.parametrize(
    "ts",
    [
        "2024-03-01T12:00:00.5Z",
        "2024-03-01 13:00:00.500+01:00",
        "2024-03-01 12:00:00.5000000",
        "1709294400.5",
        NOON_S + 0.5,
        NOON_S * 10**3 + 500,
        NOON_S * 10**6 + 500_000,
        NOON_S * 10**9 + 5 * 10**8,
        NOON_S * 10**7 + 5 * 10**6 + TICKS_AT_1970,
    ],
)
def test_spellings_of_time(ts):
    frames, _ = decode([as_json({"ts": ts, "pmu_id": 7, "freq": "60.5", "stat": "0x2000"})])
    assert frames.values.tolist() == [[datetime(2024, 3, 1, 12, 0, 0, 500_000, UTC), "7", 60.5, 0x2000]]


@pytest.mark.parametrize(
    ("body", "reason"),
    [
        (None, "empty"),
        (b"\xff\x00", "neither JSON"),
        (b"[" * 100_000, "neither JSON"),
        (b"[]", "no object"),
        (b'{"ts": 1709294400, "pmu_id": "A"}', "neither a channel"),
        (b'{"ts": "noon", "pmu_id": "A", "freq": 60}', "time"),
        (b'{"ts": 1e999, "pmu_id": "A", "freq": 60}', "time"),
        (b'{"ts": 1709294400, "freq": 60}', "name"),
        (b'{"ts": 1709294400, "pmu_id": "\\ud800", "freq": 60}', "name"),
        (b'{"ts": 1709294400, "pmu_id": "A", "freq": true}', "no number"),
        (b'{"ts": 1709294400, "pmu_id": "A", "freq": 60, "stat": 70000}', "status word"),
        (stream(1)[0], "no configuration"),
        (stream(1)[0][:-1] + b"?", "garbled"),
    ],
    ids=lambda value: str(value)[:40],
)
def test_a_bad_message_is_rejected_with_its_offset(body, reason):
    frames, [(place, reject)] = decode([GOOD, body, GOOD])
    assert (len(frames), place, reject.n_rows) == (2, "/0@1", 1)
    assert reason in reject.reason


def test_a_bad_item_costs_an_array_only_that_item():
    frames, [(_, reject)] = decode([b"[" + b",".join([GOOD, b"3", GOOD]) + b"]"])
    assert (len(frames), reject.example) == (2, "item 1: 3")


KEYS = st.sampled_from(["ts", "pmu_id", "freq", "v_ang", "stat", "tag", "value", "time", "unit", "name", "\udc00"])
CELLS = st.none() | st.booleans() | st.integers() | st.floats() | st.text(max_size=5) | st.lists(st.none(), max_size=1)
OBJECTS = st.dictionaries(KEYS, CELLS | st.sampled_from([NOON_S, "A.freq", "B:VA mag", "kV"]), min_size=3)


@settings(max_examples=30)
@given(
    st.lists(st.binary(max_size=30) | OBJECTS.map(as_json), max_size=6), st.none() | st.binary(min_size=12, max_size=12)
)
def test_whatever_comes_is_accounted_for(bodies, key):
    frames, rejects = decode([*((key, body) for body in bodies), GOOD])
    assert 1 <= len(frames) <= len(bodies) + 1 - sum(reject.n_rows for _, reject in rejects)


def test_raw_frames_outlive_a_restart(tmp_path):
    sent = stream(40)
    (tmp_path / "all.bin").write_bytes(FLOAT_CFG + b"".join(sent))
    frames, rejects = decode([sent[0], FLOAT_CFG], sent[1:9], [b"".join(sent[9:])])
    assert not rejects
    pd.testing.assert_frame_equal(frames, pmuclean.read(tmp_path / "all.bin"), check_dtype=False, check_exact=True)


@pytest.mark.parametrize(("other", "name"), [("Station B", "Station B"), ("Station A", "Station A@elm")])
@pytest.mark.parametrize("size", [1, 7, 100])
def test_devices_that_share_an_idcode_are_told_apart_by_key(other, name, size):
    oak = [(b"oak", body) for body in (FLOAT_CFG, *stream(10, level=1000))]
    elm = [(b"elm", body) for body in (wire.cfg2(15, {"V1": 0}, station=other), *stream(10, level=2000))]
    sent = [message for pair in zip(oak, elm, strict=True) for message in pair]
    frames, rejects = decode(*(sent[start : start + size] for start in range(0, len(sent), size)))
    assert not rejects and len(frames) == 20
    assert frames.groupby("pmu_id")["v_mag"].mean().round(-3).to_dict() == {"Station A": 1000, name: 2000}


def test_keys_that_differ_for_every_message_name_no_device():
    sent = [(str(number).encode(), body) for number, body in enumerate([FLOAT_CFG, *stream(10)] * 2)]
    frames, rejects = decode(sent[:5], sent[5:15], sent[15:])
    assert not rejects and frames["pmu_id"].tolist() == ["Station A"] * 20


def test_a_configuration_in_parts_outlives_restarts():
    parts = [frame(5, index.to_bytes(2) + part) for index, part in ((1, cfg3_body()[:20]), (0xFFFF, cfg3_body()[20:]))]
    frames, _ = decode(parts[:1], parts[1:], [frame(0, struct.pack(">H8f", 0, 100, 0.25, 3, 0.25, 4, 0.25, 60, 0))])
    assert frames["i_mag"].tolist() == [6, 8]


POINTS = {1: "Bus.freq", 2: "Bus.v_real [kV]", 3: "Bus.v_imag [kV]", 4: "Other.freq"}


def in_json(us, point, value, quality=0):
    return as_json({"tag": point, "time": us, "value": value})


def in_binary(us, point, value, quality=0):
    return struct.pack("<qI", us * 10 + TICKS_AT_1970, point), struct.pack("<BBd", 3, quality, value)


def in_text(us, point, value, quality=0):
    return f"{pd.Timestamp(us, unit='us'):%Y-%m-%d %H:%M:%S.%f}0,{point}".encode(), f"3,{quality},{value}".encode()


@pytest.mark.parametrize("spelled", [in_json, in_binary, in_text])
def test_a_message_per_value_is_read_like_a_dump(spelled, tmp_path):
    values = [(NOON_S * 10**6 + n * 100_000, point, 60 + n * point / 1000) for n in range(40) for point in POINTS]
    settings = {"input.columns": {str(point): target for point, target in POINTS.items()}}
    dump = pd.DataFrame(values, columns=["time", "tag", "value"]).assign(tag=lambda rows: "p" + rows["tag"].astype(str))
    dump.to_csv(tmp_path / "dump.csv", index=False)
    filed = pmuclean.read(tmp_path / "dump.csv", {"input.columns": {f"p{n}": to for n, to in POINTS.items()}})
    sent = [spelled(*value) for value in values]
    frames, rejects = decode(sent[:54], sent[54:102], sent[102:], settings=settings)  # both cuts lie within a phasor
    assert not rejects
    pd.testing.assert_frame_equal(ordered(frames), ordered(filed), check_exact=True)


def test_values_that_cannot_be_used_cost_only_themselves():
    settings = {"input.columns": {"1": "Bus.freq", "2": "Far.freq_dev"}}
    us = NOON_S * 10**6
    batches = [in_binary(us, 1, 60.0)], [], [in_binary(us + 1, 1, 61.0, quality=1), in_binary(us + 2, 9, 1.0)], []
    frames, rejects = decode(*batches, [in_binary(us + 3, 2, 0.1), in_binary(us + 3, 1, 62.0)], settings=settings)
    assert frames["freq"].tolist() == [60, 62]
    assert [reject.n_rows for _, reject in rejects] == [1, 1, 1]
    for (_, reject), said in zip(rejects, ("bad", "no PMU channel", "input.nominal_hz"), strict=True):
        assert said in reject.reason


def test_small_angles_of_a_stream_are_degrees_unless_the_settings_say_otherwise():
    sent = [as_json({"PointTag": "Bus1 Voltage Angle", "Timestamp": NOON_S + n, "Value": 1.0}) for n in range(3)]
    assert decode(sent)[0]["v_ang"].tolist() == [1.0] * 3
    assert decode(sent, settings={"input.angle_unit": "rad"})[0]["v_ang"].round(1).tolist() == [57.3] * 3
