from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from hypothesis.extra.numpy import array_shapes, arrays

from pmuclean.detect.abnormal import Vote
from pmuclean.detect.ensemble import THRESHOLDS, detect_ensemble
from pmuclean.frames.block import Block
from pmuclean.frames.channels import MAIN_CHANNELS
from pmuclean.frames.phasors import wrap
from pmuclean.frames.quality import Quality
from pmuclean.frames.scaling import MISSING, Scaled, scale
from pmuclean.settings import Config

pytestmark = pytest.mark.filterwarnings("error")


@pytest.mark.parametrize("name", MAIN_CHANNELS)
@pytest.mark.parametrize("n_pmus", [1, 6])
def test_lone_spikes_anywhere(make_grid, name, n_pmus):
    grid = make_grid(n_pmus)
    grid.set_all(slice(600, 660), 0, np.nan)
    frames = [0, 200, 202, 599, 660, 999]
    grid.add_error(name, (frames, 0), np.array([9, -3, 40, -9, 9, -9]))
    assert grid.flagged() == {(frame, 0, name) for frame in frames}


@pytest.mark.parametrize("start", range(606, 613))
def test_spikes_on_both_sides_of_a_gap_do_not_pass_for_noise(grid, start):
    grid.set_all(slice(start, start + 26), 0, np.nan)
    frames = [start - 1, start + 29]
    grid.add_error("v_mag", (frames, 0), np.array([90, -100]))
    assert grid.flagged() == {(frame, 0, "v_mag") for frame in frames}


@pytest.mark.parametrize(
    ("n_pmus", "n_frames", "fps"), [(1, 3000, 30), (2, 1500, 30), (8, 600, 10), (3, 1200, 120), (6, 60, 30)]
)
def test_scattered_spikes(make_grid, n_pmus, n_frames, fps):
    grid = make_grid(n_pmus, n_frames, fps)
    spikes = grid.scatter_spikes(0.03)
    flagged = grid.codes() != 0
    assert flagged[spikes].mean() >= 0.99
    assert spikes[flagged].mean() >= 0.99


@pytest.mark.parametrize("n_pmus", [1, 6])
@pytest.mark.parametrize("share", [0.01, 0.08])
def test_bad_phasors_do_not_pass_for_faults_of_one_frame(make_grid, n_pmus, share):
    grid = make_grid(n_pmus, 6000)
    bad = grid.scatter_bad_phasors(share)
    flagged = grid.codes() != 0
    assert flagged[bad].mean() >= 0.93  # some lie below the floor in both magnitude and angle
    assert bad[flagged].mean() >= 0.995


def test_a_spike_on_one_phase(grid):
    for phase, turn in zip("abc", (0, -120, 120), strict=True):
        grid.series[f"v_mag_{phase}"], grid.series[f"v_ang_{phase}"] = grid["v_mag"].copy(), grid["v_ang"] + turn
    grid.add_error("v_ang_b", (500, 2), 10)
    assert grid.flagged() == {(500, 2, "v_ang_b")}


@pytest.mark.parametrize("convention", [lambda a: a % 360, lambda a: np.unwrap(a, period=360, axis=0)])
def test_the_convention_of_angles_changes_nothing(grid, convention):
    grid["v_ang"][:] += 4 * np.arange(1000)[:, None]
    grid["v_ang"][500, 2] += 170
    values = grid.block().values
    values[:, :, 1] = convention(values[:, :, 1])
    assert np.argwhere(detect_ensemble(Block.of(values, MAIN_CHANNELS, 30), Config()).codes).tolist() == [[500, 2, 1]]


def test_a_spike_on_a_constant_channel(grid):
    grid["freq"][:] = 60.0
    grid["freq"][500, 2] = 60.2
    assert grid.flagged() == {(500, 2, "freq")}


def test_twins_are_one_witness(grid):
    for name in ("v_mag", "v_ang", "freq"):
        grid[name][:, 1:3] = grid[name][:, :1]
    grid["freq"][500, :3] += 0.4
    assert grid.flagged() == {(500, pmu, "freq") for pmu in range(3)}


@pytest.mark.parametrize("noise_hz", [1e-5, 4e-4, 5e-3])
def test_a_faint_error_is_found_against_any_noise_until_the_floor_is_raised(make_grid, noise_hz):
    grid = make_grid(channels=("v_mag", "v_ang", "freq"))
    grid["freq"][:] = 60 + grid.rng.normal(0, noise_hz, (1000, 6))
    grid["freq"][100::100, 2] += 25 * noise_hz
    assert grid.flagged() == {(frame, 2, "freq") for frame in range(100, 1000, 100)}
    assert not grid.flagged(floor_scale=10)


def test_every_flag_has_a_confidence(grid):
    grid.scatter_spikes(0.002)
    grid["v_mag"][300, 1] = -1
    flags = detect_ensemble(grid.block(), Config())
    assert flags.confidence[300, 1, 0] == 100
    assert flags.confidence[flags.codes != 0].min() >= 100 * THRESHOLDS[-1] - 1
    assert not flags.confidence[flags.codes == 0].any()


@pytest.mark.parametrize("convention", [wrap, lambda a: a % 360])
def test_the_middle_of_an_averaged_wrap(make_grid, convention):
    values = make_grid(1, 3000, channels=("v_ang",)).block().values
    values = convention(values + np.arange(3000)[:, None, None])
    wraps = 1 + np.flatnonzero(np.abs(np.diff(values.ravel()[1:])) > 300)
    values[wraps] = (values[wraps - 1] + values[wraps + 1]) / 2
    assert np.flatnonzero(detect_ensemble(Block.of(values, ("v_ang",), 30), Config()).codes).tolist() == wraps.tolist()


