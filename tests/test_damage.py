import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from pmuclean.errors import PmucleanError
from pmuclean.frames.arrays import runs
from pmuclean.frames.block import Block
from pmuclean.simulate.damage import MODES, damage, parse_case
from pmuclean.simulate.twins import devices

CHANNELS = ("v_mag", "v_ang", "i_mag", "i_ang", "freq")


def block(n_frames=6000, n_pmus=8):
    noise = np.random.default_rng(0).normal(0, 1e-3, (n_frames, n_pmus, 5))
    return Block.of(np.array([100.0, 10, 50, -10, 60]) + noise, CHANNELS, 30)


def damaged(text, truth=None):
    return damage(truth or block(), parse_case(text), np.random.default_rng(1))


def test_a_case_is_modes_with_percentages_or_a_name():
    assert parse_case("m1=20 + B1=8%") == {"M1": 0.2, "B1": 0.08}
    assert parse_case("gaps+M1=10") == {"M1": 0.1, "outage": 0.03, "blackout": 0.02}


@pytest.mark.parametrize("text", ["", "M4", "M1=", "M1=0", "M1=51", "M1=nan", "M1=many", "M1++B1"])
def test_a_wrong_case_is_explained(text):
    with pytest.raises(PmucleanError, match="--damage"):
        parse_case(text)


@pytest.mark.parametrize("mode", MODES)
def test_each_mode_damages_about_its_share_and_says_exactly_where(mode):
    truth = block()
    result = damaged(f"{mode}=10", truth)
    assert result.touched[:, :, :4].mean() == pytest.approx(0.1, rel=0.3)
    assert np.array_equal(result.block.values != truth.values, result.hidden | result.corrupted)
    assert np.array_equal(np.isnan(result.block.values), result.hidden)
    assert np.array_equal(truth.values, block().values)


def test_m2_takes_a_changing_half_of_the_pmus_and_m3_a_fixed_half_for_long():
    m2, m3 = (damaged(mode).hidden[:, :, 0] for mode in ("M2", "M3"))
    assert set(m2.sum(axis=1)) == set(m3.sum(axis=1)) == {0, 4}
    assert (m2.any(axis=0).sum(), m3.any(axis=0).sum()) == (8, 4)
    starts, stops = runs(m3.any(axis=1))
    assert (stops - starts).min() >= 30


@pytest.mark.parametrize(
    ("mode", "means", "common"), [("B1", [0, 0], False), ("B2", [0, 0], True), ("B3", [-10, -20], True)]
)
def test_bad_data_have_the_papers_distributions(mode, means, common):
    truth = block()
    result = damaged(f"{mode}=30", truth)
    errors, hit = (result.block.values - truth.values)[:, :, :2], result.corrupted[:, :, 0]
    np.testing.assert_allclose(errors[hit].mean(axis=0), means, atol=0.8)
    np.testing.assert_allclose(errors[hit].std(axis=0), [5, 10], rtol=0.1)
    assert (np.ptp(errors[:, :, 1], axis=1).max() < 1e-9) == common
    assert not result.touched[:, :, 4].any()


def test_twins_share_any_series_that_varies():
    truth = block(n_pmus=6)
    truth.values[:, 1, 0] = truth.values[:, 0, 0]
    truth.values[:, 3, 4] = truth.values[:, 1, 4]
    truth.values[:900, 3] = truth.values[:, 2, 3] = np.nan
    truth.values[:, 4:, 2] = 0.0  # two open lines are no twins
    assert devices(truth).tolist() == [0, 0, 1, 0, 2, 3]


@pytest.mark.parametrize("mode", MODES)
def test_twins_stay_identical_under_damage(mode):
    truth = block(600)
    truth.values[:, 5, :2] = truth.values[:, 2, :2]
    values = damaged(f"{mode}=40", truth).block.values
    assert np.array_equal(values[:, 5, :2], values[:, 2, :2], equal_nan=True)


@given(n_frames=st.integers(1, 40), n_pmus=st.integers(1, 3))
def test_any_size_keeps_its_ends_and_its_own_gaps(n_frames, n_pmus):
    truth = block(n_frames, n_pmus)
    truth.values[n_frames // 2, 0] = np.nan
    result = damaged("+".join(MODES), truth)
    assert not result.touched[[0, -1]].any()
    assert not result.touched[n_frames // 2, 0].any()
