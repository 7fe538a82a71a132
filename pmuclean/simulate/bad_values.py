"""Ways to corrupt values. B1 to B3 are the Hankel paper's."""

import numpy as np

from pmuclean.frames.arrays import Floats, Mask
from pmuclean.frames.channels import STAT_ERROR
from pmuclean.simulate.course import log_uniform
from pmuclean.simulate.target import Target

_BURST_FRAMES = 10  # of B3
_FAINT = (8.0, 60.0)  # in units of the series' noise


def spikes(target: Target, share: float) -> None:
    errors = (target.sizes(*target.shape[:2]) * target.signs(*target.shape[:2]))[:, target.device]
    target.add(target.scattered(share), errors)


def faint_spikes(target: Target, share: float) -> None:
    shape = target.values.shape
    errors = (
        target.signs(*shape[:2])
        * target.noise
        * np.exp(target.rng.uniform(np.log(_FAINT[0]), np.log(_FAINT[1]), shape))
    )
    target.put(target.scattered(share), target.values + errors)


def b1(target: Target, share: float) -> None:
    _bad_phasors(target, target.rng.random(target.shape) < share, 0.0, 0.0)


def b2(target: Target, share: float) -> None:
    _bad_phasors(target, target.rng.random((target.n_frames, 1, 1)) < share, 0.0, 0.0)


def b3(target: Target, share: float) -> None:
    burst_s = _BURST_FRAMES / target.truth.fps
    _bad_phasors(target, target.stretches(share, (burst_s, burst_s)), -0.1, -20.0)


def _bad_phasors(target: Target, cells: Mask, mean_pu: float, mean_deg: float) -> None:
    """Gaussian errors of magnitude and angle, one draw for each entry of `cells`."""
    sigma_pu, sigma_deg = target.style.phasor_sigmas
    in_magnitude = target.spread(target.rng.normal(mean_pu, sigma_pu, cells.shape))
    errors = np.where(target.angles, target.spread(target.rng.normal(mean_deg, sigma_deg, cells.shape)), in_magnitude)
    target.add(target.spread(cells) & (target.magnitudes | target.angles), errors)


def garbled_frames(target: Target, share: float) -> None:
    """Every channel of a PMU is wrong, for a frame or for a run."""
    for frames in target.runs(share, 1, int(target.rng.choice([1, 3, 16])), target.n_devices):
        target.add(target.one_device(), _ragged(target, frames.stop - frames.start), frames)


def garbled_edges(target: Target, share: float) -> None:
    """A link that fails or returns garbles some values of the frame beside the gap."""
    lost = np.asarray(np.isnan(target.values).all(axis=2, keepdims=True))
    lost[1:] &= lost[:-1] | np.roll(lost, -1, axis=0)[1:]  # a single lost frame is no failure of the link
    edges = np.roll(lost, 1, axis=0) | np.roll(lost, -1, axis=0)
    shape = target.values.shape[:2]
    target.add(edges & target.scattered(min(5 * share, 0.2)), target.signs(*shape) * target.sizes(*shape))


def common_jumps(target: Target, share: float) -> None:
    """A fault of the data path adds the same error to all of its PMUs."""
    rng = target.rng
    pmus = rng.random(target.n_devices)[target.device] < rng.choice([1, 1, 1, 0.8])
    columns = rng.random(target.n_channels) < rng.choice([1, 1, 0.6])
    for frames in target.runs(share, 1, int(rng.choice([1, 14, 14, 18]))):
        target.add(pmus[:, None] & columns, _ragged(target, frames.stop - frames.start), frames)


def bad_runs(target: Target, share: float) -> None:
    """One channel is wrong for some frames, by several amounts, or an angle by one."""
    rng = target.rng
    for frames in target.runs(share, 2, int(rng.choice([3, 12])), target.n_devices * target.n_channels):
        channel = rng.integers(target.n_channels)
        is_flat = target.angles[channel] and rng.random() < 0.5  # a flat run of another channel could be an event
        errors = _ragged(target, 1 if is_flat else frames.stop - frames.start)
        target.add(target.one_device() & (np.arange(target.n_channels) == channel), errors, frames)


def wrong_digits(target: Target, share: float) -> None:
    """A slipped decimal point, a flipped bit or a lost sign."""
    factors = target.rng.choice([10, 0.1, 1000, 0.001, 2, 0.5, -1], target.values.shape)
    target.put(target.scattered(share), target.values * factors)


def misplaced_frames(target: Target, share: float) -> None:
    """A frame of another time."""
    for frames in target.runs(share, 1, 1, target.n_devices):
        other = target.truth.values[target.rng.integers(target.n_frames)]
        target.put(target.one_device() & ~np.isnan(other), other, frames)


def clock_slips(target: Target, share: float) -> None:
    """A PMU's angles turn away and back, perhaps through a filter that overshoots.

    Its frequency shows both jumps, and its magnitudes may flinch. It takes other sites, or a current, to tell.
    """
    rng, channels = target.rng, target.truth.channels
    if target.n_devices < 3 and len({name[0] for name in np.array(channels)[target.angles]}) < 2:
        return
    is_freq = np.array(channels) == "freq"
    for frames in target.runs(share, 1, 30, target.n_devices):
        pmus, degrees = target.one_device(), log_uniform(rng, 0.5, 40) * rng.choice([-1, 1])
        first, overshoot = rng.uniform(0.2, 1), rng.uniform(0, 0.4)
        edge = [1.0] if rng.random() < 0.3 else np.diff([0, first, 1 + overshoot, 1 + overshoot / 8, 1])
        course = np.convolve(np.ones(frames.stop - frames.start), edge)[: target.n_frames - frames.start - 1]
        target.add(
            pmus & target.angles, degrees * course[:, None, None], slice(frames.start, frames.start + len(course))
        )
        flinch = np.radians(degrees) ** 2 * rng.uniform(0.02, 0.12) * (rng.random() < 0.5)
        for frame, sign in ((frames.start, 1), (frames.stop, -1)):
            errors = np.where(is_freq, sign * degrees / 360 * target.truth.fps * rng.uniform(0.3, 2), -flinch)
            target.add(pmus & (is_freq | target.magnitudes) & (errors != 0), errors, slice(frame, frame + 1))


def averaged_wraps(target: Target, share: float) -> None:
    """Something upstream interpolated from 179° to −179° the long way round: at each wrap, whatever the share."""
    wraps = target.angles & (np.abs(target.truth.values[:-2] - target.truth.values[2:]) > 300)
    target.put(wraps & np.roll(wraps, 1, axis=0), 0.5, slice(1, -1))


def sentinels(target: Target, share: float) -> None:
    for frames in target.runs(share, 1, 60, target.n_devices):
        column = np.arange(target.n_channels) == target.rng.integers(target.n_channels)
        target.put(target.one_device() & column, target.rng.choice([-9999, 65535, 3.4e38, -1e9]), frames)


def error_bits(target: Target, share: float) -> None:
    """The PMU says that it is in error, and it is."""
    for frames in target.runs(share, 1, 100, target.n_devices):
        target.add(pmus := target.one_device(), _ragged(target, 1), frames)
        target.stat[frames, pmus[:, 0]] = STAT_ERROR


def _ragged(target: Target, n_frames: int) -> Floats:
    """(frame, 1, channel) errors that differ from frame to frame: of either sign, or about an offset."""
    offset = target.rng.choice([0, 0, -2, -2, 2]) + target.rng.normal(size=(n_frames, 1, target.n_channels))
    return np.asarray(np.where(np.abs(offset) < 0.1, 0.1, offset) * target.sizes(1, 1) / 2)
