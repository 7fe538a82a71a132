"""From events to pairs of an input second and what followed it."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from pmuclean.events.tensor import TENSOR_CHANNELS, VOLTAGE, EventTensor, align
from pmuclean.forecast.design import Layout
from pmuclean.frames.arrays import Ints, Singles
from pmuclean.settings.train import TrainSettings

# A blackout may begin anywhere, so training starts forecasts near the scored instant, later, and in quiet data.
_START_SHARES = (0.45, 0.45, 0.1)
_NEAR_S = 0.1
_LATER_S = (0.2, 5.0)
_CHECKED_S = (-8.5, -6.0, -3.5, 1.0, 2.0, 3.0, 4.5)  # from the onset
_DEAD_SHARE = 0.02  # of PMUs, hidden in training so that a dead one is nothing new


@dataclass(frozen=True)
class Examples:
    """One rank's part of a set of examples. NaN marks whatever was not measured: fills are never inputs or targets."""

    history: Singles  # (example, input frame, series)
    future: Singles  # (example, knot, series)
    positions: Ints  # (example,) place in the whole set
    n_total: int  # size of the whole set


def measured_series(event: EventTensor, pmu_ids: tuple[str, ...]) -> Singles:
    """(frame, series) the measured values of those PMUs, in their order; NaN elsewhere."""
    values = align(np.where(event.measured, event.values, np.nan), event.pmu_ids, pmu_ids)
    return values.reshape(len(values), -1)


def take_frames(series: Singles, frames: Ints) -> Singles:
    """Those rows of a (frame, series) array; NaN for frames that lie outside it."""
    inside = (frames >= 0) & (frames < len(series))
    return np.where(inside[:, None], series[np.clip(frames, 0, len(series) - 1)], np.nan)


def scored_frames(event: EventTensor, settings: TrainSettings) -> range:
    """The frames of the tensor on which a forecast is scored."""
    horizon_s = settings.voltage_horizon_s if event.kind == VOLTAGE else settings.frequency_horizon_s
    start = event.onset_index + round(settings.seen_s * event.fps)
    return range(start, start + max(1, round(horizon_s * event.fps)))


class Shard:
    """The events of one split that one rank holds. `positions` places them among the split's `n_total` events."""

    def __init__(
        self,
        events: Sequence[EventTensor],
        positions: Ints,
        n_total: int,
        pmu_ids: tuple[str, ...],
        layout: Layout,
        settings: TrainSettings,
    ) -> None:
        self.positions, self.n_total, self.layout = positions, n_total, layout
        self._series = [measured_series(event, pmu_ids) for event in events]
        self._scored = [scored_frames(event, settings) for event in events]
        self._clocks = [(event.onset_index, event.fps) for event in events]

    def scored(self) -> Examples:
        """Each event as it is scored."""
        return self._cut(self._scored)

    def calm(self) -> Examples:
        """The input that ends shortly before each onset, which may be dated a little late."""
        return self._cut([range(onset - fps // 2, 0) for onset, fps in self._clocks])

    def unscored(self) -> list[Examples]:
        """Each event from the other starts at which a forecast is checked: later in it, and in the quiet before it."""
        clocks = list(zip(self._clocks, self._series, strict=True))
        return [
            self._cut(
                [range(onset + round(at_s * fps), len(own) if at_s > 0 else onset) for (onset, fps), own in clocks]
            )
            for at_s in _CHECKED_S
        ]

    def draw(self, rng: np.random.Generator) -> Examples:
        """Each event from a random start. Starts are drawn for the whole split, so sharding changes no example."""
        n_pmus = self.layout.n_series // len(TENSOR_CHANNELS)
        regions = rng.choice(len(_START_SHARES), self.n_total, p=_START_SHARES)[self.positions]
        shares = rng.random(self.n_total)[self.positions]
        dead = rng.random((self.n_total, 1, n_pmus))[self.positions] < _DEAD_SHARE
        examples = self._cut([self._drawn_frames(row, regions[row], shares[row]) for row in range(len(shares))])
        return replace(examples, history=np.where(dead.repeat(len(TENSOR_CHANNELS), axis=2), np.nan, examples.history))

    def _drawn_frames(self, row: int, region: int, share: float) -> range:
        (onset, fps), scored, end = self._clocks[row], self._scored[row].start, len(self._series[row])
        earliest, latest, stop = (
            (scored - _NEAR_S * fps, scored + _NEAR_S * fps, end),
            (onset + _LATER_S[0] * fps, onset + _LATER_S[1] * fps, end),
            (self.layout.n_input_frames, onset / 2, onset),  # nothing foretells an event, so its frames are left out
        )[region]
        return range(round(earliest + share * (latest - earliest)), stop)

    def _cut(self, targets: Sequence[range]) -> Examples:
        layout = self.layout
        history = np.empty((len(targets), layout.n_input_frames, layout.n_series), np.float32)
        future = np.empty((len(targets), layout.n_knots, layout.n_series), np.float32)
        for row, (series, frames) in enumerate(zip(self._series, targets, strict=True)):
            history[row] = take_frames(series, frames.start + np.arange(-layout.n_input_frames, 0))
            future[row] = take_frames(series, np.where(layout.knots < len(frames), frames.start + layout.knots, -1))
        return Examples(history, future, self.positions, self.n_total)
