"""Every figure against a case small enough to work out by hand."""

import numpy as np
import pytest

from pmuclean.assess.contenders import Outcome
from pmuclean.assess.scores import Tally, swing_of
from pmuclean.frames.block import Block
from pmuclean.frames.channels import POWER_CHANNELS
from pmuclean.frames.phasors import wrap
from pmuclean.simulate.damage import Damaged

NAN = np.nan


def column(*values):
    return np.array(values)[:, None, None]


def mask(*frames):
    return np.isin(np.arange(8), frames)[:, None, None]


def tally(channel, truth, values, flagged=None, band=(NAN,) * 8):
    block = Block.of(column(*truth), (channel,), 30)
    damaged = Damaged(block, touched=mask(1, 2, 3, 4, 5), hidden=mask(1, 2), corrupted=mask(3, 4))
    result = Tally()
    result.add(block, swing_of(block), damaged, Outcome(column(*values), flagged, column(*band)))
    return result


def test_the_figures_of_a_channel():
    truth = (10.0, 12, 8, 14, 6, 10, 10, 10)
    line = tally("v_mag", truth, (10.0, 16, 12, 18, 10, 10, 10, 10))
    method = tally(
        "v_mag", truth, (10.0, 13, NAN, 13, 10, 10, 11, 10), mask(3, 5, 6), (NAN, 2, NAN, 0.5, NAN, 1, 1, NAN)
    )
    (score,) = method.score("m", line).channels
    assert (score.n_hidden, score.n_corrupted, score.n_unfilled) == (2, 2, 1)
    assert (score.precision, score.recall, score.harmed) == (0.5, 0.5, pytest.approx(1 / 3))
    assert (score.mae, score.rmse) == (2, pytest.approx(6**0.5))
    assert score.r2 == pytest.approx(1 - 18 / 36)
    assert score.error == pytest.approx(6**0.5 / 4)
    assert score.coverage == 0.5
    (baseline,) = line.score("line", line).channels
    assert (baseline.error, baseline.precision, baseline.recall, baseline.harmed, baseline.coverage) == (1, *[None] * 4)


def test_angles_are_compared_the_short_way_round():
    result = tally("v_ang", (179.0,) * 8, (179.0, -179, 539, 177, 179, 179, 179, 179))
    assert result.score("m", result).channels[0].mae == 1


def test_a_steady_rotation_is_no_swing():
    assert np.abs(swing_of(Block.of(column(*wrap(100 + 20.0 * np.arange(40))), ("v_ang",), 30))).max() < 1e-9


def test_the_phasor_error_weighs_every_phasor_in_per_unit():
    truth = Block.of(np.tile([[1000.0, 0.0], [1.0, 0.0]], (8, 1, 1)), ("i_mag", "i_ang"), 30)
    values, nowhere, result = truth.values.copy(), np.zeros((8, 2, 2), bool), Tally()
    values[3, 1, 1] = 60.0  # an error of one unit in one of 16 phasors
    result.add(truth, swing_of(truth), Damaged(truth, nowhere, nowhere, nowhere), Outcome(values, None, values * NAN))
    assert result.score("m", result).phasor_error == pytest.approx(0.25)


def test_an_exact_channel_does_not_make_the_overall_error_zero():
    truth = (10.0, 12, 8, 14, 6, 10, 10, 10)
    score = tally("freq", truth, truth).score("m", tally("freq", truth, (10.0,) * 8))
    assert (score.channels[0].error, score.error) == (0, 0.01)


def derived(given, cleaned):
    """The scores of three PMUs at 100 V and 2 A in phase, whose frame 1 comes and leaves with these errors."""
    truth = Block.of(np.tile([100.0, 179.0, 2.0, 179.0], (4, 3, 1)), POWER_CHANNELS, 30)
    came, left = truth.values.copy(), truth.values.copy()
    came[1] += given
    left[1] += cleaned
    wrong, result = came != truth.values, Tally()
    damaged = Damaged(truth.with_values(came), wrong, np.isnan(came), wrong & ~np.isnan(came))
    result.add(truth, swing_of(truth), damaged, Outcome(left, None, left * NAN))
    return {
        score.quantity: (score.rmse, score.rmse_before, score.rmse_after) for score in result.score("m", result).derived
    }


def test_half_a_repair_shows_as_harm_to_the_power():
    scores = derived(given=[[0, 60, 0, 60], [0] * 4, [0] * 4], cleaned=[[0, 0, 0, 60], [0] * 4, [0] * 4])
    assert scores["p"] == pytest.approx((100, 0, 100))
    assert scores["q"] == pytest.approx((100 * 3**0.5, 0, 100 * 3**0.5))
    assert scores["angle_between"] == (0, 60, 0)


def test_each_pair_of_pmus_counts_once_and_the_short_way_round():
    scores = derived(given=[[0, 5, 0, 0]] * 3, cleaned=[[0, 0, 0, 0], [0, 3 - 360, 0, 0], [0, 4, 0, 0]])
    assert scores["angle_between"] == pytest.approx(((26 / 3) ** 0.5, 0, (26 / 3) ** 0.5))


def test_a_lost_value_has_no_error_before():
    assert derived(given=[[NAN, 0, 0, 0], [0] * 4, [0] * 4], cleaned=[[3, 0, 0, 0], [0] * 4, [0] * 4])["p"] == (
        6,
        None,
        None,
    )
