"""Short recordings to learn from: each has its own rate, fleet, makes, channels and true events, and no bad value."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import TypeVar

import numpy as np
from numpy.random import Generator

from pmuclean.frames.arrays import Floats, Ints, Mask
from pmuclean.frames.block import Block
from pmuclean.frames.channels import CHANNELS, MAIN_CHANNELS, PHASE_CHANNELS
from pmuclean.frames.phasors import wrap
from pmuclean.simulate.course import Course, Phasors, log_uniform
from pmuclean.simulate.disturbances import KINDS
from pmuclean.simulate.makes import Make

_RATES = {1: 2, 2: 1, 5: 2, 10: 8, 12: 1, 15: 2, 20: 2, 25: 14, 30: 36, 50: 10, 60: 12, 100: 3, 120: 7}  # in percent
_FLEETS = {1: 28, 2: 10, 3: 10, 4: 10, 6: 12, 9: 10, 12: 10, 20: 5, 40: 3, 70: 1.5, 128: 0.5}
_CHANNEL_SETS = {
    MAIN_CHANNELS: 28,
    MAIN_CHANNELS[:5]: 28,
    MAIN_CHANNELS[:4]: 7,
    ("v_mag", "v_ang"): 8,
    ("v_mag", "v_ang", "freq"): 6,
    ("freq",): 7,
    CHANNELS: 4,
    PHASE_CHANNELS: 2,
    (): 10,  # any subset
}
_DEAD = 0.05  # of the voltage: below it a PMU measures no angle and no frequency

Choice = TypeVar("Choice")


@dataclass(frozen=True)
class Event:
    kind: str
    frames: slice


@dataclass(frozen=True)
class Scene:
    block: Block  # all of it is good data
    events: list[Event]
    dead: Mask  # (frame, pmu) a voltage of the PMU is dead
    site: Ints  # (pmu,) the first PMU of its substation; they share their voltage and frequency


def draw_scene(
    seed: int | Sequence[int],
    *,
    kinds: Sequence[str] = tuple(KINDS),
    fps: int | None = None,
    n_pmus: int | None = None,
    n_frames: int | None = None,
    channels: tuple[str, ...] | None = None,
) -> Scene:
    """A scene with events of these `kinds`, or with none if that is empty. What is not given is drawn."""
    rng = np.random.default_rng(seed)
    fps, n_pmus = fps or _pick(rng, _RATES), n_pmus or _pick(rng, _FLEETS)
    channels = channels or _pick(rng, _CHANNEL_SETS) or tuple(c for c in MAIN_CHANNELS if rng.random() < 0.4)
    channels = channels or (str(rng.choice(MAIN_CHANNELS)),)
    longest = float(np.clip(60_000 / (n_pmus * max(len(channels), 4)), 300, 3000))
    n_frames = n_frames or int(log_uniform(rng, 60 if rng.random() < 0.1 else longest / 2, longest))
    nominal_hz = 50.0 if fps % 25 == 0 or (fps <= 10 and rng.random() < 0.5) else 60.0
    twinned = rng.random(n_pmus) < rng.choice([0, 0, 0, 0.5])
    site = np.maximum.accumulate(np.where(twinned, 0, np.arange(n_pmus)))
    n_phases = 3 if set(channels) & set(PHASE_CHANNELS) else 1
    per_frame = int(np.clip(8 * nominal_hz // fps, 4, 16))

    course, events = _events(rng, kinds, site, n_phases, n_frames, per_frame, fps, nominal_hz)
    ambient, ambient_hz = _ambient(rng, site, n_frames, fps)
    ideal = rng.random() < 0.12
    makes = [Make.draw(rng, fps, per_frame, nominal_hz, ideal) for _ in range(rng.integers(1, 5))]
    values, dead = np.empty((n_frames, n_pmus, len(channels))), np.empty((n_frames, n_pmus), bool)
    make = makes[0]
    for pmu in range(n_pmus):
        make = makes[rng.integers(len(makes))] if site[pmu] == pmu else make
        true = course[:, :, pmu], ambient[:, :, pmu], ambient_hz[:, pmu]
        reported, dead[:, pmu] = _report(rng, make, *true, per_frame, fps, nominal_hz)
        for column, name in enumerate(channels):
            shared = site[pmu] != pmu and not name.startswith("i_")
            values[:, pmu, column] = values[:, site[pmu], column] if shared else reported[name]
    if n_pmus > 2 and len(channels) > 2 and rng.random() < 0.15:  # a mixed fleet
        values[:, rng.random((n_pmus, len(channels))) < 0.2] = np.nan
    return Scene(Block.of(values, channels, fps, nominal_hz), events, dead, site)


def _pick(rng: Generator, weights: Mapping[Choice, float]) -> Choice:
    shares = np.array(list(weights.values()), float)
    return list(weights)[rng.choice(len(shares), p=shares / shares.sum())]


def _events(
    rng: Generator,
    kinds: Sequence[str],
    site: Ints,
    n_phases: int,
    n_frames: int,
    per_frame: int,
    fps: int,
    nominal_hz: float,
) -> tuple[Phasors, list[Event]]:
    """Factors on the voltages and currents, shaped (2, phase, pmu, sample), and the events that made them."""
    whole = np.ones((2, n_phases, len(site), n_frames * per_frame), complex)
    events, busy = [], rng.choice([0.25, 0.6, 1])
    frame = int(rng.integers(1, min(n_frames // 2, 80)))
    while len(kinds) and frame < n_frames - 4:
        length = int(max(log_uniform(rng, 40, 220), fps))
        first, stop = frame * per_frame + int(rng.integers(per_frame)), min(frame + length, n_frames) * per_frame
        t = np.arange(length * per_frame)[:, None] / (fps * per_frame)
        voltage, current = np.ones((2, len(t), len(site)), complex)
        course = Course(t, 1 / nominal_hz, _reach(rng, site), voltage, current, rng)
        name = str(rng.choice(kinds))
        length_s = min(KINDS[name](course), course.room_s)
        factors = np.stack([voltage.T[site], current.T])[:, None, :, : stop - first]
        if n_phases > 1:
            factors = 1 + (factors - 1) * course.phases[:, None, None]
        whole[..., first:stop] = whole[..., first - 1 : first] * factors
        events.append(Event(name, slice(max(frame - 5, 0), min(frame + int((length_s + 1) * fps) + 5, frame + length))))
        frame += int(length / busy)
        whole[..., stop : (frame + 1) * per_frame] = whole[..., stop - 1 : stop]
    return whole, events


def _reach(rng: Generator, site: Ints) -> Floats:
    """How strongly each PMU sees an event: all alike on one feeder, or hardly any but the nearest."""
    nearest, farthest = ((0, 0.15), (0.1, 4), (0.1, 4), (1, 8), (8, 12))[rng.integers(5)]
    reach = np.exp(-rng.uniform(nearest, farthest, len(site)))
    reach[rng.choice(site)] = 1
    return np.asarray(reach[site])


def _ambient(rng: Generator, site: Ints, n_frames: int, fps: int) -> tuple[Phasors, Floats]:
    """The calm grid: (2, frame, pmu) voltage and current per unit, and (frame, pmu) Hz off nominal."""
    n_pmus, hz = len(site), np.fft.rfftfreq(n_frames, 1 / fps)[:, None]

    def wander(n_series: int, highest_hz: float) -> Floats:
        corner_hz = highest_hz * 30 ** -rng.random(n_series)
        gain = (hz + 0.02) ** -rng.uniform(0, 1.2, n_series) / (1 + (hz / corner_hz) ** 3)
        series = np.fft.irfft(gain * (rng.normal(size=(len(hz), n_series, 2)) @ [1, 1j]), n_frames, axis=0)
        return np.asarray((series - series.mean(axis=0)) / series.std(axis=0))

    off_hz = rng.normal(0, rng.choice([0.002, 0.02, 0.1])) + log_uniform(rng, 1e-3, 0.03) * wander(1, 0.5)
    sources, local = wander(4, 3), wander(n_pmus, 12) * log_uniform(rng, 0.03, 1)
    moves = [
        sources @ (rng.normal(size=(4, n_pmus, 2)) @ [1, 1j] + rng.normal(0, 2, (4, 1)))
        + local * np.exp(1j * rng.uniform(0, 7, n_pmus))
        for _ in "vi"
    ]
    voltage = log_uniform(rng, 1e-5, 1e-3) * moves[0][:, site]
    current = log_uniform(rng, 1e-4, 1e-2) * moves[1]
    angle = 2 * np.pi * np.cumsum(off_hz, axis=0) / fps * (rng.random() < 0.9) + rng.uniform(0, 7) + rng.random(n_pmus)
    phasors = np.exp([voltage + 1j * angle, current + 1j * (angle + rng.uniform(0, 7, n_pmus))])
    return phasors, off_hz + np.gradient(voltage.imag, axis=0) * fps / (2 * np.pi)


def _report(
    rng: Generator,
    make: Make,
    course: Phasors,
    ambient: Phasors,
    ambient_hz: Floats,
    per_frame: int,
    fps: int,
    nominal_hz: float,
) -> tuple[dict[str, Floats], Mask]:
    """One PMU's channels, and the frames in which a voltage is dead. `course` is (2, phase, sample)."""
    factors = np.array([[make.filtered(phase, per_frame) for phase in phases] for phases in course])
    parts = {"": factors.mean(axis=1)} | {
        f"_{name}": factors[:, k] for k, name in enumerate("abc") if course.shape[1] > 1
    }
    zeroes, channels = rng.random() < 0.6, {}  # many devices report zeros below a threshold
    levels = log_uniform(rng, 1, 4e5), log_uniform(rng, 1, 2e3)
    for turn, (suffix, factor) in zip((0, 0, -1, 1), parts.items(), strict=False):
        for row, name in enumerate("vi"):
            magnitude, angle = make.phasor(factor[row] * ambient[row], name, rng)
            silent = zeroes & (np.abs(factor[0]) < _DEAD) & (np.abs(factor[row]) < 10 * _DEAD)
            channels[f"{name}_mag{suffix}"] = np.where(silent, 0, magnitude * levels[row])
            channels[f"{name}_ang{suffix}"] = np.where(silent, 0, wrap(angle + 120 * turn))
    off_hz = ambient_hz + make.frequency(course[0].mean(axis=0), per_frame, fps, rng)
    off_hz[np.abs(parts[""][0]) < _DEAD] = 0
    channels["freq"] = nominal_hz + make.scalar(off_hz, "freq", rng)
    slope = np.gradient(off_hz) if rng.random() < 0.5 else np.diff(channels["freq"], prepend=channels["freq"][0])
    channels["rocof"] = make.scalar(slope * fps, "rocof", rng)
    return channels, (np.abs(factors[0]) < _DEAD).any(axis=0) | (np.abs(parts[""][0]) < _DEAD)
