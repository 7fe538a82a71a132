"""The pretrained model: trees that ship with the package, fitted to simulated events by `scripts/train_filler.py`.

A Block holds too few events to fit them on. For each feature, they weigh the candidates of a value in a disturbance.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cache
from pathlib import Path
from typing import Self

import numpy as np
from scipy.special import softmax
from xgboost import Booster

from pmuclean.fill.disturbed import Disturbed
from pmuclean.fill.inputs import BAND_INPUTS, INPUTS
from pmuclean.frames.arrays import Floats, Singles
from pmuclean.frames.channels import MAIN_CHANNELS
from pmuclean.frames.trees import load_model, save_model

TREES = Path(__file__).with_name("trees")
VERSION = 1  # raise it when an input, a candidate or `to_weights` changes its meaning
_PRIOR_MARGIN = 4.0  # log odds: before any tree, the prior blend has all the weight
_LEAST_SHARE = 0.02  # of the softmax, which alone would never rule a candidate out, however far off it lies


@dataclass(frozen=True)
class Pretrained:
    weights: Sequence[Booster]  # for each of MAIN_CHANNELS, from INPUTS to a margin for each candidate
    band: Booster  # from BAND_INPUTS to the logarithm of the band, in units of scale

    @classmethod
    def load(cls, folder: Path) -> Self:
        weights = [load_model(folder / f"{name}.ubj.xz", INPUTS, VERSION) for name in MAIN_CHANNELS]
        return cls(weights, load_model(folder / "band.ubj.xz", BAND_INPUTS, VERSION))

    def save(self, folder: Path, example: Disturbed) -> None:
        """The prediction for the first value of `example` is stored, to be checked at load."""
        folder.mkdir(parents=True, exist_ok=True)
        for name, trees in zip(MAIN_CHANNELS, self.weights, strict=True):
            save_model(trees, folder / f"{name}.ubj.xz", INPUTS, VERSION, example.inputs[0])
        save_model(self.band, folder / "band.ubj.xz", BAND_INPUTS, VERSION, weigh(self.weights, example)[1][0])

    def estimate(self, values: Disturbed) -> tuple[Floats, Floats]:
        """Each value, and the half-width of its 90% band."""
        move, band_inputs = weigh(self.weights, values)
        return values.prior + values.scale * move, values.scale * np.exp(self.band.inplace_predict(band_inputs))


@cache
def shipped_model() -> Pretrained:
    return Pretrained.load(TREES)


def weigh(trees: Sequence[Booster], values: Disturbed) -> tuple[Floats, Singles]:
    """The weighted mean of each value's candidates, and its BAND_INPUTS."""
    weights = np.empty_like(values.candidates)
    for feature in np.unique(values.feature):
        own = values.feature == feature
        weights[own] = to_weights(to_shares(trees[feature].inplace_predict(values.inputs[own])))
    move = (weights * values.candidates).sum(axis=1)
    spread = np.sqrt((weights * (values.candidates - move[:, None]) ** 2).sum(axis=1))
    return move, np.column_stack([values.inputs, values.feature, np.abs(move), spread]).astype(np.float32)


def to_shares(margins: Singles) -> Singles:
    """(value, candidate) the softmax of the trees' margins."""
    return softmax(margins + _PRIOR_MARGIN * np.eye(margins.shape[1], dtype=np.float32)[0], axis=1)


def to_weights(shares: Singles) -> Singles:
    """(value, candidate) weights that sum to 1, so that no value lies beyond its candidates. Most are 0.

    This is the model's output function: the trees are fitted to the error that remains after it.
    """
    weights = np.maximum(shares - _LEAST_SHARE, 0)
    return weights / weights.sum(axis=1, keepdims=True)
