"""The trial that a model must win before the filler may use it: black out events, and fill them with it and without."""

from collections.abc import Sequence

import numpy as np

from pmuclean.forecast.intervals import Gain, paired_gain
from pmuclean.frames.arrays import Floats, Mask, cover
from pmuclean.frames.block import Block
from pmuclean.frames.channels import CHANNELS, is_angle, is_magnitude
from pmuclean.frames.contracts import Filler, Forecaster
from pmuclean.frames.phasors import wrap
from pmuclean.settings import Config


def blackout_errors(
    block: Block,
    measured: Mask,
    blackouts: Sequence[range],
    forecasters: Sequence[Forecaster | None],
    fill: Filler,
    config: Config,
) -> Floats:
    """(blackout, forecaster, channel of `CHANNELS`) the filler's summed squared error on the values it was denied.

    `blackouts` holds frames of the frame grid, in the order of time. Magnitudes count relative to each PMU's level,
    so that no PMU outweighs the others by its voltage.
    """
    starts, stops = (np.array([(frames.start, frames.stop) for frames in blackouts]) - block.first_frame).T
    dark = cover(starts, stops, len(block.values))[:, None, None]
    wanted = measured & dark
    squared = np.zeros((len(blackouts), len(forecasters), len(CHANNELS)))
    if not wanted.any():
        return squared
    damaged = block.with_values(np.where(measured & ~dark, block.values, np.nan))
    frames, pmus, columns = np.nonzero(wanted)
    angular, relative = (
        np.array([test(name) for name in block.channels])[columns] for test in (is_angle, is_magnitude)
    )
    level = np.where(measured, np.abs(block.values), 0).sum(axis=0) / np.maximum(measured.sum(axis=0), 1)
    errors = np.stack([fill(damaged, wanted, config, each).values - block.values[wanted] for each in forecasters])
    errors = np.where(angular, wrap(errors), errors) / np.where(relative, np.maximum(level[pmus, columns], 1e-9), 1)
    scored = np.isfinite(errors).all(axis=0)
    channels = np.array([CHANNELS.index(name) for name in block.channels])[columns[scored]]
    owners = np.searchsorted(starts, frames[scored], side="right") - 1
    for index, own in enumerate(errors):
        np.add.at(squared[:, index], (owners, channels), own[scored] ** 2)
    return squared


def trial_gains(squared: Floats) -> list[Gain]:
    """From `blackout_errors` without a forecaster and with each contender: what the filler gains by each."""
    return [paired_gain(squared[:, 0], squared[:, contender]) for contender in range(1, squared.shape[1])]


def choose_winner(gains: Sequence[Gain]) -> int | None:
    """The contender with the largest gain, among those whose gain is beyond chance."""
    proven = [index for index, gain in enumerate(gains) if gain.beyond_chance]
    return max(proven, key=lambda index: gains[index].value, default=None)


def error_ratios(squared: Floats) -> Floats:
    """From (forecaster, channel) sums: each further forecaster's RMSE over the first one's."""
    return np.array([gain.pooled_ratio for gain in trial_gains(squared[None])])
