"""The packed tables of a lake as frames, for people."""

import math
from collections.abc import Sequence
from datetime import datetime, timedelta
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa

from pmuclean.engine.packing import records, unpack_deliveries, unpack_series
from pmuclean.engine.series import Series
from pmuclean.frames.arrays import Ints
from pmuclean.frames.clock import frame_time_us
from pmuclean.frames.spans import ALL_TIME, STRETCH_S, Spans
from pmuclean.lake.cleaning import FLAGGED, INGESTED, NORMALIZED
from pmuclean.lake.journal import Journal
from pmuclean.lake.reader import Location, read_table
from pmuclean.lake.schema import Table

PACKED = {table.name: table for table in (INGESTED, NORMALIZED, FLAGGED)}

_STAMP_CUT = timedelta(microseconds=999)  # a stamp in whole milliseconds lies up to this before its frame


def spans_between(start: datetime | None, end: datetime | None) -> Spans:
    ((first_s, last_s),) = ALL_TIME
    return Spans([(math.floor(start.timestamp()) if start else first_s, math.ceil(end.timestamp()) if end else last_s)])


def what_is_gone(journal: Journal, start: datetime, end: datetime) -> list[str]:
    """Sentences on the days of that time whose originals, or cleaned frames too, the lake no longer has."""
    spans = spans_between(start, end) & journal.occupied()
    thinned, said = spans & journal.thinned(), []
    if sealed := (spans & journal.sealed()) - thinned:
        said.append(f"{sealed.days_in_words()}: sealed, so the originals are gone. Only the source files have them.")
    if thinned:
        said.append(
            f"{thinned.days_in_words()}: the originals are gone, and `maintain` has dropped the frames of `cleaned` "
            "too. The roll-ups remain."
        )
    return said


def unpacked(
    lake: Location, table: Table, start: datetime, end: datetime, pmu_ids: Sequence[str] | None
) -> pd.DataFrame:
    """A row per frame from `start` up to `end`.

    `ingested` gives rows as they came, with their file; `normalized` gives the carried values beside the scaled
    ones; `flagged` gives the carried values beside the detector's codes.
    """

    def packed(source: Table) -> list[pa.RecordBatch]:
        return read_table(lake, source, None, start - timedelta(seconds=STRETCH_S), end, pmu_ids).to_batches()

    parts = []
    if table is INGESTED:
        start -= _STAMP_CUT
        batches = packed(INGESTED)
        for row, delivery in zip(records(batches), unpack_deliveries(batches), strict=True):
            columns = dict(zip(delivery.channels, delivery.values, strict=True)) | {"stat": delivery.stat}
            parts.append(_frames(delivery.pmu_id, delivery.times_us, columns | {"path": row["path"]}))
    elif table is NORMALIZED:
        for series in unpack_series(packed(NORMALIZED)):
            assert series.scaled is not None
            parts.append(_series_frames(series, "scaled", series.scaled))
    else:
        for series in unpack_series(packed(NORMALIZED) + packed(FLAGGED)):
            codes = np.zeros(series.values.shape, np.uint8) if series.codes is None else series.codes
            parts.append(_series_frames(series, "quality", codes))
    frames = pd.concat(parts or [_frames("", np.empty(0, np.int64), {})], ignore_index=True)
    frames = frames[(frames["ts"] >= start) & (frames["ts"] < end)]
    return frames.sort_values(["ts", "pmu_id"], kind="stable", ignore_index=True)


def _series_frames(series: Series, suffix: str, beside: np.ndarray) -> pd.DataFrame:
    columns: dict[str, Any] = {}
    for name, values, other in zip(series.channels, series.values, beside, strict=True):
        columns |= {name: values, f"{name}_{suffix}": other}
    times_us = frame_time_us(np.arange(series.first_frame, series.stop_frame), series.fps)
    return _frames(series.pmu_id, times_us, columns | {"stat": series.stat})


def _frames(pmu_id: str, times_us: Ints, columns: dict[str, Any]) -> pd.DataFrame:
    known = {name: column for name, column in columns.items() if column is not None}
    return pd.DataFrame({"ts": pd.to_datetime(times_us, unit="us", utc=True), "pmu_id": pmu_id} | known)
