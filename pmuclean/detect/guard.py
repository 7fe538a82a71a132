"""The event guard: one boosted classifier that says whether the device or the grid made a suspect.

It has learned from simulations alone; `scripts/train_guard.py` rebuilds it.
"""

from collections.abc import Callable
from functools import cache, partial
from pathlib import Path

import numpy as np
from scipy.special import expit
from xgboost import Booster

from pmuclean.frames.arrays import Singles
from pmuclean.frames.trees import load_trees

MODEL = Path(__file__).with_name("guard.ubj.xz")
_FIRST_TREES = 80  # they settle most suspects, at a sixth of the cost
_SURELY_TRUE, _SURELY_BAD = -3.0, 4.0  # log odds beyond which the other trees are not asked

Guard = Callable[[Singles], Singles]
"""From rows of `features` to the probability that each is a bad value."""


def guard_of(trees: Booster) -> Guard:
    margins = partial(trees.inplace_predict, predict_type="margin", validate_features=False)

    def guard(rows: Singles) -> Singles:
        log_odds = margins(rows, iteration_range=(0, _FIRST_TREES))
        if (unsure := (log_odds > _SURELY_TRUE) & (log_odds < _SURELY_BAD)).any():
            log_odds[unsure] = margins(rows[unsure], iteration_range=(_FIRST_TREES, 0), base_margin=log_odds[unsure])
        return np.asarray(expit(log_odds))

    return guard


@cache
def shipped_guard() -> Guard:
    return guard_of(load_trees(MODEL))
