"""`scripts/train_filler.py` rebuilds the pretrained model, from the inputs that the filler gives it."""

import json

import numpy as np
import pytest

from pmuclean import PmucleanError
from pmuclean.fill import pretrained
from pmuclean.fill.boosted import fill_boosted
from pmuclean.fill.inputs import CANDIDATES, INPUTS
from pmuclean.fill.pretrained import Pretrained, shipped_model
from pmuclean.settings import Config
from scripts import train_filler
from scripts.ablate_fill import cases

N_SCENES, N_TREES = 12, 12


@pytest.fixture(scope="module")
def rows():
    return train_filler.draw_rows(N_SCENES)


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    folder = tmp_path_factory.mktemp("trees")
    train_filler.train(N_SCENES, folder, N_TREES)
    return folder


def test_a_second_training_predicts_the_same(rows, folder):
    first, second = (
        model.estimate(rows.values) for model in (Pretrained.load(folder), train_filler.fit(rows, N_TREES))
    )
    np.testing.assert_array_equal(first, second)


def test_a_small_training_learns_and_stays_among_the_candidates(rows, folder):
    values = rows.values
    move = (Pretrained.load(folder).estimate(values)[0] - values.prior) / values.scale
    assert np.abs(move - rows.truth).clip(max=3).mean() < 0.97 * np.abs(rows.truth).clip(max=3).mean()
    assert (np.abs(move) <= np.abs(values.candidates).max(axis=1) + 1e-3).all()


def test_the_script_still_draws_what_the_shipped_model_was_trained_on(rows):
    """If the simulator or a candidate has changed on purpose, run the script and ship its trees."""
    first_row = json.loads(shipped_model().band.attr("pmuclean"))["example"][: len(INPUTS)]
    np.testing.assert_allclose(rows.values.inputs[0], first_row, rtol=0.02, atol=0.02)


def test_training_sees_the_inputs_that_the_filler_gives_the_model(monkeypatch):
    (case,), seen, estimate = cases("frames=20", events=True, n_scenes=1), [], Pretrained.estimate
    monkeypatch.setattr(Pretrained, "estimate", lambda model, values: seen.append(values) or estimate(model, values))
    fill_boosted(case.truth, case.lost, Config())
    values, _ = train_filler.describe(case.truth, case.lost)
    assert values.inputs.shape[1:] == (len(INPUTS),) and values.candidates.shape[1:] == (len(CANDIDATES),)
    np.testing.assert_array_equal(values.inputs, seen[-1].inputs)
    np.testing.assert_array_equal(values.candidates, seen[-1].candidates)


def test_named_inputs_hold_what_their_names_say(rows):
    values = rows.values
    since, until = values.input("frames_since_edge"), values.input("frames_until_edge")
    np.testing.assert_allclose(values.input("share_of_gap"), since / (since + until), rtol=1e-6)
    np.testing.assert_array_equal(values.input("distance_to_line"), np.abs(values.input("to_line")))
    assert (values.input("step_across") >= 0).all()
    line = values.candidates[:, CANDIDATES.index("line")]
    assert (line * values.input("direction") * values.input("to_line") >= 0).all()


def test_trees_of_other_inputs_are_refused(folder, monkeypatch):
    monkeypatch.setattr(pretrained, "INPUTS", INPUTS[::-1])
    with pytest.raises(PmucleanError, match=r"v_mag\.ubj\.xz: was trained with to_own_bridge as input 0"):
        Pretrained.load(folder)
