"""Which gaps share a model, and which frames that model learns from."""

from dataclasses import dataclass

import numpy as np

from pmuclean.fill.draft import BIN_FRAMES, KNOWN, LOUD, SHORT, SHORT_FRAMES, Draft, Gaps, Singles
from pmuclean.frames.arrays import Codes, Floats, Ints
from pmuclean.frames.compiled import kernel

REACH_FRAMES = 600  # learnt from on either side of a long gap, at least
STRETCH_FRAMES = 3600  # the short gaps of a series share a model for about this long
_MOST_ALONE = 300  # loud short gaps that get a model of their own
_GUESS_TRUST = 0.05  # what a guess in a short gap counts beside a measurement


@dataclass(frozen=True)
class Task:
    """Gaps of one series that share their models: one long gap, or some short ones."""

    row: int
    cells: Ints
    frames: Ints
    window: slice  # the frames learnt from
    long: bool
    loudness: float

    @property
    def inside(self) -> Ints:
        """The frames, counted from the window's start."""
        return self.frames - self.window.start

    def weights(self, draft: Draft, loudness: Singles) -> tuple[Floats, Floats]:
        """(window,) how much each frame resembles the gaps' time; and that, discounted where the series is guessed."""
        low, high = self.window.start, self.window.stop
        return _weights(loudness[self.row], draft.state[self.row], low, high, self.frames, self.loudness)


def plan(gaps: Gaps, loudness: Floats, n_frames: int) -> list[Task]:
    """The tasks, short gaps first, since the long ones learn from them. `loudness` has one entry per cell."""
    gap, row, frame = gaps.cells()
    peak = np.maximum.reduceat(loudness, np.cumsum(gaps.length) - gaps.length)
    long = gaps.length > SHORT_FRAMES
    loud = np.flatnonzero((peak > LOUD) & ~long)
    alone = long.copy()
    alone[loud[np.argsort(-peak[loud], kind="stable")[:_MOST_ALONE]]] = True
    # Work goes by time before series, so that the peers' values are still in the processor's cache.
    stretch = gaps.start * max(round(n_frames / STRETCH_FRAMES), 1) // n_frames
    key = 2 * (stretch * (gaps.row.max() + 1) + gaps.row) + (peak > LOUD)
    singles = np.flatnonzero(alone)
    key[singles[np.lexsort((gaps.start[singles], long[singles]))]] = key.max() + 1 + np.arange(len(singles))
    order = np.argsort(key[gap], kind="stable")
    tasks = []
    for cells in np.split(order, np.flatnonzero(np.diff(key[gap[order]])) + 1):
        frames, is_long = frame[cells], bool(long[gap[cells[0]]])
        first, stop = int(frames[0]), int(frames[-1]) + 1
        reach = max(REACH_FRAMES, 5 * len(frames)) if is_long else max(40, (REACH_FRAMES - stop + first) // 2)
        window = slice(max(first - reach, 0), min(stop + reach, n_frames))
        tasks.append(Task(int(row[cells[0]]), cells, frames, window, is_long, loudness[cells].sum() / len(cells)))
    return tasks


@kernel
def _weights(loudness: Singles, state: Codes, low: int, high: int, frames: Ints, level: float) -> tuple[Floats, Floats]:
    """A time louder than the gaps' is turned down to their level, so a fault shapes the models only of gaps near it."""
    weight, trust = np.empty(high - low), np.empty(high - low)
    for at in range(high - low):
        weight[at] = loudness[np.uint64(low + at) // np.uint64(BIN_FRAMES)]
    states, first, last = state[low:high], frames[0] - low, frames[-1] - low
    for at in range(high - low):
        away = max(first - at, at - last, 0) / REACH_FRAMES
        weight[at] = level / (max(weight[at], level) * (1 + away))
        trust[at] = weight[at] * ((states[at] == KNOWN) + _GUESS_TRUST * (states[at] == SHORT))
    return weight, trust
