"""Cleaning a live stream, one frame of all PMUs at a time."""

from collections import deque
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Literal

import numpy as np
from numpy.typing import ArrayLike

from pmuclean.config import Settings, resolve
from pmuclean.errors import PmucleanError
from pmuclean.frames.arrays import Codes, Floats, Mask
from pmuclean.frames.channels import CHANNELS
from pmuclean.frames.quality import Quality
from pmuclean.frames.status import marked_invalid
from pmuclean.methods.phasor_sets import PhasorSet, gather, phasor_sets, scatter
from pmuclean.methods.stream import GOOD, OUTLIER, fresh_columns, repair, screen
from pmuclean.methods.trace import NEVER, Tuning, empty_trace, fresh_state, tune
from pmuclean.methods.tracker import advance

SPARE_FRAMES = 256  # the history moves back to the front of its buffer once in this many steps


@dataclass(frozen=True, slots=True)
class CleanedFrame:
    """One frame as `OnlineCleaner` gives it back."""

    index: int
    """How many frames came before this one."""

    values: Floats
    """(pmu, channel). The measured value where `quality` is 0, else an estimate, or NaN if there is none."""

    quality: Codes
    """(pmu, channel) codes, as in the `cleaned` table."""

    restored: tuple["CleanedFrame", ...] = ()
    """Mostly empty. When earlier outliers prove to be an event: the frames from its onset to the one before this,
    with the measured values back. They replace the frames of the same `index`."""


class OnlineCleaner:
    """Repairs a stream frame by frame, from the past alone and in bounded memory.

        cleaner = OnlineCleaner(n_pmus=40, channels=["v_mag", "v_ang", "freq"], fps=30)
        for values in stream:  # (pmu, channel), NaN where nothing came
            frame = cleaner.step(values)

    The start of an event looks like bad data and is replaced at first. `CleanedFrame.restored` gives those frames
    back, at most three Hankel windows (30 frames) later. Of `settings`, the sections `hankel` and `page` and the
    two limits in `fill` apply.
    """

    def __init__(
        self,
        n_pmus: int,
        channels: Sequence[str],
        fps: int,
        method: Literal["hankel", "page"] = "hankel",
        settings: Settings = None,
    ) -> None:
        channels = tuple(channels)
        _check_arguments(n_pmus, channels, fps, method)
        config = resolve(settings)
        self._shape = (n_pmus, len(channels))
        self._tuning = tune(config, fps, method, judge=True)
        self._max_blackout = round(config.fill.max_blackout_s * fps)
        self._channels = channels
        self._columns = fresh_columns(channels, n_pmus)
        self._followers = [_Follower(phasors, self._tuning) for phasors in phasor_sets(channels, n_pmus)]
        self._estimates, self._outliers = np.empty((1, len(self._columns))), np.empty((1, len(self._columns)), bool)
        # For each recent frame: the usable values as they came, and the values and codes last reported.
        self._recent: deque[tuple[Floats, Floats, Codes]] = deque(maxlen=self._tuning.history)
        self._n_frames = self._blackout = 0

    def step(self, values: ArrayLike, stat: ArrayLike | None = None) -> CleanedFrame:
        """Clean the next frame. Call once for every tick of the frame clock, with all NaN if nothing came.

        `values` is (pmu, channel), with angles in degrees. `stat` is (pmu,) C37.118 status words.
        """
        frame = _array(values, "values", np.float64, self._shape).reshape(-1)
        quality = np.zeros(len(frame), np.uint8)
        if stat is not None:
            words = np.maximum(_array(stat, "stat", np.int64, self._shape[:1]), 0)
            if words.any():
                quality[marked_invalid(words, self._channels).T.ravel()] = Quality.STATUS
        self._blackout = 0 if screen(frame, quality, self._columns) else self._blackout + 1
        if self._blackout > self._max_blackout:
            self._columns["silence"] = NEVER

        usable, n_restored = frame.copy(), 0
        for follower in self._followers:
            n_restored += follower.step(usable[None], self._estimates, self._outliers)
        repair(frame, quality, self._estimates[0], self._outliers[0], self._columns, self._tuning.max_gap)
        restored = self._restore() if n_restored else ()
        self._recent.append((usable, frame.copy(), quality.copy()))
        self._n_frames += 1
        return CleanedFrame(self._n_frames - 1, frame.reshape(self._shape), quality.reshape(self._shape), restored)

    def _restore(self) -> tuple[CleanedFrame, ...]:
        shape = (len(self._recent), len(self._columns))
        estimates, outliers = np.empty(shape), np.empty(shape, bool)
        for follower in self._followers:
            follower.recall(estimates, outliers)
        restored: list[CleanedFrame] = []
        was_event = (np.array([quality for _, _, quality in self._recent]) == OUTLIER) & ~outliers
        since_onset = np.logical_or.accumulate(was_event.any(axis=1))  # the estimates in between have improved too
        columns, no_outliers = self._columns.copy(), np.zeros(len(self._columns), bool)
        for position, (usable, values, quality) in enumerate(self._recent):
            if since_onset[position]:
                was_empty = np.isnan(values)
                values[:], quality[was_event[position]] = usable, GOOD
                repair(values, quality, estimates[position], no_outliers, columns, 2 * NEVER)
                values[was_empty] = np.nan
                index = self._n_frames - len(self._recent) + position
                shaped = values.reshape(self._shape).copy(), quality.reshape(self._shape).copy()
                restored.append(CleanedFrame(index, *shaped))
        return tuple(restored)


