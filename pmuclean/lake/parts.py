"""Write rows as Parquet files in a table's folder. They are no part of the table until a commit names them."""

import json
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from datetime import date, datetime
from itertools import pairwise
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.parquet as pq
from pyarrow import fs

from pmuclean.errors import PmucleanError
from pmuclean.frames.channels import CHANNELS
from pmuclean.frames.clock import MICROS
from pmuclean.frames.spans import BLOCK_S
from pmuclean.lake.files import name_of, seconds_of
from pmuclean.lake.schema import Table
from pmuclean.storage.systems import locate

# Measured values do not repeat, so dictionaries cost time and save nothing, but for times, names and codes.
_REPETITIVE = ("ts", "pmu_id", "channel", "reason", "method", "stat", *(f"{of}_quality" for of in (*CHANNELS, "pq")))
_ROW_GROUP_BYTES = 64 * 2**20
_PAGE_BYTES = 2**20
_FILE_BYTES = 16 * 2**20  # fewer wait for more rows


class LakeWriteError(PmucleanError):
    """A file could not be written."""


@dataclass(frozen=True)
class Part:
    """A file that is not yet in its table."""

    name: str  # below the table's folder
    day: date | None  # in a daily table
    size: int
    stats: str  # JSON, as Delta's log has it


class TableWriter:
    """Takes rows for a lake's tables piece by piece, and joins small pieces into files of a useful size."""

    def __init__(self, root: str) -> None:
        self._root = root
        self._waiting: dict[Table, list[pa.Table]] = {}
        self._parts: dict[str, list[Part]] = {}

    def wants(self, table: Table) -> bool:
        return True

    def send(self, table: Table, rows: pa.Table) -> None:
        if len(rows):
            self._waiting.setdefault(table, []).append(rows)
            if sum(piece.nbytes for piece in self._waiting[table]) >= _FILE_BYTES:
                self._flush(table)

    def take_over(self, other: "TableWriter") -> None:
        for name, parts in other._parts.items():
            self._parts.setdefault(name, []).extend(parts)
        for table, pieces in other._waiting.items():
            self.send(table, pa.concat_tables(pieces))

    def discard(self) -> None:
        for name, parts in self._parts.items():
            delete_parts(f"{self._root}/{name}", parts)

    def finish(self) -> dict[str, list[Part]]:
        """All files, by the name of their table."""
        for table in list(self._waiting):
            self._flush(table)
        return self._parts

    def _flush(self, table: Table) -> None:
        rows = pa.concat_tables(self._waiting.pop(table))
        self._parts.setdefault(table.name, []).extend(write_parts(self._root, table, rows))


def write_parts(root: str, table: Table, rows: pa.Table) -> list[Part]:
    """One file; or, in a daily table, one for each day among the rows."""
    if not len(rows):
        return []
    try:
        return [_write(root, table, day, own) for day, own in (_by_day(rows) if table.daily else [(None, rows)])]
    except OSError as error:
        raise LakeWriteError(
            f"{root}/{table.name}: cannot be written ({error}). Check your access to it and the free space. "
            "No table is half written, and the next run resumes."
        ) from None


def delete_parts(folder: str, parts: Iterable[Part]) -> None:
    system, path = locate(folder)
    for part in parts:
        system.delete_file(f"{path}/{part.name}")


def _write(root: str, table: Table, day: date | None, rows: pa.Table) -> Part:
    row_bytes = rows.nbytes // len(rows) + 1
    plain = [field.name for field in rows.schema if not pa.types.is_binary(field.type)]
    options = {
        "compression": "zstd" if table.compress else "none",  # at pyarrow's level, the fastest
        "use_dictionary": [name for name in plain if name in _REPETITIVE],
        "write_statistics": plain,
        "write_batch_size": _PAGE_BYTES // row_bytes + 1,  # a page ends only between batches
        "write_page_checksum": True,
        "store_schema": False,
    }
    with pq.ParquetWriter(buffer := pa.BufferOutputStream(), rows.schema, **options) as writer:
        for group in _by_block(rows) if table.time_column == "stretch" else [rows]:
            writer.write_table(group, row_group_size=_ROW_GROUP_BYTES // row_bytes + 1)
    content, times = buffer.getvalue(), seconds_of(rows[table.time_column]) if table.time_column else (0, 0)
    name = f"{f'date={day}/' if day else ''}{name_of(content, *times)}"
    system, path = locate(f"{root}/{table.name}/{name}")
    if isinstance(system, fs.LocalFileSystem):  # the others make folders as they need them, or have none
        system.create_dir(path.rpartition("/")[0])
    with system.open_output_stream(path) as sink:
        sink.write(content)
    return Part(name, day, len(content), _stats(table, rows))


def _by_day(rows: pa.Table) -> Iterator[tuple[date | None, pa.Table]]:
    days = pc.unique(rows["date"])
    for day in days:
        yield day.as_py(), (rows if len(days) == 1 else rows.filter(pc.equal(rows["date"], day))).drop_columns("date")


def _by_block(packed: pa.Table) -> Iterator[pa.Table]:
    """A row group for each Block, so that a task reads no more than it needs."""
    blocks = packed["stretch"].cast(pa.int64()).to_numpy() // (BLOCK_S * MICROS)
    if (np.diff(blocks) < 0).any():
        order = np.argsort(blocks, kind="stable")
        packed, blocks = packed.take(order), blocks[order]
    edges = [0, *np.flatnonzero(np.diff(blocks)) + 1, len(blocks)]
    return (packed.slice(start, stop - start) for start, stop in pairwise(edges))


def _stats(table: Table, rows: pa.Table) -> str:
    stats: dict[str, Any] = {"numRecords": len(rows)}
    if table.indexed:
        for key, extreme in (("minValues", pc.min), ("maxValues", pc.max)):
            stats[key] = {name: _as_json(extreme(rows[name]).as_py()) for name in table.indexed}
        stats["nullCount"] = {name: rows[name].null_count for name in table.indexed}
    return json.dumps(stats)


def _as_json(value: datetime | date | str | None) -> str | None:
    if isinstance(value, datetime):  # indexed times are whole seconds
        return f"{value:%Y-%m-%dT%H:%M:%S}.000Z"
    return None if value is None else str(value)
