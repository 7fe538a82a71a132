"""Devices and channels that repeat a stale value.

A coarsely rounded channel repeats while healthy, for seconds on end, and a noiseless simulation truly comes to rest.
So a hold is judged against what its series did just before, against its sister channels, and against the other PMUs.
"""

import numpy as np

from pmuclean.detect.impossible import ZERO
from pmuclean.detect.levels import EDGE
from pmuclean.detect.screen import LONGEST_RUN
from pmuclean.frames.arrays import Floats, Ints, Mask, runs
from pmuclean.frames.channels import is_angle
from pmuclean.frames.compiled import kernel, lean_kernel
from pmuclean.frames.medians import median

_SURPRISE = 21.0  # a hold with a chance below e^−21, one in a billion, is a freeze
_HABIT = 30  # values beside a hold that show how often the series repeats
_COARSE = 0.25  # a series that repeats more often may rest for any time
_FEWEST_STEPS = 10  # beside a hold, to tell anything of the series' habit
_JITTER = 0.4  # of third differences change sign: 0.77 in white noise, and hardly any in a smooth course
_CATCH_UP = 4.0  # usual steps; a series that leaves a hold by more was left behind


def frozen_values(series: Floats, channels: tuple[str, ...], fps: int) -> Mask:
    """Which values of a (pmu, channel, frame) array are stale copies."""
    frozen = np.zeros(series.shape, bool)
    moving = np.fmax.reduce(series, axis=2) > np.fmin.reduce(series, axis=2)
    angles = [row for row, name in enumerate(channels) if is_angle(name)]
    grid_turns = series.shape[2] > fps and moving[:, angles].any(axis=1).mean() >= 0.5
    for pmu, values in enumerate(series):
        absent = np.isnan(values)
        # A constant channel is no fault, but a PMU whose angle stands still while the others' turn is.
        if grid_turns and not moving[pmu].any() and (~absent).sum(axis=1)[angles].max() > fps:
            frozen[pmu] = (values > ZERO).any()
            continue
        holds = [_holds(own) for own in values]
        if any(len(starts) for starts, _, _ in holds):
            frozen[pmu] = _frozen(values, absent, holds, channels, fps)
    if "freq" in channels and len(series) > 2:
        row = channels.index("freq")
        frozen[:, row] |= left_behind(np.where(frozen[:, row], np.nan, series[:, row]), fps)
    return frozen


