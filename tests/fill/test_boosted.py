"""The default filler on generated grids."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from pmuclean.frames.channels import CHANNELS, MAIN_CHANNELS
from pmuclean.frames.quality import Method


def outages(truth, fps=30):
    lost = np.zeros(truth.shape, bool)
    for pmu in range(truth.shape[1]):
        lost[(5 + 4 * pmu) * fps : (7 + 4 * pmu) * fps, pmu] = True
    return lost


def scattered(truth, share=0.1):
    return np.random.default_rng(1).random(truth.shape[:2]) < share


def blackouts(truth):
    return np.arange(len(truth)) % 150 >= 138


@pytest.mark.parametrize(("damage", "bar"), [(outages, 0.1), (scattered, 0.7), (blackouts, 0.3)])
def test_every_channel_beats_a_line(swinging, vs_line, damage, bar):
    truth = swinging()
    assert vs_line(truth, damage(truth)).max() < bar


@pytest.mark.parametrize("damage", [outages, scattered, blackouts])
def test_the_band_holds_nine_in_ten(swinging, refill, damage):
    truth = swinging(n_pmus=12, duration_s=60)
    filled = refill(truth, damage(truth))
    lost = filled.method > 0
    assert (filled.method[lost] == Method.BOOSTED).all()
    assert np.mean(np.abs(filled.miss[lost]) <= filled.band[lost]) == pytest.approx(0.9, abs=0.07)


@pytest.mark.parametrize(("fps", "nominal_hz"), [(10, 60.0), (25, 50.0), (120, 60.0)])
def test_other_rates_and_grids(swinging, vs_line, fps, nominal_hz):
    truth = swinging(n_pmus=4, duration_s=30, fps=fps, nominal_hz=nominal_hz)
    ratios = vs_line(truth, outages(truth, fps), fps=fps, nominal_hz=nominal_hz)
    assert np.median(ratios) < 0.15
    assert ratios.max() < 0.35  # of four gaps, so the worst channel moves by half with the draw


def test_one_pmu_alone_is_followed_through_its_swings(swinging, vs_line):
    truth = swinging(n_pmus=1)
    assert vs_line(truth, blackouts(truth)).max() < 0.4


def test_twins_with_the_same_gaps_lean_on_the_others(swinging, vs_line):
    truth = swinging()
    truth[:, 1] = truth[:, 0]
    assert vs_line(truth, np.s_[500:590, :2]).max() < 0.1


def test_a_twin_that_reports_is_copied(swinging, refill):
    truth = swinging()
    truth[:, 1] = truth[:, 0]
    assert refill(truth, np.s_[500:590, 0, 0]).rmse() < 0.4  # a tenth of the noise, which only a twin knows


def test_a_pmu_without_current_is_filled_and_is_a_peer(swinging, vs_line):
    truth = swinging()
    truth[:, :3, 2:4] = np.nan
    assert vs_line(truth, outages(truth) & ~np.isnan(truth)).max() < 0.15


@pytest.mark.parametrize(("lost", "sister"), [("freq", "v_ang"), ("v_ang", "freq"), ("rocof", "freq")])
def test_a_lost_channel_follows_from_its_sister(swinging, vs_line, lost, sister):
    truth = swinging(n_pmus=1)[:, :, [MAIN_CHANNELS.index(lost), MAIN_CHANNELS.index(sister)]]
    assert vs_line(truth, np.s_[500:700, 0, 0], (lost, sister)) < 0.15


def test_a_lost_phase_follows_the_other_two(swinging, vs_line):
    main = swinging(n_pmus=1)
    truth = np.concatenate([main, *(main[:, :, :4] + np.array([0, shift, 0, shift]) for shift in (0, -120, 120))], 2)
    assert vs_line(truth, np.s_[500:700, 0, -4:], CHANNELS).max() < 0.01


@pytest.mark.parametrize("lost", [np.s_[:20, 0], np.s_[-20:, 0], np.s_[:6], np.s_[-6:]])
def test_an_anchor_on_one_side_is_enough(swinging, vs_line, lost):
    assert vs_line(swinging(), lost).max() < 0.5


def test_a_recording_of_two_seconds(swinging, vs_line):
    truth = swinging(duration_s=2)
    assert vs_line(truth, scattered(truth, 0.2)).max() < 1


def test_an_open_line_stays_at_zero(swinging, refill):
    truth = swinging()
    truth[600:, 0, 2] = 0
    lost = np.r_[560:595, 603, 610:670, 900]
    filled = refill(truth, np.s_[lost, 0])
    assert np.abs(filled.miss[lost, 0, 2]).max() < 5  # of 500 A
    assert 0 <= filled.values[lost[35:], 0, 2].min() <= filled.values[lost[35:], 0, 2].max() < 0.5


def test_a_lasting_step_inside_a_gap_falls_on_its_frame(swinging, refill):
    truth = swinging()
    truth[:, :, 0] += 2000 * np.outer(
        (np.arange(len(truth)) >= 600) * 1.0 - (np.arange(len(truth)) >= 300), range(1, 7)
    )
    assert np.abs(refill(truth, np.s_[570:630, 2, 0]).miss[570:630, 2, 0]).max() < 300  # of 6,000 V


def faulted(truth):
    truth[600:604, :, 0] *= 1 - np.outer([0.6, 1, 0.9, 0.3], np.linspace(0.1, 0.6, truth.shape[1]))
    return truth


def test_a_frame_lost_in_a_fault_takes_its_depth_from_the_peers(swinging, vs_line):
    assert vs_line(faulted(swinging()), np.s_[601, 3, 0]) < 0.25


@pytest.mark.parametrize("lost", [np.s_[585:597], np.s_[597:599], np.s_[606:618]])
def test_a_fault_does_not_echo_into_a_blackout_beside_it(swinging, refill, lost):
    assert np.abs(refill(faulted(swinging()), lost).miss[lost, :, 0]).max() < 600  # the swings' size; the sag is 120 kV


def test_too_few_values_get_a_straight_line(refill):
    filled = refill(np.array([1.0, 2, 9, 4, 7]).reshape(-1, 1, 1), 2, ("v_mag",))
    assert (filled.values[2, 0, 0], filled.method[2, 0, 0]) == (3, Method.LINE)


@given(st.integers(1, 80), st.integers(1, 3), st.floats(0, 1), st.integers(0, 2**16))
def test_any_block_gets_finite_fills_and_no_negative_magnitude(refill, n_frames, n_pmus, share, seed):
    rng = np.random.default_rng(seed)
    shape = (n_frames, n_pmus, 3)
    truth = rng.normal(size=shape).cumsum(axis=0).round(rng.integers(-1, 3)) * rng.choice([0, 1e-9, 1, 1e12], shape[1:])
    lost = rng.random(shape) < share
    filled = refill(truth, lost, ("v_mag", "v_ang", "freq"))
    anchored = lost & ~lost.all(axis=0)
    assert np.isfinite(filled.values[anchored]).all() and np.isnan(filled.values[lost & ~anchored]).all()
    assert np.isfinite(filled.band[filled.method == Method.BOOSTED]).all()
    assert not (filled.values[:, :, 0] < 0).any()


class Oracle:
    """A forecaster that knows the truth, give or take `noise` times each series' spread."""

    name = "oracle"

    def __init__(self, truth, noise):
        self.forecast = truth + noise * truth.std(axis=0) * np.random.default_rng(2).normal(size=truth.shape)

    def __call__(self, block, start, stop):
        return self.forecast[start:stop].copy()


def test_a_forecaster_is_followed_as_far_as_it_proves_right(swinging, refill):
    truth = swinging(n_pmus=3)
    lost = blackouts(truth)
    alone = refill(truth, lost).rmse()
    assert (refill(truth, lost, forecaster=Oracle(truth, 0)).rmse() < 0.2 * alone).all()
    assert (refill(truth, lost, forecaster=Oracle(truth, 1)).rmse() < 1.1 * alone).all()


def test_only_fills_with_a_forecast_name_the_forecaster(swinging, refill):
    truth = swinging(n_pmus=3)
    oracle, lost = Oracle(truth, 0), outages(truth)
    oracle.forecast[:, :, 5], lost[900:920] = np.nan, True
    expected = np.where(lost, Method.BOOSTED, Method.NONE)
    expected[900:920, :, :5] = Method.FORECASTER
    np.testing.assert_array_equal(refill(truth, lost, forecaster=oracle).method, expected)
