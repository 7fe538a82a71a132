"""What surrounds the suspects of a Block, for the features of the guard."""

from typing import NamedTuple

import numpy as np

from pmuclean.detect.levels import Levels, at_frames
from pmuclean.detect.screen import SIGMAS, Suspects
from pmuclean.frames.arrays import Floats, Ints, Mask, Singles
from pmuclean.frames.channels import MAIN_CHANNELS, quantity

SIDE = 6  # trusted neighbours on either side that show a suspect's shape; the longest filter spreads a step so far
V_ANG, FREQ, ROCOF = map(MAIN_CHANNELS.index, ("v_ang", "freq", "rocof"))


class Context(NamedTuple):
    """What surrounds the suspects of a Block."""

    values: Floats  # these five as in `Levels`
    periods: Floats
    residuals: Singles
    quiet: Singles
    local: Singles
    flagged: Mask  # (series, frame) taken out by earlier passes
    errors: Singles  # (series, frame) the deviation with which each value was last judged; 0 if never
    quanta: Floats
    quantities: Ints  # (channel,) indices into MAIN_CHANNELS
    sisters: Ints  # (channel, quantity) the channel that measures it on the same phase, or the own on another; or −1
    site: Ints  # (pmu,)
    faulty: Mask  # (pmu, frame)
    shares: Floats  # (series, 9) of lone spikes, mild suspects and plain ones, in the series, its PMU and the Block
    fps: int


def context(levels: Levels, channels: tuple[str, ...], site: Ints, faulty: Mask, fps: int, first: Suspects) -> Context:
    """`first` are the suspects of the first pass."""
    return Context(
        *(levels.values, levels.periods, levels.residuals, levels.noise.quiet, levels.noise.local),
        flagged=np.zeros(levels.values.shape, bool),
        errors=np.zeros(levels.values.shape, np.float32),
        quanta=levels.quanta,
        quantities=np.array([MAIN_CHANNELS.index(quantity(name)) for name in channels]),
        sisters=np.array([[_sister(channels, name, other) for other in MAIN_CHANNELS] for name in channels]),
        site=site,
        faulty=faulty,
        shares=_shares(levels, len(site), first),
        fps=fps,
    )


def _shares(levels: Levels, n_pmus: int, first: Suspects) -> Floats:
    """Noise with a heavy tail has many mild suspects for each plain one. Errors need not."""
    is_mild = np.abs(first.deviation) < 2 * SIGMAS * at_frames(levels.noise.local, first.series, first.frame)
    is_lone = (first.right - first.left == 2) & (first.abruptness > SIGMAS)
    present = (~np.isnan(levels.values)).sum(axis=1).reshape(n_pmus, -1)
    shares = []
    for which in (is_lone, is_mild, ~is_mild):
        counts = np.bincount(first.series[which], minlength=present.size).reshape(present.shape)
        for axes in ((), (1,), (0, 1)):
            others = np.maximum(counts.sum(axes, keepdims=True) - 1, 0)  # one may be the suspect itself
            shares.append(np.broadcast_to(others / (present.sum(axes, keepdims=True) + 1), present.shape).ravel())
    return np.stack(shares, axis=1)


def _sister(channels: tuple[str, ...], name: str, wanted: str) -> int:
    phase = name.removeprefix(quantity(name))
    others = (wanted + suffix for suffix in (phase, "", "_a", "_b", "_c"))
    return next((channels.index(other) for other in others if other in channels and other != name), -1)
