"""Cut an event out of cleaned data, and describe it."""

from collections.abc import Sequence
from dataclasses import dataclass
from datetime import UTC, datetime, timedelta
from typing import Any

import numpy as np

from pmuclean.events.find import Onset
from pmuclean.events.log import Entry, locate
from pmuclean.events.shifts import lasting_change
from pmuclean.events.signals import frequencies, tensor_channels, voltages
from pmuclean.events.tensor import OSCILLATION, EventTensor, split_of
from pmuclean.frames.arrays import Floats, Mask
from pmuclean.frames.block import Block
from pmuclean.frames.clock import nearest_frame
from pmuclean.frames.medians import median
from pmuclean.settings.window import WindowSettings

_EPOCH = datetime(1970, 1, 1, tzinfo=UTC)


@dataclass(frozen=True)
class Event:
    """An onset in the signal, an entry of the log, or both."""

    time_us: int
    kind: str
    onset: Onset | None
    entry: Entry | None

    @property
    def event_id(self) -> str:
        stamp = f"{_moment(self.time_us):%Y%m%dT%H%M%S.%f}"[:-3] + "Z"
        return stamp if self.onset else f"{stamp}-logged-{self.kind}"


def choose_events(onsets: Sequence[Onset], log: Sequence[Entry] | None, settings: WindowSettings) -> list[Event]:
    """The log's entries, each with its onset if it has one; or, without a log, every onset."""
    if log is None:
        return [Event(onset.time_us, onset.kind, onset, None) for onset in onsets]
    return [
        Event((onset or entry).time_us, entry.kind or (onset.kind if onset else "unknown"), onset, entry)
        for entry, onset in zip(log, locate(log, onsets, settings.max_log_error_s), strict=True)
    ]


def cut_event(
    event: Event, block: Block, measured: Mask, settings: WindowSettings
) -> tuple[dict[str, Any], EventTensor | None]:
    """The event's row of `events`, and its tensor if it was located. `measured` is shaped like the Block's values."""
    fps, onset = block.fps, event.onset
    n_before = round(settings.before_s * fps)
    first = nearest_frame(event.time_us, fps) - block.first_frame - n_before
    frames = np.arange(first, first + n_before + round(settings.after_s * fps))
    inside = ((frames >= 0) & (frames < len(block.values)))[:, None, None]
    around = block.with_values(np.where(inside, block.values.take(frames, axis=0, mode="clip"), np.nan))
    untouched = around.with_values(np.where(measured.take(frames, axis=0, mode="clip"), around.values, np.nan))
    values = tensor_channels(around)
    is_measured = values == tensor_channels(untouched)  # P and Q count only if all four of their inputs do
    reporting = np.flatnonzero(~np.isnan(around.values).all(axis=(0, 2)))

    volts = voltages(around)
    usual = median(volts[max(0, n_before - fps) : n_before], axis=0)
    row = {
        "event_id": event.event_id,
        "date": _moment(event.time_us).date(),
        "onset": _moment(event.time_us),
        "kind": event.kind,
        "split": split_of(event.time_us) if onset else "none",
        "located": onset is not None,
        "logged_at": _moment(event.entry.time_us) if event.entry else None,
        "logged_kind": event.entry.words if event.entry else None,
        "pmu_id": onset.pmu_id if onset else None,
        "n_pmus": len(reporting),
        "v_change_pu": _extreme(volts[n_before:] / np.where(usual > 0, usual, np.nan) - 1),
        "freq_change_hz": _extreme(lasting_change(median(frequencies(around), axis=1), fps)),
        "oscillation_hz": onset.oscillation_hz if onset and event.kind == OSCILLATION else None,
        "measured_share": float(is_measured.sum() / max(1, np.isfinite(values).sum())),
    }
    if onset is None:
        return row, None
    return row, EventTensor(
        event_id=event.event_id,
        onset=_moment(event.time_us),
        kind=event.kind,
        split=split_of(event.time_us),
        fps=fps,
        onset_index=n_before,
        pmu_ids=tuple(block.pmu_ids[pmu] for pmu in reporting),
        values=values[:, reporting].astype(np.float32),
        measured=is_measured[:, reporting],
    )


def _moment(time_us: int) -> datetime:
    return _EPOCH + timedelta(microseconds=time_us)


def _extreme(changes: Floats) -> float | None:
    """The change farthest from zero, with its sign; None if all are NaN."""
    known = changes[np.isfinite(changes)]
    return float(known[np.abs(known).argmax()]) if len(known) else None