def test_the_steps_of_a_rounded_series_are_no_spikes(make_grid):
    grid = make_grid(n_frames=3000)
    grid["freq"][:] = (
        np.round(60 + grid.rng.normal(0, 2.5e-4, (3000, 6)), 3) + 1e-5 * np.sin(np.arange(3000) / 90)[:, None]
    )
    spikes = grid.scatter_spikes(0.02)
    np.testing.assert_array_equal(grid.codes()[:, :, 4] != 0, spikes[:, :, 4])


@pytest.mark.parametrize("length", [1, 10])
@pytest.mark.parametrize(("n_pmus", "struck"), [(2, 2), (6, 6), (6, 5)])
def test_the_same_jump_on_the_pmus_of_one_data_path(make_grid, length, n_pmus, struck):
    grid = make_grid(n_pmus)
    for name in grid.series:
        grid.add_error(name, np.s_[500 : 500 + length, :struck], -grid.rng.uniform(3, 40, (length, 1)))
    expected = np.zeros((1000, n_pmus, 6))
    expected[500 : 500 + length, :struck] = Quality.COMMON_JUMP
    np.testing.assert_array_equal(grid.codes(), expected)


@pytest.mark.parametrize("second", [-20, 20])
@pytest.mark.parametrize("frames", [[500, 502], [500, 503]])
def test_two_common_jumps_close_together(make_grid, frames, second):
    grid = make_grid(channels=("v_mag", "v_ang"))
    for name in grid.series:
        grid.add_error(name, np.s_[frames, :], np.array([[25], [second]]))
    assert grid.flagged() == {(frame, pmu, name) for frame in frames for pmu in range(6) for name in grid.series}


@pytest.mark.parametrize("n_pmus", [1, 6])
def test_a_garbled_stretch_of_one_device(make_grid, n_pmus):
    grid = make_grid(n_pmus)
    for name in grid.series:
        grid.add_error(name, np.s_[500:512, 0], -grid.rng.uniform(3, 40, 12))
    assert grid.flagged() == {(frame, 0, name) for frame in range(500, 512) for name in grid.series}


def test_a_clock_slip(grid):
    grid["v_ang"][500:515, 3] += 6
    grid["i_ang"][500:515, 3] += 6
    assert grid.flagged() == {(frame, 3, name) for frame in range(500, 515) for name in ("v_ang", "i_ang")}


def believe_all(suspects, _):
    return np.ones(len(suspects.frame), np.float32)


def test_the_vote_spares_what_is_usual_in_a_noisy_block(make_grid):
    grid = make_grid(channels=("freq",), n_frames=3000)
    grid["freq"][:] += 0.004 * grid.rng.laplace(size=(3000, 6))
    grid["freq"][500, 2] += 0.2
    with_vote, without = (
        detect_ensemble(grid.block(), Config(), believe_all, vote).codes for vote in (None, Vote(None))
    )
    assert with_vote[500, 2]
    assert np.count_nonzero(with_vote) < np.count_nonzero(without) / 2


def test_the_vote_learns_from_the_series_that_normalize_scaled(make_grid):
    """Where those have a heavy tail, the same suspects are ordinary."""
    grid = make_grid(channels=("freq",), n_frames=3000)
    grid["freq"][100::100] += 3e-3

    def n_flagged(noise):
        rows = scale(noise)
        rows[:, ::7] = MISSING
        scaled = tuple(Scaled(pmu, slice(0, 3000), [0], rows[[pmu]]) for pmu in range(6))
        return np.count_nonzero(detect_ensemble(replace(grid.block(), scaled=scaled), Config(), believe_all).codes)

    assert n_flagged(grid.rng.standard_t(2, (6, 3000))) < n_flagged(grid.rng.normal(size=(6, 3000))) / 2


@settings(max_examples=150)
@given(
    arrays(
        np.float64,
        array_shapes(min_dims=2, max_dims=2, max_side=40).map(lambda shape: (shape[0], 1 + shape[1] % 4, 6)),
        elements=st.one_of(st.floats(), st.floats(55, 65), st.sampled_from([0.0, 60.0, np.nan])),
    ),
    st.sampled_from([1, 10, 30, 120]),
)
def test_any_numbers_at_all_get_codes(values, fps):
    codes = detect_ensemble(Block.of(values, MAIN_CHANNELS, fps), Config()).codes
    assert not codes[np.isnan(values)].any()
    assert codes[np.isinf(values)].all()


def slow_meter(every, channel, level, noise):
    values = np.full((360, 1, 1), np.nan)
    values[::every, 0, 0] = level + np.cumsum(np.random.default_rng(0).normal(0, noise, 360 // every))
    return Block.of(values, (channel,), 1)


@pytest.mark.parametrize(
    ("every", "channel", "level", "noise", "error"),
    [
        *((every, "freq", 60, 0.002, error) for every in (1, 2, 10, 60) for error in (6, -1.5)),
        *((every, "v_mag", 230, 0.05, 200) for every in (1, 60)),
    ],
)
def test_a_plain_spike_of_a_slow_meter(every, channel, level, noise, error):
    block = slow_meter(every, channel, level, noise)
    block.values[180] += error
    assert np.flatnonzero(detect_ensemble(block, Config()).codes).tolist() == [180]


def test_a_dip_that_two_slow_meters_share_is_true():
    values = np.concatenate([slow_meter(60, "freq", 60, 0.002).values + off for off in (0, 0.001)], axis=1)
    values[180] -= 1.3
    assert not detect_ensemble(Block.of(values, ("freq",), 1), Config()).codes.any()
