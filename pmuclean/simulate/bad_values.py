"""The bad values and gaps that the event guard learns from. `@error` and `@gap` add a kind to `ERRORS` and `GAPS`.

They are drawn apart from the modes of `damage`, so that the guard is never scored on what it was trained on.
"""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy.random import Generator

from pmuclean.frames.arrays import Floats, Mask
from pmuclean.frames.block import Block
from pmuclean.frames.channels import STAT_ERROR, is_angle, is_magnitude, quantity
from pmuclean.frames.phasors import wrap
from pmuclean.simulate.course import log_uniform
from pmuclean.simulate.scenes import Scene

# The range of gross errors: a share of the level for magnitudes, else in the channel's unit.
_GROSS = {
    "v_mag": (0.003, 0.5),
    "i_mag": (0.02, 1.0),
    "v_ang": (0.5, 180.0),
    "i_ang": (2.0, 180.0),
    "freq": (0.015, 3.0),
    "rocof": (0.3, 50.0),
}
_FAINT = (8.0, 60.0)  # in units of the series' noise


@dataclass(frozen=True)
class DamagedScene:
    block: Block
    error: Floats  # (frame, pmu, channel) how far each value is off, in units of its series' noise; NaN if it is lost

    @property
    def wrong(self) -> Mask:
        return np.asarray(self.error > 0)


