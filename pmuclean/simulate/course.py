"""What a grid event does to the phasors at each PMU, before any filter."""

from dataclasses import dataclass, field

import numpy as np
from numpy.random import Generator
from numpy.typing import NDArray

from pmuclean.frames.arrays import Floats, Mask

Phasors = NDArray[np.complex128]


def log_uniform(rng: Generator, low: float, high: float) -> float:
    return float(low * (high / low) ** rng.random())


@dataclass
class Course:
    """Complex factors on the voltage and current phasors, shaped (sample, pmu). Their last values last."""

    t: Floats  # (sample, 1) seconds since the onset, evenly spaced
    cycle_s: float
    reach: Floats  # (pmu,) 1 at the nearest site, and less at the others
    voltage: Phasors
    current: Phasors
    rng: Generator
    phases: Phasors = field(default_factory=lambda: np.ones(3, complex))  # how much of it each phase sees

    @property
    def room_s(self) -> float:
        """The time by which the event must be over."""
        return 0.8 * float(self.t[-1, 0])

    @property
    def nearest(self) -> Mask:
        return np.asarray(self.reach == 1)

    def between(self, low: float, high: float) -> float:
        return log_uniform(self.rng, low, high)

    def signed(self, low: float, high: float) -> float:
        return self.between(low, high) * float(self.rng.choice([-1, 1]))

    def seconds(self, low: float, high: float) -> float:
        """A duration that fits."""
        return self.between(min(low, self.room_s / 4), min(high, self.room_s))

    def cycles(self, low: float, high: float) -> float:
        return self.seconds(low * self.cycle_s, high * self.cycle_s)

    def during(self, start_s: float, stop_s: float = np.inf) -> Floats:
        return ((self.t >= start_s) & (self.t < stop_s)).astype(float)

    def decay(self, start_s: float, constant_s: float) -> Floats:
        """1 at `start_s`, and dying away in time for the next event."""
        return self.during(start_s) * np.exp(-np.maximum(self.t - start_s, 0) / min(constant_s, self.room_s / 4))

    def ramp(self, *corners: tuple[float, float]) -> Floats:
        """Straight lines through (seconds, value) corners."""
        return np.asarray(np.interp(self.t, *np.transpose(corners)))

    def holds(self, shortest_s: float, longest_s: float) -> Floats:
        """Standard normal levels, each held for a random time."""
        n_holds = int(self.t[-1, 0] / shortest_s) + 2
        ends = np.cumsum(self.rng.uniform(shortest_s, longest_s, n_holds))
        return self.rng.normal(size=n_holds + 1)[np.searchsorted(ends, self.t)]

    def sag(self, shape: Floats, depth: float, surge: float | None = None) -> None:
        """The voltages fall by `depth` at the nearest site, and reactive current flows towards the cause."""
        n_pmus, dip = len(self.reach), shape * depth * self.reach
        turn = self.rng.uniform(-0.7, 0.7) + self.rng.normal(0, self.between(0.01, 0.3), n_pmus)
        self.voltage *= np.maximum(1 - dip, 0) * np.exp(1j * turn * dip)
        gain = (self.between(0.5, 15) if surge is None else surge) * self.rng.lognormal(0, 0.5, n_pmus)
        self.current *= 1 + dip * gain * self._directions(-1.2)

    def load(self, shape: Floats | Phasors, size: float) -> None:
        """The nearest current changes by `size` of itself, and the voltages answer through the grid's impedance."""
        change = shape * size * self.reach
        shared = np.where(self.nearest, 1, self.rng.choice([0, 0.1, 1]) * self.rng.random(len(self.reach)))
        self.current *= 1 + change * shared * self._directions(self.rng.uniform(-1.5, 0))
        impedance = self.between(0.002, 0.3) / max(abs(size), 1) * np.exp(1j * self.rng.uniform(-0.3, 1.6))
        self.voltage *= 1 - change * impedance

    def turn(self, radians: Floats) -> None:
        """Voltage and current turn together."""
        rotation = np.exp(1j * radians)
        self.voltage *= rotation
        self.current *= rotation

    def off_nominal(self, hz: Floats) -> None:
        self.turn(2 * np.pi * np.cumsum(hz, axis=0) * (self.t[1, 0] - self.t[0, 0]))

    def swing(self, start_s: float, radians: float) -> None:
        """The machines ring down."""
        wave = self.decay(start_s, self.between(0.5, 8)) * np.sin(2 * np.pi * self.between(0.2, 2) * (self.t - start_s))
        angle = radians * wave * self.rng.normal(size=len(self.reach))
        self.voltage *= np.exp(angle * (1j + self.rng.normal(0, 0.2)))
        self.current *= np.exp(angle * (1j + self.rng.normal(0, 3) + 1j * self.rng.normal()))

    def open_line(self, start_s: float, stop_s: float, dead: bool = True) -> None:
        """The nearest line is out, and the others take up its flow. A dead one may ring down on its own charge."""
        out, own = self.during(start_s, stop_s), self.nearest
        taken_up = self.between(0.02, 0.5) * self.reach * self.rng.normal(size=len(own))
        self.current *= 1 + out * np.where(own, -1, taken_up)
        left: Phasors | float = 1 + self.signed(0.001, 0.05) * np.exp(1j * self.rng.uniform(-1.5, 1.5))
        if dead:
            ringing = self.decay(start_s, self.between(0.01, 0.5)) * np.exp(-1j * self.between(3, 90) * self.t)
            left = ringing * (self.rng.random() < 0.3) + self.rng.choice([0, 0, 0.002, 0.02, 0.1])
        self.voltage *= 1 + out * np.where(own, left - 1, -0.03 * taken_up * (1 + 1j))

    def unbalance(self) -> None:
        """One phase to ground, two phases, or all three."""
        healthy = self.rng.normal(0, 0.1, 2) @ [1, 1j]
        weights = ([1, healthy, np.conj(healthy)], [healthy / 5, 0.75 + 0.43j, 0.75 - 0.43j], [1, 1, 1])
        self.phases = np.roll(np.array(weights[self.rng.choice(3, p=[0.6, 0.2, 0.2])], complex), self.rng.integers(3))

    def _directions(self, usual_rad: float) -> Phasors:
        """(pmu,) the angle of an added current against the load's, which may flow either way."""
        n_pmus = len(self.reach)
        return np.exp(1j * (usual_rad + self.rng.normal(0, 0.4, n_pmus) + np.pi * (self.rng.random(n_pmus) < 0.3)))
