from dataclasses import replace

import numpy as np
import pytest

from pmuclean.detect.rules import detect_rules
from pmuclean.frames.quality import Quality
from pmuclean.settings import Config

pytestmark = pytest.mark.filterwarnings("error")


def only(shape, where, code):
    expected = np.zeros(shape, np.uint8)
    expected[where] = code
    return expected


def assert_flags(grid, where, code):
    codes = grid.codes(detect_rules)
    np.testing.assert_array_equal(codes, only(codes.shape, where, code))


@pytest.mark.parametrize(
    ("word", "rows"),
    [
        (0x4000, slice(None)),
        (0x8000, slice(None)),
        (0xC000, slice(None)),
        (0x2000, [1, 3]),
        (0x0800, []),
        (0x1000, [1, 3]),
        (4 << 6, [1, 3]),
        (7 << 6, [1, 3]),
        (0x06FF, []),
    ],
)
def test_status_bits(grid, word, rows):
    block = grid.block()
    block.stat[:] = 0
    block.stat[10, 2] = word
    np.testing.assert_array_equal(
        detect_rules(block, Config()), only(block.values.shape, (10, 2, rows), Quality.STATUS)
    )


@pytest.mark.parametrize("pattern", ["Sub[1]:Ln", "Sub?1?:*"])
def test_a_status_word_can_be_ignored_per_pmu(make_grid, pattern):
    block = replace(make_grid(n_pmus=2).block(), pmu_ids=("Sub[1]:Ln", "Sub[2]:Ln"))
    block.stat[:] = 0x8000
    codes = detect_rules(block, Config(detect={"ignore_status": [pattern]}))
    np.testing.assert_array_equal(codes, only(codes.shape, np.s_[:, 1], Quality.STATUS))


@pytest.mark.parametrize(
    ("name", "value"),
    [
        ("v_mag", -1.0),
        ("v_mag", np.inf),
        ("v_mag", 99999.0),
        ("i_mag", 65535.0),
        ("i_mag", 3.4e38),
        ("freq", 30.0),
        ("freq", float(np.float32(65.536))),
        ("rocof", -327.68),
        ("rocof", -9999.0),
    ],
)
def test_impossible_values(grid, name, value):
    grid[name][200:260, 1] = value
    assert_flags(grid, (slice(200, 260), 1, list(grid.series).index(name)), Quality.IMPOSSIBLE)


def test_a_signal_may_pass_through_a_sentinel(grid):
    grid["i_mag"][:, 0] = 9500.0 + np.arange(1000)
    assert not grid.codes(detect_rules).any()


def test_an_island_far_off_nominal_is_possible(grid):
    grid["freq"][:] -= np.linspace(0, 8, 1000)[:, None]
    assert not grid.codes().any()


@pytest.mark.parametrize("zero", [0.0, 5.877472e-39])
@pytest.mark.parametrize("frames", [slice(300, 301), slice(300, 400), slice(0, 1000)])
def test_a_device_that_sends_zeros(grid, frames, zero):
    grid.set_all(frames, 2, zero)
    assert_flags(grid, (frames, 2), Quality.ZERO)


def test_zero_phasors_beside_a_sentinel_frequency_are_no_dead_line(grid):
    grid.set_all(slice(0, 1000), 2, 0.0)
    grid["freq"][:, 2] = 65.536
    flagged = grid.codes(detect_rules) != 0
    np.testing.assert_array_equal(flagged, only(flagged.shape, np.s_[:, 2], True))


def test_zeros_that_come_and_go(grid):
    frames = np.flatnonzero(np.arange(1000) % 20 > 6)
    grid.set_all(frames, 2, 0.0)
    assert_flags(grid, (frames, 2), Quality.ZERO)


def test_zero_voltage_under_a_flowing_current_is_false(grid):
    grid["v_mag"][300:400, 2] = 0
    assert_flags(grid, np.s_[300:400, 2, 0], Quality.ZERO)


def test_a_frozen_device_despite_lost_frames(grid):
    grid.set_all(slice(300, 360), 4, "held")
    grid.set_all(slice(320, 323), 4, np.nan)
    assert_flags(grid, (np.r_[300:320, 323:360], 4), Quality.FROZEN)


def test_a_huge_spike_does_not_hide_a_freeze(grid):
    grid["v_mag"][100, 4] *= 500
    grid.set_all(slice(300, 360), 4, "held")
    assert_flags(grid, np.s_[300:360, 4], Quality.FROZEN)


def test_spikes_inside_a_freeze_do_not_hide_it(grid):
    grid.set_all(slice(300, 360), 4, "held")
    grid["v_mag"][304:356:5, 4] *= 1.1
    grid["freq"][320:322, 4] += 0.2
    assert_flags(grid, np.s_[300:360, 4], Quality.FROZEN)


def test_all_devices_frozen_together(grid):
    grid.set_all(slice(300, 360), slice(None), "held")
    assert_flags(grid, np.s_[300:360], Quality.FROZEN)


def test_a_device_frozen_for_the_whole_block(grid):
    for values in grid.series.values():
        values[:, 1] = values[0, 1]
    assert_flags(grid, np.s_[:, 1], Quality.FROZEN)


def test_one_channel_frozen_while_its_sisters_report(grid):
    grid["v_mag"][300:400, 3] = grid["v_mag"][299, 3]
    assert_flags(grid, np.s_[300:400, 3, 0], Quality.FROZEN)


def test_a_freeze_in_a_swing_that_dwarfs_the_noise(make_grid):
    grid = make_grid(channels=("v_ang",))
    grid["v_ang"][100:] += 20 * np.sin(np.arange(900) / 8)[:, None]
    grid.set_all(slice(300, 360), 4, "held")
    assert_flags(grid, np.s_[300:360, 4], Quality.FROZEN)


def test_a_quantised_frequency_is_frozen_only_if_the_grid_moves_on(make_grid):
    grid = make_grid(n_frames=3000, channels=("freq",))
    slow = 60 + 0.01 * np.sin(np.arange(3000) / 150)
    grid["freq"][:] = np.round(slow[:, None] + grid.rng.normal(0, 5e-5, (3000, 6)), 3)
    assert not grid.codes().any()
    grid["freq"][420:540, 2] = grid["freq"][419, 2]
    codes = grid.codes(detect_rules)
    assert (codes[420:540, 2] == Quality.FROZEN).all()
    assert not np.delete(codes, 2, axis=1).any()
