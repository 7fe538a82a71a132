"""The online Hankel method and OLAP, run through a Block from its first frame to its last."""

import numpy as np

from pmuclean.detect.rules import detect_rules
from pmuclean.frames.arrays import Codes, Floats, Mask
from pmuclean.frames.block import Block
from pmuclean.frames.contracts import Fills, Forecaster
from pmuclean.frames.quality import Method, Quality
from pmuclean.methods.fallback import fills_or_line
from pmuclean.methods.phasor_sets import LARGEST, gather, phasor_sets, scatter
from pmuclean.methods.trace import Tuning, empty_trace, fresh_state, tune
from pmuclean.methods.tracker import advance
from pmuclean.settings import Config


def detect_hankel(block: Block, config: Config) -> Codes:
    """The rules, then every phasor that Algorithm 1 rejects and Subroutine 2 does not take back."""
    codes = detect_rules(block, config)
    values = np.where(codes == Quality.GOOD, block.values, np.nan)
    _, rejected = track(values, block.channels, tune(config, block.fps, "hankel", judge=True))
    return np.where(rejected & ~np.isnan(values), np.uint8(Quality.OUTLIER), codes)


def fill_hankel(block: Block, wanted: Mask, config: Config, forecaster: Forecaster | None = None) -> Fills:
    """Algorithm 1 for missing data alone, as its section III-D gives it."""
    estimates, _ = track(block.values, block.channels, tune(config, block.fps, "hankel", judge=False))
    return fills_or_line(block, wanted, config, estimates[wanted], Method.HANKEL)


def fill_olap(block: Block, wanted: Mask, config: Config, forecaster: Forecaster | None = None) -> Fills:
    """The same with columns of one frame: a missing value follows from the others at its instant."""
    estimates, _ = track(block.values, block.channels, tune(config, block.fps, "olap", judge=False))
    return fills_or_line(block, wanted, config, estimates[wanted], Method.OLAP)


def track(values: Floats, channels: tuple[str, ...], tuning: Tuning) -> tuple[Floats, Mask]:
    """The repaired (frame, pmu, channel) values and the rejected ones, both as finally judged.

    Angles come back on any branch. A series has NaN before its first value.
    """
    n_frames, n_pmus, _ = values.shape
    frames = np.ascontiguousarray(np.where(np.abs(values) < LARGEST, values, np.nan)).reshape(n_frames, -1)
    estimates, rejected = np.empty_like(frames), np.empty(frames.shape, bool)
    history = tuning.history
    for phasors in phasor_sets(channels, n_pmus):
        n_series = phasors.columns.shape[1]
        trace = empty_trace(history + n_frames, n_series)
        gather(frames, phasors, trace.seen[history:])
        advance(trace, fresh_state(n_series), tuning, phasors.noise_floor, history, history + n_frames)
        scatter(trace.polar[history:], trace.rejected[history:], phasors, estimates, rejected)
    estimates[~np.logical_or.accumulate(~np.isnan(frames))] = np.nan
    return estimates.reshape(values.shape), rejected.reshape(values.shape)
