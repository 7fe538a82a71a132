"""Stamps that are coarser than the frames, such as tenths of a second at 25 frames/s."""

from dataclasses import dataclass

import numpy as np

from pmuclean.frames.arrays import Floats, Ints, Mask
from pmuclean.frames.clock import MICROS, frame_time_us
from pmuclean.frames.rates import STANDARD_FPS

_RESOLUTIONS_US = (10_000, 100_000, MICROS, 60 * MICROS)


@dataclass(frozen=True)
class Coarseness:
    resolution_us: int
    fps: int
    is_rounded: bool  # else cut off

    def __str__(self) -> str:
        how = "rounded" if self.is_rounded else "cut"
        return f"Stamps of {self.fps} frames/s are {how} to {self.resolution_us / MICROS:g} s"

    def slots(self, stamps_us: Ints, counts: Ints) -> tuple[Ints, Ints]:
        """The first frame that gets each stamp, and how many do. `counts` are the rows that have each stamp."""
        opens_us = stamps_us - self.is_rounded * self.resolution_us // 2
        first, stop = (-(-us * self.fps // MICROS) for us in (opens_us, opens_us + self.resolution_us))
        # A frame on the very border of two stamps gets either, by the whim of the writer's arithmetic.
        is_tie = (opens_us[1:] * self.fps % MICROS == 0) & (np.diff(stamps_us) == self.resolution_us)
        room = stop - first
        may_take = counts[:-1] >= room[:-1]
        may_take[:1] = True
        for group in np.flatnonzero(is_tie & may_take) if self.resolution_us < MICROS else ():
            if counts[group] > stop[group] - first[group] or (not group and counts[1] < room[1]):
                stop[group] = first[group + 1] = stop[group] + 1
        return first, stop - first


def find_coarseness(us: Ints, values: Floats, is_new: Mask, fps: int | None) -> Coarseness | None:
    """The rate and rounding that explain how many rows share each stamp. `values` is (row, column)."""
    starts = np.flatnonzero(np.diff(us, prepend=us[0] - 1))
    stamps, counts, n_new = us[starts], np.diff(starts, append=len(us)), np.add.reduceat(is_new, starts, dtype=int)
    resolution_us = int(np.gcd.reduce(np.diff(stamps))) if len(stamps) > 1 else MICROS
    if resolution_us not in _RESOLUTIONS_US or stamps[0] % resolution_us or _is_interleaved(values, counts):
        return None
    # The first and last stamps may hold only some of their frames, so they can show nothing but an excess.
    is_inner = np.full(len(stamps), True)
    is_inner[[0, -1]] = len(stamps) == 2 and counts[0] == counts[1]
    scores = {}
    for rate in [fps] if fps else STANDARD_FPS.tolist() if is_inner.any() else []:
        frames_per_stamp = rate * resolution_us / MICROS
        filled = counts[is_inner].mean() / frames_per_stamp if is_inner.any() else 1.0
        for is_rounded in (False, True) if frames_per_stamp > 1 and (0.3 if fps else 0.85) < filled < 1.2 else ():
            candidate = Coarseness(resolution_us, rate, is_rounded)
            first, room = candidate.slots(stamps, counts)
            if np.maximum(n_new - room, 0).sum() > 0.02 * len(us):
                continue
            fit = np.count_nonzero(is_inner & (counts == room)) - np.count_nonzero(n_new > room)
            # Cutting and rounding often give the same counts. A file tends to begin on a round time, and whole
            # seconds are nearly always cut.
            begins_round = frame_time_us(int(first[0] + room[0] - counts[0]), rate) == stamps[0]
            scores[candidate] = fit, -abs(filled - 1), begins_round and resolution_us < MICROS, not is_rounded
    return max(scores, key=scores.__getitem__, default=None)


def _is_interleaved(values: Floats, counts: Ints) -> bool:
    """Whether rows resemble those a few rows on more than the next, as the rows of several PMUs in turn do."""
    lag = int(np.median(counts))
    if lag < 2 or len(values) <= lag:
        return False
    values = np.where(np.abs(values[:20_000]) < 1e30, values[:20_000], np.nan)
    near, far = (np.sort(np.abs(values[step:] - values[:-step]), axis=0) for step in (1, lag))
    typical_near, typical_far = near[len(near) // 2], far[len(far) // 2]
    moves_steadily = (near[len(near) // 4] > 0) & (1.5 * typical_near < typical_far)
    return bool((typical_near > 3 * typical_far).any() and not moves_steadily.any())


def spread(us: Ints, values: Floats, is_new: Mask, coarseness: Coarseness) -> Ints:
    """The time of each sorted row, given the frames that its stamp stands for."""
    starts = np.flatnonzero(np.diff(us, prepend=us[0] - 1))
    counts = np.diff(starts, append=len(us))
    first, room = coarseness.slots(us[starts], counts)
    frames = np.repeat(first - starts, counts) + np.arange(len(us))
    jumps = _jumps(values)
    after_pause = starts[np.diff(us[starts], prepend=us[0] - 2 * coarseness.resolution_us) > coarseness.resolution_us]
    jumps[after_pause] = np.inf
    has_repeats = np.add.reduceat(~is_new, starts) > 0
    # Where values hardly ever repeat, an equal row is a resent one even if there is room for it.
    resends = (counts > room) | (has_repeats & (counts < room) & (is_new.mean() > 0.9))
    for group in np.flatnonzero(counts != room):
        rows = np.arange(starts[group], starts[group] + counts[group])
        rank = np.cumsum(is_new[rows]) - 1 if resends[group] else rows - rows[0]
        if (n_lost := room[group] - rank[-1] - 1) > 0:
            # Frames were lost where the values jump most, which may be at either end.
            sizes = jumps[rows[0] : rows[-1] + 2]
            if rows[-1] + 1 < len(us) or np.isfinite(sizes[0]) or len(starts) == 1:
                hole = len(sizes) - 1 - int(np.argmax(sizes[::-1]))
                rank[hole:] += n_lost
        frames[rows] = first[group] + np.minimum(rank, max(room[group] - 1, 0))
    return frame_time_us(frames, coarseness.fps)


def _jumps(values: Floats) -> Floats:
    """How far each row lies from the one before, in typical steps; infinite at both ends. Shape (row + 1,)."""
    steps = np.nan_to_num(np.abs(np.diff(np.where(np.abs(values) < 1e30, values, np.nan), axis=0)))
    if not len(steps):
        return np.full(2, np.inf)
    low, typical, high = np.percentile(steps, [10, 50, 90], axis=0)
    # A steadily turning angle shows a lost frame best; its wraps, and spikes, show nothing.
    excess = np.where(steps < 30 * high, steps - typical, 0) / np.where(high > 0, high - low + 0.01 * high, np.inf)
    return np.concatenate([[np.inf], excess.sum(axis=1), [np.inf]])
