import numpy as np
import pytest

from pmuclean.detect.ensemble import detect_ensemble
from pmuclean.detect.features import N_FEATURES
from pmuclean.detect.guard import MODEL, shipped_guard
from pmuclean.frames.block import Block
from pmuclean.frames.trees import load_trees
from pmuclean.settings import Config
from pmuclean.simulate import Scenario, simulate
from pmuclean.simulate.scenes import draw_scene

pytestmark = pytest.mark.filterwarnings("error")

FAULT = np.array([0.3, 1.0, 0.9, 0.25, 0.05])  # as a PMU's filter renders one of four cycles


def strike(grid, frame, profile, depths):
    """A fault: each PMU's voltage dips by its depth, its angle turns and its current surges."""
    dip = np.outer(profile, depths)
    frames = slice(frame, frame + len(profile))
    grid["v_mag"][frames] *= 1 - dip
    grid["v_ang"][frames] -= 30 * dip
    grid["i_mag"][frames] *= 1 + 4 * dip
    grid["i_ang"][frames] -= 70 * dip
    return frames


@pytest.mark.parametrize(("n_pmus", "fps", "nominal_hz"), [(1, 30, 60), (2, 10, 50), (6, 30, 60), (4, 120, 60)])
def test_clean_frames_get_no_flag(make_grid, n_pmus, fps, nominal_hz):
    assert not make_grid(n_pmus, 1000, fps, nominal_hz).flagged()


@pytest.mark.parametrize("n_pmus", [1, 2, 6])
@pytest.mark.parametrize(
    "dip", [np.ones(4), np.ones(15), np.ones(200), np.hanning(9), np.hanning(60), np.exp(-np.arange(300) / 8)]
)
def test_a_frequency_dip_on_all_pmus(make_grid, n_pmus, dip):
    grid = make_grid(n_pmus)
    grid["freq"][400 : 400 + len(dip)] -= 0.1 * dip[:, None]
    assert not grid.flagged()


@pytest.mark.parametrize("n_pmus", [1, 6])
@pytest.mark.parametrize("depth", [0.01, 0.3, 0.9])
@pytest.mark.parametrize("profile", [np.ones(2), np.ones(3), np.ones(12), np.ones(90), FAULT])
def test_a_sag_seen_by_one_pmu_in_voltage_alone(make_grid, n_pmus, depth, profile):
    grid = make_grid(n_pmus)
    grid["v_mag"][400 : 400 + len(profile), 0] *= 1 - depth * profile
    assert not grid.flagged()


def test_a_sag_that_all_pmus_of_a_feeder_see_alike(grid):
    grid["v_mag"][400:405] *= 1 - 0.2 * FAULT[:, None]
    assert not grid.flagged()


@pytest.mark.parametrize("profile", [np.ones(1), FAULT, np.r_[FAULT, 0, 0, FAULT]])
@pytest.mark.parametrize("depths", [[0.5], [0.8, 0.2, 0.1, 0.02, 0.004, 0]])
def test_a_fault_however_brief(make_grid, profile, depths):
    grid = make_grid(len(depths))
    strike(grid, 400, profile, depths)
    assert not grid.flagged()


@pytest.mark.parametrize("seed", range(4))
def test_a_fault_among_spikes(make_grid, seed):
    grid = make_grid(n_pmus=12, seed=seed)
    frames = strike(grid, 400, FAULT, 0.8 * 0.6 ** np.arange(12))
    spikes = grid.scatter_spikes(0.03)
    flagged = grid.codes() != 0
    assert not (flagged & ~spikes)[frames].any()
    assert flagged[spikes].mean() > 0.99


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize("depths", [[0.5], [0.1], [0.03], 0.8 * 0.6 ** np.arange(12)])
def test_a_fault_among_bad_phasors(make_grid, depths, seed):
    grid = make_grid(len(depths), 3000, seed=seed)
    frames = strike(grid, 400, FAULT, depths)
    grid.scatter_bad_phasors(0.05, spared=frames)
    assert not grid.codes()[frames].any()


