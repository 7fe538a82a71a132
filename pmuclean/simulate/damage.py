"""Ways to lose and corrupt values. M1 to M3 and B1 to B3 are the Hankel paper's; the rest are common in archives."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from pmuclean.errors import PmucleanError
from pmuclean.frames.arrays import Floats, Mask, cover, runs
from pmuclean.frames.block import Block
from pmuclean.frames.channels import is_angle, is_magnitude, quantity
from pmuclean.simulate.twins import devices

Case = dict[str, float]
"""The share of values that each mode damages."""

NAMED_CASES = {"gaps": "M1+outage+blackout", "faults": "spikes+frozen+zeros"}
MAX_PERCENT = 50.0
BURST_FRAMES = 10

Durations = dict[str, tuple[float, float]]
"""The shortest and the longest run of each mode that strikes runs of frames, in seconds."""

DURATIONS_S: Durations = {"M3": (1, 4), "outage": (0.3, 3), "blackout": (0.1, 1), "frozen": (0.3, 2), "zeros": (0, 0.3)}

# Quantity: least and greatest size of a spike, in its unit; for magnitudes as a share of the level.
SPIKES = {
    "v_mag": (0.01, 0.5),
    "i_mag": (0.05, 1.0),
    "v_ang": (1.0, 90.0),
    "i_ang": (5.0, 90.0),
    "freq": (0.02, 1.0),
    "rocof": (1.0, 20.0),
}


@dataclass(frozen=True)
class Damaged:
    block: Block
    touched: Mask  # a mode was applied here, although a frozen value may still equal the truth
    hidden: Mask
    corrupted: Mask  # present, and not the true value


class _Target:
    """A Block being damaged. Modes choose (frame, device, phasor) cells, so twins always suffer alike."""

    def __init__(self, truth: Block, rng: np.random.Generator, fewest_runs: int, durations_s: Durations) -> None:
        self.truth, self.rng, self.fewest_runs, self.durations_s = truth, rng, fewest_runs, durations_s
        self.values, self.touched = truth.values.copy(), np.zeros(truth.values.shape, bool)
        self.device = devices(truth)
        names = [channel.replace("_ang", "_mag") for channel in truth.channels]
        self.phasor = np.unique(names, return_inverse=True)[1]
        self.shape = (len(truth.values), int(self.device.max()) + 1, int(self.phasor.max()) + 1)
        self.level = np.nansum(np.abs(truth.values), axis=0) / np.maximum((~np.isnan(truth.values)).sum(axis=0), 1)

    def spread(self, cells: np.ndarray) -> np.ndarray:
        """Anything that broadcasts to (frame, device, phasor), as (frame, pmu, channel)."""
        return np.broadcast_to(cells, self.shape)[:, self.device][:, :, self.phasor]

    def stretches(self, share: float, duration_s: tuple[float, float], n_devices: int = 1) -> Mask:
        """(frame, device, 1) runs that cover about `share` of all, none over a fifth of the time."""
        n_frames, fps = self.shape[0], self.truth.fps
        low, high = (int(np.clip(round(s * fps), 1, max(n_frames // 5, 1))) for s in duration_s)
        n_runs = max(self.fewest_runs, round(-np.log1p(-min(share, 0.9)) * n_frames * n_devices / ((low + high) / 2)))
        lengths = self.rng.integers(low, high + 1, n_runs)
        starts = self.rng.integers(1, np.maximum(n_frames - lengths, 2))
        owners = self.rng.integers(n_devices, size=n_runs)
        own = [cover(starts[owners == k], (starts + lengths)[owners == k], n_frames) for k in range(n_devices)]
        return np.stack(own, axis=1)[:, :, None]

    def put(self, where: Mask, values: Floats | float) -> None:
        where = where & ~np.isnan(self.values)
        where[[0, -1]] = False  # every gap keeps two ends, so that a straight line is a fair rival
        np.copyto(self.values, values, where=where)
        self.touched |= where

    def hide(self, cells: Mask) -> None:
        self.put(self.spread(cells), np.nan)

    def add_errors(self, cells: Mask, mean_pu: float, mean_deg: float) -> None:
        """The paper's bad phasors: Gaussian errors of 0.05 p.u. and 10°, one draw for each entry of `cells`."""
        magnitudes, angles = (
            np.array([is_kind(c) for c in self.truth.channels]) for is_kind in (is_magnitude, is_angle)
        )
        in_magnitude = self.level * self.spread(self.rng.normal(mean_pu, 0.05, cells.shape))
        errors = np.where(angles, self.spread(self.rng.normal(mean_deg, 10.0, cells.shape)), in_magnitude)
        self.put(self.spread(cells) & (magnitudes | angles), self.values + errors)


def _m1(target: _Target, share: float) -> None:
    target.hide(target.rng.random(target.shape) < share)


