"""Which rows exist and which gaps are filled, whatever the filler."""

from dataclasses import replace
from datetime import UTC, datetime

import numpy as np
import pandas as pd
import pytest

import pmuclean
from pmuclean.config import resolve
from pmuclean.engine.fill import fill_block
from pmuclean.engine.local import clean_frames
from pmuclean.engine.series import Series
from pmuclean.frames.quality import Quality
from pmuclean.readers import from_pandas
from pmuclean.simulate import Scenario, simulate

PLAIN = {"detect.method": "rules", "fill.method": "line"}
START = datetime(2024, 3, 1, 23, 58, tzinfo=UTC)  # midnight, and so a Block's edge, comes at 120 s
QUIET = Scenario(n_pmus=2, duration_s=240, fps=10, start=START, lost=0, bad=0, repeated=0)


@pytest.fixture(scope="module")
def whole():
    return simulate(QUIET).frames()


def during(frames, start_s, stop_s, pmu_id=None):
    seconds = (frames["ts"] - START).dt.total_seconds()
    return (seconds >= start_s) & (seconds < stop_s) & (frames["pmu_id"] == pmu_id if pmu_id else True)


def repairs_of(frames):
    config = resolve(PLAIN)
    return clean_frames(from_pandas(frames, config.input).frames, config).repairs.to_pandas()


@pytest.mark.parametrize("start_s", [20, 61, 90, 119, 120])
@pytest.mark.parametrize(("length_s", "filled"), [(60, True), (60.1, False)])
def test_the_limit_on_one_pmus_gap_is_the_same_across_midnight(whole, start_s, length_s, filled):
    gap = during(whole, start_s, start_s + length_s - 0.05, "PMU001")
    cleaned = pmuclean.clean(whole[~gap], PLAIN)
    assert len(cleaned) == len(whole) - (0 if filled else gap.sum())
    assert cleaned["freq"].notna().all()


@pytest.mark.parametrize(("length_s", "filled"), [(10, True), (10.1, False)])
def test_the_limit_on_a_blackout(whole, length_s, filled):
    gap = during(whole, 115, 115 + length_s - 0.05)
    assert len(pmuclean.clean(whole[~gap], PLAIN)) == len(whole) - (0 if filled else gap.sum())


def test_a_gap_that_holds_a_long_blackout_stays_empty_whole_and_is_listed(whole):
    gap = during(whole, 20, 50, "PMU001") | during(whole, 30, 45)
    assert len(pmuclean.clean(whole[~gap], PLAIN)) == len(whole) - gap.sum()
    listed = repairs_of(whole[~gap]).query("channel == 'freq'")
    assert listed[["pmu_id", "n_frames", "method"]].to_numpy().tolist() == [
        ["PMU001", 300, "none"],
        ["PMU002", 150, "none"],
    ]


def test_one_channel_lost_for_too_long_is_null_and_listed(whole):
    gap = during(whole, 10, 80, "PMU001")
    damaged = whole.assign(freq=whole["freq"].mask(gap))
    cleaned = pmuclean.clean(damaged, PLAIN)
    assert cleaned["freq"].isna().tolist() == gap.tolist()
    assert (cleaned.loc[gap, "freq_quality"] == Quality.MISSING).all()
    assert repairs_of(damaged)[["channel", "n_frames", "method"]].to_numpy().tolist() == [["freq", 700, "none"]]


def test_no_row_lies_outside_a_pmus_own_time(whole):
    given = whole[~during(whole, 0, 5, "PMU001") & ~during(whole, 230, 240, "PMU002")]
    assert len(pmuclean.clean(given, PLAIN)) == len(given)


def test_a_channel_that_a_pmu_lacks_is_not_measured(whole):
    without = whole["pmu_id"] == "PMU001"
    cleaned = pmuclean.clean(whole.assign(i_mag=whole["i_mag"].mask(without)), PLAIN)
    assert (cleaned.loc[without, "i_mag_quality"] == Quality.NOT_MEASURED).all()
    assert cleaned["p"].isna().tolist() == without.tolist()