def _frozen(
    values: Floats, absent: Mask, holds: list[tuple[Ints, Ints, Floats]], channels: tuple[str, ...], fps: int
) -> Mask:
    """(channel, frame) the holds of one channel that are too unlikely, and those of all channels together."""
    held, surprise, alone = np.zeros(values.shape, bool), np.zeros(values.shape), np.zeros(values.shape, bool)
    for row, (starts, stops, rates) in enumerate(holds):
        _paint(values[row], starts, stops, rates, max(fps, LONGEST_RUN), held[row], surprise[row], alone[row])
        if is_angle(channels[row]) and (magnitude := channels[row].replace("_ang", "_mag")) in channels:
            alone[row] &= ~(values[channels.index(magnitude)] < ZERO)  # no flow, no angle
    present = np.flatnonzero(~absent.all(axis=0))
    starts, stops = runs(np.take((held | absent).all(axis=0), present))
    if len(starts):
        total = np.concatenate([[0], np.cumsum(np.where(absent, 0, surprise).sum(axis=0)[present])])
        unlikely = (total[stops] - total[starts] > _SURPRISE) & (stops - starts >= max(EDGE, fps // EDGE))
        for start, stop in zip(starts[unlikely], stops[unlikely], strict=True):
            alone[:, present[start:stop]] = True
    return alone


@kernel
def _paint(
    values: Floats, starts: Ints, stops: Ints, rates: Floats, shortest: int, held: Mask, surprise: Floats, alone: Mask
) -> None:
    for k in range(len(starts)):
        frames = slice(starts[k], stops[k])
        held[frames], surprise[frames] = True, rates[k]
        n_values = np.count_nonzero(values[frames] == values[frames])
        alone[frames] = n_values >= shortest and n_values * rates[k] > _SURPRISE


@kernel
def _holds(values: Floats) -> tuple[Ints, Ints, Floats]:
    """Start and stop of each run of copies, and −log of the chance of each copy; 0 if the series may truly rest."""
    frames = np.flatnonzero(values == values)
    own, n = values[frames], len(frames)
    starts, stops, rates = np.empty(n, np.int64), np.empty(n, np.int64), np.empty(n)
    count = first = 0
    while first < n - 1:
        last, n_copies = first, 0
        while True:
            if last + 1 < n and own[last + 1] == own[first]:
                last, n_copies = last + 1, n_copies + 1
                continue
            width = _spikes_after(own, last)
            if width == 0 or (n_copies == 0 and own[min(last + width + 2, n - 1)] != own[first]):
                break
            last += width + 1
        if n_copies >= EDGE - 1:
            # The first of the equal values is the true one, unless a gap hides where the freeze began.
            starts[count] = frames[first] + (first > 0 and frames[first] - frames[first - 1] == 1)
            stops[count], rates[count] = frames[last] + 1, _rate(own, first, last) if abs(own[first]) > ZERO else 0.0
            count += 1
        first = last + 1
    return starts[:count], stops[:count], rates[:count]


@lean_kernel
def _spikes_after(values: Floats, k: int) -> int:
    """1 or 2 if so many values interrupt a hold by more than the series ever steps nearby; else 0."""
    for width in (1, 2):
        if k + width + 1 < len(values) and values[k + width + 1] == values[k]:
            size = min(abs(values[k + 1] - values[k]), abs(values[k + width] - values[k]))
            for other in range(k - 1, max(k - 10 * _HABIT, 0), -1):
                if 0 < abs(values[other] - values[other - 1]) < size / _CATCH_UP:
                    return width
                if other < k - _HABIT and values[other] != values[k] != values[other - 1] != values[other]:
                    break
    return 0


@kernel
def _rate(values: Floats, first: int, last: int) -> float:
    """A series that comes to rest slows down first, so the time before a hold counts, if there is one."""
    has_past = first >= _FEWEST_STEPS
    beside = values[max(first - _HABIT, 0) : first + 1] if has_past else values[last + 1 : last + _HABIT + 2]
    steps = beside[1:] - beside[:-1]
    repeats = (np.count_nonzero(steps == 0) + 1) / (len(steps) + 2)
    if len(steps) < _FEWEST_STEPS or repeats > _COARSE:
        return 0.0
    catches_up = (
        has_past
        and last + 1 < len(values)
        and abs(values[last + 1] - values[last]) > _CATCH_UP * np.median(np.abs(steps))
    )
    return -np.log(repeats) if catches_up or _jitters(steps) else 0.0


@kernel
def _jitters(steps: Floats) -> bool:
    """Whether there is noise beyond the rounding. It shows in third differences, which then mostly change sign."""
    third = steps[2:] - 2 * steps[1:-1] + steps[:-2]
    size = np.abs(third)
    real = size[size > np.abs(steps).max() * np.finfo(np.float32).eps]
    return len(real) > 0 and (third[1:] * third[:-1] < 0).mean() > _JITTER and size.mean() > 2 * real.min()


def left_behind(freq: Floats, fps: int) -> Mask:
    """Which (pmu, frame) frequencies hold still while the grid's, which they otherwise follow, moves on."""
    behind, grid = np.zeros(freq.shape, bool), None
    for pmu, own in enumerate(freq):
        frames = np.flatnonzero(~np.isnan(own))
        steps = np.abs(np.diff(own[frames]))
        starts, stops = runs(steps == 0)
        long = stops - starts >= max(fps, EDGE)
        if not long.any() or np.count_nonzero(steps) < _FEWEST_STEPS:
            continue
        grid = _grid_frequency(freq) if grid is None else grid
        apart = np.abs(own[frames] - grid[frames])
        if np.isnan(apart).all():
            continue
        usual = max(np.median(steps[steps > 0]), np.nanmedian(apart))
        for start, stop in zip(starts[long], stops[long], strict=True):
            # Away for good, and not just for a spike or a swing.
            behind[pmu, frames[start + 1 : stop + 1]] = (apart[start : stop + 1][-EDGE:] > _CATCH_UP * usual).all()
    return behind


def _grid_frequency(freq: Floats) -> Floats:
    """(frame,) the median of three PMUs or more."""
    return np.where((~np.isnan(freq)).sum(axis=0) > 2, median(freq.astype(np.float32), axis=0), np.nan)
