"""Boosted trees that ship with the package, in XGBoost's binary JSON: loading one runs no code."""

import json
import lzma
import pkgutil
from collections.abc import Sequence
from itertools import zip_longest
from pathlib import Path

import numpy as np
import xgboost
from xgboost import Booster

from pmuclean.errors import PmucleanError
from pmuclean.frames.arrays import Singles

_PACKAGE = Path(__file__).parent.parent
_CARD = "pmuclean"  # the attribute of the trees that describes them
_MARGIN_TOLERANCE = 1e-3  # far more than the order of a float32 sum can move a margin, far less than a lost base score


def load_trees(path: Path) -> Booster:
    return Booster({"nthread": 1}, model_file=bytearray(lzma.decompress(_packed(path))))


def save_trees(trees: Booster, path: Path) -> None:
    path.write_bytes(lzma.compress(trees.save_raw("ubj")))


def save_model(trees: Booster, path: Path, features: Sequence[str], version: int, example: Singles) -> None:
    """Store the trees with the names of their inputs, and with their prediction for `example`, one row of inputs.

    The caller raises `version` whenever an input or the output changes its meaning and keeps its name.
    """
    if not len(set(features)) == len(features) == trees.num_features() == len(example):
        raise ValueError(
            f"{trees.num_features()} inputs need as many distinct names, and as many values in the example"
        )
    card = {"version": version, "features": list(features), "example": example.tolist()}
    described = trees.copy()
    described.set_attr(**{_CARD: json.dumps(card | {"margins": _margins(trees, example).tolist()})})
    save_trees(described, path)


def load_model(path: Path, features: Sequence[str], version: int) -> Booster:
    """The trees, if they were trained on these inputs and still predict what they did when they were saved."""
    cure = "Install pmuclean again, or train the model again with its script in scripts/."
    try:
        trees = load_trees(path)
    except (OSError, lzma.LZMAError, xgboost.core.XGBoostError):
        raise PmucleanError(f"{path}: is missing or damaged. {cure}") from None
    card = json.loads(trees.attr(_CARD) or "{}")
    if card.get("version") != version:
        raise PmucleanError(f"{path}: is version {card.get('version', 0)} of the model, and not {version}. {cure}")
    for number, (stored, given) in enumerate(zip_longest(card["features"], features, fillvalue="nothing")):
        if stored != given:
            raise PmucleanError(f"{path}: was trained with {stored} as input {number}, and would get {given}. {cure}")
    margins = _margins(trees, np.array(card["example"], np.float32))
    if not np.allclose(margins, card["margins"], rtol=0, atol=_MARGIN_TOLERANCE):
        raise PmucleanError(
            f"{path}: XGBoost {xgboost.__version__} does not give the prediction that is stored with the model. "
            "Install the release that constraints.txt names; none before 3.1 works."
        )
    return trees


def _margins(trees: Booster, example: Singles) -> Singles:
    return np.ravel(trees.inplace_predict(example[None], predict_type="margin", validate_features=False))


def _packed(path: Path) -> bytes:
    """The package may be a zip, as `--py-files` ships it."""
    if path.exists() or not path.is_relative_to(_PACKAGE):
        return path.read_bytes()
    return pkgutil.get_data("pmuclean", path.relative_to(_PACKAGE).as_posix()) or b""
