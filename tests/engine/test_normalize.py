import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from hypothesis.extra.numpy import arrays

import pmuclean
from pmuclean.engine.ingest import deliveries, time_of
from pmuclean.engine.local import normalize_frames
from pmuclean.engine.packing import pack_series, unpack_series
from pmuclean.frames.scaling import scale
from pmuclean.readers import from_pandas
from pmuclean.settings import Config
from pmuclean.simulate import Scenario, simulate

T0 = pd.Timestamp("2024-03-01T12:00:00Z")
PLAIN = {"detect.method": "rules", "fill.method": "line"}


def frames(ms, **channels):
    return pd.DataFrame({"ts": T0 + pd.to_timedelta(ms, unit="ms"), "pmu_id": "A", **channels})


def normalized(table):
    return normalize_frames(from_pandas(table, Config().input).frames, Config())


def test_cut_and_rounded_stamps_are_the_same_frames():
    (series,) = normalized(frames([0, 33, 66, 100, 0, 33, 67, 100], freq=[60.0, 60.1, 60.2, 60.3] * 2))
    assert (series.fps, series.nominal_hz, series.n_duplicate, series.n_conflict) == (30, 60, 4, 0)
    assert series.values.tolist() == [[60.0, 60.1, 60.2, 60.3]]


@given(st.permutations(range(7)))
def test_of_conflicting_rows_the_one_nearest_its_neighbours_wins_in_any_order(order):
    rows = frames([0, 100, 200, 200, 200, 300, 400], v_mag=[10.0, 11.0, 3.0, 12.1, 50.0, 13.0, 14.0])
    (series,) = normalized(rows.iloc[list(order)])
    assert series.values.tolist() == [[10.0, 11.0, 12.1, 13.0, 14.0]]
    assert (series.n_duplicate, series.n_conflict) == (2, 2)


def test_a_row_with_an_error_bit_loses():
    (series,) = normalized(frames([0, 100, 100, 200], v_mag=[1.0, 1.0, 1.5, 1.0], stat=[0, 0x8000, 0, 0]))
    assert series.values[0, 1] == 1.5
    assert series.stat.tolist() == [0, 0, 0]


def test_a_row_with_a_doubtful_time_loses_to_a_good_one_and_beats_an_error():
    rows = frames([0, 100, 100, 200, 200, 300], v_mag=[1, 1, 1.5, 1, 1.5, 1], stat=[0, 0x1000, 0, 0x8000, 7 << 6, 0])
    (series,) = normalized(rows)
    assert series.stat.tolist() == [0, 0, 7 << 6, 0]


@pytest.mark.parametrize(("before", "after"), [(30, 25), (25, 30), (50, 60), (24, 25), (12, 10)])
@pytest.mark.parametrize("change_s", [-40, -1, 0, 2])
@pytest.mark.filterwarnings("error")
def test_every_frame_keeps_its_stamp_when_the_rate_changes_near_a_blocks_edge(before, after, change_s):
    seconds = np.append(np.arange(-60 * before, change_s * before) / before, change_s + np.arange(30 * after) / after)
    rows = frames(np.round(1e3 * seconds), v_mag=1000.0 + np.arange(len(seconds)))
    cleaned = pmuclean.clean(rows, PLAIN).sort_values("ts")
    assert cleaned["v_mag"].tolist() == rows["v_mag"].tolist() and not cleaned["v_mag_quality"].any()
    assert np.abs(cleaned["ts"].to_numpy() - rows["ts"].to_numpy()).max() <= pd.Timedelta("0.5ms")


@settings(max_examples=150, derandomize=True, deadline=None)
@given(st.integers(1_100, 70_000), st.integers(-120, 120), st.integers(0, 40), st.integers(0, 40), st.integers(0, 30))
def test_no_slow_row_is_lost_or_doubled_at_a_blocks_edge(period_ms, edge_ms, n_before, n_after, jitter_ms):
    ms = period_ms * np.arange(-n_before, n_after + 1)
    ms += edge_ms + np.random.default_rng(period_ms).integers(0, jitter_ms + 1, len(ms))
    rows = frames(ms, v_mag=1000.0 + np.arange(len(ms)))
    cleaned = pmuclean.clean(rows, PLAIN).sort_values("ts")
    assert cleaned["v_mag"].tolist() == rows["v_mag"].tolist()
    assert np.abs(cleaned["ts"].to_numpy() - rows["ts"].to_numpy()).max() <= pd.Timedelta("100ms")


def test_rows_with_different_channels_merge():
    rows = pd.concat([frames([0, 100], v_mag=[1.0, 2.0]), frames([0, 100], v_ang=[5.0, 6.0])])
    (series,) = normalized(rows)
    assert series.values.tolist() == [[1.0, 2.0], [5.0, 6.0]]
    assert series.n_conflict == 0


def test_a_stamp_just_before_a_block_snaps_into_it():
    ms = np.arange(-20, 20) * 100
    ms[20] = -1
    cleaned = pmuclean.clean(frames(ms, v_mag=np.arange(40.0) + 1000), PLAIN)
    assert cleaned.loc[cleaned["ts"] == T0, ["v_mag", "v_mag_quality"]].to_numpy().tolist() == [[1020.0, 0]]


@given(arrays(np.float64, (2, 6)))
def test_only_a_missing_value_scales_to_minus_two(values):
    scaled = scale(values)
    assert ((scaled == -2) == np.isnan(values)).all()
    assert (np.abs(scaled[~np.isnan(values)]) <= 1).all()


def test_packing_carries_values_bit_for_bit():
    series = normalized(simulate(Scenario(n_pmus=2, duration_s=40, nominal_hz=50)).frames())
    unpacked = unpack_series(pack_series(series).to_batches())
    assert [(s.pmu_id, s.first_frame, s.values.tobytes()) for s in unpacked] == [
        (s.pmu_id, s.first_frame, s.values.tobytes()) for s in series
    ]
    assert {s.nominal_hz for s in unpacked} == {50}


def test_every_row_is_kept_or_a_duplicate():
    rows = simulate(Scenario(n_pmus=3, duration_s=320, repeated=0.1)).frames()
    series = normalized(rows)
    assert sum(s.arrived.sum() for s in series) == len(rows.drop_duplicates(["ts", "pmu_id"]))
    assert sum(s.arrived.sum() + s.n_duplicate for s in series) == len(rows)


def test_rows_from_other_decades_are_rejected_and_build_no_grid():
    rows = frames([0, 100, 200], freq=60.0)
    strays = rows.assign(ts=pd.to_datetime(["1970-01-01", "1970-01-02", "2236-02-07"], utc=True))
    with pytest.warns(UserWarning, match="3 rows were rejected"):
        assert len(pmuclean.clean(pd.concat([rows, strays]), PLAIN)) == 3


@pytest.mark.parametrize(("last_ms", "spills"), [(-100, False), (-1, True)])
def test_a_delivery_reaches_into_the_next_stretch_only_if_its_last_stamp_can_snap_there(last_ms, spills):
    (row,) = deliveries(from_pandas(frames([-300, -200, last_ms], freq=60.0), Config().input).frames)
    assert (time_of(row)[1] > T0.timestamp()) == spills
