from dataclasses import replace

import numpy as np
import pytest

from pmuclean.forecast.intervals import MIN_EVENTS, Gain, paired_gain
from pmuclean.forecast.promotion import blackout_errors, choose_winner, error_ratios, trial_gains
from pmuclean.frames.block import Block
from pmuclean.frames.contracts import Fills
from pmuclean.settings import Config


def trial(seed, n_events, ratio):
    """The gain of a model whose errors are drawn like the filler's own, times `ratio`. Events differ in size."""
    rng = np.random.default_rng(seed)
    block = Block.of(np.zeros((20 * n_events, 3, 2)), ("freq", "rocof"), fps=10)
    sizes = rng.lognormal(0, 0.7, n_events)

    def fill(damaged, wanted, config, scale):
        luck = sizes * rng.lognormal(0, 0.2, n_events)
        errors = rng.normal(size=wanted.shape) * luck.repeat(20)[:, None, None] * (scale or 1)
        return Fills(errors[wanted], errors[wanted], errors[wanted])

    blackouts = [range(start, start + 10) for start in range(0, 20 * n_events, 20)]
    return trial_gains(blackout_errors(block, block.values == 0, blackouts, [None, ratio], fill, Config()))


@pytest.mark.parametrize("n_events", [3, 5, 10, 40])
def test_a_model_no_better_than_the_filler_is_promoted_in_at_most_one_of_twenty_draws(n_events):
    draws = [trial(seed, n_events, ratio=1) for seed in range(200)]
    promoted = np.array([choose_winner(gains) is not None for gains in draws])
    assert promoted.mean() <= 1 / 20
    assert sum(gains[0].value > 0 for gains in draws) > 70  # yet it looks better about half of the time


@pytest.mark.parametrize(("n_events", "ratio"), [(10, 0.5), (40, 0.7)])
def test_a_better_model_is_promoted_and_the_interval_holds_its_true_gain(n_events, ratio):
    draws = [trial(seed, n_events, ratio) for seed in range(100)]
    assert sum(choose_winner(gains) == 0 for gains in draws) >= 75
    assert sum(gain.low < 1 - ratio < gain.high for (gain,) in draws) >= 95


def test_a_gain_that_rests_on_one_event_proves_nothing():
    before, after = np.ones((2, 30, 1))
    before[0] = 100
    gain = paired_gain(before, after)
    assert gain.pooled_ratio < 0.5 and not gain.beyond_chance


def test_gains_on_small_events_do_not_make_up_for_a_loss_on_a_large_one():
    before, after = np.full((30, 1), 2.0), np.ones((30, 1))
    before[0], after[0] = 100, 200
    gain = paired_gain(before, after)
    assert gain.low > 0 and not gain.beyond_chance


@pytest.mark.parametrize("n_events", [0, 1, MIN_EVENTS - 1])
@pytest.mark.filterwarnings("error")
def test_too_few_events_give_no_interval_and_unscored_ones_do_not_count(n_events):
    before = np.vstack([np.ones((n_events, 2)), np.zeros((9, 2))])
    gain = paired_gain(before, before / 4)
    np.testing.assert_allclose(gain, (0.5 if n_events else 0, np.nan, np.nan, n_events, 0.5 if n_events else 1))
    assert choose_winner([gain]) is None


def test_the_largest_proven_gain_wins():
    gains = [Gain(0.4, -0.1, 0.7, 9, 0.6), Gain(0.1, 0.05, 0.2, 9, 0.9), Gain(0.2, 0.01, 0.4, 9, 0.8)]
    assert choose_winner(gains) == 2


def test_the_trial_hides_the_blackouts_and_keeps_their_errors_apart():
    block = replace(Block.of(np.tile([100.0, 179], (50, 2, 1)), ("v_mag", "v_ang"), fps=10), first_frame=1000)

    def fill(damaged, wanted, config, offset):
        assert np.isnan(damaged.values[20:30]).all() and wanted.sum() == 60
        values = block.values[wanted] + (offset or 4)
        return Fills(np.where(values > 180, values - 360, values), values, values)

    blackouts = [range(1020, 1030), range(1040, 1045)]
    squared = blackout_errors(block, block.values > 0, blackouts, [None, 2, 8], fill, Config())
    np.testing.assert_allclose(squared[0], 2 * squared[1])
    assert error_ratios(squared.sum(axis=0)) == pytest.approx([0.5, 2])