class Damage:
    """A scene being damaged. `share` is roughly the share of the values that each kind strikes."""

    def __init__(self, scene: Scene, share: float, rng: Generator) -> None:
        self.truth, self.site, self.share, self.rng = scene.block, scene.site, share, rng
        self.values, self.stat = scene.block.values.copy(), scene.block.stat.copy()
        self.n_frames, self.n_pmus, self.n_channels = self.values.shape
        self.angles = np.array([is_angle(name) for name in self.truth.channels])
        self.magnitudes = np.array([is_magnitude(name) for name in self.truth.channels])
        known = np.nan_to_num(self.truth.values)
        self.level = np.where(self.magnitudes, np.median(known, axis=0), 1.0)
        bends = np.abs(self.difference(np.diff(known, 2, axis=0), 0.0)) / 2
        parts = np.array_split(bends, max(self.n_frames // 30, 1))
        # The roughness of a usual second. That of a rounded series may be nothing, and then its step stands in.
        rough = np.median([np.sqrt((part**2).mean(axis=0)) for part in parts], axis=0)
        finest = np.where(bends > 1e-9 * self.level, bends, np.inf).min(axis=0)
        self.noise = np.maximum(rough, np.where(np.isfinite(finest), finest, 1e-5 * self.level + 1e-12))

    def difference(self, a: Floats, b: Floats | float) -> Floats:
        return np.where(self.angles, wrap(a - b), a - b)

    def sizes(self, *shape: int) -> Floats:
        """(*shape, channel) positive gross errors, from a part of each channel's range."""
        low, high = np.array([_GROSS[quantity(name)] for name in self.truth.channels]).T
        least, most = self.rng.uniform(0, 0.4), self.rng.uniform(0.55, 1)
        return np.asarray(low * (high / low) ** self.rng.uniform(least, most, (*shape, self.n_channels)))

    def signs(self, *shape: int) -> Floats:
        return np.where(self.rng.random(shape) < self.rng.choice([0.5, 0.5, 0.5, 0.5, 0, 1]), -1.0, 1.0)

    def add(self, frames: slice, pmus: Any, errors: Floats) -> None:
        """Add errors shaped like the values, those of magnitudes as a share of the value or of its usual level."""
        own = self.values[frames, pmus]
        scale = np.where(self.magnitudes, own, 1) if self.rng.random() < 0.6 else self.level[pmus]
        self.values[frames, pmus] = own + errors * scale

    def runs(self, shortest: int, longest: int, n_series: int = 1) -> Iterator[slice]:
        """At least one run, and so many that they cover `share` of `n_series` series."""
        n_runs = self.rng.poisson(2 * self.share * self.n_frames * n_series / (shortest + longest))
        for _ in range(max(n_runs, 1)):
            length = min(int(log_uniform(self.rng, shortest, longest + 1)), self.n_frames // 3)
            start = int(self.rng.integers(1, self.n_frames - length))
            yield slice(start, start + length)

    def device(self) -> Mask:
        """(pmu,) one PMU, or all terminals of its substation."""
        pmu = self.rng.integers(self.n_pmus)
        return np.asarray(self.site == self.site[pmu] if self.rng.random() < 0.7 else np.arange(self.n_pmus) == pmu)

    def struck(self, *shape: int) -> Mask:
        """Cells of a (frame, pmu, ...) shape at random: on all PMUs alike, or mostly on a few."""
        weights = self.rng.gamma(0.3, 1 / 0.3, self.n_pmus) if self.rng.random() < 0.25 else np.ones(self.n_pmus)
        chance = np.minimum(self.share * weights, 0.15).reshape(-1, *[1] * (len(shape) - 2))
        return np.asarray(self.rng.random(shape) < chance)

    def ragged(self, n_frames: int) -> Floats:
        """(frame, 1, channel) errors that differ from frame to frame: of either sign, or about an offset."""
        offset = self.rng.choice([0, 0, -2, -2, 2]) + self.rng.normal(size=(n_frames, 1, self.n_channels))
        return np.asarray(np.where(np.abs(offset) < 0.1, 0.1, offset) * self.sizes(1, 1) / 2)


Harm = Callable[[Damage], None]
ERRORS: dict[str, Harm] = {}
GAPS: dict[str, Harm] = {}


def error(function: Harm) -> Harm:
    ERRORS[function.__name__] = function
    return function


def gap(function: Harm) -> Harm:
    GAPS[function.__name__] = function
    return function


@error
def spikes(d: Damage) -> None:
    shape = d.values.shape
    errors = d.struck(*shape) * d.signs(*shape) * d.sizes(*shape[:2])
    d.add(slice(None), slice(None), errors[:, d.site] if d.rng.random() < 0.5 else errors)


@error
def faint_spikes(d: Damage) -> None:
    shape = d.values.shape
    d.values += (
        d.struck(*shape)
        * d.signs(*shape)
        * d.noise
        * np.exp(d.rng.uniform(np.log(_FAINT[0]), np.log(_FAINT[1]), shape))
    )


@error
def bad_phasors(d: Damage) -> None:
    """Magnitude and angle go wrong together."""
    phasor = np.unique([name.replace("_ang", "_mag") for name in d.truth.channels], return_inverse=True)[1]
    struck = d.struck(d.n_frames, d.n_pmus, phasor.max() + 1)[:, :, phasor]
    d.add(slice(None), slice(None), struck * d.rng.normal(size=struck.shape) * d.sizes(1, 1) / 2)


@error
def garbled_frames(d: Damage) -> None:
    """Every channel of a PMU is wrong, for a frame or for a stretch."""
    for frames in d.runs(1, int(d.rng.choice([1, 3, 16])), d.n_pmus):
        d.add(frames, d.device(), d.ragged(frames.stop - frames.start))


@error
def common_jumps(d: Damage) -> None:
    """A fault of the data path adds the same error to all of its PMUs."""
    pmus = np.take(d.rng.random(d.n_pmus), d.site) < d.rng.choice([1, 1, 1, 0.8])
    columns = d.rng.random(d.n_channels) < d.rng.choice([1, 1, 0.6])
    for frames in d.runs(1, int(d.rng.choice([1, 14, 14, 18]))):
        d.add(frames, pmus, columns * d.ragged(frames.stop - frames.start))


@error
def bad_runs(d: Damage) -> None:
    """One channel is wrong for some frames, by several amounts, or an angle by one."""
    for frames in d.runs(2, int(d.rng.choice([3, 12])), d.n_pmus * d.n_channels):
        channel = d.rng.integers(d.n_channels)
        is_flat = d.angles[channel] and d.rng.random() < 0.5  # a flat run of another channel could be an event
        errors = d.ragged(1 if is_flat else frames.stop - frames.start)
        d.add(frames, d.device(), errors * (np.arange(d.n_channels) == channel))


@error
def wrong_digits(d: Damage) -> None:
    """A slipped decimal point, a flipped bit or a lost sign."""
    struck = d.struck(*d.values.shape)
    d.values[struck] *= d.rng.choice([10, 0.1, 1000, 0.001, 2, 0.5, -1], struck.sum())


@error
def misplaced_frames(d: Damage) -> None:
    """A frame of another time."""
    for frames in d.runs(1, 1, d.n_pmus):
        pmus = d.device()
        d.values[frames.start, pmus] = d.truth.values[d.rng.integers(d.n_frames), pmus]


@error
def clock_slips(d: Damage) -> None:
    """A PMU's angles turn away and back, perhaps through a filter that overshoots. Only other sites can tell.

    Its frequency shows both jumps, and its magnitudes may flinch.
    """
    for frames in d.runs(3, 30, d.n_pmus) if len(set(d.site)) > 2 else ():
        pmus, degrees = d.device(), log_uniform(d.rng, 0.5, 40) * d.rng.choice([-1, 1])
        first, overshoot = d.rng.uniform(0.2, 1), d.rng.uniform(0, 0.4)
        edge = [1.0] if d.rng.random() < 0.3 else np.diff([0, first, 1 + overshoot, 1 + overshoot / 8, 1])
        course = np.convolve(np.ones(frames.stop - frames.start), edge)[: d.n_frames - frames.start - 1]
        span = slice(frames.start, frames.start + len(course))
        d.add(span, pmus, degrees * course[:, None, None] * d.angles)
        edges = np.array([[frames.start], [frames.stop]])
        if "freq" in d.truth.channels:
            jumps_hz = degrees / 360 * d.truth.fps * d.rng.uniform(0.3, 2, (2, 1)) * [[1], [-1]]
            d.values[edges, np.flatnonzero(pmus), d.truth.channels.index("freq")] += jumps_hz
        if d.rng.random() < 0.5:
            flinch = np.radians(degrees) ** 2 * d.rng.uniform(0.02, 0.12)
            d.values[edges, np.flatnonzero(pmus)] *= 1 - flinch * d.magnitudes


@error
def averaged_wraps(d: Damage) -> None:
    """Something upstream interpolated from 179° to −179° the long way round."""
    ends = d.truth.values[:-2], d.truth.values[2:]
    wraps = d.angles & (np.abs(ends[0] - ends[1]) > 345)
    d.values[1:-1][wraps & np.roll(wraps, 1, axis=0)] = 0.5


@error
def zeros(d: Damage) -> None:
    for frames in d.runs(1, 4 * d.truth.fps + 4, d.n_pmus):
        d.values[frames, d.device()] = 0


@error
def freezes(d: Damage) -> None:
    for frames in d.runs(max(d.truth.fps, 20), 4 * max(d.truth.fps, 20), d.n_pmus):
        pmus = d.device()
        d.values[frames, pmus] = d.values[frames.start - 1, pmus]


@error
def sentinels(d: Damage) -> None:
    for frames in d.runs(1, 60, d.n_pmus):
        d.values[frames, d.device(), d.rng.integers(d.n_channels)] = d.rng.choice([-9999, 65535, 3.4e38, -1e9])


@error
def error_bits(d: Damage) -> None:
    """The PMU says that it is in error, and it is."""
    for frames in d.runs(1, 100, d.n_pmus):
        d.add(frames, pmus := d.device(), d.ragged(1))
        d.stat[frames, pmus] = STAT_ERROR


@gap
def scattered_losses(d: Damage) -> None:
    shape = (d.n_frames, *[(d.n_pmus, 1), (d.n_pmus, 1), (1, 1), (d.n_pmus, d.n_channels)][d.rng.integers(4)])
    np.copyto(d.values, np.nan, where=d.rng.random(shape) < log_uniform(d.rng, 0.01, 0.3))


@gap
def outages(d: Damage) -> None:
    """A link that fails or returns may garble the frame at the edge."""
    garbled = d.rng.choice([0, 0, 0.3])
    for _ in range(d.rng.poisson(d.n_pmus * d.n_frames / 500)):
        frames, pmus = next(d.runs(3, 120)), d.device()
        for edge in (frames.start - 1, frames.stop):
            struck = d.rng.random(d.n_channels) < garbled / 2
            d.add(slice(edge, edge + 1), pmus, struck * d.signs(d.n_channels) * d.sizes(1, 1))
        d.values[frames, pmus] = np.nan


@gap
def blackouts(d: Damage) -> None:
    for _ in range(d.rng.poisson(d.n_frames / 300)):
        d.values[next(d.runs(2, 60))] = np.nan


def damage(scene: Scene, errors: Sequence[str], gaps: Sequence[str], share: float, rng: Generator) -> DamagedScene:
    """A copy of the scene's Block with these kinds of error, each in about `share` of the values, and of gap."""
    target = Damage(scene, share, rng)
    for name, harm in (ERRORS | GAPS).items():
        if name in errors or name in gaps:
            harm(target)
    is_turned = target.angles & (np.abs(target.values) > 180) & (np.abs(target.values) < 9000)
    values = np.where(is_turned, wrap(target.values), target.values)
    values[np.isnan(scene.block.values)] = np.nan
    off = np.abs(target.difference(values, scene.block.values)) / target.noise
    return DamagedScene(replace(scene.block, values=values, stat=target.stat), off)
