"""Turn filled PMUs into rows of `cleaned`, `repairs` and `quality_5min`."""

from collections.abc import Collection
from functools import reduce
from typing import Any

import numpy as np
import pyarrow as pa
from numpy.typing import NDArray

from pmuclean.engine.fill import Filled
from pmuclean.frames.arrays import Ints, runs, where_true
from pmuclean.frames.channels import CHANNELS, NO_STAT, POWER_CHANNELS, is_angle
from pmuclean.frames.clock import DAY_S, MICROS, frame_time_us
from pmuclean.frames.phasors import power, wrap
from pmuclean.frames.quality import Method, Quality
from pmuclean.frames.spans import day_of
from pmuclean.lake.cleaning import CLEANED, REPAIRS
from pmuclean.lake.schema import Table
from pmuclean.lake.summaries import FAULTS, QUALITY_5MIN, fault_column

Columns = dict[str, NDArray[Any]]


def to_arrow(table: Table, columns: dict[str, Any]) -> pa.Table:
    """Columns in the table's order and types, with null for NaN and `date` taken from the time column."""
    columns = columns | {"date": (columns[str(table.time_column)] // (DAY_S * MICROS)).astype(np.int32)}
    arrays = []
    for field in table.schema:
        column = columns[field.name]
        if isinstance(column, np.ndarray):
            empty = np.isnan(column) if column.dtype.kind == "f" else None
            column = pa.array(column, field.type, mask=empty if empty is not None and empty.any() else None)
        arrays.append(column)
    return pa.Table.from_arrays(arrays, schema=table.schema)


def labels(names: Collection[str], index: NDArray[Any]) -> pa.Array:
    return pa.array(list(names), pa.string()).take(index)


def cleaned_columns(filled: list[Filled], channels: Collection[str]) -> Columns:
    """The rows of `cleaned` by PMU and time, with NaN for null. `pmu` indexes the sorted names."""
    names = sorted({pmu.pmu_id for pmu in filled})
    counts = [int(pmu.has_row.sum()) for pmu in filled]
    n_rows = sum(counts)
    columns: Columns = {"ts": np.empty(n_rows, np.int64), "stat": np.empty(n_rows, np.int32)}
    columns["pmu"] = np.repeat(np.array([names.index(pmu.pmu_id) for pmu in filled], np.int32), counts)
    for name in CHANNELS:
        if name in CLEANED.with_channels(channels).schema.names:
            columns[name] = np.full(n_rows, np.nan)
            columns[f"{name}_quality"] = np.full(n_rows, Quality.NOT_MEASURED, np.int8)
    row = 0
    for pmu, count in zip(filled, counts, strict=True):
        rows = slice(row, row := row + count)
        keep = slice(None) if count == len(pmu.has_row) else pmu.has_row
        columns["ts"][rows] = _times_us(pmu, np.flatnonzero(pmu.has_row))
        columns["stat"][rows] = pmu.stat[keep]
        for name, values, quality in zip(pmu.channels, pmu.values, pmu.quality, strict=True):
            columns[name][rows], columns[f"{name}_quality"][rows] = values[keep], quality[keep]
    if len(names) < len(filled):  # a PMU that changed its rate may have changed back
        order = np.lexsort([columns["ts"], columns["pmu"]])
        columns = {name: column[order] for name, column in columns.items()}
    columns["p"], columns["q"] = power(*(columns[name] for name in POWER_CHANNELS))
    columns["pq_quality"] = _lowest_reason([columns[f"{name}_quality"] for name in POWER_CHANNELS])
    return columns


def _lowest_reason(codes: list[NDArray[np.int8]]) -> NDArray[np.int8]:
    """The lowest code that is not 0, if any is: a lost or bad value then outranks one that was merely corrected."""
    # Unsigned, 0 less 1 is the largest.
    return (reduce(np.minimum, (each.view(np.uint8) - 1 for each in codes)) + 1).view(np.int8)


def cleaned_table(columns: Columns, pmu_ids: list[str]) -> pa.Table:
    stat = pa.array(columns["stat"], mask=columns["stat"] == NO_STAT)
    return to_arrow(CLEANED.with_channels(columns), columns | {"pmu_id": labels(pmu_ids, columns["pmu"]), "stat": stat})


def repairs_table(filled: list[Filled], forecaster_name: str | None = None) -> pa.Table:
    if not filled:
        return REPAIRS.schema.empty_table()
    parts = [_repairs(pmu) for pmu in filled]
    columns: dict[str, Any] = {name: np.concatenate([part[name] for part in parts]) for name in parts[0]}
    methods = [method.name.lower() for method in Method]
    methods[Method.FORECASTER] = f"boosted+{forecaster_name}"
    owner = np.repeat(np.arange(len(parts)), [len(part["n_frames"]) for part in parts])
    columns["pmu_id"] = labels([pmu.pmu_id for pmu in filled], owner)
    columns["channel"] = labels(CHANNELS, columns["channel"])
    columns["reason"] = labels([code.name.lower() for code in Quality], columns["reason"])
    columns["method"] = labels(methods, columns["method"])
    return to_arrow(REPAIRS, columns)


def _repairs(pmu: Filled) -> Columns:
    row, frame = where_true((pmu.quality != Quality.GOOD.value) & pmu.listed)
    reason, method = pmu.quality[row, frame], pmu.method[row, frame]
    starts_run = np.diff(frame, prepend=-2) != 1
    for column in (row, reason, method):
        starts_run[1:] |= column[1:] != column[:-1]
    starts = np.flatnonzero(starts_run)
    lengths = np.diff(starts, append=len(frame))
    with np.errstate(invalid="ignore", over="ignore"):
        change = pmu.values[row, frame] - pmu.received[row, frame]
        change = np.abs(np.where(np.array([is_angle(name) for name in pmu.channels])[row], wrap(change), change))
        error = np.sqrt(np.add.reduceat(pmu.error[row, frame] ** 2, starts) / lengths)
    percent = pmu.confidence[row, frame]
    return {
        "channel": np.array([CHANNELS.index(name) for name in pmu.channels])[row[starts]],
        "start_ts": _times_us(pmu, frame[starts]),
        "end_ts": _times_us(pmu, frame[starts] + lengths - 1),
        "n_frames": lengths,
        "reason": reason[starts],
        "method": method[starts],
        "expected_error": np.where(np.isfinite(error), error, np.nan),
        "largest_change": np.fmax.reduceat(np.where(np.isfinite(change), change, np.nan), starts),
        "confidence": np.fmin.reduceat(np.where(percent > 0, percent / 100, np.nan), starts),
    }


def quality_table(start_s: int, filled: list[Filled]) -> pa.Table:
    rows = []
    for pmu in filled:
        covered = _times_us(pmu, np.flatnonzero(pmu.arrived | pmu.has_row))
        if not len(covered):
            continue
        shared = {"ts": start_s * MICROS, "date": day_of(start_s), "pmu_id": pmu.pmu_id, "fps": pmu.fps}
        shared |= {"first_ts": int(covered[0]), "last_ts": int(covered[-1]), "duplicate": pmu.n_duplicate}
        for name, quality, method in zip(pmu.channels, pmu.quality, pmu.method, strict=True):
            starts, stops = runs(quality != Quality.MISSING.value)
            counts = np.bincount(quality[quality > 0], minlength=len(Quality))
            row = shared | {fault_column(fault): counts[fault] for fault in FAULTS}
            row |= {
                "channel": name,
                "received": len(quality) - counts[Quality.MISSING],
                "flagged": counts[list(FAULTS)].sum(),
                "filled": np.count_nonzero(method) - counts[Quality.DENOISED],
                "longest_gap_s": (starts[1:] - stops[:-1]).max(initial=0) / pmu.fps,
            }
            if len(starts):
                ends = _times_us(pmu, np.array([starts[0], stops[-1] - 1]))
                row["first_value_ts"], row["last_value_ts"] = ends.tolist()
            rows.append(row)
    return pa.Table.from_pylist(rows, QUALITY_5MIN.schema)


def _times_us(pmu: Filled, frames: Ints) -> Ints:
    return frame_time_us(pmu.first_frame + frames, pmu.fps)
