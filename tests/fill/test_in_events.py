"""The default filler inside simulated events that its trees have not seen."""

from dataclasses import replace

import numpy as np
import pytest

from pmuclean.fill.boosted import fill_boosted
from pmuclean.fill.pretrained import Pretrained
from pmuclean.frames.block import Block
from pmuclean.frames.channels import MAIN_CHANNELS
from pmuclean.settings import Config
from scripts.ablate_fill import cases, score


def test_without_boosting_the_error_in_events_is_a_tenth_higher_and_with_it_the_band_holds():
    some = list(cases("frames=20", events=True, n_scenes=10))
    (error, covered), (unboosted, _) = score(some, "nothing"), score(some, "boosting")
    assert unboosted > 1.1 * error
    assert 0.83 < covered < 0.97


def test_the_band_holds_across_outages_in_events():
    assert 0.83 < score(list(cases("outage=8", events=True, n_scenes=10)), "nothing")[1] < 0.97


@pytest.mark.parametrize("losses", ["frames=20", "outage=8"])
def test_boosting_does_no_harm_in_calm_data(losses):
    some = list(cases(losses, events=False, n_scenes=5))
    assert score(some, "nothing")[0] < 1.02 * score(some, "boosting")[0]


def test_the_blocks_own_sample_corrects_a_pretrained_model_that_does_not_suit_it(monkeypatch):
    def step_at_end(model, values):
        return values.prior + values.scale * values.candidates[:, 4], values.scale

    monkeypatch.setattr(Pretrained, "estimate", step_at_end)
    some = list(cases("frames=20", events=True, n_scenes=5))
    assert score(some, "nothing")[0] < 0.8 * score(some, "the Block's model")[0]


@pytest.mark.parametrize("lost", [np.s_[500:590], np.s_[700], np.s_[601]])
def test_a_faulty_pmu_is_no_peer(swinging, lost):
    values = swinging(n_pmus=4)
    values[600:604, :, 0] *= 1 - np.outer([0.6, 1, 0.9, 0.3], [0.5, 0.5, 0.1, 0.2])
    values[:, 1] = values[:, 0]  # a twin, and so by far the best peer
    wanted, faulty = np.zeros(values.shape, bool), np.zeros(values.shape[:2], bool)
    wanted[lost, 0], faulty[450:750, 1] = True, True
    truth = values[wanted]
    values[lost, 1, 0] += 30_000
    block = Block.of(values, MAIN_CHANNELS, 30)
    misled, warned = (
        (fill_boosted(each, wanted, Config()).values - truth)[::6].max()
        for each in (block, replace(block, faulty=faulty))
    )
    assert misled > 20_000 and warned < 5_000
