"""What the engine may assume of every detector in the registry."""

from dataclasses import replace

import numpy as np
import pytest

from pmuclean.engine import registry
from pmuclean.frames.block import Block
from pmuclean.frames.channels import CHANNELS
from pmuclean.frames.contracts import Flags
from pmuclean.frames.quality import Quality
from pmuclean.settings import Config

pytestmark = pytest.mark.filterwarnings("error")


@pytest.fixture(params=list(registry.DETECTORS))
def detect(request):
    """Runs a detector, and checks what must hold for any Block."""

    def run(block):
        block.values.flags.writeable = block.stat.flags.writeable = False
        codes = Flags.of(registry.detector(request.param)(block, Config(detect={"method": request.param}))).codes
        assert codes.shape == block.values.shape
        assert codes.dtype == np.uint8
        assert set(np.unique(codes)) <= set(Quality) - {Quality.MISSING, Quality.NOT_MEASURED}
        assert not codes[np.isnan(block.values)].any()
        return codes

    return run


def test_every_method_that_the_settings_offer_is_registered():
    assert set(type(Config().detect).model_fields["method"].annotation.__args__) == set(registry.DETECTORS)


def test_the_same_block_gives_the_same_codes(detect, make_grid):
    grid = make_grid(n_pmus=3, n_frames=300)
    grid.scatter_spikes(0.02)
    grid.set_all(slice(100, 120), 1, np.nan)
    np.testing.assert_array_equal(detect(grid.block()), detect(grid.block()))


def test_a_frame_of_zeros_is_flagged_and_most_values_are_not(detect, make_grid):
    grid = make_grid(n_pmus=3, n_frames=300)
    grid.set_all(slice(150, 151), 1, 0.0)
    codes = detect(grid.block())
    assert codes[150, 1, 0] != Quality.GOOD
    assert (codes != 0).mean() < 0.25


@pytest.mark.parametrize("n_frames", [1, 2, 3, 7, 60])
@pytest.mark.parametrize("n_pmus", [1, 2])
def test_tiny_blocks(detect, make_grid, n_frames, n_pmus):
    assert (detect(make_grid(n_pmus, n_frames).block()) != 0).mean() < 0.5


@pytest.mark.parametrize("channels", [("freq",), ("rocof",), ("v_ang",), ("i_mag",), ("v_mag", "v_ang")])
def test_any_choice_of_channels(detect, make_grid, channels):
    assert (detect(make_grid(3, 200, channels=channels).block()) != 0).mean() < 0.5


def test_per_phase_channels(detect, make_grid):
    grid = make_grid(n_pmus=2, n_frames=200)
    for name in CHANNELS[6:]:
        grid.series[name] = grid[name[:5]] + (120 * "abc".index(name[-1]) if "_ang" in name else 0)
    assert (detect(grid.block()) != 0).mean() < 0.25


def test_null_and_constant_channels_break_nothing(detect, make_grid):
    grid = make_grid(n_pmus=3, n_frames=300)
    grid["i_mag"][:], grid["i_ang"][:], grid["rocof"][:] = np.nan, np.nan, 0.0
    grid.set_all(slice(0, 300), 2, np.nan)
    assert (detect(grid.block()) != 0).mean() < 0.25


def test_a_block_without_values(detect):
    assert not detect(Block.of(np.full((50, 2, 2), np.nan), ("v_mag", "freq"), 30, np.nan)).any()


def test_a_core_of_one_frame_beside_a_long_margin(detect, make_grid):
    grid = make_grid(n_pmus=3, n_frames=300)
    grid.set_all(slice(290, 291), 0, 0.0)
    assert detect(replace(grid.block(), core=slice(290, 291)))[290, 0, 0] != Quality.GOOD
