"""What each series of a Draft is, and which others may serve as its peers."""

from dataclasses import dataclass
from typing import NamedTuple, Self

import numpy as np

from pmuclean.frames.arrays import Ints, Mask
from pmuclean.frames.block import Block
from pmuclean.frames.channels import MAIN_CHANNELS, quantity
from pmuclean.frames.compiled import kernel

V_MAG, V_ANG, I_MAG, I_ANG, FREQ, ROCOF = range(len(MAIN_CHANNELS))


class Sources(NamedTuple):
    """The part of a Layout that kernels read."""

    feature: Ints
    pmu: Ints
    faulty_before: Ints


@dataclass(frozen=True)
class Layout:
    """The Block's series, `pmu * n_channels + channel`, followed by any that were derived from them."""

    block: Block
    feature: Ints  # (series,) an index into MAIN_CHANNELS, shared by the phases
    pmu: Ints  # (series,)
    faulty_before: Ints  # (frame + 1, pmu) running count of the frames with a lasting fault

    @classmethod
    def of(cls, block: Block) -> Self:
        n_pmus, features = len(block.pmu_ids), [MAIN_CHANNELS.index(quantity(name)) for name in block.channels]
        faulty_before = np.zeros((len(block.values) + 1, n_pmus), np.int64)
        if block.faulty is not None:
            np.cumsum(block.faulty, axis=0, out=faulty_before[1:])
        return cls(block, np.tile(features, n_pmus), np.repeat(np.arange(n_pmus), len(features)), faulty_before)

    @property
    def sources(self) -> Sources:
        return Sources(self.feature, self.pmu, self.faulty_before)

    def sister(self, row: Ints, feature: int) -> Ints | None:
        """The series of a feature at the same PMU as each of `row`; None if the Block has no such channel."""
        of_channel = np.flatnonzero(self.feature[: len(self.block.channels)] == feature)
        return self.pmu[row] * len(self.block.channels) + of_channel[0] if len(of_channel) else None


@kernel
def sound_peers(sources: Sources, row: int, start: int, stop: int) -> Mask:
    """(series,) the other series of the same PMU, and those of PMUs without a lasting fault from start to stop."""
    sound, before, after = (
        np.empty(len(sources.pmu), np.bool_),
        sources.faulty_before[start],
        sources.faulty_before[stop],
    )
    for other, pmu in enumerate(sources.pmu):
        sound[other] = other != row and (pmu == sources.pmu[row] or before[pmu] == after[pmu])
    return sound
