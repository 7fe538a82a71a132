"""Which gaps may be filled. A gap too long to fill honestly stays a gap."""

import math
from dataclasses import dataclass

import numpy as np

from pmuclean.engine.dead_lines import dead_values, good_values
from pmuclean.engine.series import Series
from pmuclean.frames.arrays import Ints, Mask, cover, runs
from pmuclean.frames.block import Block
from pmuclean.frames.spans import STRETCH_S
from pmuclean.settings.fill import FillSettings

_CONTEXT_S = 15  # beyond the far end of the longest gap, for the filler to learn from


def margin_s(settings: FillSettings) -> int:
    """How much time the fill of a Block needs on either side."""
    return math.ceil((settings.max_gap_s + _CONTEXT_S) / STRETCH_S) * STRETCH_S


def long_pause_s(settings: FillSettings) -> float:
    """A PMU's longer pauses may span many Blocks, so they are listed from `pmus` and not by the Blocks."""
    return max(settings.max_gap_s, STRETCH_S)


@dataclass(frozen=True)
class Limits:
    """The fill limits along the frames of one Block."""

    max_frames: float
    max_dark_frames: int
    overdue_before: Ints  # (frame + 1,) running count of the frames by which a blackout has lasted too long

    def fillable(self, gap: Mask, first: int) -> Mask:
        """The part of `gap`, which starts at the Block's frame `first`, that lies in runs within the limits."""
        starts, stops = runs(gap)
        earliest_overdue = np.minimum(starts + self.max_dark_frames, stops)
        lit = self.overdue_before[first + stops] == self.overdue_before[first + earliest_overdue]
        anchored = stops - starts < len(gap)
        within = lit & anchored & (stops - starts <= self.max_frames)
        return gap if within.all() else cover(starts[within], stops[within], len(gap))


def limits(block: Block, all_series: list[Series], settings: FillSettings) -> Limits:
    """The limits for a Block. PMUs of any rate or group in its time count as reporting."""
    n_frames = len(block.values)
    reporting = np.zeros(n_frames, bool)
    for series in all_series:
        first = series.first_frame - block.first_frame
        if series.fps == block.fps and first >= 0 and reporting[first : first + len(series.arrived)].all():
            continue
        frames = series.first_frame + np.flatnonzero(_reports(series))
        here = frames * block.fps // series.fps - block.first_frame
        reporting[here[(here >= 0) & (here < n_frames)]] = True
    starts, stops = runs(~reporting)
    max_dark_frames = int(min(settings.max_blackout_s * block.fps, n_frames))
    too_long = stops - starts > max_dark_frames
    overdue = cover(starts[too_long] + max_dark_frames, stops[too_long], n_frames)
    return Limits(settings.max_gap_s * block.fps, max_dark_frames, np.concatenate([[0], np.cumsum(overdue)]))


def _reports(series: Series) -> Mask:
    """(frame,) whether the PMU tells anything of the grid. Padding, a dead line and a faulty device do not."""
    reports = np.asarray((good_values(series) & ~dead_values(series)).any(axis=0))
    return reports if series.faulty is None else reports & ~series.faulty
