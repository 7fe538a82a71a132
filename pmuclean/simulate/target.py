"""A Block that is being damaged, and the choices that the generators of damage share."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np

from pmuclean.frames.arrays import Floats, Ints, Mask, cover
from pmuclean.frames.block import Block
from pmuclean.frames.channels import is_angle, is_magnitude, quantity
from pmuclean.frames.phasors import wrap
from pmuclean.simulate.course import log_uniform
from pmuclean.simulate.twins import devices

Ranges = Mapping[str, tuple[float, float]]

# The shortest and the longest run of each kind that strikes for a time, in seconds. No run is shorter than a frame.
DURATIONS_S: Ranges = {
    "M3": (1, 4),
    "outage": (0.3, 3),
    "blackout": (0.1, 1),
    "frozen": (0.3, 2),
    "copies": (0, 0.15),
    "repeats": (2, 10),
    "lines": (0.1, 1),
    "zeros": (0, 0.3),
}

# The least and the greatest gross error of each quantity, in its unit; for magnitudes as a share of the level.
SIZES: Ranges = {
    "v_mag": (0.01, 0.5),
    "i_mag": (0.05, 1.0),
    "v_ang": (1.0, 90.0),
    "i_ang": (5.0, 90.0),
    "freq": (0.02, 1.0),
    "rocof": (1.0, 20.0),
}


@dataclass(frozen=True)
class Style:
    """How damage looks. `assess` takes the defaults, and the guard's training draws a style for each scene."""

    durations_s: Ranges = field(default_factory=lambda: DURATIONS_S)
    sizes: Ranges = field(default_factory=lambda: SIZES)
    signs: tuple[int, ...] = (-1, 1)  # of spikes
    phasor_sigmas: tuple[float, float] = (0.05, 10.0)  # of the errors of B1 to B3, per unit and in degrees
    is_proportional: bool = False  # an error of a magnitude is a share of the value, and not of its usual level
    fewest_runs: int = 1  # of a kind that strikes for a time, however short the Block is
    spares_ends: bool = True  # every gap keeps two ends, so that a straight line is a fair rival
    device: Ints | None = None  # (pmu,) a number from 0 for PMUs that suffer alike; by default, twins do
    proneness: Floats | None = None  # (device,) factors on the share of spikes


