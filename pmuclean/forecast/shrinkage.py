"""How much of a network's forecast change is kept, as measured on validation events.

A network's loss is ruled by the large changes of later seconds, so its error in the first frames, or in calm data, can
be many times the whole change there. Holding the last value is then the better forecast.
"""

from collections.abc import Sequence

import numpy as np

from pmuclean.events.tensor import TENSOR_CHANNELS
from pmuclean.forecast.examples import Examples
from pmuclean.forecast.intervals import paired_gain
from pmuclean.forecast.model import Model
from pmuclean.forecast.scaling import Total, alone
from pmuclean.frames.arrays import Floats, Singles

_N_CHANNELS = len(TENSOR_CHANNELS)
_N_REGIMES = 2  # calm and disturbed input


def fit_shrinkage(model: Model, scored: Examples, others: Sequence[Examples], total: Total = alone) -> Singles:
    """(regime, knot, channel) the share of the change, from 0 to 1, that gives the least squared error.

    In the first frame it is 0 unless the network beats holding beyond chance, both from all starts together and from
    the `scored` one alone. Each set of examples holds this rank's validation events, once each.
    """
    starts = [_Comparison(model, examples) for examples in (scored, *others)]
    agreed, squared = total(np.sum([start.products() for start in starts], axis=0))
    shares = np.clip(np.divide(agreed, squared, out=np.zeros_like(agreed), where=squared > 0), 0, 1)

    errors = total(np.stack([start.first_errors(shares[:, 0]) for start in starts]))
    for regime, channel in np.ndindex(_N_REGIMES, _N_CHANNELS):
        own = errors[:, :, :, regime, :, channel : channel + 1]  # (start, measure, held or not, event, 1)
        trials = [*own.sum(axis=0), *(own[0] if own[0].any() else ())]
        if not all(paired_gain(held, forecast).beyond_chance for held, forecast in trials):
            shares[regime, 0, channel] = 0
    return shares.astype(np.float32)


class _Comparison:
    """Forecast and true changes, each (event, knot, pmu, channel) in typical changes; 0 where there is no truth."""

    def __init__(self, model: Model, examples: Examples) -> None:
        self._examples = examples
        shape = (len(examples.history), model.layout.n_knots, model.layout.n_series // _N_CHANNELS, _N_CHANNELS)
        changes, last = model.changes(examples.history)
        truth = ((examples.future - last) / model.scaling.change).astype(np.float64)
        self._forecast, self._truth = (np.where(np.isnan(truth), 0, each).reshape(shape) for each in (changes, truth))
        self._level = np.abs(examples.future / model.scaling.change).reshape(shape)[:, 0]
        self._regime = model.is_disturbed(examples.history).astype(np.intp)

    def products(self) -> Floats:
        """(2, regime, knot, channel) sums of forecast × truth, and of forecast²."""
        in_regime = np.eye(_N_REGIMES)[self._regime]
        return np.einsum("er,xekpc->xrkc", in_regime, self._forecast * np.stack([self._truth, self._forecast]))

    def first_errors(self, shares: Floats) -> Floats:
        """(measure, held or not, regime, event of any rank, channel) summed errors in the first frame.

        The measures are squares, and shares of the true value, in which a flow near zero counts for more.
        """
        held = self._truth[:, 0]
        misses = np.stack([held, held - shares[self._regime, None] * self._forecast[:, 0]])
        relative = np.divide(np.abs(misses), self._level, out=np.zeros_like(misses), where=self._level > 0)
        errors = np.zeros((2, 2, _N_REGIMES, self._examples.n_total, _N_CHANNELS))
        errors[:, :, self._regime, self._examples.positions] = np.stack([misses**2, relative]).sum(axis=3)
        return errors
