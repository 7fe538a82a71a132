from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
from scipy.ndimage import gaussian_filter1d

from pmuclean.events.find import MARGIN_S, find_onsets
from pmuclean.events.shifts import lasting_change
from pmuclean.frames.block import Block
from pmuclean.settings.window import WindowSettings
from pmuclean.simulate import Scenario, simulate

FPS = 30


def quiet(seconds, n_pmus=3):
    """(frame, pmu, 2) voltage and frequency with nothing but noise."""
    return np.random.default_rng(0).normal([1, 60], [2e-4, 5e-4], (seconds * FPS, n_pmus, 2))


def found(values, channels=("v_mag", "freq"), **settings):
    onsets = find_onsets(Block.of(values, channels, FPS), WindowSettings(**settings))
    return [(onset.kind, onset.time_us / 1e6) for onset in onsets]


def test_a_fault_and_its_reclosing_are_one_event_dated_to_the_frame():
    values = quiet(20)
    values[300:304, 1, 0] = values[330:334, 1, 0] = 0.4
    (onset,) = find_onsets(Block.of(values, ("v_mag", "freq"), FPS), WindowSettings())
    assert (onset.kind, onset.time_us, onset.pmu_id) == ("voltage", 10_000_000, "P001")


def test_a_lone_bad_value_is_no_event():
    values = quiet(20)
    values[300, 0] = 0.5, 61
    assert found(values) == []


def test_a_generator_trip_is_a_frequency_event_dated_by_its_voltage_step():
    values, age = quiet(120), np.maximum(np.arange(120 * FPS) / FPS - 30, 0)
    values[:, :, 1] -= 0.3 * (np.exp(-age / 20) - np.exp(-age / 3))[:, None]
    values[30 * FPS :, :, 0] -= 0.03
    assert found(values) == [("frequency", 30.0)]


def test_frequency_comes_from_the_angle_where_a_pmu_sends_none():
    fall_hz = -np.clip(np.arange(60 * FPS) / FPS - 30, 0, 3) * 0.03
    angle = (np.cumsum(fall_hz) * 360 / FPS + 180) % 360 - 180
    assert found(angle[:, None, None], ("v_ang",)) == [("frequency", pytest.approx(30, abs=0.2))]


@pytest.mark.parametrize(("decay_per_s", "expected"), [(0, [("oscillation", pytest.approx(80, abs=3))]), (0.15, [])])
def test_an_oscillation_counts_only_if_it_lasts(decay_per_s, expected):
    values, age = quiet(180), np.maximum(np.arange(180 * FPS) / FPS - 80, 0)
    values[:, 0, 1] += 0.01 * np.exp(-decay_per_s * age) * np.sin(2 * np.pi * 0.75 * age)
    assert found(values) == expected


def test_a_faint_step_counts_only_with_a_log():
    values = quiet(20)
    values[300:, :, 0] -= 0.005
    assert found(values) == []
    assert found(values, log=Path("log.csv")) == [("voltage", 10.0)]


@pytest.mark.parametrize("log", [None, Path("log.csv")])
@pytest.mark.parametrize("n_frames", [1, 2, 5, 1000])
@pytest.mark.parametrize("level", [np.nan, 0.0, 1.0])
@pytest.mark.filterwarnings("error")
def test_empty_dead_or_tiny_blocks_hold_no_event(level, n_frames, log):
    assert found(np.full((n_frames, 2, 2), level), log=log) == []


@pytest.mark.parametrize(("n_events", "fps"), [(0, 30), (20, 30), (20, 10), (40, 25)])
def test_generated_events_are_found_once_across_seams_and_nothing_else_is(n_events, fps):
    scenario = Scenario(n_pmus=6, duration_s=900, fps=fps, n_events=n_events, lost=0, bad=0, seed=n_events + fps)
    recording, onsets = simulate(scenario), []
    for start in range(0, 900 * fps, 300 * fps):
        first = max(0, start - MARGIN_S * fps)
        block = Block.of(recording.truth[first : start + (300 + MARGIN_S) * fps], recording.channels, fps)
        block = replace(block, first_frame=first, core=slice(start - first, start - first + 300 * fps))
        onsets += find_onsets(block, WindowSettings())
    assert [onset.kind for onset in onsets] == [event.kind for event in scenario.events]
    assert [onset.time_us / 1e6 for onset in onsets] == pytest.approx([e.onset_s for e in scenario.events], abs=0.5)


def wandering(seconds, seed):
    """Frequency that roams by 20 mHz within a minute or so, as that of a small interconnection does."""
    wander = gaussian_filter1d(np.random.default_rng(seed).normal(size=seconds * FPS), 6 * FPS, mode="wrap")
    values = quiet(seconds)
    values[:, :, 1] += 0.02 * wander[:, None] / wander.std()
    return values


@pytest.mark.parametrize("seed", range(4))
def test_wander_is_no_event_but_a_trip_of_its_size_is(seed):
    values, age = wandering(480, seed), np.maximum(np.arange(480 * FPS) / FPS - 200, 0)
    assert np.nanmax(np.abs(lasting_change(values[:, 0, 1], FPS))) > 1.5 * WindowSettings().min_frequency_change_hz
    assert found(values) == []
    values[:, :, 1] -= 0.08 * (np.exp(-age / 20) - np.exp(-age / 3))[:, None]
    assert found(values) == [("frequency", pytest.approx(200, abs=0.2))]


def test_pmus_that_come_and_go_do_not_move_the_system_frequency():
    values = quiet(200, n_pmus=2)
    values[:, :, 1] += np.linspace(0, 0.15, len(values))[:, None]
    values[: 120 * FPS, 1] = np.nan
    assert found(values) == []


def test_a_brief_dip_is_dated_by_its_fall_even_if_it_comes_back_further():
    values = quiet(120)
    values[:, :, 1] += np.interp(np.arange(120 * FPS) / FPS, [60, 64, 68], [0, -0.04, 0.01])[:, None]
    assert found(values) == [("frequency", pytest.approx(60, abs=0.2))]


def test_a_fault_with_a_lost_frame_is_still_found():
    values = quiet(20)
    values[300:303, 1, 0] = 0.4
    values[[294, 301]] = np.nan
    assert found(values) == [("voltage", 10.0)]


@pytest.mark.filterwarnings("error")
def test_a_line_that_is_dead_most_of_the_time_gives_its_opening_and_closing():
    values = quiet(100)
    values[20 * FPS : 90 * FPS, 1] = 0, np.nan
    assert found(values) == [("voltage", 20.0), ("voltage", 90.0)]
