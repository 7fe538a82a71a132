"""The vote on suspects: is this residual like any that the Block's ordinary values have?"""

from dataclasses import dataclass
from typing import Self

import numpy as np

from pmuclean.detect.levels import PLAIN, Levels, at_frames, quantum
from pmuclean.detect.screen import Suspects
from pmuclean.detect.vote import SoftVote
from pmuclean.frames.arrays import Codes, Floats, Ints
from pmuclean.frames.block import Block
from pmuclean.frames.scaling import MISSING, Scaled, scale
from pmuclean.frames.spans import STRETCH_S

_N_SERIES = 48  # stretches of single series to sample from
_N_ROWS = 1500  # enough to place the 99th percentile
_FEWEST_ROWS = 20  # with fewer there is nothing to fit, and the guard alone decides
_N_TREES = 12  # the forest only has to rank rows of three features
_MARGIN = 1.4  # the edge of the ordinary, in distances that hold 99% of the sample
_MAJORITY = 0.6  # of the vote, which the forest alone cannot reach


@dataclass(frozen=True)
class Vote:
    """The soft vote of one Block."""

    members: SoftVote | None

    @classmethod
    def fit(cls, block: Block, codes: Codes) -> Self:
        """Learn from a sample of the scaled series. `codes` are the rules' flags, shaped (pmu, channel, frame)."""
        rng = np.random.default_rng(0)
        sample = _sample(block, codes, rng)
        quiet = at_frames(sample.noise.quiet, slice(None), np.arange(sample.values.shape[1]))
        bad = ~(np.abs(sample.residuals) < PLAIN * quiet)
        bad[:, 1:-1] |= bad[:, :-2] | bad[:, 2:]
        ordinary = np.flatnonzero(~bad & (sample.residuals != 0))
        if len(ordinary) < _FEWEST_ROWS:
            return cls(None)
        series, frame = np.unravel_index(rng.choice(ordinary, min(_N_ROWS, len(ordinary)), replace=False), bad.shape)
        rows = _rows(sample, series, frame, sample.residuals[series, frame].astype(float))
        return cls(SoftVote(rows, margin=_MARGIN, n_trees=_N_TREES))

    def abnormal(self, levels: Levels, suspects: Suspects, floor_scale: float) -> Suspects:
        """Those that are abnormal even if they were `floor_scale` times smaller."""
        if self.members is None or len(suspects.frame) == 0:
            return suspects
        rows = _rows(levels, suspects.series, suspects.frame, suspects.deviation / floor_scale)
        # A row that lies below the ordinary ones is no outlier, and the members cannot tell below from above.
        return suspects.take((self.members.ballots(rows).vote > _MAJORITY) & (rows[:, 0] > 1))


def _sample(block: Block, codes: Codes, rng: np.random.Generator) -> Levels:
    """Some series of some stretches, as normalize scaled them. −2 and what the rules flagged become NaN."""
    stretches = block.scaled or _stretches(block, rng)
    choices = [(stretch, row) for stretch in stretches for row in range(len(stretch.channels))]
    chosen = [choices[k] for k in rng.choice(len(choices), min(_N_SERIES, len(choices)), replace=False)]
    values = np.full((len(chosen), max(stretch.values.shape[1] for stretch, _ in chosen)), np.nan)
    for own, (stretch, row) in zip(values, chosen, strict=True):
        usable = (stretch.values[row] != MISSING) & (codes[stretch.pmu, stretch.channels[row], stretch.frames] == 0)
        own[: len(usable)][usable] = stretch.values[row, usable]
    return Levels.of(values, np.zeros(len(values)), np.array([quantum(own) for own in values]))


def _stretches(block: Block, rng: np.random.Generator) -> list[Scaled]:
    """Enough to sample from, for a Block that does not come from normalize."""
    n_frames, n_pmus, n_channels = block.values.shape
    length = STRETCH_S * block.fps
    places = [(slice(start, start + length), pmu) for start in range(0, n_frames, length) for pmu in range(n_pmus)]
    chosen = (places[k] for k in rng.permutation(len(places))[:_N_SERIES])
    return [Scaled(pmu, frames, list(range(n_channels)), scale(block.values[frames, pmu].T)) for frames, pmu in chosen]


def _rows(levels: Levels, series: Ints, frame: Ints, deviation: Floats) -> Floats:
    """(value, 3) each deviation over the quiet noise, the local noise, and the residuals 2 and 3 frames off."""
    quiet, local = at_frames(levels.noise.quiet, series, frame), at_frames(levels.noise.local, series, frame)
    nearby = np.clip(frame[:, None] + np.array([-3, -2, 2, 3], np.int64), 0, levels.values.shape[1] - 1)
    beside = np.fmax(np.fmin.reduce(np.abs(levels.residuals[series[:, None], nearby]), axis=1), quiet)
    return np.asarray(np.abs(deviation[:, None]) / np.stack([quiet, local, beside], axis=1))