@pytest.mark.parametrize("slow", [(100, 240), (0, 100), (100, 125), (121, 240)])
def test_a_change_of_rate_invents_no_rows(slow):
    fast = simulate(replace(QUIET, fps=60)).frames(truth=True)
    given = fast[~(during(fast, *slow, "PMU001") & (np.arange(len(fast)) // 2 % 2 == 1))].reset_index(drop=True)
    pd.testing.assert_frame_equal(pmuclean.clean(given, PLAIN)[given.columns], given)


@pytest.mark.parametrize("convention", [lambda a: (a + 180) % 360 - 180, lambda a: a % 360, lambda a: a])
def test_filled_angles_follow_the_sources_convention(whole, convention):
    rows = whole[whole["pmu_id"] == "PMU001"][["ts", "pmu_id"]].assign(v_ang=convention(0.77 * np.arange(2400) + 0.1))
    cleaned = pmuclean.clean(rows[np.arange(2400) % 7 != 3], PLAIN)
    np.testing.assert_allclose(cleaned["v_ang"], rows["v_ang"], atol=1e-6)


def test_a_repaired_frame_has_the_modified_bit(whole):
    gap = during(whole, 10, 11, "PMU001")
    cleaned = pmuclean.clean(whole[~gap].assign(stat=0x0800), PLAIN)
    assert cleaned["stat"].tolist() == np.where(gap, 0x0200, 0x0800).tolist()


def test_power_is_good_only_if_both_phasors_are(whole):
    rows = whole[whole["pmu_id"] == "PMU001"].sort_values("ts")[:20].reset_index(drop=True).assign(stat=0)
    for row, name in enumerate(("v_mag", "v_ang", "i_mag", "i_ang", "freq")):
        rows.loc[2 + 2 * row, name] = np.nan
    rows.loc[15, "stat"] = 0x1000
    codes = pmuclean.clean(rows, PLAIN)["pq_quality"]
    assert codes[codes != 0].to_dict() == dict.fromkeys((2, 4, 6, 8), Quality.MISSING) | {15: Quality.STATUS}
    assert (pmuclean.clean(rows[["ts", "pmu_id", "freq"]], PLAIN)["pq_quality"] == Quality.NOT_MEASURED).all()


def test_power_is_that_of_one_phase():
    times = pd.date_range(START, periods=2, freq="100ms")
    rows = pd.DataFrame({"ts": times, "pmu_id": "A", "v_mag": 200.0, "v_ang": 10.0, "i_mag": 5.0, "i_ang": -50.0})
    np.testing.assert_allclose(pmuclean.clean(rows, PLAIN)[["p", "q"]], [[500, 866.0254]] * 2)


def test_a_fleet_too_large_for_one_block_is_cleaned_in_groups():
    recording = simulate(Scenario(n_pmus=300, duration_s=3, bad=0))
    cleaned = pmuclean.clean(recording.frames(), PLAIN)
    kept = ~np.isnan(recording.damaged[:, :, 0]).ravel()
    assert (cleaned["v_mag_quality"] == 0).tolist() == kept.tolist()
    assert (cleaned["v_mag"][kept] == recording.truth[:, :, 0].ravel()[kept]).all()


def test_no_frames_give_no_rows(whole):
    assert list(pmuclean.clean(whole.iloc[:0]).columns) == list(pmuclean.clean(whole.iloc[:4], PLAIN).columns)


def test_a_sequence_computed_from_a_frozen_phase_is_repaired(whole, tmp_path):
    own = whole[whole["pmu_id"] == "PMU001"].reset_index(drop=True)
    phases = own[["ts", "pmu_id"]].copy()
    for turn, phase in enumerate("abc"):
        phases[f"v_mag_{phase}"], phases[f"v_ang_{phase}"] = own["v_mag"], (own["v_ang"] - 120 * turn + 180) % 360 - 180
    phases.loc[501:600, ["v_mag_b", "v_ang_b"]] = phases.loc[500, ["v_mag_b", "v_ang_b"]].to_numpy(float)
    phases.to_parquet(tmp_path / "phases.parquet")
    cleaned = pmuclean.clean(pmuclean.read(tmp_path / "phases.parquet"), PLAIN)
    assert np.flatnonzero(cleaned["v_mag_quality"] == Quality.FROZEN).tolist() == list(range(501, 601))


def filled_from(values, codes):
    """Fill PMUs of (pmu, channel, frame) values at 10 frames/s, as the detector has coded them."""
    channels, arrived = ("v_mag", "v_ang", "i_mag", "i_ang", "freq"), np.ones(values.shape[2], bool)
    rows = [
        Series(f"P{pmu}", 10, 0, channels, arrived, values[pmu], None, 60.0, 0, 0, codes[pmu])
        for pmu in range(len(values))
    ]
    return np.array([pmu.values for pmu in fill_block(0, rows, resolve({}))])


@pytest.fixture
def live():
    """Values and codes of two PMUs over 100 s."""
    levels = np.array([1e5, 10, 500, -20, 60])[:, None]
    values = levels * (1 + 1e-4 * np.random.default_rng(0).normal(size=(2, 5, 1000)))
    return values, np.zeros(values.shape, np.uint8)


def kill(values, codes, frames, magnitude=0.0):
    values[0, [0, 2], frames], codes[0, [1, 3, 4], frames] = magnitude, Quality.NO_SIGNAL


@pytest.mark.parametrize("code", [Quality.ZERO, Quality.FROZEN, Quality.STATUS, Quality.IMPOSSIBLE])
@pytest.mark.parametrize(("n_frames", "filled"), [(100, True), (101, False)])
def test_a_padded_blackout_has_the_limit_of_a_blackout(live, code, n_frames, filled):
    values, codes = live
    codes[:, :, 300 : 300 + n_frames] = code
    assert np.isnan(filled_from(values, codes)).sum() == (0 if filled else 10 * n_frames)


def test_padding_does_not_cut_a_long_gap_into_short_ones(live):
    values, codes = live
    codes[0, :, 100:200], values[0, :, 200:850], codes[0, :, 850:900] = Quality.FROZEN, np.nan, Quality.ZERO
    assert np.isnan(filled_from(values, codes)[0, :, 100:900]).all()


@pytest.mark.parametrize("magnitude", [0.0, 0.3])
def test_no_fill_joins_a_live_line_to_a_dead_one_and_a_dead_one_stays_dead(live, magnitude):
    values, codes = live
    kill(values, codes, np.s_[300:700], magnitude)
    lost = np.r_[290:295, 298:303, 400:420, 695:705]
    values[0, :, lost], codes[0, :, lost] = np.nan, Quality.GOOD
    filled = filled_from(values, codes)[0]
    assert np.isnan(filled[:, np.r_[298:303, 695:705]]).all()
    assert (filled[[0, 2], 303:695] == magnitude).all() and np.isnan(filled[[1, 3, 4], 300:700]).all()
    np.testing.assert_allclose(filled[:, 290:295], values[1, :, 290:295], rtol=1e-3)


def test_an_open_breaker_leaves_the_voltage_to_be_filled(live):
    values, codes = live
    values[0, 2, 300:], codes[0, 3, 300:] = 0.0, Quality.NO_SIGNAL
    values[0, :, 295:305], codes[0, :, 295:305] = np.nan, Quality.GOOD
    assert np.isnan(filled_from(values, codes)[0, :, 295:305]).all(axis=1).tolist() == [False, False, True, True, False]


def test_a_dead_line_does_not_light_a_blackout(live):
    values, codes = live
    kill(values, codes, np.s_[100:900])
    values[1, :, 300:500] = np.nan
    assert np.isnan(filled_from(values, codes)[1, :, 300:500]).all()
