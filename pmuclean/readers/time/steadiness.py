"""Stamps that fit no steady rate. On a frame grid their rows would be merged, and rows made up between them."""

from itertools import pairwise

import numpy as np
import pyarrow as pa

from pmuclean.errors import PmucleanError
from pmuclean.frames.arrays import Ints
from pmuclean.frames.channels import in_order
from pmuclean.frames.clock import MICROS, frame_time_us
from pmuclean.frames.rates import (
    SAME_FRAME_US,
    STANDARD_FPS,
    infer_fps,
    is_on_grid,
    is_slow,
    misplaced,
    rate_segments,
    snap,
)
from pmuclean.frames.spans import BLOCK_S, STRETCH_S
from pmuclean.readers.columns.cells import to_floats
from pmuclean.readers.partial import rows_by_pmu
from pmuclean.readers.source import Ledger, excerpt

_FEW_STAMPS = 16  # with fewer, lost frames can pass for any rate
_OFF_GRID_FRAMES = 0.25  # from the place of the other stamps; two such stamps can end up in one frame
_OFF_GRID_SHARE = 0.1  # fewer are strays among steady stamps
_BURST_SHARE = 0.3  # of rows that follow another within a frame's rounding; resent frames are rarer
_LONGEST_DELAY_FRAMES = 10  # a row that would move further was not merely stamped late


def check_steady(frames: pa.Table, fps: int | None, is_whole: bool, ledger: Ledger) -> None:
    """Refuse a PMU whose stamps fit no rate, and tell of stray ones. `fps` is the user's, who then has the last word.

    `is_whole` says that the file has no other rows. A part of a shuffled file shows nothing of its rate.
    """
    order, bounds, names = rows_by_pmu(frames, "pmu_id")
    all_us = np.asarray(frames["ts"].cast(pa.int64()))
    for name, (low, high) in zip(names, pairwise(bounds), strict=True):
        rows = order[low:high]
        us = all_us[rows]
        if (is_back := np.diff(us) < 0).any():
            if not is_whole and 0.1 < is_back.mean() < 0.9:
                continue
            rows = rows[np.argsort(us, kind="stable")]
            us = all_us[rows]
        if len(us) < _FEW_STAMPS or _is_plainly_steady(us, fps):
            continue
        n_misplaced, n_off_grid = _count_harm(us, fps)
        if not fps and ((n_misplaced and n_off_grid > _OFF_GRID_SHARE * len(us)) or _is_in_bursts(frames, rows, us)):
            steps = np.diff(us)
            shortest, longest = np.percentile(steps[steps > 0], [5, 95]) / 1e3
            raise PmucleanError(
                f'the stamps of "{excerpt(name)}" fit no steady frame rate: they step by {shortest:.5g} to '
                f"{longest:.5g} ms, and wander off every frame grid. Export the PMU's own stamps; or, if the rows are "
                "frames of one rate, name it, as in --set input.fps=30."
            )
        if n_misplaced:
            ledger.warn(
                f'Some stamps of "{excerpt(name)}" lie between frames. Each goes to its nearest frame, where rows that '
                "meet are merged as duplicates (input.fps)"
            )


def _is_plainly_steady(us: Ints, fps: int | None) -> bool:
    rate = fps or infer_fps(us[:512])
    if not rate or not is_on_grid(us, rate):
        return False
    return bool(fps) or not _fits_by_chance(us, rate)


def _fits_by_chance(us: Ints, fps: int) -> bool:
    """Whether stamps leave most of a suspect grid empty: that of no PMU, or that of any stamps rounded to 10 ms."""
    if fps % 100 and fps in STANDARD_FPS:
        return False
    moved = np.diff(snap(us, fps))
    moved = moved[moved > 0]
    return bool(len(moved) and np.mean(moved == 1) < 0.35 and np.mean(moved == np.median(moved)) < 0.5)


def _count_harm(us: Ints, fps: int | None) -> tuple[int, int]:
    """The steps that normalising would merge or stretch, and the stamps that lie off their grid."""
    n_misplaced = n_off_grid = 0
    for start_s in np.unique(us // (BLOCK_S * MICROS)) * BLOCK_S:
        edges_s = start_s + np.array([-STRETCH_S, 0, BLOCK_S, BLOCK_S + STRETCH_S])
        low, first, stop, high = np.searchsorted(us, edges_s * MICROS)  # as in normalising, the margins have a say
        for part, rate in [(slice(0, high - low), fps)] if fps else rate_segments(us[low:high]):
            own = us[max(low + part.start, first) : min(low + part.stop, stop)]
            steps = np.diff(own)
            if not rate or len(own) < _FEW_STAMPS or is_slow(steps[steps > SAME_FRAME_US]):
                continue
            if not fps and _fits_by_chance(own, rate):
                n_misplaced, n_off_grid = n_misplaced + len(own), n_off_grid + len(own)
                continue
            turns = np.exp(2j * np.pi * (own % MICROS) * (rate / MICROS))
            n_off_grid += int(np.sum(np.abs(np.angle(turns * turns.mean().conjugate())) > 2 * np.pi * _OFF_GRID_FRAMES))
            # At a rate that no PMU has, a gap is likelier a fault of the rate than a lost frame.
            is_believed = fps or rate in STANDARD_FPS
            n_misplaced += int((misplaced(own, rate) | (not is_believed and steps * rate > 1.5 * MICROS)).sum())
    return n_misplaced, n_off_grid


def _is_in_bursts(frames: pa.Table, rows: Ints, us: Ints) -> bool:
    """Whether many rows with new values follow each other at once, as when a logger stamps a packet's frames."""
    steps = np.diff(us)
    is_close = (steps > 0) & (steps <= SAME_FRAME_US)
    if is_close.mean() < _BURST_SHARE:
        return False
    is_new = np.any([np.abs(np.diff(to_floats(frames[name])[rows])) > 0 for name in in_order(frames.column_names)], 0)
    return bool(np.mean(is_close & is_new) >= _BURST_SHARE)


def place_in_order(us: Ints, fps: int) -> Ints | None:
    """A frame of its own for each of a PMU's rising stamps, taken as late by a varying delay.

    None if the stamps need no help, or are no such frames.
    """
    if len(us) < _FEW_STAMPS or is_on_grid(us, fps) or (np.diff(snap(us, fps)) == 1).all():
        return None
    first = us[0] // MICROS * fps
    # A stamp less its rank is its delay and the frames lost so far. The least delay to come shows the latter.
    lag = (us - us[0] // MICROS * MICROS) * (fps / MICROS) - np.arange(len(us))
    least = np.minimum.accumulate(lag[::-1])[::-1]
    if np.mean(lag - least > _OFF_GRID_FRAMES) < _OFF_GRID_SHARE or (lag - least).max() > _LONGEST_DELAY_FRAMES:
        return None
    # Too few rows follow the last ones to show their least delay.
    tail, reach = slice(-_FEW_STAMPS, None), (lag - least).max() + 1
    least[tail] = np.where(least[tail] - least[-_FEW_STAMPS] < reach, least[-_FEW_STAMPS], least[tail])
    lost = np.floor(least - least[0] + _OFF_GRID_FRAMES).astype(np.int64)
    return frame_time_us(first + round(least[0]) + lost + np.arange(len(us)), fps)
