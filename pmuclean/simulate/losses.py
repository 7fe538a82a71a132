"""Ways to lose values. M1 to M3 are the Hankel paper's."""

import numpy as np

from pmuclean.simulate.target import Target


def m1(target: Target, share: float) -> None:
    target.hide(target.rng.random(target.shape) < share)


def m2(target: Target, share: float) -> None:
    half = np.tile(np.arange(target.n_devices) < max(target.n_devices // 2, 1), (target.n_frames, 1))
    instants = target.rng.random((target.n_frames, 1)) < share / half.mean()
    target.hide((target.rng.permuted(half, axis=1) & instants)[:, :, None])


def m3(target: Target, share: float) -> None:
    half = target.rng.permutation(target.n_devices) < max(target.n_devices // 2, 1)
    target.hide(target.stretches(share / half.mean(), target.style.durations_s["M3"]) & half[:, None])


def frames(target: Target, share: float) -> None:
    target.hide(target.rng.random((*target.shape[:2], 1)) < share)


def outage(target: Target, share: float) -> None:
    target.hide(target.stretches(share, target.style.durations_s["outage"], target.n_devices))


def blackout(target: Target, share: float) -> None:
    target.hide(target.stretches(share, target.style.durations_s["blackout"]))


def slow_rows(target: Target, share: float) -> None:
    """A meter that is slower than its frames: evenly spaced ones are left."""
    every = max(round(1 / (1 - share)), 2)
    target.hide((np.arange(target.n_frames) % every > 0)[:, None, None])
