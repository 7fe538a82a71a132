"""What exporters, concentrators and stalled devices write in place of frames that they do not have."""

import numpy as np

from pmuclean.frames.arrays import Mask, runs
from pmuclean.simulate.target import Target, difference


def frozen(target: Target, share: float) -> None:
    """A device stalls, and sends its last frame again and again."""
    _hold(target, target.stretches(share, target.style.durations_s["frozen"], target.n_devices))


def copies(target: Target, share: float) -> None:
    """An exporter writes the frame before in place of each of a few lost ones."""
    _hold(target, target.stretches(share, target.style.durations_s["copies"], target.n_devices))


def repeats(target: Target, share: float) -> None:
    """One PMU of many, or as few as the share allows, sends at half the rate, and each of its frames is used twice."""
    slow = target.rng.permutation(target.n_devices) < 3 * share * target.n_devices
    during = target.stretches(2 * share / slow.mean(), target.style.durations_s["repeats"])
    _hold(target, during & slow[:, None] & (np.arange(target.n_frames) % 2 == 1)[:, None, None])


def lines(target: Target, share: float) -> None:
    """A historian draws a straight line across a loss."""
    lost, truth = target.stretches(share, target.style.durations_s["lines"], target.n_devices), target.truth
    for device in range(target.n_devices):
        for start, stop in zip(*runs(lost[:-1, device, 0]), strict=True):
            way = np.linspace(0, 1, stop - start + 2)[1:-1, None, None]
            line = truth.values[start - 1] + way * difference(truth, truth.values[stop], truth.values[start - 1])
            target.put((target.device == device)[:, None] & ~np.isnan(line), line, slice(start, stop))


def zeros(target: Target, share: float) -> None:
    target.put(target.spread(target.stretches(share, target.style.durations_s["zeros"], target.n_devices)), 0.0)


def _hold(target: Target, stale: Mask) -> None:
    """Replace these (frame, device, 1) frames by the last true one before them."""
    stale = target.spread(stale)
    last = np.maximum.accumulate(np.where(stale, 0, np.arange(target.n_frames)[:, None, None]), axis=0)
    held = np.take_along_axis(target.truth.values, last, axis=0)
    target.put(stale & ~np.isnan(held), held)
