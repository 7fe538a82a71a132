"""Frames that repeat the one before in every channel, as an exporter writes them in place of lost ones.

A coarsely rounded PMU also repeats a frame by chance, most often at the nominal frequency, where no angle
turns. So each run of repeats gets the chance that rounding made it, from the steps that the PMU takes around it.
"""

import numpy as np

from pmuclean.detect.impossible import ZERO
from pmuclean.detect.jitter import jitters
from pmuclean.detect.levels import SAMPLED, apart
from pmuclean.frames.arrays import Floats, Ints, Mask
from pmuclean.frames.channels import is_angle
from pmuclean.frames.compiled import kernel, lean_kernel
from pmuclean.frames.medians import median_of_few

_FALSE_SHARE = 0.01  # of a PMU's flagged runs may be chance (Benjamini-Hochberg): many copies bear each other out
_BESIDE = 8  # steps on either side of a run that show how the PMU moves there
_FEWEST_BESIDE = 2
_NOISE_STEPS = 30  # around a run, that show whether a channel has noise
_INDEPENDENT = 2  # repeats of a run that count as evidence; a healthy PMU that has repeated twice is apt to go on
_TAIL = 4  # degrees of freedom of an angle's steps about their median; real noise has heavier tails than the normal


def copied_frames(series: Floats, channels: tuple[str, ...]) -> Mask:
    """Which (pmu, frame) of a (pmu, channel, frame) array of values are stale copies."""
    copied = np.zeros(series.shape[::2], bool)
    for pmu, values in enumerate(series):
        is_repeat, is_new = _repeats(values)
        if not is_repeat.any() or len(rows := _independent_rows(values, channels)) < 2:
            continue  # the repeats of a single channel are those of its rounding, or of a slower update
        new = np.flatnonzero(is_new)
        n_repeats = np.add.reduceat(is_repeat.astype(np.int64), new)
        angles = np.array([is_angle(channels[row]) for row in rows])
        # A magnitude lies just before its angle.
        paired = np.array([channels[row].replace("_ang", "_mag") for row in rows])
        paired = angles & (paired == np.roll(paired, 1))
        surprise = _surprise(values[rows].take(new, axis=1), new, n_repeats, angles, paired)
        stale = np.zeros(len(new), bool)
        stale[n_repeats > 0] = _significant(np.exp(-surprise[n_repeats > 0]), len(new))
        copied[pmu] = is_repeat & stale[np.cumsum(is_new) - 1]
    return copied


def _independent_rows(values: Floats, channels: tuple[str, ...]) -> list[int]:
    """One voltage, one current and the frequency. The other phases and ROCOF may be computed from these."""
    has_values = dict(zip(channels, (values == values).any(axis=1), strict=True))
    names: list[str] = []
    for kind in "vi":
        phasors = ([f"{kind}_mag{phase}", f"{kind}_ang{phase}"] for phase in ("", "_a", "_b", "_c"))
        names += next((pair for pair in phasors if any(map(has_values.get, pair))), [])
    return [channels.index(name) for name in (*names, "freq") if has_values.get(name)]


def _significant(chances: Floats, n_trials: int) -> Mask:
    ranked = np.sort(chances)
    passing = ranked[ranked <= _FALSE_SHARE * np.arange(1, len(ranked) + 1) / n_trials]
    return np.asarray(chances <= passing.max(initial=-1))


@kernel
def _repeats(values: Floats) -> tuple[Mask, Mask]:
    """(frame,) which equal the last frame that came, in all channels that both have; and which others have a value."""
    n_channels, n_frames = values.shape
    is_repeat, is_new, last = np.zeros(n_frames, np.bool_), np.zeros(n_frames, np.bool_), -1
    for frame in range(n_frames):
        n_values = n_equal = 0
        for row in range(n_channels):
            value = values[row, frame]
            if value == value:
                n_values += 1
                if last >= 0 and value == values[row, last]:
                    n_equal += 1
                elif last < 0 or values[row, last] == values[row, last]:
                    n_equal = 0
                    break
        is_repeat[frame] = n_equal > 1
        if n_values and n_equal <= 1:
            is_new[frame], last = True, frame
    return is_repeat, is_new