class Target:
    """Generators choose (frame, device, phasor) cells or runs of frames, and `put` or `add` values there."""

    def __init__(self, truth: Block, rng: np.random.Generator, style: Style) -> None:
        self.truth, self.rng, self.style = truth, rng, style
        self.values, self.stat = truth.values.copy(), truth.stat.copy()
        self.touched = np.zeros(truth.values.shape, bool)
        self.device = devices(truth) if style.device is None else style.device
        names = [channel.replace("_ang", "_mag") for channel in truth.channels]
        self.phasor = np.unique(names, return_inverse=True)[1]
        self.shape = (len(truth.values), int(self.device.max()) + 1, int(self.phasor.max()) + 1)
        self.n_frames, self.n_devices, self.n_channels = *self.shape[:2], len(names)
        self.angles = np.array([is_angle(name) for name in truth.channels])
        self.magnitudes = np.array([is_magnitude(name) for name in truth.channels])
        self.level = np.nansum(np.abs(truth.values), axis=0) / np.maximum((~np.isnan(truth.values)).sum(axis=0), 1)
        self._open = np.ones((self.n_frames, 1, 1), bool)
        self._open[[0, -1]] = not style.spares_ends

    @cached_property
    def noise(self) -> Floats:
        return noise_of(self.truth)

    def spread(self, cells: np.ndarray) -> np.ndarray:
        """Anything that broadcasts to (frame, device, phasor), as (frame, pmu, channel)."""
        return np.broadcast_to(cells, self.shape)[:, self.device][:, :, self.phasor]

    def stretches(self, share: float, duration_s: tuple[float, float], n_devices: int = 1) -> Mask:
        """(frame, device, 1) runs that cover about `share` of all, none over a fifth of the time."""
        n_frames, fps = self.n_frames, self.truth.fps
        low, high = (int(np.clip(round(s * fps), 1, max(n_frames // 5, 1))) for s in duration_s)
        n_runs = round(-np.log1p(-min(share, 0.9)) * n_frames * n_devices / ((low + high) / 2))
        lengths = self.rng.integers(low, high + 1, max(self.style.fewest_runs, n_runs))
        starts = self.rng.integers(1, np.maximum(n_frames - lengths, 2))
        owners = self.rng.integers(n_devices, size=len(lengths))
        own = [cover(starts[owners == k], (starts + lengths)[owners == k], n_frames) for k in range(n_devices)]
        return np.stack(own, axis=1)[:, :, None]

    def runs(self, share: float, shortest: int, longest: int, n_series: int = 1) -> Iterator[slice]:
        """Runs of so many frames, one at a time, that cover about `share` of `n_series` series."""
        n_runs = self.rng.poisson(2 * share * self.n_frames * n_series / (shortest + longest))
        for _ in range(max(n_runs, self.style.fewest_runs) if self.n_frames > 2 else 0):
            length = min(int(log_uniform(self.rng, shortest, longest + 1)), self.n_frames // 3)
            start = int(self.rng.integers(1, self.n_frames - length))
            yield slice(start, start + length)

    def one_device(self) -> Mask:
        """(pmu, 1) the PMUs of a device at random."""
        return np.asarray(self.device == self.rng.integers(self.n_devices))[:, None]

    def scattered(self, share: float) -> Mask:
        """(frame, pmu, channel) single values at random."""
        chance = share if self.style.proneness is None else np.minimum(share * self.style.proneness, 0.15)[:, None]
        return (self.rng.random((self.n_frames, self.n_devices, self.n_channels)) < chance)[:, self.device]

    def sizes(self, *shape: int) -> Floats:
        """(*shape, channel) positive gross errors."""
        low, high = np.array([self.style.sizes[quantity(name)] for name in self.truth.channels]).T
        return np.asarray(low * (high / low) ** self.rng.random((*shape, self.n_channels)))

    def signs(self, *shape: int) -> Ints:
        return self.rng.choice(self.style.signs, (*shape, self.n_channels))

    def put(self, where: Mask, values: Floats | float, frames: slice = slice(None)) -> None:
        """Both broadcast to the (frame, pmu, channel) values of these frames. A lost value stays lost."""
        where = where & ~np.isnan(self.values[frames]) & self._open[frames]
        np.copyto(self.values[frames], values, where=where)
        self.touched[frames] |= where

    def add(self, where: Mask, errors: Floats, frames: slice = slice(None)) -> None:
        """Like `put`, for errors. Those of magnitudes are per unit."""
        own = self.values[frames]
        scale = np.where(self.magnitudes, own if self.style.is_proportional else self.level, 1.0)
        self.put(where, own + errors * scale, frames)

    def hide(self, cells: Mask) -> None:
        self.put(self.spread(cells), np.nan)


def difference(block: Block, a: Floats, b: Floats | float) -> Floats:
    """a − b for values of the Block's channels, the short way round for angles."""
    return np.where([is_angle(name) for name in block.channels], wrap(a - b), a - b)


def noise_of(block: Block) -> Floats:
    """(pmu, channel) the RMS residual of a usual 30 frames. For a rounded series that has none, its step."""
    known = np.nan_to_num(block.values)
    level = np.where([is_magnitude(name) for name in block.channels], np.median(known, axis=0), 1.0)
    bends = np.abs(difference(block, np.diff(known, 2, axis=0), 0.0)) / 2
    rough = np.median(
        [np.sqrt((part**2).mean(axis=0)) for part in np.array_split(bends, len(known) // 30 or 1)], axis=0
    )
    finest = np.where(bends > 1e-9 * level, bends, np.inf).min(axis=0)
    return np.asarray(np.maximum(rough, np.where(np.isfinite(finest), finest, 1e-5 * level + 1e-12)))
