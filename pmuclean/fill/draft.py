"""The series while they are being filled, and their gaps."""

from dataclasses import dataclass
from typing import NamedTuple, Self

import numpy as np

from pmuclean.fill.series import draw_lines
from pmuclean.frames.arrays import Codes, Floats, Ints, Mask, Singles, runs, where_true
from pmuclean.frames.compiled import kernel

KNOWN, SHORT, LONG = 0, 1, 2  # the state of a value: measured, or in a gap of that kind
SHORT_FRAMES = 5  # the longest gap that is SHORT
NOISY = 25.0  # from this local noise on, a time belongs to a disturbance
BIN_FRAMES = 4  # local noise is kept for bins of this many frames


@dataclass(frozen=True)
class Gaps:
    """Runs of missing frames, ordered by series and time. Their values, in that order, are the cells."""

    row: Ints
    start: Ints
    stop: Ints

    @classmethod
    def of(cls, missing: Mask) -> Self:
        """The gaps of a (series, frame) mask."""
        start, stop = runs(np.pad(missing, ((0, 0), (0, 1))).ravel())
        row, first = np.divmod(start, missing.shape[1] + 1)
        return cls(row, first, first + stop - start)

    def __getitem__(self, which: Mask | Ints) -> Self:
        return type(self)(self.row[which], self.start[which], self.stop[which])

    def __len__(self) -> int:
        return len(self.row)

    @property
    def length(self) -> Ints:
        return self.stop - self.start

    def cells(self) -> tuple[Ints, Ints, Ints]:
        """Gap, series and frame of each cell."""
        gap = np.repeat(np.arange(len(self)), self.length)
        return gap, self.row[gap], np.arange(len(gap)) + (self.stop - np.cumsum(self.length))[gap]

    def holding(self, row: Ints, frame: Ints) -> Ints:
        """The gap that holds each of these missing values."""
        return np.searchsorted((self.row << 32) + self.start, (row << 32) + frame, side="right") - 1

    def holding_any(self, row: Ints, frame: Ints) -> Mask:
        """(gap,) whether it holds any of these missing values."""
        return np.bincount(self.holding(row, frame), minlength=len(self)) > 0

    def places(self, row: Ints, frame: Ints) -> Ints:
        """Where each of these missing values stands among the cells."""
        return frame + (np.cumsum(self.length) - self.stop)[self.holding(row, frame)]


class Draft(NamedTuple):
    """Series with a best guess in every gap. All arrays have shape (series, frame), and change as guesses improve."""

    values: Floats  # never NaN; 0 in a series without any value
    state: Codes
    error: Singles  # standard deviation of the guess; 0 where known

    @classmethod
    def of(cls, series: Floats) -> Self:
        """Take over `series`, where NaN is missing, and guess straight lines."""
        draft = cls(series, np.zeros(series.shape, np.uint8), np.zeros(series.shape, np.float32))
        draft._open(Gaps.of(np.isnan(series)))
        return draft

    def hiding(self, hidden: Mask) -> tuple[Self, Gaps]:
        """A copy that has never seen the hidden values, and the gaps that hold them."""
        gaps = Gaps.of(hidden | (self.state != KNOWN))
        gaps = gaps[gaps.holding_any(*where_true(hidden))]
        draft = type(self)(self.values.copy(), self.state.copy(), self.error.copy())
        _, row, frame = gaps.cells()
        draft.values[row, frame] = np.nan
        draft._open(gaps)
        return draft, gaps

    def _open(self, gaps: Gaps) -> None:
        draw_lines(self.values)
        self.values[np.isnan(self.values[:, 0])] = 0.0
        _mark(self.values, self.state, self.error, gaps.row, gaps.start, gaps.stop)

    def dark(self) -> Mask:
        """(frame,) whether no series has a value."""
        return self.state.min(axis=0) != KNOWN

    def local_noise(self) -> Singles:
        """(series, bin) energy of the series and the whole grid, as a multiple of a calm time's; at least 1."""
        energy, measured = _energy(self.values, self.state)
        sample = np.sort(np.where(measured, energy, np.inf)[:, :: 1 + energy.shape[1] // 256], axis=1)
        calm = sample[np.arange(len(sample)), (0.6 * np.isfinite(sample).sum(axis=1)).astype(int)]
        unit = calm + 1e-4 * energy.mean(axis=1)
        alive = (unit > 0) & np.isfinite(unit)
        energy /= np.where(alive, unit, np.inf)[:, None]
        energy += energy.sum(axis=0) / max(alive.sum(), 1)
        return np.maximum(energy / 2, 1, dtype=np.float32)


@kernel
def _mark(values: Floats, state: Codes, error: Singles, rows: Ints, starts: Ints, stops: Ints) -> None:
    """Give each gap its state, and its straight line the error of a random walk."""
    n_frames, step, last_row = values.shape[1], 0.0, -1
    for gap in range(len(rows)):
        row, start, stop = rows[gap], starts[gap], stops[gap]
        if row != last_row:
            series, total = values[row], 0.0
            for frame in range(1, n_frames):
                total += (series[frame] - series[frame - 1]) ** 2
            step, last_row = np.sqrt(total / n_frames), row
        for frame in range(start, stop):
            firmness = (start > 0) / (frame - start + 1) + (stop < n_frames) / (stop - frame)
            state[row, frame] = LONG if stop - start > SHORT_FRAMES else SHORT
            error[row, frame] = step / np.sqrt(firmness) if firmness else 0.0


@kernel
def _energy(values: Floats, state: Codes) -> tuple[Floats, Mask]:
    """(series, bin) squared steps, without drift, of the noisiest bin nearby; and the bins outside long gaps."""
    n_series, n_frames = values.shape
    n_bins = -(-n_frames // BIN_FRAMES)
    energy, measured = np.empty((n_series, n_bins)), np.empty((n_series, n_bins), np.bool_)
    for row in range(n_series):
        series, own = values[row], np.zeros(n_bins + 4)
        drift = (series[-1] - series[0]) / max(n_frames - 1, 1)
        for frame in range(1, n_frames):
            own[2 + frame // BIN_FRAMES] += (series[frame] - series[frame - 1] - drift) ** 2
        for at in range(n_bins):
            energy[row, at] = max(own[at], own[at + 1], own[at + 2], own[at + 3], own[at + 4])
            measured[row, at] = state[row, at * BIN_FRAMES] != LONG
    return energy, measured
