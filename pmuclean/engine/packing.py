"""Deliveries and series as packed rows, and back.

Arrays are little-endian, and split by byte: the first byte of every number, then the second of every number, and so on.
Neighbouring measurements share their high bytes, which then compress. Rows of format 1 are not split.
"""

from collections.abc import Iterable, Iterator
from dataclasses import replace
from typing import Any

import numpy as np
import pyarrow as pa
from numpy.typing import NDArray

from pmuclean.engine.series import Delivery, Series
from pmuclean.frames.clock import MICROS, frame_time_us, nearest_frame
from pmuclean.frames.spans import day_of
from pmuclean.lake.cleaning import FLAGGED, INGESTED, NORMALIZED
from pmuclean.lake.schema import Table

Record = dict[str, Any]


def pack_deliveries(deliveries: Iterable[Delivery], path: str, digest: str | None = None) -> pa.Table:
    return _table(
        INGESTED,
        (
            _place(row)
            | {"path": path, "digest": digest, "n_rows": len(row.times_us), "times": _bytes(row.times_us, "<i8")}
            | {"values": _bytes(row.values, "<f8"), "stat": _bytes(row.stat, "<i4"), "byte_split": True}
            for row in deliveries
        ),
    )


def unpack_deliveries(batches: Iterable[pa.RecordBatch]) -> Iterator[Delivery]:
    for row in records(batches):
        times_us = _array(row, "times", "<i8")
        yield Delivery(
            pmu_id=row["pmu_id"],
            stretch_s=row["stretch"] // MICROS,
            channels=tuple(row["channels"]),
            times_us=times_us,
            values=_array(row, "values", "<f8").reshape(-1, len(times_us)),
            stat=None if row["stat"] is None else _array(row, "stat", "<i4"),
        )


def pack_series(series: Iterable[Series]) -> pa.Table:
    return _table(
        NORMALIZED,
        (
            _place(row)
            | {"fps": row.fps, "nominal_hz": row.nominal_hz}
            | {
                "first_ts": frame_time_us(row.first_frame, row.fps),
                "last_ts": frame_time_us(row.stop_frame - 1, row.fps),
            }
            | {"n_kept": np.count_nonzero(row.arrived), "n_duplicate": row.n_duplicate, "n_conflict": row.n_conflict}
            | {"arrived": _bytes(row.arrived, "u1"), "values": _bytes(row.values, "<f8")}
            | {"scaled": _bytes(row.scaled, "<f4"), "stat": _bytes(row.stat, "<i4"), "byte_split": True}
            for row in series
        ),
    )


def pack_verdicts(series: Iterable[Series]) -> pa.Table:
    return _table(FLAGGED, (_verdict(row) for row in series if row.codes is not None or row.faulty is not None))


def _verdict(row: Series) -> Record:
    codes = np.zeros(row.values.shape, np.uint8) if row.codes is None else row.codes
    return (
        _place(row)
        | {"fps": row.fps, "first_ts": frame_time_us(row.first_frame, row.fps)}
        | {"n_flagged": np.count_nonzero(codes), "codes": _bytes(codes, "u1")}
        | {"confidence": _bytes(row.confidence, "u1"), "faulty": _bytes(row.faulty, "u1")}
    )


def unpack_series(batches: Iterable[pa.RecordBatch]) -> list[Series]:
    """Rows of `normalized`, each joined with its row of `flagged` if that is among the batches."""
    series, verdicts = {}, {}
    for row in records(batches):
        key = row["pmu_id"], row["fps"], row["first_ts"]
        if row.get("codes") is not None:
            verdicts[key] = row
            continue
        arrived = np.frombuffer(row["arrived"], bool)
        series[key] = Series(
            pmu_id=row["pmu_id"],
            fps=row["fps"],
            first_frame=nearest_frame(row["first_ts"], row["fps"]),
            channels=tuple(row["channels"]),
            arrived=arrived,
            values=_array(row, "values", "<f8").reshape(-1, len(arrived)),
            stat=None if row["stat"] is None else _array(row, "stat", "<i4"),
            nominal_hz=row["nominal_hz"],
            n_duplicate=row["n_duplicate"],
            n_conflict=row["n_conflict"],
            scaled=_by_channel(row, "scaled", "<f4"),
        )
    for key in verdicts.keys() & series.keys():
        codes, confidence = (_by_channel(verdicts[key], name, "u1") for name in ("codes", "confidence"))
        faulty = None if (packed := verdicts[key].get("faulty")) is None else np.frombuffer(packed, bool)
        series[key] = replace(series[key], codes=codes, confidence=confidence, faulty=faulty)
    return [series[key] for key in sorted(series)]


def _by_channel(row: Record, column: str, dtype: str) -> NDArray[Any] | None:
    """A packed (channel, frame) array; None if it is null, was not read, or is newer than the table."""
    return None if row.get(column) is None else _array(row, column, dtype).reshape(len(row["channels"]), -1)


def records(batches: Iterable[pa.RecordBatch]) -> Iterator[Record]:
    """Rows as dictionaries, with times in microseconds and packed arrays as buffers that are not copied."""
    for batch in batches:
        columns = [_to_list(column) for column in batch.columns]
        yield from (dict(zip(batch.schema.names, row, strict=True)) for row in zip(*columns, strict=True))


def _to_list(column: pa.Array) -> list[Any]:
    if pa.types.is_binary(column.type) or pa.types.is_large_binary(column.type):
        return [cell.as_buffer() for cell in column]
    return (column.cast(pa.int64()) if pa.types.is_timestamp(column.type) else column).to_pylist()


def _place(row: Delivery | Series) -> Record:
    return {
        "date": day_of(row.stretch_s),
        "stretch": row.stretch_s * MICROS,
        "pmu_id": row.pmu_id,
        "channels": row.channels,
    }


def _bytes(array: NDArray[Any] | None, dtype: str) -> bytes | None:
    if array is None:
        return None
    numbers = np.ascontiguousarray(array, dtype).reshape(-1, 1)
    return numbers.view(np.uint8).T.tobytes()


def _array(row: Record, column: str, dtype: str) -> NDArray[Any]:
    if not row.get("byte_split"):
        return np.frombuffer(row[column], dtype)
    by_byte = np.frombuffer(row[column], np.uint8).reshape(np.dtype(dtype).itemsize, -1)
    return np.stack(list(by_byte), axis=1).view(dtype).reshape(-1)


def _table(table: Table, rows: Iterable[Record]) -> pa.Table:
    listed = list(rows)
    return pa.table(
        [_column([row.get(one.name) for row in listed], one.type) for one in table.schema], schema=table.schema
    )


def _column(cells: list[Any], kind: pa.DataType) -> pa.Array:
    """Packed arrays are joined in one go: Arrow's builder would copy them again each time that it grows."""
    if kind != pa.binary() or None in cells or (ends := np.cumsum([0, *map(len, cells)]))[-1] >= 2**31:
        return pa.array(cells, kind)
    buffers = [None, pa.py_buffer(ends.astype(np.int32)), pa.py_buffer(b"".join(cells))]
    return pa.Array.from_buffers(kind, len(cells), buffers)
