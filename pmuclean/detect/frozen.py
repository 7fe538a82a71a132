"""Devices and channels that repeat a stale value.

A coarsely rounded channel repeats while healthy, for seconds on end, and a noiseless simulation truly comes to rest.
So a hold is judged against what its series did just before, against its sister channels, and against the other PMUs.
"""

import numpy as np

from pmuclean.detect.impossible import ZERO
from pmuclean.detect.jitter import jitters, third_differences
from pmuclean.detect.levels import EDGE
from pmuclean.detect.long_holds import long_holds
from pmuclean.detect.screen import LONGEST_RUN
from pmuclean.frames.arrays import Floats, Ints, Mask, runs
from pmuclean.frames.channels import is_angle
from pmuclean.frames.compiled import kernel, lean_kernel
from pmuclean.frames.medians import median
from pmuclean.frames.spans import STRETCH_S

_SURPRISE = 21.0  # a hold with a chance below e^−21, one in a billion, is a freeze
_HABIT = 30  # values beside a hold that show how often the series repeats
_COARSE = 0.25  # a series that repeats more often may rest for any time
_MOSTLY = 0.6  # and so may one that repeats this often in the rest of the Block, where other freezes may lie
_FEWEST_STEPS = 10  # beside a hold, to tell anything of the series' habit
_CATCH_UP = 4.0  # usual steps; a series that leaves a hold by more was left behind
_ONE_STEP = 1.5  # steps of the rounding: less is a single one
_SLOWING = 8  # steps before a hold in which a series that comes to rest has slowed down
_DISTURBED = 8.0  # times its calmest jitter; a series that has more after a hold was set moving by an event


def frozen_values(series: Floats, channels: tuple[str, ...], fps: int) -> Mask:
    """Which values of a (pmu, channel, frame) array are stale copies."""
    frozen = np.zeros(series.shape, bool)
    moving = np.fmax.reduce(series, axis=2) > np.fmin.reduce(series, axis=2)
    angles = [row for row, name in enumerate(channels) if is_angle(name)]
    grid_turns = series.shape[2] > fps and moving[:, angles].any(axis=1).mean() >= 0.5
    may_rest = _rest_at_nominal(series, channels)
    for pmu, values in enumerate(series):
        absent = np.isnan(values)
        # A constant channel is no fault, but a PMU whose angle stands still while the others' turn is.
        if grid_turns and not moving[pmu].any() and (~absent).sum(axis=1)[angles].max() > fps:
            frozen[pmu] = (values > ZERO).any()
            continue
        holds = [_holds(own) for own in values]
        if any(len(starts) for starts, _, _ in holds):
            frozen[pmu] = _frozen(values, absent, holds, channels, fps)
            stops = np.array([_first_stop(gone, *hold[:2]) for gone, hold in zip(absent, holds, strict=True)])
            if stops.max() >= STRETCH_S * fps:
                frozen[pmu] |= long_holds(values, stops, channels, fps, may_rest)
    if "freq" in channels and len(series) > 2:
        row = channels.index("freq")
        frozen[:, row] |= left_behind(np.where(frozen[:, row], np.nan, series[:, row]), fps)
    return frozen


def _rest_at_nominal(series: Floats, channels: tuple[str, ...]) -> bool:
    """Several PMUs begin at exactly the nominal frequency, as in a simulation and hardly ever on a grid."""
    return (
        "freq" in channels and len(series) > 1 and bool(np.isin(series[:, channels.index("freq"), 0], (50, 60)).all())
    )


def _first_stop(absent: Mask, starts: Ints, stops: Ints) -> int:
    """Where a series stops holding its first value; 0 if it never does hold it."""
    return int(stops[0]) if len(starts) and starts[0] == absent.argmin() else 0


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
    """Start and stop of each run of copies, and −log of the chance of each copy; 0 if it may truly rest."""
    frames = np.flatnonzero(values == values)
    own, n = values[frames], len(frames)
    starts, stops, rates = np.empty(n, np.int64), np.empty(n, np.int64), np.empty(n)
    count = first = 0
    n_repeats = np.count_nonzero(own[1:] == own[:-1])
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
            may_rest = abs(own[first]) <= ZERO or n_repeats - n_copies > _MOSTLY * (n - n_copies)
            stops[count], rates[count] = frames[last] + 1, 0.0 if may_rest else _rate(own, first, last)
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
    before, after = np.diff(values[max(first - _HABIT, 0) : first + 1]), np.diff(values[last + 1 : last + _HABIT + 2])
    steps = before if has_past else after
    repeats = (np.count_nonzero(steps == 0) + 1) / (len(steps) + 2)
    if len(steps) < _FEWEST_STEPS or repeats > _COARSE:
        return 0.0
    # A coarse series rests when an event is over, and goes on repeating after the hold.
    if np.count_nonzero(after[:_FEWEST_STEPS] == 0) >= _FEWEST_STEPS // 2:
        return 0.0
    if not has_past:
        return -np.log(repeats) if jitters(steps) and _is_calm(steps, values[last + 1 :]) else 0.0
    # A smooth series jitters by its rounding, and seldom repeats until it slows to single steps of that.
    sizes = np.abs(steps)
    if np.median(sizes[-_SLOWING:]) < _ONE_STEP * sizes[sizes > 0].min() and not _turns_back(steps[-_SLOWING:]):
        return 0.0
    # What was left behind goes on at its old pace. A simulation that is set moving again has another.
    pace = np.median(sizes)
    catches_up = (
        len(after) > 0
        and abs(values[last + 1] - values[last]) > _CATCH_UP * pace
        and np.median(np.abs(after)) > 0
        and jitters(after) == jitters(steps)
    )
    return -np.log(repeats) if catches_up or jitters(steps) else 0.0


@kernel
def _turns_back(steps: Floats) -> bool:
    return steps.min() < 0 < steps.max()


@kernel
def _is_calm(steps: Floats, later: Floats) -> bool:
    """Whether these steps jitter no more than the `later` values at their calmest. Noise stays; ringing fades."""
    own = np.median(np.abs(third_differences(steps)))
    for start in range(0, len(later) - _HABIT, _HABIT):
        there = np.abs(third_differences(np.diff(later[start : start + _HABIT + 1])))
        if there.max() > 0 and own > _DISTURBED * np.median(there):
            return False
    return True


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
        step = np.median(steps[steps > 0])
        usual = max(step, np.nanmedian(apart))
        for start, stop in zip(starts[long], stops[long], strict=True):
            if stop < len(steps) and steps[stop] < _ONE_STEP * step:
                continue  # it never has to catch up
            # Away for good, and not just for a spike or a swing.
            behind[pmu, frames[start + 1 : stop + 1]] = (apart[start : stop + 1][-EDGE:] > _CATCH_UP * usual).all()
    return behind


def _grid_frequency(freq: Floats) -> Floats:
    """(frame,) the median of three PMUs or more."""
    return np.where((~np.isnan(freq)).sum(axis=0) > 2, median(freq.astype(np.float32), axis=0), np.nan)
