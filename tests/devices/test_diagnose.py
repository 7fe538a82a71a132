"""Planted faults are found, and what the grid does is not."""

from dataclasses import replace
from datetime import UTC, datetime

import numpy as np
import pandas as pd
import pytest
from scipy.signal import lfilter

import pmuclean
from pmuclean.devices.examine import examine
from pmuclean.devices.faults import find_faults
from pmuclean.devices.fleet import Track
from pmuclean.frames.channels import MAIN_CHANNELS
from pmuclean.frames.phasors import wrap
from pmuclean.simulate import Scenario, simulate
from pmuclean.simulate.device_faults import DeviceFault
from pmuclean.simulate.disturbances import KINDS
from pmuclean.simulate.scenes import draw_scene

# Midnight, which also ends a Block, comes 150 s in.
NIGHT = Scenario(6, 330, fps=10, start=datetime(2024, 3, 1, 23, 57, 30, tzinfo=UTC), n_events=2, seed=1)


def frames_with(*faults, **changes):
    return simulate(replace(NIGHT, faults=tuple(DeviceFault(*fault) for fault in faults), **changes)).frames()


def seconds(times):
    return (times - NIGHT.start).dt.total_seconds()


def diagnose(frames, settings=None):
    found = pmuclean.diagnose(frames, settings)
    return found.assign(start=seconds(found["start"]), end=seconds(found["end"]))


def assert_is(found, kind, start_s, end_s, size):
    assert found[["pmu_id", "kind"]].values.tolist() == [["PMU003", kind.replace("sawtooth", "clock_drift")]]
    assert found[["start", "end"]].values[0] == pytest.approx([start_s, end_s], abs=3)
    assert found["size"][0] == pytest.approx(np.nan if size is None else size, rel=0.1, nan_ok=True)
    assert 0.5 <= found["confidence"][0] <= 1


@pytest.mark.parametrize(
    ("kind", "size"),
    [
        ("time_shift", 1),
        ("time_shift", -0.5),
        ("time_shift", 90),
        ("clock_drift", -0.4),
        ("sawtooth", 1),
        ("angle_offset", 7.5),
        ("angle_offset", -120),
        ("scale", 1000),
        ("scale", 3**-0.5),
        ("frequency_bias", 0.01),
        ("phase_order", None),
    ],
)
def test_a_fault_across_midnight_is_one_row(kind, size):
    assert_is(diagnose(frames_with((kind, 2, 120, 210, size))), kind, 120, 210, size)


@pytest.mark.parametrize(
    ("kind", "size"), [("time_shift", 1), ("clock_drift", 0.6), ("frequency_bias", -0.02), ("phase_order", None)]
)
def test_a_fault_that_was_always_there(kind, size):
    assert_is(diagnose(frames_with((kind, 2, 0, 330, size))), kind, 0, 330, size)


def test_an_offset_that_is_never_undone_lasts_to_the_last_frame():
    assert_is(diagnose(frames_with(("angle_offset", 2, 40, 330, 30))), "angle_offset", 40, 330, 30)


def test_a_ratio_that_was_changed_during_an_outage():
    frames = frames_with(("scale", 2, 100, 330, 3**0.5))
    out = (frames["pmu_id"] == "PMU003") & seconds(frames["ts"]).between(40, 179.95)
    assert_is(diagnose(frames[~out]), "scale", 180, 330, 3**0.5)


def test_a_reversed_phase():
    frames = frames_with(("phase_order", 0, 0, 0, None))
    wrong = (frames["pmu_id"] == "PMU003") & seconds(frames["ts"]).between(30, 90)
    frames.loc[wrong, "i_ang_b"] = wrap(frames.loc[wrong, "i_ang_b"] + 180)
    assert_is(diagnose(frames), "phase_order", 30, 90, None)


def test_a_grid_that_turns_the_other_way_is_no_fault():
    frames = frames_with(("phase_order", 0, 0, 0, None), duration_s=40)
    frames = frames.rename(columns=lambda name: name[:-2] + {"_b": "_c", "_c": "_b"}.get(name[-2:], name[-2:]))
    assert diagnose(frames).empty
    assert len(diagnose(frames, {"devices.rotation": "abc"})) == NIGHT.n_pmus


def test_the_order_of_rows_does_not_matter():
    frames = frames_with(("clock_drift", 2, 120, 210, 1), ("scale", 4, 20, 250, 1.2))
    found = diagnose(frames)
    assert len(found) == 2
    pd.testing.assert_frame_equal(found, diagnose(frames.sample(frac=1, random_state=0)), check_exact=True)


