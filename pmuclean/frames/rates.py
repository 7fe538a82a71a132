"""Frame rates, inferred from time stamps that may be rounded, jittered, repeated or missing."""

from itertools import pairwise

import numpy as np
from numpy.typing import NDArray

from pmuclean.frames.arrays import Ints, Mask, cover, runs
from pmuclean.frames.clock import MICROS, nearest_frame

STANDARD_FPS = np.array([1, 2, 3, 4, 5, 6, 10, 12, 15, 20, 24, 25, 30, 50, 60, 100, 120, 200, 240])

SAME_FRAME_US = 3_000  # .066 and .067 are one frame; the fastest standard rate steps by 4,167 µs
_STEADY_STEPS = 32  # a rate is believed when it shows in a fifth of so many steps in a row
_SLOWED_STEPS = 90  # so many long steps in a row are a lower rate, not bad luck
_SLOW_STEPS = 8  # or so many that each last over a second
_ROUNDING_US = 1_100  # how far from its frame a stamp lies once it is cut to milliseconds
_JITTER_FRAMES = 0.2  # stamps this close to a grid keep their order and spacing on it
_MISPLACED_SHARE = 0.005  # of steps; fewer are stray stamps, and no sign of another rate
_SLOW_FPS = 10  # the grid of slow stamps that lie on none: they move by 50 ms at most
_NEIGHBOURING = 1.6  # ratio of rates whose steps `infer_fps` can take for one cluster
_GRID_STAMPS = 16  # in a row show their grid: 24 frames/s then keep a coherence of only 0.45 with the grid of 25
_COHERENT = 0.8  # stamps that jitter evenly by up to 0.18 frames keep this coherence with their own grid


