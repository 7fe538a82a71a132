"""Copies and freezes, told from healthy repeats."""

import numpy as np
import pandas as pd
import pytest

import pmuclean
from pmuclean.detect.rules import detect_rules
from pmuclean.frames.block import Block
from pmuclean.frames.channels import MAIN_CHANNELS
from pmuclean.frames.quality import Quality
from pmuclean.settings import Config

pytestmark = pytest.mark.filterwarnings("error")


def copy_frames(grid, frames, pmu):
    for frame in frames:
        grid.set_all(slice(frame, frame + 1), pmu, "held")


def assert_frozen(grid, frames, pmu):
    codes = grid.codes()
    expected = np.zeros_like(codes)
    expected[frames, pmu] = Quality.FROZEN
    np.testing.assert_array_equal(codes, expected)


def round_coarsely(grid, off_hz):
    """As 16-bit integers do, in real and imaginary parts, on a grid that passes through the nominal frequency."""
    hz = off_hz * np.sin(np.arange(len(grid["freq"])) / 400)[:, None]
    turn = np.cumsum(hz, axis=0) * 360 / grid.fps + 17 * np.arange(grid["freq"].shape[1])
    for kind, step, noise in (("v", 20.0, 8.0), ("i", 0.6, 0.2)):
        true = grid[f"{kind}_mag"][0] * np.exp(1j * np.radians(turn))
        rounded = step * np.round((true + grid.rng.normal(0, noise, (*turn.shape, 2)) @ [1, 1j]) / step)
        grid[f"{kind}_mag"][:], grid[f"{kind}_ang"][:] = np.abs(rounded), np.angle(rounded, deg=True)
    grid["freq"][:], grid["rocof"][:] = np.round(60 + hz + grid.rng.normal(0, 3e-4, turn.shape), 3), 0


@pytest.mark.parametrize("channels", [None, ("v_mag", "v_ang"), ("v_mag", "v_ang", "freq")])
@pytest.mark.parametrize("n_pmus", [1, 6])
@pytest.mark.parametrize("frames", [[500], [500, 501, 503, 504, 505, 507], range(301, 700, 2)])
def test_a_copy_is_flagged_whole_from_the_first(make_grid, frames, n_pmus, channels):
    grid = make_grid(n_pmus, channels=channels)
    copy_frames(grid, frames, 0)
    assert_frozen(grid, list(frames), 0)


def test_a_copy_after_lost_frames(grid):
    copy_frames(grid, range(500, 504), 2)
    grid.set_all(slice(500, 503), 2, np.nan)
    assert_frozen(grid, 503, 2)


def test_a_coarse_pmu_repeats_by_chance(make_grid):
    grid = make_grid(n_frames=5000)
    round_coarsely(grid, 0.01)
    values = grid.block().values
    assert (values[1:] == values[:-1]).all(axis=2).sum() > 50
    assert not grid.codes(detect_rules).any()


def test_the_copies_of_a_coarse_pmu_are_found_while_its_angles_turn(make_grid):
    grid = make_grid(n_frames=1250)
    round_coarsely(grid, 0.05)
    copy_frames(grid, frames := list(range(300, 900, 15)), 2)
    assert_frozen(grid, frames, 2)


@pytest.mark.parametrize("decimals", [4, 12])
@pytest.mark.parametrize("channels", [("v_mag",), ("v_mag", "v_ang"), ("v_mag", "v_ang", "freq")])
def test_a_simulation_at_rest(channels, decimals):
    after = np.maximum(np.arange(1200) / 30 - 12, 0)[:, None]
    ring = np.exp(-after / 2) * (0.02 * np.sin((4 + np.arange(5)) * after) + 0.01 * np.sin(55 * after))
    series = {"v_mag": 1.01234 + ring, "v_ang": 11.2345 + 40 * ring, "freq": 60 + ring}
    values = np.round(np.stack([series[name] for name in channels], axis=2), decimals)
    assert not detect_rules(Block.of(values, channels, 30), Config()).any()


@pytest.mark.parametrize("period_s", [7, 20, 60])
@pytest.mark.parametrize("decimals", [3, 4, 5])
def test_a_smooth_frequency_rests_where_it_turns(period_s, decimals):
    freq = np.round(50 + 0.03 * np.sin(2 * np.pi * np.arange(9000) / 30 / period_s), decimals)
    assert not detect_rules(Block.of(freq[:, None, None], ("freq",), 30, 50), Config()).any()


def test_a_coarse_channel_rests_after_an_event(grid):
    grid["v_mag"][400:460] *= 1 + grid.rng.normal(0, 0.01, (60, 6))
    grid["v_mag"][:] = np.round(grid["v_mag"] / 200) * 200
    assert not grid.codes(detect_rules).any()


@pytest.mark.parametrize(
    ("stuck", "stop"), [(MAIN_CHANNELS, 3400), (MAIN_CHANNELS, 3600), (("freq",), 3400), (("v_mag",), 3400)]
)
def test_a_freeze_that_outlasts_a_block(make_grid, stuck, stop):
    grid = make_grid(1, 3600, fps=5)
    for name in stuck:
        grid[name][1000:stop] = grid[name][999]
    rows = pd.DataFrame(grid.block().values[:, 0], columns=list(MAIN_CHANNELS))
    rows = rows.assign(pmu_id="A", ts=pd.date_range("2024-03-01 11:59", periods=3600, freq="200ms", tz="UTC"))
    cleaned = pmuclean.clean(rows)
    for name in MAIN_CHANNELS:
        frozen = np.flatnonzero(cleaned[f"{name}_quality"] == Quality.FROZEN)
        assert frozen.tolist() == list(range(1000, stop)) * (name in stuck)


def test_a_simulation_that_rests_for_a_whole_block():
    values = np.broadcast_to([[1.02345, 12.3456, 60], [0.98765, -3.4567, 60]], (3600, 2, 3))
    assert not detect_rules(Block.of(values, ("v_mag", "v_ang", "freq"), 10), Config()).any()
