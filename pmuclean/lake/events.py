"""The tables of the window stage."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pyarrow as pa

from pmuclean.events.tensor import TENSOR_CHANNELS, EventTensor
from pmuclean.lake.conditions import among
from pmuclean.lake.reader import Location, read_table, require_lake
from pmuclean.lake.schema import DATE, TIME, Column, Table

_EVENT_ID = Column("event_id", pa.string(), "Name of the event, made of its onset (text).")
_ONSET = Column("onset", TIME, "First frame that shows the event; the logged time if `located` is false (UTC).")
_KIND = Column("kind", pa.string(), "voltage, frequency or oscillation; unknown if nothing tells which (text).")
_SPLIT = Column("split", pa.string(), "train, validation or test, by the onset alone; none if not located (text).")
_PLAIN_COLUMNS = ("event_id", "onset", "kind", "split", "fps", "onset_index")

EVENTS = Table(
    "events",
    "One row per grid event.",
    (
        _EVENT_ID,
        DATE,
        _ONSET,
        _KIND,
        _SPLIT,
        Column("located", pa.bool_(), "Whether the onset was found in the signal, and a tensor cut (true or false)."),
        Column("logged_at", TIME, "Time in the operator's log; null without a log (UTC)."),
        Column("logged_kind", pa.string(), "Kind in the words of the operator's log; null without a log (text)."),
        Column("pmu_id", pa.string(), "PMU that saw the event best; null if not located (text)."),
        Column("n_pmus", pa.int32(), "PMUs that reported around the onset (count)."),
        Column("v_change_pu", pa.float64(), "Largest change of any |V| in the tensor, signed (share of |V| before)."),
        Column("freq_change_hz", pa.float64(), "Largest lasting change of system frequency, signed (Hz)."),
        Column("oscillation_hz", pa.float64(), "Frequency of the oscillation; null for other kinds (Hz)."),
        Column("measured_share", pa.float64(), "Measured values among those present in the tensor (0 to 1)."),
    ),
    daily=True,
    time_column="onset",
    indexed=("event_id",),
    for_bi=True,
)

EVENT_TENSORS = Table(
    "event_tensors",
    "One row per located event: a timestamp × PMU × channel array of P, Q, |V| and f. Read it with `load_events`.",
    (
        _EVENT_ID,
        DATE,
        _ONSET,
        _KIND,
        _SPLIT,
        Column("fps", pa.int32(), "Frame rate of the tensor (frames/s)."),
        Column("onset_index", pa.int32(), "Position of the onset along the first axis (frames)."),
        Column("pmu_ids", pa.list_(pa.string()), "The PMUs, in the order of the second axis (text)."),
        Column("values", pa.binary(), "Little-endian float32 in C order; NaN where empty (W, var, V, Hz)."),
        Column("measured", pa.binary(), "One byte per value: 1 if measured, 0 if filled or empty (flag)."),
    ),
    daily=True,
    time_column="onset",
    indexed=("event_id",),
)


def tensor_row(event: EventTensor) -> dict[str, Any]:
    return {
        **{name: getattr(event, name) for name in _PLAIN_COLUMNS},
        "date": event.onset.date(),
        "pmu_ids": list(event.pmu_ids),
        "values": event.values.astype("<f4").tobytes(),
        "measured": event.measured.tobytes(),
    }


def unpack_tensors(rows: pa.Table | pa.RecordBatch) -> list[EventTensor]:
    """Rows of `event_tensors` as arrays, in the order of time."""
    events = []
    for row in rows.to_pylist():
        shape = (-1, len(row["pmu_ids"]), len(TENSOR_CHANNELS))
        events.append(
            EventTensor(
                **{name: row[name] for name in _PLAIN_COLUMNS},
                pmu_ids=tuple(row["pmu_ids"]),
                values=np.frombuffer(row["values"], "<f4").reshape(shape).copy(),
                measured=np.frombuffer(row["measured"], bool).reshape(shape).copy(),
            )
        )
    return sorted(events, key=lambda event: event.event_id)


def read_tensors(lake: Location, event_ids: Sequence[str]) -> list[EventTensor]:
    return unpack_tensors(read_table(lake, EVENT_TENSORS, where=among("event_id", event_ids)))


def load_events(lake: Location) -> list[EventTensor]:
    """The events of a lake as NumPy arrays, in the order of time. Needs neither Spark nor torch.

    Each has `values` (timestamp, pmu, channel) of P, Q, |V| and f, the mask `measured` of the same shape, `pmu_ids`,
    `channels`, `fps`, `onset_index`, `onset`, `kind`, `split` and `event_id`. The PMUs may differ from event to event.
    """
    require_lake(lake)
    return unpack_tensors(read_table(lake, EVENT_TENSORS))
