"""How a PMU of some make reports the grid: its filter, its frequency estimator, its noise and its rounding."""

from dataclasses import dataclass
from typing import Self

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from numpy.random import Generator
from scipy.signal import firwin, lfilter

from pmuclean.frames.arrays import Floats
from pmuclean.simulate.course import Phasors, log_uniform


@dataclass(frozen=True)
class Make:
    """Noise and steps are keyed by `v`, `i`, `freq` and `rocof`: per unit for phasors, else in the channel's unit."""

    taps: Floats  # the phasor filter, an odd number of samples
    estimator: str  # of frequency: `derivative`, `difference` of frames, `average`, `limited` or `held`
    noise: dict[str, float]
    step: dict[str, float]  # 0 for no rounding
    rectangular: bool
    tail: float  # the noise's degrees of freedom: few are a heavy tail
    colour: float  # correlation of the noise from frame to frame

    @classmethod
    def draw(cls, rng: Generator, fps: int, samples_per_frame: int, nominal_hz: float, ideal: bool) -> Self:
        """An `ideal` make is a simulator's output: it has no filter, and perhaps no noise."""
        level = 1e-3 if ideal and rng.random() < 0.4 else 1
        noise = {"v": (3e-6, 1e-3), "i": (5e-5, 1e-2), "freq": (5e-5, 5e-3), "rocof": (1e-3, 0.2)}
        sizes = {name: log_uniform(rng, *limits) for name, limits in noise.items()}
        rounds = rng.choice([0, 0.5, 1])
        estimators = ["derivative", "difference", "average", "limited", "held"]
        return cls(
            taps=np.ones(1) if ideal else _filter(rng, samples_per_frame, fps * samples_per_frame / nominal_hz),
            estimator=rng.choice(estimators, p=[0.45, 0.2, 0.2, 0.1, 0.05]),
            noise={name: level * size for name, size in sizes.items()},
            step={name: size * log_uniform(rng, 0.3, 8) * (rng.random() < rounds) for name, size in sizes.items()},
            rectangular=rng.random() < 0.3,
            tail=log_uniform(rng, 3, 12) if rng.random() < 0.3 else 1000,
            colour=rng.choice([0, rng.uniform(-0.4, 0.9)]),
        )

    def filtered(self, course: Phasors, samples_per_frame: int, shift: int = 0) -> Phasors:
        """A (sample,) course at each frame, or `shift` samples after each."""
        half = len(self.taps) // 2
        padded = np.pad(course, half + 1, "edge")[1 + shift :]
        windows = sliding_window_view(padded, len(self.taps))[: len(course) : samples_per_frame]
        return np.asarray(np.einsum("fk,k->f", windows, self.taps))

    def frequency(self, course: Phasors, samples_per_frame: int, fps: int, rng: Generator) -> Floats:
        """(frame,) what the turning of the voltage adds to the frequency, in Hz."""
        if self.estimator == "difference":
            phasor = self.filtered(course, samples_per_frame)
            if fps >= 10:  # slower frames are thinned out from faster ones
                return np.angle(phasor * np.r_[phasor[0], phasor[:-1]].conj()) * fps / (2 * np.pi)
        before, after = (self.filtered(course, samples_per_frame, shift) for shift in (-1, 1))
        hz = np.angle(after * before.conj()) * fps * samples_per_frame / (4 * np.pi)
        if self.estimator == "average":
            n_frames = int(rng.integers(2, 4 + fps // 10))
            return np.asarray(lfilter(np.ones(n_frames) / n_frames, 1, hz))
        if self.estimator == "limited":
            limit_hz = log_uniform(rng, 0.3, 5)
            return np.clip(hz, -limit_hz, limit_hz)
        return np.repeat(hz[::2], 2)[: len(hz)] if self.estimator == "held" else hz

    def phasor(self, true: Phasors, name: str, rng: Generator) -> tuple[Floats, Floats]:
        """Magnitude per unit and angle in degrees, as reported."""
        along, across = self._noise(name, len(true), rng), self._noise(name, len(true), rng) * log_uniform(rng, 0.5, 3)
        noisy, step = true + (along + 1j * across) * np.exp(1j * np.angle(true)), self.step[name]
        if self.rectangular:
            noisy, step = _rounded(noisy.real, step) + 1j * _rounded(noisy.imag, step), 0
        return _rounded(np.abs(noisy), step), np.degrees(_rounded(np.angle(noisy), step * log_uniform(rng, 0.3, 3)))

    def scalar(self, true: Floats, name: str, rng: Generator) -> Floats:
        return _rounded(true + self._noise(name, len(true), rng), self.step[name])

    def _noise(self, name: str, n_frames: int, rng: Generator) -> Floats:
        corners = rng.normal(0, rng.choice([0, 0, 0.2, 0.5]), 2 + n_frames // 100)  # noise comes and goes with the load
        level = np.exp(np.interp(np.linspace(0, len(corners) - 1, n_frames), np.arange(len(corners)), corners))
        return np.asarray(
            self.noise[name] * level * lfilter([1], [1, -self.colour], rng.standard_t(self.tail, n_frames))
        )


def _filter(rng: Generator, samples_per_frame: int, samples_per_cycle: float) -> Floats:
    """IEEE C37.118.1's protection class, a one-cycle DFT, a window of a few cycles, or the measurement class."""
    choice = rng.choice(4, p=[0.4, 0.15, 0.15, 0.3])
    if choice == 3:
        half = int(rng.integers(2, 8)) * samples_per_frame
        return np.asarray(firwin(2 * half + 1, rng.uniform(0.12, 0.4), fs=samples_per_frame))
    half = round(samples_per_cycle * (1, 0.5, rng.uniform(1, 3))[choice])
    taps = (np.bartlett, np.ones, np.hanning)[choice](2 * half + 1)
    return np.asarray(taps / taps.sum())


def _rounded(values: Floats, step: float) -> Floats:
    return np.rint(values / step) * step if step else values
