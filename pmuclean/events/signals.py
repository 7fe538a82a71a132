"""The signals in which events are sought, and the four channels of a tensor."""

import numpy as np

from pmuclean.frames.arrays import Floats, Ints
from pmuclean.frames.block import Block
from pmuclean.frames.medians import median
from pmuclean.frames.phasors import power, wrap

_PHASES = ("_a", "_b", "_c")
_PHASOR_PARTS = ("v_mag", "v_ang", "i_mag", "i_ang")
_TURN_S = 0.2  # over longer, an angle may have turned by more than half a circle


def last_present(values: Floats) -> tuple[Floats, Ints]:
    """For (frame, series) values: the latest that is not NaN up to each frame, and how many frames back it lies."""
    frames = np.arange(len(values))[:, None]
    latest = np.maximum.accumulate(np.where(np.isnan(values), 0, frames), axis=0)
    return np.take_along_axis(values, latest, axis=0), frames - latest


def without_lone_values(signals: Floats, fps: int) -> Floats:
    """(frame, series) medians of three, where a value has both neighbours to check it against.

    From 30 frames/s up even a fault lasts two frames, so a lone one is noise. Slower signals stay as they are.
    """
    if fps < 30:
        return signals
    before, here, after = signals[:-2], signals[1:-1], signals[2:]
    median = np.maximum(np.minimum(before, after), np.minimum(np.maximum(before, after), here))
    smooth = np.full_like(signals, np.nan)
    smooth[1:-1] = np.where(np.isnan(median), here, median)
    return smooth


def tensor_channels(block: Block) -> Floats:
    """(frame, pmu, 4) P, Q, |V| and f. A PMU that sends only its three phases gets their mean."""

    def of_phasors(phase: str) -> Floats:
        parts = [block.channel(name + phase) for name in _PHASOR_PARTS]
        dead = parts[0] * parts[2] == 0  # such a line has no angles, but it is known to carry nothing
        return np.stack([*np.where(dead, 0.0, power(*parts)), parts[0]], axis=2)

    electrical = of_phasors("")
    if "v_mag_a" in block.channels:
        lacking = np.isnan(electrical).all(axis=0)
        electrical = np.where(lacking, np.mean([of_phasors(phase) for phase in _PHASES], axis=0), electrical)
    return np.concatenate([electrical, block.channel("freq")[:, :, None]], axis=2)


def voltages(block: Block) -> Floats:
    """(frame, pmu, phase) every voltage magnitude as a share of its median when live: a sag may show in one phase."""
    names = [name for name in block.channels if name.startswith("v_mag")] or ["v_mag"]
    volts = np.stack([block.channel(name) for name in names], axis=2)
    return volts / median(np.where(volts > 0, volts, np.nan), axis=0)


def frequencies(block: Block) -> Floats:
    """(frame, pmu) frequency less its median, in Hz; from the turning of the angle where a PMU sends none."""
    freq = block.channel("freq")
    silent = np.isnan(freq).all(axis=0)
    if silent.any():
        angle = block.channel("v_ang")
        earlier, age = last_present(np.vstack([np.full_like(angle[:1], np.nan), angle[:-1]]))
        turning = np.where(age < _TURN_S * block.fps, wrap(angle - earlier) / (age + 1) * block.fps / 360, np.nan)
        freq = np.where(silent, turning, freq)
    return freq - median(freq, axis=0)


def system_frequency(freq: Floats) -> Floats:
    """(frame,) the median of `frequencies` over the PMUs, without a step where one of them comes or goes."""
    # PMUs with different gaps have different medians, so each is first levelled with the most complete one.
    fullest = freq[:, [np.isnan(freq).sum(axis=0).argmin()]]
    return median(freq - np.nan_to_num(median(freq - fullest, axis=0)), axis=1)