@kernel
def _surprise(values: Floats, frames: Ints, n_repeats: Ints, angles: Mask, paired: Mask) -> Floats:
    """For each of the new `frames`, −log of the chance that its repeats are true. `values` are (channel, new frame)."""
    n_channels, n = values.shape
    elapsed, steps = frames[1:] - frames[:-1], np.empty((n_channels, n - 1))
    for row in range(n_channels):
        for k in range(n - 1):
            steps[row, k] = apart(values[row, k + 1], values[row, k], 360.0 * angles[row])
    slopes = steps / elapsed
    quanta = _quanta(values, steps, slopes, paired)
    habits = [np.count_nonzero(own == 0) / (np.count_nonzero(own == own) + 1) for own in steps]
    surprise, work = np.zeros(n), np.empty(_BESIDE)
    for k in range(_FEWEST_BESIDE, n):
        # A run with no past may be a simulation that starts at rest, and one at zero is a dead line.
        if not n_repeats[k] or (not angles[0] and abs(values[0, k]) < ZERO):
            continue
        rounding, turning, is_measured = 0.0, 0.0, False
        for row in range(n_channels):
            own, before, after = slopes[row], slopes[row, max(k - _BESIDE, 0) : k], slopes[row, k + 1 : k + 1 + _BESIDE]
            if not abs(values[row, k]) > ZERO:
                continue
            catches_up = len(after) > 0 and _catches_up(own[k - 1], own[k], own[k + 1], n_repeats[k])
            if not is_measured:
                past = own[max(k - _NOISE_STEPS, 0) : k]
                is_measured = catches_up or jitters(past[past == past])
            chance, turn = _side(before, quanta[row], angles[row], work)
            if len(after) >= _FEWEST_BESIDE:
                chance_after, turn_after = _side(after, quanta[row], angles[row], work)
                chance, turn = max(chance, chance_after), min(turn, turn_after)
            rounding -= np.log(max(chance, habits[row]))
            turning = max(turning, turn * catches_up)  # the angles turn together, so only one counts
        surprise[k] = is_measured * (min(n_repeats[k], _INDEPENDENT) * rounding + turning)
    return surprise


@lean_kernel
def _catches_up(before: float, across: float, after: float, n_repeats: int) -> bool:
    """Whether the slope across a run is that of its two sides: the signal went on behind the repeats."""
    slope = (before + after) / 2
    return before * after > 0 and abs(across / slope - 1) < n_repeats / (n_repeats + 1) / 2


@lean_kernel
def _side(slopes: Floats, quantum: float, is_turning: bool, work: Floats) -> tuple[float, float]:
    """The chance of a step below the rounding, by the scatter of these; and −log of that of a halt in their turning."""
    n = 0
    for slope in slopes:
        work[n] = slope
        n += slope == slope
    if n < _FEWEST_BESIDE:
        return 1.0, 0.0
    drift = median_of_few(work[:n]) if is_turning else 0.0
    for k in range(n):
        work[k] = abs(work[k] - drift)
    scatter = max(median_of_few(work[:n]), quantum)
    if not scatter > 0:
        return 1.0, 0.0
    return max(quantum / (2 * scatter - quantum), ZERO), (_TAIL + 1) / 2 * np.log1p((drift / scatter) ** 2 / _TAIL)


@kernel
def _quanta(values: Floats, steps: Floats, slopes: Floats, paired: Mask) -> Floats:
    """(channel,) the most that each can be rounded by.

    That is no more than its smallest step, or than its roughness allows. And second differences are multiples of the
    rounding too, however fast an angle turns, so their sizes leave a gap as wide.
    """
    quanta, roughness, every = np.zeros(len(steps)), np.zeros(len(steps)), max(1, slopes.shape[1] // SAMPLED)
    for row in range(len(steps)):
        changes = _lower_part(np.abs(slopes[row, 1::every] - slopes[row, :-1:every]))
        roughness[row] = 3 * changes[-1] if len(changes) else np.inf
        gap = _widest_gap(np.abs(steps[row, 1::every] - steps[row, :-1:every]))
        quanta[row] = min(_smallest(np.abs(steps[row])), roughness[row], gap)
        if paired[row]:  # a phasor that is rounded in its real and imaginary parts shows no rounding in either channel
            magnitude, turns = values[row - 1], np.radians(steps[row])
            moves = np.sqrt(steps[row - 1] ** 2 + (turns * magnitude[1:]) ** 2)
            before = magnitude[:-2:every] * np.exp(-1j * turns[:-1:every])
            after = magnitude[2::every] * np.exp(1j * turns[1::every])
            gap = _widest_gap(np.abs(before - 2 * magnitude[1:-1:every] + after))
            grid, per_degree = (
                min(_smallest(moves), roughness[row - 1], gap),
                np.radians(np.nanmedian(magnitude[::every])),
            )
            quanta[row - 1], quanta[row] = max(quanta[row - 1], grid), np.fmax(quanta[row], grid / per_degree)
    return np.minimum(quanta, 1 / ZERO)


@kernel
def _widest_gap(sizes: Floats) -> float:
    lower = _lower_part(sizes)
    return np.diff(np.append(0.0, lower)).max() if len(lower) else np.inf


@kernel
def _lower_part(sizes: Floats) -> Floats:
    """In order, and without the largest fifth, which spikes and events make."""
    known = np.sort(sizes[sizes == sizes])
    return known[: len(known) - len(known) // 5]


@lean_kernel
def _smallest(sizes: Floats) -> float:
    smallest = np.inf
    for size in sizes:
        smallest = size if 0 < size < smallest else smallest
    return smallest