def test_a_spike_inside_a_fault_is_found_only_if_the_guard_is_sure(make_grid):
    grid = make_grid(n_pmus=12)
    strike(grid, 400, FAULT, 0.5 * 0.7 ** np.arange(12))
    grid.scatter_spikes(0.005)
    grid["v_mag"][401, 7] *= 1.2

    def is_flagged(probability):
        def judge(suspects, rows):
            is_spike = (suspects.frame == 401) & (suspects.series == 7 * 6)
            return np.where(is_spike, probability, shipped_guard()(rows))

        return detect_ensemble(grid.block(), Config(), judge).codes[401, 7, 0] != 0

    assert is_flagged(0.99)
    assert not is_flagged(0.9)


@pytest.mark.parametrize("hz", [1.2, 5, 11])
def test_an_oscillation_that_starts_at_once_on_one_pmu(grid, hz):
    seconds = np.arange(300) / 30
    wave = np.sin(2 * np.pi * hz * seconds) * np.exp(-seconds * hz / 4)
    grid["i_mag"][400:700, 1] *= 1 + 0.3 * wave
    grid["v_mag"][400:700, 1] *= 1 - 0.01 * wave
    grid["freq"][400:700, 1] += 0.05 * wave
    assert not grid.flagged()


def test_a_lasting_step(grid):
    for name in ("v_mag", "v_ang", "i_mag", "i_ang"):
        grid.add_error(name, np.s_[400:], np.array([20, -8, 3, 0, 1, 0]))
    assert not grid.flagged()


@pytest.mark.parametrize("stop", [412, 1000])
@pytest.mark.parametrize("residue", [0.0, 0.3])
def test_a_line_that_opens(grid, stop, residue):
    n = stop - 400
    grid["i_mag"][400:stop, 1] = residue * grid.rng.rayleigh(1, n)
    grid["i_ang"][400:stop, 1] = grid.rng.uniform(-180, 180, n) if residue else 0
    assert not grid.flagged()


@pytest.mark.parametrize(("name", "value"), [("freq", 60.0), ("v_mag", 1.0), ("i_mag", 0.0), ("rocof", 0.0)])
@pytest.mark.parametrize("pmus", [0, slice(None)])
def test_a_constant_channel(grid, name, value, pmus):
    grid[name][:, pmus] = value
    assert not grid.flagged()


def test_a_simulation_without_noise():
    dip = np.r_[np.zeros(300), np.hanning(90), np.zeros(300)]
    values = np.stack([1 - 0.1 * dip, 60 - 0.1 * dip], axis=1)[:, None]
    assert not detect_ensemble(Block.of(values, ("v_mag", "freq"), 30), Config()).codes.any()


def test_simulated_events():
    recording = simulate(Scenario(n_pmus=8, duration_s=120, n_events=4, bad=0, lost=0.05, seed=5))
    assert not detect_ensemble(Block.of(recording.damaged, recording.channels, 30), Config()).codes.any()


def test_it_is_the_guard_that_keeps_a_fault(grid):
    frames = strike(grid, 400, FAULT, 0.8 * 0.6 ** np.arange(6))
    unguarded = detect_ensemble(grid.block(), Config(), lambda suspects, _: np.ones(len(suspects.frame), np.float32))
    assert unguarded.codes[frames].any()
    assert not grid.flagged()


def test_scenes_that_the_guard_has_not_learned_from():
    n_events = n_harmed = 0
    for number in range(25):
        scene = draw_scene([200, number])
        flagged = (detect_ensemble(scene.block, Config()).codes != 0) & ~scene.dead[..., None]
        n_events += len(scene.events)
        n_harmed += sum(flagged[event.frames].any() for event in scene.events)
    assert n_harmed < 0.03 * n_events


def test_the_guard_is_small_and_fits_the_features():
    assert MODEL.stat().st_size < 5e6
    assert load_trees(MODEL).num_features() == N_FEATURES
