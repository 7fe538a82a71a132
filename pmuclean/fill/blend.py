"""Refining the estimates with one model per feature that is fitted on the Block itself, and their error band."""

import numpy as np
import xgboost

from pmuclean.fill.examples import PRIOR_BAND, Examples
from pmuclean.fill.validation import N_KINDS
from pmuclean.frames.arrays import Floats, Ints, Mask

_TREES = {
    "nthread": 1,
    "seed": 0,
    "max_depth": 4,
    "eta": 0.25,
    "max_bin": 32,
    "min_child_weight": 20,
    "lambda": 20,
    "base_score": 0.0,
}
_N_TREES = 12
_MOST_EXAMPLES = 3000  # per feature
_FEWEST_EXAMPLES = 100  # for trees
_OUTLYING = 4.0  # an error this many times the usual is a surprise
_PRIOR_GAPS = 10.0  # the estimate so far weighs as much as this many hidden gaps


def blend(hidden: Examples, truth: Floats, wanted: Examples) -> tuple[Floats, Floats]:
    """The wanted values and the half-width of their 90% band, fitted on `hidden` values whose `truth` is known."""
    miss = (truth - hidden.base) / hidden.scale
    answer = np.zeros(len(wanted))
    for feature in _present(wanted.feature):
        training, asked = np.flatnonzero(hidden.feature == feature), np.flatnonzero(wanted.feature == feature)
        if len(training):
            rows = hidden[training]
            model = _Model(rows, miss[training])
            miss[training] -= model.predict(rows)
            answer[asked] = model.predict(wanted[asked])
    return wanted.base + answer * wanted.scale, _band(hidden, miss, wanted) * wanted.scale


def _present(labels: Ints) -> Ints:
    return np.flatnonzero(np.bincount(labels))


class _Model:
    """Boosted trees that say how far to follow the lever, and for each kind of gap a share of each pull.

    The trees give a weight and not a value, so they cannot move a value on which the candidates agree.
    """

    def __init__(self, hidden: Examples, target: Floats) -> None:
        kinds = {kind: np.flatnonzero(hidden.kind == kind) for kind in _present(hidden.kind)}
        self._mix = {kind: _fit_mix(hidden, alike, target[alike]) for kind, alike in kinds.items()}
        self._trees: xgboost.Booster | None = None
        rest, lever = target - self.predict(hidden), hidden.lever
        # The values of a long gap err together, so they do not count as that many examples.
        weight = _robust_weight(rest) / np.sqrt(hidden.length)
        held_out = np.unique(hidden.moment, return_inverse=True)[1] % 3 == 0
        training = np.flatnonzero(~held_out & (np.abs(lever) > 1e-3))
        if len(training) < _FEWEST_EXAMPLES:
            return
        training = training[:: 1 + len(training) // _MOST_EXAMPLES]
        importance = (weight * lever**2)[training]
        trees = xgboost.train(
            _TREES,
            xgboost.DMatrix(
                hidden.inputs[training],
                rest[training] / lever[training],
                weight=importance / importance.mean(),
                nthread=1,
            ),
            _N_TREES,
        )
        # The trees count as far as they help, beyond chance, in gaps that they have not seen.
        predicted, weight = trees.inplace_predict(hidden.inputs[held_out]) * lever[held_out], weight[held_out]
        gain = np.bincount(hidden.moment[held_out], weight * predicted * rest[held_out])
        self._share = min((gain.sum() - np.linalg.norm(gain)) / (weight @ predicted**2 + 1e-30), 1.0)
        if self._share > 0:
            self._trees = trees

    def predict(self, examples: Examples) -> Floats:
        answer = np.zeros(len(examples))
        for kind, mix in self._mix.items():
            answer += (examples.kind == kind) * (examples.pulls @ mix)
        if self._trees is not None:
            answer += self._share * self._trees.inplace_predict(examples.inputs) * examples.lever
        return answer


def _robust_weight(rest: Floats) -> Floats:
    """Divided by the usual squared error, and less for a surprise, which must not decide the fit."""
    return 1 / np.maximum(np.abs(rest) / _OUTLYING, np.quantile(np.abs(rest), 0.7) + 1e-6) ** 2


def _fit_mix(hidden: Examples, alike: Ints, target: Floats) -> Floats:
    """How far to follow each pull, by robust ridge regression; not at all where the evidence is within chance."""
    pulls, length, moment = hidden.pulls.take(alike, axis=0), hidden.length[alike], hidden.moment[alike]
    mix = np.zeros(pulls.shape[1])
    for _ in range(3):
        weighted = pulls.T * _robust_weight(target - pulls @ mix) / length
        inverse = np.linalg.pinv(weighted @ pulls + _PRIOR_GAPS * np.eye(len(mix)))
        mix = inverse @ weighted @ target
    by_moment = np.stack([np.bincount(moment, votes * (target - pulls @ mix)) for votes in weighted])
    chance = ((inverse @ by_moment) ** 2).sum(axis=1)
    least = np.zeros(len(mix))
    # In a disturbance, the pretrained model can keep too close to the line.
    least[0] = -1.0 * (hidden.kind[alike[0]] >= N_KINDS)
    return np.clip(mix * np.maximum(1 - chance / (mix**2 + 1e-30), 0), least, 1)


def _band(hidden: Examples, miss: Floats, wanted: Examples) -> Floats:
    """The band in units of `scale`: what held 9 in 10 hidden values of the same kind and feature.

    A repair states one figure for its whole run, so each miss is measured against the scale of its whole gap.
    """
    size = np.abs(miss) * hidden.scale / hidden.gap_scale
    telling = hidden.scale > 1e-11 * np.abs(hidden.base) + 1e-29  # a constant is always hit

    def quantile(among: Mask, outside: float, prior: float) -> float:
        among = among & telling
        if not among.any():
            return prior
        n_gaps = (1 / hidden.length[among]).sum()
        # The 90th percentile of a few gaps holds fewer than 9 in 10 of the next ones.
        n_moments = len(_present(hidden.moment[among]))
        most, nearly_all = np.quantile(size[among], (0.7, 1 - outside * max(1 - 2.5 / n_moments, 0.6)))
        # One hidden blackout that happens to hold a fault would otherwise widen every band a hundredfold.
        seen = min(nearly_all, max(3 * most, 2 * PRIOR_BAND))
        return float((n_gaps * seen + _PRIOR_GAPS * prior) / (n_gaps + _PRIOR_GAPS))

    band = np.empty(len(wanted))
    for kind in _present(wanted.kind):
        # A long gap in a disturbance often begins in calm, where any band holds; this one must hold in the event.
        outside, prior = (0.05, 1.5 * PRIOR_BAND) if kind >= N_KINDS and kind % 2 else (0.1, PRIOR_BAND)
        pooled = quantile(hidden.kind == kind, outside, prior)
        for feature in _present(wanted.feature):
            alike = (hidden.kind == kind) & (hidden.feature == feature)
            band[(wanted.kind == kind) & (wanted.feature == feature)] = quantile(alike, outside, pooled)
    return band