@pytest.mark.parametrize("n_pmus", [1, 2])
def test_too_few_pmus_tell_nothing(n_pmus):
    found = pmuclean.diagnose(frames_with(("time_shift", 0, 60, 120, 1), ("scale", 0, 200, 260, 2), n_pmus=n_pmus))
    assert found.empty
    assert list(found) == ["pmu_id", "kind", "start", "end", "size", "confidence"]


@pytest.mark.parametrize(("members", "off_hz"), [(["PMU003"], 0.02), (["PMU001", "PMU002", "PMU005"], -0.3)])
def test_an_island_is_no_fault(members, off_hz):
    frames = frames_with()
    age_s = seconds(frames["ts"]) - 60
    island = frames["pmu_id"].isin(members) & age_s.between(0, 170)
    frames.loc[island, "freq"] += off_hz
    for name in ("v_ang", "i_ang"):
        frames.loc[island, name] = wrap(frames.loc[island, name] + 360 * off_hz * age_s[island])
    assert diagnose(frames).empty


@pytest.mark.parametrize("kind", KINDS)
def test_true_events_are_no_faults(kind):
    block = draw_scene(list(kind.encode()), kinds=[kind], fps=10, n_pmus=5, n_frames=800).block
    tracks = [Track(name, 10, block.channels, block.values[:, pmu].T) for pmu, name in enumerate(block.pmu_ids)]
    assert find_faults(examine(tracks, 0)) == []


@pytest.mark.parametrize("swing_mhz", [1, 2, 5])
@pytest.mark.parametrize("seed", range(4))
def test_healthy_pmus_that_swing_apart_have_no_fault(seed, swing_mhz):
    """Noise drives three lightly damped modes, which each PMU sees in its own mix. The currents do not show them."""
    rng, fps, n_frames, n_pmus = np.random.default_rng(seed), 10, 3600, 6
    poles = [[1, -2 * 0.985 * np.cos(2 * np.pi * hz / fps), 0.985**2] for hz in (0.2, 0.5, 1.2)]
    modes = np.array([lfilter([1], pole, rng.normal(size=n_frames)) for pole in poles])
    freq = 50.02 + 1e-3 * swing_mhz * rng.normal(size=(n_pmus, 3)) @ (modes / modes.std(axis=1, keepdims=True))
    angle = 7.0 * np.arange(n_pmus)[:, None] + 360 * np.cumsum(freq - 50, axis=1) / fps
    values = np.stack([np.full_like(freq, 2e5), angle, np.full_like(freq, 400), angle - 20, freq], axis=1)
    values += rng.normal(size=values.shape) * np.array([10, 0.003, 0.03, 0.003, 1e-4])[:, None]
    values[:, [1, 3]] = wrap(values[:, [1, 3]])
    tracks = [Track(f"P{pmu}", fps, MAIN_CHANNELS[:5], own) for pmu, own in enumerate(values)]
    assert find_faults(examine(tracks, 0)) == []


def test_a_clock_that_slips_and_is_steered_back():
    frames = frames_with(n_events=0)
    slip_deg = np.interp(seconds(frames["ts"]), [60, 63, 66], [0, 4, 0]) * (frames["pmu_id"] == "PMU003")
    for name in ("v_ang", "i_ang"):
        frames[name] = wrap(frames[name] + slip_deg)
    assert_is(diagnose(frames), "clock_drift", 60, 66, 4 / 3)


@pytest.mark.parametrize("value", [np.inf, np.nan, 0.0, 1e300, -1.0])
def test_a_pmu_that_sends_nonsense_upsets_nothing(value):
    frames = frames_with(("frequency_bias", 2, 10, 50, 0.02), duration_s=60)
    frames.loc[frames["pmu_id"] == "PMU001", ["v_mag", "v_ang", "i_mag", "i_ang", "freq"]] = value
    assert_is(diagnose(frames), "frequency_bias", 10, 50, 0.02)


def test_the_clock_slips_of_iso_new_england(shared):
    found = diagnose(pmuclean.read(shared / "data/isone/case3.csv", {"input.start": NIGHT.start}))
    assert set(found["pmu_id"].str[:7]) == {"Sub:12:"}
    at_101, at_146 = ((found["start"] < second) & (second < found["end"]) for second in (101, 146))
    assert at_101.any() and at_146.any() and (at_101 | at_146).all()


@pytest.mark.filterwarnings("ignore:.*Not read")
@pytest.mark.parametrize("path", ["wecc/case1", "wecc/case2", "wecc/case12", "india", "lbnl"])
def test_healthy_recordings(shared, path):
    settings = {"input.start": NIGHT.start} if "wecc" in path else None
    assert diagnose(pmuclean.read(shared / "data" / path, settings)).empty