def _m2(target: _Target, share: float) -> None:
    n_frames, n_devices, _ = target.shape
    half = np.tile(np.arange(n_devices) < max(n_devices // 2, 1), (n_frames, 1))
    instants = target.rng.random((n_frames, 1)) < share / half.mean()
    target.hide((target.rng.permuted(half, axis=1) & instants)[:, :, None])


def _m3(target: _Target, share: float) -> None:
    half = target.rng.permutation(target.shape[1]) < max(target.shape[1] // 2, 1)
    target.hide(target.stretches(share / half.mean(), target.durations_s["M3"]) & half[:, None])


def _frames(target: _Target, share: float) -> None:
    target.hide(target.rng.random((*target.shape[:2], 1)) < share)


def _outage(target: _Target, share: float) -> None:
    target.hide(target.stretches(share, target.durations_s["outage"], target.shape[1]))


def _blackout(target: _Target, share: float) -> None:
    target.hide(target.stretches(share, target.durations_s["blackout"]))


def _b1(target: _Target, share: float) -> None:
    target.add_errors(target.rng.random(target.shape) < share, 0.0, 0.0)


def _b2(target: _Target, share: float) -> None:
    target.add_errors(target.rng.random((target.shape[0], 1, 1)) < share, 0.0, 0.0)


def _b3(target: _Target, share: float) -> None:
    burst_s = BURST_FRAMES / target.truth.fps
    target.add_errors(target.stretches(share, (burst_s, burst_s)), -0.1, -20.0)


def _spikes(target: _Target, share: float) -> None:
    rng, shape = target.rng, (*target.shape[:2], len(target.phasor))
    low, high = np.array([SPIKES[quantity(channel)] for channel in target.truth.channels]).T
    sizes = (low * (high / low) ** rng.random(shape) * rng.choice([-1, 1], shape))[:, target.device]
    scale = np.where([is_magnitude(channel) for channel in target.truth.channels], target.level, 1.0)
    target.put((rng.random(shape) < share)[:, target.device], target.values + sizes * scale)


def _frozen(target: _Target, share: float) -> None:
    frozen = target.spread(target.stretches(share, target.durations_s["frozen"], target.shape[1]))
    held = target.values.copy()
    for pmu in range(held.shape[1]):
        for start, stop in zip(*runs(frozen[:, pmu, 0]), strict=True):
            held[start:stop, pmu] = target.truth.values[start - 1, pmu]
    target.put(frozen & ~np.isnan(held), held)


def _zeros(target: _Target, share: float) -> None:
    target.put(target.spread(target.stretches(share, target.durations_s["zeros"], target.shape[1])), 0.0)


# Name: how it is done, and the percentage of values that it damages unless told otherwise.
MODES: dict[str, tuple[Callable[[_Target, float], None], float]] = {
    "frozen": (_frozen, 0.5),
    "spikes": (_spikes, 0.5),
    "B1": (_b1, 3.0),
    "B2": (_b2, 3.0),
    "B3": (_b3, 1.0),
    "zeros": (_zeros, 0.2),
    "M1": (_m1, 3.0),
    "M2": (_m2, 3.0),
    "M3": (_m3, 5.0),
    "frames": (_frames, 5.0),
    "outage": (_outage, 3.0),
    "blackout": (_blackout, 2.0),
}


def parse_case(text: str) -> Case:
    """A named case, or modes joined by `+`, each with an optional percentage: `M1=20+B1=8`."""
    case: Case = {}
    known = {name.lower(): name for name in MODES}
    for term in text.split("+"):
        if term.strip().lower() in NAMED_CASES:
            case |= parse_case(NAMED_CASES[term.strip().lower()])
            continue
        word, has_percent, number = (part.strip() for part in term.partition("="))
        if word.lower() not in known:
            raise PmucleanError(
                f'--damage {text}: there is no mode "{word}". Join any of {", ".join([*NAMED_CASES, *MODES])} with "+".'
            )
        name = known[word.lower()]
        try:
            percent = float(number.removesuffix("%")) if has_percent else MODES[name][1]
        except ValueError:
            percent = np.nan
        if not 0 < percent <= MAX_PERCENT:
            raise PmucleanError(
                f'--damage {text}: "{number}" is not above 0 and up to {MAX_PERCENT:g}. Write {name}=5 for 5%.'
            )
        case[name] = percent / 100
    return case


def damage(
    truth: Block, case: Case, rng: np.random.Generator, fewest_runs: int = 1, durations_s: Durations = DURATIONS_S
) -> Damaged:
    """A damaged copy. Modes apply in the order of `MODES`, so a value both corrupted and lost is lost.

    A mode that strikes runs of frames strikes `fewest_runs`, however short the Block is.
    """
    target = _Target(truth, rng, fewest_runs, durations_s)
    for name, (apply, _) in MODES.items():
        if name in case:
            apply(target, case[name])
    hidden = target.touched & np.isnan(target.values)
    corrupted = target.touched & ~hidden & (target.values != truth.values)
    return Damaged(truth.with_values(target.values), target.touched, hidden, corrupted)
