"""The screen: a loose, cheap test that picks the values worth a look, against their own series' noise."""

from typing import NamedTuple

import numpy as np

from pmuclean.detect.levels import Levels, anchors, apart, chunk_of, deviation, spread, trusted_frames
from pmuclean.frames.arrays import Floats, Ints, Mask, Singles
from pmuclean.frames.compiled import kernel, lean_kernel

SIGMAS = 3.5  # deviations of the noise; one normal value in 2,000 lies beyond
LONGEST_RUN = 20  # frames; a longer run of bad values is left to the rules and to the checks of devices
_SHADOW = 1.5  # a spike has twice the residual of its neighbours, and noise blurs that
_ABRUPT = 2.0  # a run's edges are this many times larger than whatever else moves around it


class Suspects(NamedTuple):
    """One entry per suspect. It is measured against the line through the values at `left` and `right`."""

    series: Ints
    frame: Ints
    left: Ints
    right: Ints
    deviation: Floats
    abruptness: Floats  # of the run from `left` to `right`, which leaves the series' course and returns; else 0

    def take(self, which: Mask | Ints) -> "Suspects":
        return Suspects._make(np.asarray(column)[which] for column in self)

    def join(self, other: "Suspects") -> "Suspects":
        return Suspects._make(map(np.concatenate, zip(self, other, strict=True)))


def screen(levels: Levels, wanted: Mask, peaks_only: bool) -> Suspects:
    """The suspects among the `wanted` values, in the order of time.

    With `peaks_only`, a value is left for later if a larger residual beside it may be all that makes it large.
    """
    least = np.asarray(SIGMAS * np.maximum(levels.noise.quiet, levels.noise.local / 2), np.float32)
    rows = np.flatnonzero(wanted.any(axis=1))
    places, sizes = _screen(levels.values, levels.periods, levels.residuals, least, rows, wanted, peaks_only)
    found = Suspects._make([*places, *sizes])
    return found.take(np.argsort(found.frame, kind="stable"))


@kernel
def _screen(
    values: Floats, periods: Floats, residuals: Singles, least: Singles, rows: Ints, wanted: Mask, peaks_only: bool
) -> tuple[Ints, Floats]:
    n_frames, n_chunks, count = values.shape[1], least.shape[1], 0
    places, sizes = np.empty((4, len(rows) * n_frames), np.int64), np.empty((2, len(rows) * n_frames))
    frames, runs, abruptness = np.empty(n_frames + 1, np.int64), np.empty((n_frames, 2), np.int64), np.empty(n_frames)
    for row in rows:
        own, residual, n = values[row], residuals[row], trusted_frames(values[row], frames)
        abruptness[:n] = next_wanted = 0
        for k in range(n):
            frame = frames[k]
            while next_wanted < n_frames and (next_wanted < frame or not wanted[row, next_wanted]):
                next_wanted += 1
            if next_wanted > frame + 2 * LONGEST_RUN:  # no run from here reaches it
                continue
            limit, size = least[row, chunk_of(frame, n_chunks)], abs(residual[frame])
            if size > limit / 2:
                _mark_runs(own, periods[row], residual, frames, n, k, limit, runs, abruptness)
            if not ((size > limit or abruptness[k]) and wanted[row, frame]):
                continue
            if abruptness[k]:
                left, right = runs[k]
            elif peaks_only and _is_shadow(residual, frames, n, k):
                continue
            else:
                left, right = anchors(frames, n, k)
            places[0, count], places[1, count], places[2, count], places[3, count] = row, frame, left, right
            sizes[0, count], sizes[1, count] = deviation(own, frame, left, right, periods[row]), abruptness[k]
            count += 1
    return places[:, :count], sizes[:, :count]


@lean_kernel
def _is_shadow(residual: Singles, frames: Ints, n: int, k: int) -> bool:
    """A spike gives each neighbour half its residual, with the other sign."""
    own = residual[frames[k]]
    before = k > 0 and residual[frames[k - 1]] / own < -_SHADOW
    return before or (k + 1 < n and residual[frames[k + 1]] / own < -_SHADOW)


@lean_kernel
def _mark_runs(
    values: Floats,
    period: float,
    residual: Singles,
    frames: Ints,
    n: int,
    k: int,
    limit: float,
    runs: Ints,
    abruptness: Floats,
) -> None:
    """Note the runs that leave the series' course abruptly after its k-th trusted value, and abruptly return to it."""
    left = frames[k]
    entry, before = 2 * abs(residual[left]), abs(residual[frames[k - 1]]) if k else np.inf
    if entry < _ABRUPT * before:
        return
    slope_before = apart(values[left], values[frames[k - 1]], period) / (left - frames[k - 1])
    for j in range(k + 2, n - 1):
        right, following = frames[j], frames[j + 1]
        if j - k > LONGEST_RUN + 1 or right - left > 2 * LONGEST_RUN:
            return
        edges = min(entry, 2 * abs(residual[right]))
        if edges < limit:
            continue
        slope = (slope_before + apart(values[following], values[right], period) / (following - right)) / 2
        miss = abs(apart(values[right], values[left] + slope * (right - left), period)) / np.sqrt(right - left)
        around = limit / SIGMAS + before + abs(residual[following]) + miss
        for inside in range(k + 1, j if edges > _ABRUPT * around else k):
            off = abs(deviation(values, frames[inside], left, right, period))
            is_off = off > limit * spread(frames[inside], left, right)
            if is_off and min(edges, off) / around > max(_ABRUPT, abruptness[inside]):
                abruptness[inside] = min(edges, off) / around
                runs[inside, 0], runs[inside, 1] = left, right
