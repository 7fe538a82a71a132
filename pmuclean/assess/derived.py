"""The error in what users derive from two values: P, Q and the angle between two PMUs.

Repairing one of the two and not the other can lessen the error of each channel and yet add to this one.
"""

from collections import Counter
from collections.abc import Iterator

import numpy as np

from pmuclean.frames.arrays import Floats
from pmuclean.frames.block import Block
from pmuclean.frames.channels import POWER_CHANNELS
from pmuclean.frames.phasors import power, wrap
from pmuclean.lake.summaries import POWER_UNITS

UNITS = POWER_UNITS | {"angle_between": "degrees"}


def derived_sums(truth: Block, given: Block, cleaned: Block) -> dict[str, Counter[str]]:
    """Counts and squared errors of each quantity that the channels allow, where it was given or cleaned wrong."""
    sums: dict[str, Counter[str]] = {}
    for quantity, (before, after) in _errors(truth, given, cleaned):
        scored = np.isfinite(after) & ((before != 0) | (after != 0))
        compared = scored & np.isfinite(before)
        sums.setdefault(quantity, Counter()).update(
            {
                "scored": int(scored.sum()),
                "squared": _sum_of_squares(after[scored]),
                "compared": int(compared.sum()),
                "squared_before": _sum_of_squares(before[compared]),
                "squared_after": _sum_of_squares(after[compared]),
            }
        )
    return sums


def _errors(truth: Block, *others: Block) -> Iterator[tuple[str, list[Floats]]]:
    """Each quantity, in one or more parts, with its error in each of the other Blocks."""
    if set(POWER_CHANNELS) <= set(truth.channels):
        true, *powers = (np.array(power(*map(block.channel, POWER_CHANNELS))) for block in (truth, *others))
        for index, name in enumerate(POWER_UNITS):
            yield name, [own[index] - true[index] for own in powers]
    if "v_ang" in truth.channels and len(truth.pmu_ids) > 1:
        misses = [wrap(block.channel("v_ang") - truth.channel("v_ang")) for block in others]
        wrong = np.any([miss != 0 for miss in misses], axis=0) & ~np.isnan(truth.channel("v_ang"))
        for pmu in range(len(truth.pmu_ids)):
            frames = np.flatnonzero(wrong[:, pmu])
            # Each pair once: from the one of the two that is wrong, or from the first if both are.
            pairs = ~wrong[frames] | (np.arange(len(truth.pmu_ids)) > pmu)
            yield "angle_between", [wrap(miss[frames] - miss[frames, pmu, None])[pairs] for miss in misses]


def _sum_of_squares(errors: Floats) -> float:
    return float(errors @ errors)
