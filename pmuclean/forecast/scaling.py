"""What is learned from the training examples before any network: each series' scale, and the prior matrix."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from pmuclean.forecast.design import Layout
from pmuclean.forecast.examples import Examples
from pmuclean.frames.arrays import Singles

Total = Callable[[np.ndarray], np.ndarray]
"""Adds up an array over all ranks."""

_RESOLUTION = 1e-5  # of a series' level: no smaller change is typical, however still the series stood


def alone(array: np.ndarray) -> np.ndarray:
    """The `Total` of a single process."""
    return array


def carry_over_gaps(history: np.ndarray) -> np.ndarray:
    """(example, frame, series) with each NaN replaced by the value before it, or else by the first one there is."""
    present = ~np.isnan(history)
    if present.all():
        return history
    frames = np.where(present, np.arange(history.shape[1])[:, None], present.argmax(axis=1, keepdims=True))
    return np.take_along_axis(history, np.maximum.accumulate(frames, axis=1), axis=1)


@dataclass(frozen=True)
class Scaling:
    """Each is (series,) in the series' unit, and NaN for a series that training never saw."""

    change: Singles  # the typical change: RMS distance of the scored future from the last input
    level: Singles  # mean of the last input
    spread: Singles  # and how far it strays

    def encode(self, history: Singles, layout: Layout) -> tuple[Singles, Singles]:
        """Inputs (example, step, feature), 0 for a dead series, and the last frame (example, 1, series), NaN for it."""
        history = carry_over_gaps(history)
        last = history[:, -1:]
        # A fault is tens of typical changes deep; arcsinh keeps it from drowning the swings that follow.
        moves = np.arcsinh((history - last) / self.change)
        steps = moves.reshape(len(history), layout.n_input_steps, layout.stride * layout.n_series)
        levels = np.arcsinh((last - self.level) / self.spread).repeat(layout.n_input_steps, axis=1)
        return np.nan_to_num(np.concatenate([steps, levels], axis=2)), last

    def activity(self, history: Singles) -> np.ndarray:
        """(example,) how much the input moves: the RMS over series of its deviation in typical changes; NaN if dead."""
        return np.sqrt(_mean(carry_over_gaps(history).var(axis=1, dtype=np.float64) / self.change**2, 1, alone))


def _mean(values: np.ndarray, axis: int | tuple[int, ...], total: Total) -> np.ndarray:
    """The mean over all ranks of what is not NaN; NaN where nothing is."""
    sums, counts = total(np.stack([np.nansum(values, axis, np.float64), np.sum(~np.isnan(values), axis)]))
    return sums / np.where(counts > 0, counts, np.nan)


def fit_scaling(examples: Examples, total: Total = alone) -> Scaling:
    last = carry_over_gaps(examples.history)[:, -1:].astype(np.float64)
    level = _mean(last, (0, 1), total)
    change = np.sqrt(_mean((examples.future - last) ** 2, (0, 1), total))
    change = np.maximum(change, _RESOLUTION * np.abs(level) + 1e-9)
    spread = np.sqrt(_mean((last - level) ** 2, (0, 1), total)) + change
    return Scaling(*(array.astype(np.float32) for array in (change, level, spread)))


def fit_calm(calm: Examples, scaling: Scaling, total: Total = alone) -> float:
    """The usual `activity` between events. As a geometric mean, it is hardly moved by an event that follows another."""
    return float(np.exp(np.nan_to_num(_mean(np.log(scaling.activity(calm.history) + 1e-6), 0, total), nan=-np.inf)))


def fit_prior(examples: Examples, scaling: Scaling, layout: Layout, total: Total = alone) -> Singles:
    """(knot, input step) Pearson correlation across the series, averaged over the examples (equation 8).

    Each series is first taken from its mean over the input, in typical changes. Raw levels would correlate at 1.
    """
    history = carry_over_gaps(examples.history).astype(np.float64)
    mean = history.mean(axis=1, keepdims=True)
    steps = history.reshape(len(history), layout.n_input_steps, layout.stride, layout.n_series).mean(axis=2)
    correlations = _correlate((examples.future - mean) / scaling.change, (steps - mean) / scaling.change)
    return np.nan_to_num(_mean(correlations, 0, total)).astype(np.float32)


def _correlate(left: np.ndarray, right: np.ndarray) -> np.ndarray:
    """(example, left row, right row) correlation over the series that both rows have; NaN where it is undefined."""
    has_x, has_y = (~np.isnan(left)).astype(np.float64), (~np.isnan(right.mT)).astype(np.float64)
    x, y = np.nan_to_num(left), np.nan_to_num(right.mT)
    n, sum_x, sum_y = has_x @ has_y, x @ has_y, has_x @ y
    variances = (n * (x**2 @ has_y) - sum_x**2) * (n * (has_x @ y**2) - sum_y**2)
    return (n * (x @ y) - sum_x * sum_y) / np.sqrt(np.where((variances > 0) & (n > 1), variances, np.nan))
