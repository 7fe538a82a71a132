"""Rules for what is certainly no measurement: status bits, sentinels, false zeros, dead lines and frozen devices."""

from fnmatch import fnmatchcase

import numpy as np

from pmuclean.detect.dead_lines import DeadLines
from pmuclean.detect.frozen import frozen_values
from pmuclean.detect.impossible import clamped, impossible_frequencies, impossible_values
from pmuclean.frames.arrays import Codes, Floats, Mask
from pmuclean.frames.block import Block
from pmuclean.frames.quality import Quality
from pmuclean.frames.status import marked_invalid
from pmuclean.settings import Config


def detect_rules(block: Block, config: Config) -> Codes:
    """The `Detector` that applies the rules alone."""
    return apply_rules(block, config)[1].transpose(2, 0, 1).copy()


def apply_rules(block: Block, config: Config) -> tuple[Floats, Codes]:
    """A copy of the values with NaN for the bad ones, and the codes. Both are shaped (pmu, channel, frame)."""
    series = block.values.transpose(1, 2, 0).copy()
    codes = np.zeros(series.shape, np.uint8)

    def flag(where: int | slice | tuple[int | slice, int], bad: Mask, reason: Quality) -> None:
        if bad.any():
            bad = bad & ~np.isnan(series[where])
            codes[where][bad] = reason
            series[where][bad] = np.nan

    for pmu, pmu_id in enumerate(block.pmu_ids):
        if not any(pmu_id == pattern or fnmatchcase(pmu_id, pattern) for pattern in config.detect.ignore_status):
            flag(pmu, marked_invalid(block.stat[:, pmu], block.channels), Quality.STATUS)
        flag(pmu, impossible_values(series[pmu], block.channels), Quality.IMPOSSIBLE)

    clamps = clamped(series, block)
    dead_lines = DeadLines(series, clamps, block)
    # All are judged before any is taken out, so that the order of the PMUs changes nothing.
    for pmu, (false_zeros, no_signal) in enumerate([dead_lines.judge(pmu) for pmu in range(len(series))]):
        flag(pmu, no_signal, Quality.NO_SIGNAL)
        flag(pmu, false_zeros, Quality.ZERO)
    if "freq" in block.channels:
        frequencies = slice(None), block.channels.index("freq")
        flag(frequencies, clamps | impossible_frequencies(series, block), Quality.IMPOSSIBLE)
    flag(slice(None), frozen_values(series, block.channels, block.fps), Quality.FROZEN)
    return series, codes
