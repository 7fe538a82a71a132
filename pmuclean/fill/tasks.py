"""Which gaps share their fits, and which frames those are fitted on."""

from typing import NamedTuple

import numpy as np

from pmuclean.fill.draft import BIN_FRAMES, KNOWN, NOISY, SHORT, SHORT_FRAMES, Gaps
from pmuclean.frames.arrays import Codes, Floats, Ints, Mask, Singles
from pmuclean.frames.compiled import kernel

REACH_FRAMES = 600  # fitted on, on either side of a long gap, at least
STRETCH_FRAMES = 3600  # the short gaps of a series share their fits for about this long
_MOST_ALONE = 300  # short gaps in noisy times that get fits of their own
_GUESS_TRUST = 0.05  # what a guess in a short gap counts beside a measurement


class Task(NamedTuple):
    """Gaps of one series that share their fits: one long gap, or some short ones."""

    row: int
    cells: Ints
    frames: Ints
    inside: Ints  # the frames, counted from `low`
    low: int  # the fits see the frames from `low` to `high`
    high: int
    long: bool
    local_noise: float


class Tasks(NamedTuple):
    """All tasks as columns. Task k has the entries of `cells` and `frames` from `edges[k]` to `edges[k + 1]`."""

    edges: Ints
    cells: Ints
    frames: Ints
    row: Ints
    low: Ints
    high: Ints
    long: Mask
    local_noise: Floats


def plan(gaps: Gaps, local_noise: Floats, n_frames: int) -> Tasks:
    """The tasks, short gaps first, since the long ones are fitted on them. `local_noise` has one entry per cell."""
    peak, long = np.maximum.reduceat(local_noise, np.cumsum(gaps.length) - gaps.length), gaps.length > SHORT_FRAMES
    noisy = np.flatnonzero((peak > NOISY) & ~long)
    alone = long.copy()
    alone[noisy[np.argsort(-peak[noisy], kind="stable")[:_MOST_ALONE]]] = True
    # Work goes by time before series, so that the peers' values are still in the processor's cache.
    stretch = gaps.start * max(round(n_frames / STRETCH_FRAMES), 1) // n_frames
    key = 2 * (stretch * (gaps.row.max() + 1) + gaps.row) + (peak > NOISY)
    singles = np.flatnonzero(alone)
    key[singles[np.lexsort((gaps.start[singles], long[singles]))]] = key.max() + 1 + np.arange(len(singles))
    order = np.argsort(key, kind="stable")
    gap, row, frames = gaps[order].cells()
    cells = frames + (np.cumsum(gaps.length) - gaps.stop)[order][gap]
    edges = np.flatnonzero(np.diff(key[order][gap], prepend=-1, append=-1))
    heads, n_cells = edges[:-1], np.diff(edges)
    first, stop, long = frames[heads], frames[edges[1:] - 1] + 1, long[order][gap[heads]]
    reach = np.where(long, np.maximum(REACH_FRAMES, 5 * n_cells), np.maximum(40, (REACH_FRAMES - stop + first) // 2))
    low, high = np.maximum(first - reach, 0), np.minimum(stop + reach, n_frames)
    return Tasks(
        edges, cells, frames, row[heads], low, high, long, np.add.reduceat(local_noise[cells], heads) / n_cells
    )


@kernel
def task_at(tasks: Tasks, index: int) -> Task:
    first, stop, low = tasks.edges[index], tasks.edges[index + 1], tasks.low[index]
    cells, frames = tasks.cells[first:stop], tasks.frames[first:stop]
    return Task(
        tasks.row[index],
        cells,
        frames,
        frames - low,
        low,
        tasks.high[index],
        tasks.long[index],
        tasks.local_noise[index],
    )


@kernel
def frame_weights(task: Task, local_noise: Singles, state: Codes) -> tuple[Floats, Floats]:
    """(high − low,) what each frame counts in the task's fits; and that, discounted where the series is guessed.

    A frame noisier than the gaps counts less in proportion, so a fault shapes the fits only of the gaps near it.
    """
    n_frames, noise, states = task.high - task.low, local_noise[task.row], state[task.row, task.low : task.high]
    weight, trust = np.empty(n_frames), np.empty(n_frames)
    for at in range(n_frames):
        weight[at] = noise[np.uint64(task.low + at) // np.uint64(BIN_FRAMES)]
    first, last, level = task.inside[0], task.inside[-1], task.local_noise
    for at in range(n_frames):
        away = max(first - at, at - last, 0) * (1 / REACH_FRAMES)
        weight[at] = level / (max(weight[at], level) * (1 + away))
        trust[at] = weight[at] * ((states[at] == KNOWN) + _GUESS_TRUST * (states[at] == SHORT))
    return weight, trust
