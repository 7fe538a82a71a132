"""The boosting's start: trees that ship with the package, fitted to simulated events by `scripts/train_filler.py`.

A Block holds too few events to fit them on. For each feature, they weigh the candidates of a value in a disturbance.
"""

from functools import cache
from pathlib import Path

import numpy as np
from scipy.special import softmax
from xgboost import Booster

from pmuclean.fill.disturbed import Disturbed
from pmuclean.frames.arrays import Floats, Ints, Singles
from pmuclean.frames.channels import MAIN_CHANNELS
from pmuclean.frames.trees import load_trees

TREES = Path(__file__).with_name("trees")
BAND = "band"
_PRIOR_MARGIN = 4.0  # before any tree, the prior blend has four fifths of the weight
_LEAST_WEIGHT = 0.02  # comes off each weight: a softmax never rules a candidate out, however far off it lies


@cache
def _shipped(name: str) -> Booster:
    return load_trees(TREES / f"{name}.ubj.xz")


def estimate(values: Disturbed) -> tuple[Floats, Floats]:
    """Each value, and the half-width of its 90% band."""
    weights = np.empty_like(values.candidates)
    for feature in np.unique(values.feature):
        own = values.feature == feature
        weights[own] = to_weights(_shipped(MAIN_CHANNELS[feature]).inplace_predict(values.inputs[own]))
    log_band = _shipped(BAND).inplace_predict(band_inputs(values.inputs, values.candidates, values.feature, weights))
    weights = np.maximum(weights - _LEAST_WEIGHT, 0)
    weights /= weights.sum(axis=1, keepdims=True)
    return values.prior + values.scale * (weights * values.candidates).sum(axis=1), values.scale * np.exp(log_band)


def to_weights(margins: Singles) -> Floats:
    """(value, candidate) weights that are positive and sum to 1, so that no value lies beyond its candidates."""
    return softmax(margins + _PRIOR_MARGIN * np.eye(margins.shape[1], dtype=np.float32)[0], axis=1)


def band_inputs(inputs: Singles, candidates: Floats | Singles, feature: Ints, weights: Floats | Singles) -> Singles:
    """The inputs, the feature, how far the weights move the value, and the weighted candidates' spread."""
    mean = (weights * candidates).sum(axis=1)
    spread = np.sqrt((weights * (candidates - mean[:, None]) ** 2).sum(axis=1))
    return np.column_stack([inputs, feature, np.abs(mean), spread]).astype(np.float32)