def infer_fps(times_us: Ints) -> int | None:
    """The fastest rate that sorted stamps hold steadily; None if they span no step."""
    steps = np.diff(times_us)
    steps = steps[steps > SAME_FRAME_US]
    if not len(steps):
        return None
    width = min(len(steps), _STEADY_STEPS)
    groups = steps[: len(steps) // width * width].reshape(-1, width)
    period = float(np.partition(groups, width // 5, axis=1)[:, width // 5].min())
    # Rounding and jitter make the shortest steps too short: move to the middle of their cluster.
    for _ in range(3):
        period = float(steps[(steps > 0.55 * period) & (steps < 1.45 * period)].mean())
    rate = MICROS / period
    standard = _nearest_standard(rate)
    return standard if abs(rate / standard - 1) < 0.06 else max(1, round(rate))


def _nearest_standard(rate: float) -> int:
    return int(STANDARD_FPS[np.argmin(np.abs(np.log(STANDARD_FPS / rate)))])


def rate_segments(times_us: Ints) -> list[tuple[slice, int | None]]:
    """Cut sorted stamps where the rate changes, and give each part its grid. The slices cover all stamps, in order."""
    fps = infer_fps(times_us)
    if fps is None:
        return [(slice(0, len(times_us)), None)]
    distinct = np.flatnonzero(np.diff(times_us, prepend=times_us[0] - MICROS) > SAME_FRAME_US)
    changes = _changes_of_grid(times_us[distinct], fps) or _changes_of_step(times_us[distinct], fps)
    cuts = {0, *distinct[changes].tolist(), len(times_us)}
    if len(cuts) == 2:
        return [(slice(0, len(times_us)), _grid(times_us[distinct], fps))]
    return [
        (slice(low + part.start, low + part.stop), rate or fps)
        for low, high in pairwise(sorted(cuts))
        for part, rate in rate_segments(times_us[low:high])
    ]


def _changes_of_step(times_us: Ints, fps: int) -> list[int]:
    """The distinct stamps at which a plainly slower rate than `fps` begins or ends."""
    steps, changes = np.diff(times_us), []
    for start, stop in zip(*runs(steps > 1.15 * MICROS / fps + 1_000), strict=True):
        if stop - start >= _SLOWED_STEPS and _is_steady(steps[start:stop]):
            # The stamp at either end belongs to the faster rate, unless the recording ends there.
            changes += [int(start) + 1] * bool(start) + [int(stop)] * bool(stop < len(steps))
    return changes


def _changes_of_grid(times_us: Ints, fps: int) -> list[int]:
    """The distinct stamps at which one standard rate near `fps` gives way to another, such as 30 to 25.

    Rounding, jitter and losses blur their steps into one another, but leave the stamps on different grids.
    """
    if len(times_us) < 2 * _GRID_STAMPS or (fps in STANDARD_FPS and is_on_grid(times_us, fps)):
        return []
    rates = STANDARD_FPS[np.abs(np.log(STANDARD_FPS / fps)) < np.log(_NEIGHBOURING)]
    starts = np.minimum(np.arange(0, len(times_us), _GRID_STAMPS), len(times_us) - _GRID_STAMPS)
    groups = times_us[starts[:, None] + np.arange(_GRID_STAMPS)]
    fits = np.abs(_phases(groups, rates[:, None, None]).mean(axis=2)).T > _COHERENT  # (group, rate)
    if (fits.sum(axis=0) == fits.any(axis=1).sum()).any():
        return []
    changes, held, last = [0], np.ones(len(rates), bool), 0
    for group in np.flatnonzero(fits.any(axis=1)).tolist():
        if not (held & fits[group]).any():
            # The two groups may each hold a few stamps of the other rate, so one more is taken on either side.
            low, high = max(starts[last] - _GRID_STAMPS, changes[-1]), starts[group] + 2 * _GRID_STAMPS
            changes.append(int(low) + _change_among(times_us[low:high], rates[held][0], rates[fits[group]][0]))
            held[:] = True
        held, last = held & fits[group], group
    return [change for change in changes if 0 < change < len(times_us)]


def _change_among(times_us: Ints, old_fps: int, new_fps: int) -> int:
    """How many of the stamps lie on the grid of the first ones, before the others lie on that of the last ones."""
    old, new, n_sure = _phases(times_us, old_fps), _phases(times_us, new_fps), _GRID_STAMPS // 2
    off_old = np.abs(np.angle(old * old[:n_sure].sum().conjugate())) / old_fps
    off_new = np.abs(np.angle(new * new[-n_sure:].sum().conjugate())) / new_fps
    return int(np.cumsum(np.append(0, off_old - off_new)).argmin())


def _phases(times_us: Ints, fps: int | Ints) -> NDArray[np.complex128]:
    """Where between two frames each stamp lies, on the unit circle. The length of their mean is their coherence."""
    return np.exp(2j * np.pi * (times_us % MICROS) * (fps / MICROS))


def _grid(times_us: Ints, fps: int) -> int:
    """The grid for distinct stamps that seem to come at `fps`: the one on which no row is lost or made up."""
    steps = np.diff(times_us)
    if is_slow(steps):
        return _slow_grid(times_us)
    is_exact = is_on_grid(times_us, fps)
    # Jitter makes the shortest steps pass for a faster rate, and so do 60 frames/s in hundredths of a second.
    if len(steps) >= _STEADY_STEPS and (not is_exact or fps == 100):
        slower = _nearest_standard(MICROS / steps[steps <= 4 * np.median(steps)].mean())
        if slower < fps and (slower == 60 or not is_exact):
            moved = np.diff(snap(times_us, slower))
            if moved.all() and np.mean(moved == 1) > 0.9:
                return slower
    if is_exact or misplaced(times_us, fps).mean() <= _MISPLACED_SHARE:
        return fps
    # A thinned recording, such as 7.5 frames/s, lies on the grid that it was taken from.
    for grid in STANDARD_FPS[fps < STANDARD_FPS].tolist():
        is_by_rounding = grid % 100 == 0 and not _is_steady(steps)
        if not is_by_rounding and is_on_grid(times_us - times_us[0], grid, round(_JITTER_FRAMES * MICROS / grid)):
            return int(grid)
    return fps


def _slow_grid(times_us: Ints) -> int:
    if is_on_grid(times_us, 1, MICROS // (2 * _SLOW_FPS)):
        return 1
    return next((int(grid) for grid in STANDARD_FPS if is_on_grid(times_us, grid)), _SLOW_FPS)


def slow_rows_after(times_us: Ints, edge_s: int, reach_s: int) -> Mask | None:
    """Which sorted stamps belong to the time from `edge_s` on; None unless those within `reach_s` of it are slow.

    The Blocks on either side may give slow stamps different grids. They agree on this, since both see that far.
    """
    low, high = np.searchsorted(times_us, np.array([edge_s - reach_s, edge_s + reach_s]) * MICROS)
    if low == high or not _is_slow_or_alone(times_us[low:high]):
        return None
    grid = _slow_grid(times_us[low:high])
    return nearest_frame(times_us, grid) >= edge_s * grid


def _is_slow_or_alone(times_us: Ints) -> bool:
    steps = np.diff(times_us)
    steps = steps[steps > SAME_FRAME_US]
    return not len(steps) or is_slow(steps)


def is_slow(steps_us: Ints) -> bool:
    """Whether steps between distinct stamps are those of less than a frame a second."""
    return bool(len(steps_us) and np.mean(steps_us > 1.06 * MICROS) > 0.9)


def is_on_grid(times_us: Ints, fps: int, tolerance_us: int = _ROUNDING_US) -> bool:
    return bool((((times_us % MICROS + tolerance_us) * fps) % MICROS <= 2 * tolerance_us * fps).all())


def misplaced(times_us: Ints, fps: int) -> Mask:
    """The steps between sorted stamps at which the grid would merge two rows, or open a gap that is none."""
    steps, moved = np.diff(times_us), np.diff(snap(times_us, fps))
    is_stretched = (moved > 1) & (moved <= 4) & (steps * (fps / MICROS) < moved - 0.5)
    return (steps > SAME_FRAME_US) & ((moved == 0) | is_stretched)


def never_due(arrived: Mask, fps: int) -> Mask:
    """(frame,) the frames that a PMU slower than its grid passes over. They were not lost, and get no row."""
    frames = np.flatnonzero(arrived)
    steps = np.diff(frames)
    is_passed = np.zeros(len(steps), bool)
    for longer_than, n_in_a_row, n_in_all in ((1, _SLOWED_STEPS, _SLOW_STEPS), (fps, _SLOW_STEPS, 2)):
        starts, stops = runs(steps > longer_than)
        is_habit = stops - starts >= min(n_in_a_row, max(n_in_all, len(steps)))
        is_passed |= cover(starts[is_habit], stops[is_habit], len(steps))
    return cover(frames[:-1][is_passed] + 1, frames[1:][is_passed], len(arrived))


def _is_steady(steps: Ints) -> bool:
    """Whether most steps are alike, as a PMU's are and as those left by heavy random loss are not."""
    return bool(np.mean(np.abs(steps / np.median(steps) - 1) < 0.15) > 0.5)


def snap(times_us: Ints, fps: int) -> Ints:
    """The frame of each stamp. Stamps that all lie between frames move together if they could collide."""
    offset = float(np.angle(_phases(times_us[:: max(1, len(times_us) // 256)], fps).mean()) / (2 * np.pi))
    if abs(offset) < 0.25 or _is_slow_or_alone(times_us):
        return nearest_frame(times_us, fps)
    # Half a frame is the likeliest such offset, so the choice between earlier and later is made elsewhere.
    offset = offset - 1 if offset > 0.45 else offset
    return nearest_frame(times_us - round(offset * MICROS / fps), fps)
