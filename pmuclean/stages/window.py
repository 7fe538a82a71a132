"""Find the events in `cleaned`, and cut them into `events` and `event_tensors`."""

import math
from collections.abc import Iterable, Iterator
from functools import partial
from typing import Any

import pyarrow as pa

from pmuclean.events.cut import Event, choose_events, cut_event
from pmuclean.events.find import MARGIN_S, Onset, find_onsets, holds_shift
from pmuclean.events.log import Entry, read_log
from pmuclean.frames.channels import CHANNELS
from pmuclean.frames.clock import MICROS
from pmuclean.frames.quality import Quality
from pmuclean.frames.spans import BLOCK_S, Spans
from pmuclean.lake.cleaned_blocks import MEASURED, CleanedBlocks
from pmuclean.lake.cleaning import CLEANED
from pmuclean.lake.conditions import during
from pmuclean.lake.events import EVENT_TENSORS, EVENTS, tensor_row
from pmuclean.lake.parts import Part, TableWriter
from pmuclean.settings.window import WindowSettings
from pmuclean.stages.run import Outcome, Run

_WITHOUT_CURRENTS = ("v_mag", "v_mag_a", "v_mag_b", "v_mag_c", "v_ang", "freq")
_REPORTED = (*MEASURED, Quality.DENOISED)  # with denoising, hardly a value is untouched

Row = dict[str, Any]


def window(run: Run, spans: Spans) -> Outcome:
    lake, settings = run.lake, run.config.window
    lake.files(CLEANED, spans)  # so that the journal has its version
    log, searched = _log_near(spans, settings)
    starts = (searched & run.journal.touched("fill")).starts(BLOCK_S)
    onsets = lake.cluster.map(starts, partial(_find, lake.root, settings))
    events = [event for event in choose_events(onsets, log, settings) if _second(event.time_us) & spans]
    lake.claim(EVENT_TENSORS)
    cuts = lake.cluster.map(events, partial(_cut, lake.root, settings))
    rows = [row for own, _ in cuts for row in own]
    lake.replace(EVENT_TENSORS, [part for _, parts in cuts for part in parts], during(EVENT_TENSORS, spans))
    lake.replace(EVENTS, pa.Table.from_pylist(rows, EVENTS.schema), during(EVENTS, spans))
    n_located = sum(row["located"] for row in rows)
    unseen = f"{len(rows) - n_located} of the log's entries show no onset in the data; see `events.located`"
    return Outcome({"events": n_located}, unseen if n_located < len(rows) else None)


def _second(time_us: int) -> Spans:
    return Spans([(time_us // MICROS, time_us // MICROS + 1)])


def _log_near(spans: Spans, settings: WindowSettings) -> tuple[list[Entry] | None, Spans]:
    """The entries that bear on the spans, and the time to search for onsets: all of the spans if there is no log."""
    if settings.log is None:
        return None, spans
    reach_s = math.ceil(settings.max_log_error_s)
    # An entry outside the spans may mean an onset inside them, or compete for one with an entry that does.
    near = spans.widened(3 * reach_s)
    log = [entry for entry in read_log(settings.log) if _second(entry.time_us) & near]
    return log, Spans(span for entry in log for span in _second(entry.time_us)).widened(reach_s)


def _find(root: str, settings: WindowSettings, starts: Iterable[int]) -> Iterator[Onset]:
    whole, narrow = (CleanedBlocks(root, channels, _REPORTED) for channels in (CHANNELS, _WITHOUT_CURRENTS))
    for start_s in starts:
        found = (whole if settings.log else narrow).read(start_s, start_s + BLOCK_S, MARGIN_S)
        if found and not settings.log and holds_shift(found[0], settings, found[1]):
            found = whole.read(start_s, start_s + BLOCK_S, MARGIN_S)
        if found:
            yield from find_onsets(found[0], settings, found[1])


def _cut(root: str, settings: WindowSettings, events: Iterable[Event]) -> Iterator[tuple[list[Row], list[Part]]]:
    """The rows of `events`, and the files of `event_tensors`."""
    cleaned, writer, rows = CleanedBlocks(root), TableWriter(root), []
    for event in events:
        second = event.time_us // MICROS
        if found := cleaned.read(second - math.ceil(settings.before_s), second + math.ceil(settings.after_s) + 1):
            row, tensor = cut_event(event, *found, settings)
            rows.append(row)
            if tensor:
                writer.send(EVENT_TENSORS, pa.Table.from_pylist([tensor_row(tensor)], EVENT_TENSORS.schema))
    yield rows, writer.finish().get(EVENT_TENSORS.name, [])