class _Follower:
    """Runs the tracker on one set of phasors, in a buffer of fixed size."""

    def __init__(self, phasors: PhasorSet, tuning: Tuning) -> None:
        n_series = phasors.columns.shape[1]
        self._phasors, self._tuning = phasors, tuning
        self._trace = empty_trace(tuning.history + SPARE_FRAMES, n_series)
        self._state = fresh_state(n_series)
        self._next = tuning.history

    def step(self, frame: Floats, estimates: Floats, outliers: Mask) -> int:
        """Take a (1, width) frame and write its estimates and verdicts. Returns how many rejections were taken back."""
        trace, phasors = self._trace, self._phasors
        if self._next == len(trace.seen):
            self._next = self._tuning.history
            for array in trace:
                array[: self._next] = array[-self._next :]
        now, after = self._next, self._next + 1
        gather(frame, phasors, trace.seen[now:after])
        n_restored = advance(trace, self._state, self._tuning, phasors.noise_floor, now, after)
        scatter(trace.polar[now:after], trace.rejected[now:after], phasors, estimates, outliers)
        self._next = after
        return n_restored

    def recall(self, estimates: Floats, outliers: Mask) -> None:
        """Write the present estimates and verdicts of the frames before the latest, as many as the arrays hold."""
        frames = slice(self._next - 1 - len(estimates), self._next - 1)
        scatter(self._trace.polar[frames], self._trace.rejected[frames], self._phasors, estimates, outliers)


def _check_arguments(n_pmus: int, channels: tuple[str, ...], fps: int, method: str) -> None:
    for name, count in (("n_pmus", n_pmus), ("fps", fps)):
        if not isinstance(count, int | np.integer) or count < 1:
            raise PmucleanError(f"OnlineCleaner: {name} is {count!r}. Give a whole number of at least 1.")
    if not channels or len(set(channels)) < len(channels) or not set(channels) <= set(CHANNELS):
        raise PmucleanError(
            f"OnlineCleaner: channels is {list(channels)}. List each channel once, from: {', '.join(CHANNELS)}."
        )
    if method not in ("hankel", "page"):
        raise PmucleanError(f'OnlineCleaner: method is {method!r}. Choose "hankel" or "page".')


def _array(given: ArrayLike, name: str, dtype: type, shape: tuple[int, ...]) -> np.ndarray:
    try:
        array: np.ndarray = np.array(given, dtype=dtype, order="C")
    except (TypeError, ValueError, OverflowError) as error:
        raise PmucleanError(f"OnlineCleaner.step: {name} is not an array of numbers ({error}).") from error
    if array.shape != shape:
        raise PmucleanError(f"OnlineCleaner.step: {name} has shape {array.shape}. Give {shape}, a row for each PMU.")
    return array
