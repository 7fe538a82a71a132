"""Where a frame's time is wrong, all its angles are bad together."""

import numpy as np
import pytest

from pmuclean.detect.ensemble import detect_ensemble
from pmuclean.settings import Config

pytestmark = pytest.mark.filterwarnings("error")

ANGLES = ("v_ang", "i_ang")


def turn(grid, frames, degrees, pmus=0):
    for name in ANGLES:
        grid[name][frames, pmus] += degrees


@pytest.mark.parametrize("n_pmus", [1, 2, 6])
@pytest.mark.parametrize("length", [1, 2, 5, 18, 50])
@pytest.mark.parametrize("degrees", [-2, 30])
def test_phasors_that_all_jump_and_return(make_grid, n_pmus, length, degrees):
    grid = make_grid(n_pmus)
    turn(grid, slice(500, 500 + length), degrees)
    assert grid.flagged() == {(frame, 0, name) for frame in range(500, 500 + length) for name in ANGLES}


def test_the_frames_between_two_slips_are_true(make_grid):
    grid, frames = make_grid(1), np.r_[500:520, 550:570]
    turn(grid, frames, 6)
    assert grid.flagged() == {(frame, 0, name) for frame in frames for name in ANGLES}


def test_a_noisy_current_slips_with_its_voltage(grid):
    grid["i_ang"][:, 3] += grid.rng.normal(0, 1.5, 1000)
    turn(grid, slice(500, 518), 5, pmus=3)
    assert grid.flagged() == {(frame, 3, name) for frame in range(500, 518) for name in ANGLES}


def test_a_jump_that_changes_the_flow_is_the_grids(make_grid):
    grid = make_grid(1)
    turn(grid, slice(500, 530), 6)
    grid["i_mag"][500:530] *= 1.3
    grid["v_mag"][500:530] *= 0.97
    assert not grid.flagged()


def test_a_jump_that_other_sites_see_is_the_grids(grid):
    turn(grid, slice(500, 530), 6 * 0.6 ** np.arange(6), pmus=slice(None))
    assert not grid.flagged()


def test_a_change_of_frequency_is_no_slip(make_grid):
    grid = make_grid(1)
    hz = np.r_[np.zeros(500), np.full(15, 0.3), np.full(15, -0.3), np.zeros(470)]
    turn(grid, slice(None), np.cumsum(hz) * 360 / 30)
    grid["freq"][:, 0] += hz
    assert not grid.flagged()


@pytest.mark.parametrize(
    ("current_deg", "sag", "flagged"), [(0.45, 0, [1, 3]), (0, 0, [1]), (-0.45, 0, [1]), (0.45, 0.01, [1])]
)
def test_a_flagged_angle_takes_those_with_its_error_along(grid, current_deg, sag, flagged):
    grid["v_ang"][500, 0] += 0.45  # too little for the rule on slips
    grid["i_ang"][500, 0] += current_deg
    grid["v_mag"][500, 0] *= 1 - sag

    def only_the_voltage_angle(suspects, _):
        return ((suspects.series == 1) & (suspects.frame == 500)).astype(np.float32)

    codes = detect_ensemble(grid.block(), Config(), only_the_voltage_angle).codes
    assert np.argwhere(codes).tolist() == [[500, 0, channel] for channel in flagged]
