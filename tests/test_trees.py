"""A shipped model is checked against the code that loads it."""

import lzma

import numpy as np
import pytest
import xgboost

from pmuclean import PmucleanError
from pmuclean.frames.trees import load_model, save_model

NAMES = ("step", "noise", "length")
ROWS = np.random.default_rng(0).normal(size=(300, 3)).astype(np.float32)


@pytest.fixture
def trees():
    return xgboost.train({"objective": "binary:logistic", "nthread": 1}, xgboost.DMatrix(ROWS, ROWS[:, 0] > 1.5), 3)


@pytest.fixture
def path(trees, tmp_path):
    save_model(trees, tmp_path / "model.ubj.xz", NAMES, 2, np.array([0.1, np.nan, 3], np.float32))
    return tmp_path / "model.ubj.xz"


def test_a_loaded_model_predicts_as_the_saved_one(trees, path):
    assert np.array_equal(load_model(path, NAMES, 2).inplace_predict(ROWS), trees.inplace_predict(ROWS))


@pytest.mark.parametrize(
    ("names", "version", "cause"),
    [
        (NAMES, 3, "version 2 of the model, and not 3"),
        (("step", "length", "noise"), 2, "noise as input 1, and would get length"),
        ((*NAMES, "rate"), 2, "nothing as input 3, and would get rate"),
    ],
)
def test_other_inputs_are_refused(path, names, version, cause):
    with pytest.raises(PmucleanError, match=f"model.ubj.xz: .*{cause}"):
        load_model(path, names, version)


def test_a_lost_base_score_is_noticed(path):
    trees = load_model(path, NAMES, 2)
    trees.set_param("base_score", 0.5)
    path.write_bytes(lzma.compress(trees.save_raw("ubj")))
    with pytest.raises(PmucleanError, match="does not give the prediction"):
        load_model(path, NAMES, 2)


def test_a_cut_or_missing_file_is_named(path):
    path.write_bytes(path.read_bytes()[:100])
    for broken in (path, path.with_name("other.ubj.xz")):
        with pytest.raises(PmucleanError, match=f"{broken.name}: is missing or damaged"):
            load_model(broken, NAMES, 2)


def test_each_input_needs_a_name_of_its_own(trees, tmp_path):
    with pytest.raises(ValueError, match="distinct names"):
        save_model(trees, tmp_path / "model.ubj.xz", ("step", "step", "length"), 1, ROWS[0])
