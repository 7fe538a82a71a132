import numpy as np
import pandas as pd
import pytest

import pmuclean
from pmuclean.frames.quality import Quality

pytestmark = pytest.mark.filterwarnings("error")

ANGLES_AND_RATES = [1, 3, 4, 5]


def switch_off(grid, frames, pmu=1, residue=0.0, decay=(0.5, 0.1)):
    """The line's magnitudes fall to `residue` of themselves. Its PMU reports zeros, or the angles of noise."""
    n = len(grid["v_mag"][frames])
    for name in "vi":
        grid[f"{name}_mag"][frames.start - len(decay) : frames.start, pmu] *= decay
        grid[f"{name}_mag"][frames, pmu] *= residue * grid.rng.rayleigh(1, n)
        grid[f"{name}_ang"][frames, pmu] = grid.rng.uniform(-180, 180, n) if residue else 0
    grid["freq"][frames, pmu], grid["rocof"][frames, pmu] = grid.nominal_hz, 0


def assert_dead(grid, frames, pmu=1):
    codes = grid.codes()
    expected = np.zeros_like(codes)
    expected[frames, pmu, ANGLES_AND_RATES] = Quality.NO_SIGNAL
    np.testing.assert_array_equal(codes, expected)


@pytest.mark.parametrize("frames", [slice(400, 415), slice(400, 550), slice(400, 1000)])
@pytest.mark.parametrize("decay", [(), (0.5, 0.1)])
@pytest.mark.parametrize("residue", [0.0, 1e-3])
def test_magnitudes_are_kept_and_the_rest_has_no_signal(grid, frames, decay, residue):
    switch_off(grid, frames, residue=residue, decay=decay)
    assert_dead(grid, frames)


@pytest.mark.parametrize("residue", [0.0, 1e-3])
def test_a_line_that_is_dead_for_the_whole_block(grid, residue):
    switch_off(grid, slice(0, 1000), residue=residue, decay=())
    assert_dead(grid, slice(0, 1000))


@pytest.mark.parametrize("clamp_hz", [40.0, 45.0, 70.0])
def test_a_relays_clamp_is_no_measurement(grid, clamp_hz):
    grid["v_mag"][:, 1] /= 1000
    grid["i_mag"][:, 1] /= 1000
    grid["freq"][:, 1] = clamp_hz
    codes = grid.codes()
    assert (codes[:, 1, 4] == Quality.NO_SIGNAL).all()
    assert not codes[:, :, [0, 2]].any()


def test_a_bolted_fault_reads_exactly_zero(grid):
    left = np.array([0.3, 0, 0.5, 0.7, 0.8, 0.9])
    grid["v_mag"][400:404] *= left
    grid["i_mag"][400:404] *= 8 - 7 * left
    assert not grid.codes()[:, :, [0, 2]].any()


@pytest.mark.parametrize("fps", [1, 5, 30])
def test_a_collapse_that_every_pmu_sees(make_grid, fps):
    grid = make_grid(n_frames=200 * fps, fps=fps, nominal_hz=50)
    fall_hz = np.interp(np.arange(200 * fps) / fps, [99.5, 102, 106], [0, 2, 0])[:, None]
    grid["freq"][:] -= fall_hz
    for name in ("v_ang", "i_ang"):
        grid[name][:] -= 360 * np.cumsum(fall_hz, axis=0) / fps
    assert not grid.flagged()


def test_a_line_stays_dead_across_blocks_and_is_not_filled(make_grid):
    grid, dead = make_grid(n_pmus=3, n_frames=9000, fps=10), slice(1000, 8000)
    switch_off(grid, dead)
    values = grid.block().values
    frames = pd.DataFrame(values.reshape(-1, 6), columns=list(grid.series)).assign(
        ts=pd.date_range("2024-03-01", periods=9000, freq="100ms", tz="UTC").repeat(3), pmu_id=["A", "B", "C"] * 9000
    )
    line = pmuclean.clean(frames).query("pmu_id == 'B'").iloc[dead]
    assert (line[["v_mag", "i_mag", "v_mag_quality", "i_mag_quality"]] == 0).all(axis=None)
    assert line[["v_ang", "freq"]].isna().all(axis=None)
    assert (line[["v_ang_quality", "freq_quality"]] == Quality.NO_SIGNAL).all(axis=None)
