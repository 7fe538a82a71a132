"""The Parquet files of a table, for tasks that read or rewrite them without opening Delta's log."""

from collections import defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from datetime import date
from typing import TYPE_CHECKING

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.dataset as ds
import pyarrow.parquet as pq

from pmuclean.frames.clock import DAY_S, MICROS
from pmuclean.frames.spans import ALL_TIME, BLOCK_S, Spans
from pmuclean.lake.parts import Part, TableWriter
from pmuclean.lake.schema import Table
from pmuclean.storage.systems import locate

if TYPE_CHECKING:
    from deltalake import DeltaTable


@dataclass(frozen=True)
class StoredFile:
    name: str  # below the table's folder
    day: date | None  # in a daily table
    size: int
    start_s: int  # its rows' times lie from here
    stop_s: int  # up to here


def list_files(delta: "DeltaTable", table: Table, spans: Spans) -> list[StoredFile]:
    """Those that may hold rows in the spans."""
    added = pa.table(delta.get_add_actions(flatten=True))
    if not len(added) or not spans:
        return []
    start_s, stop_s = (np.full(len(added), end) for end in ALL_TIME.ranges[0])
    if table.daily:
        start_s = added["partition.date"].cast(pa.int32()).to_numpy().astype(np.int64) * DAY_S
        stop_s = start_s + DAY_S
    if f"min.{table.time_column}" in added.column_names:
        least, most = (added[f"{end}.{table.time_column}"].cast(pa.int64()) for end in ("min", "max"))
        start_s = pc.coalesce(least, start_s * MICROS).to_numpy() // MICROS
        stop_s = pc.coalesce(most, stop_s * MICROS - 1).to_numpy() // MICROS + 1
    starts, stops = np.array(spans.ranges).T
    wanted = np.searchsorted(starts, stop_s) > np.searchsorted(stops, start_s, side="right")
    added = added.filter(wanted)
    days = added["partition.date"].to_pylist() if table.daily else [None] * len(added)
    columns = added["path"].to_pylist(), days, added["size_bytes"].to_pylist()
    return list(map(StoredFile, *columns, start_s[wanted].tolist(), stop_s[wanted].tolist()))


def rewrite_without(
    root: str, table: Table, schema: pa.Schema, rows: ds.Expression, file: StoredFile
) -> list[Part] | None:
    """Files with all but these rows of the file. None if it holds none of them, and can stay."""
    system, folder = locate(f"{root}/{table.name}")
    day = ds.field("date") == file.day if file.day else ds.scalar(True)
    dataset = ds.FileSystemDataset.from_paths([f"{folder}/{file.name}"], schema, ds.ParquetFileFormat(), system, [day])
    if not (n_met := dataset.count_rows(filter=rows)):
        return None
    writer = TableWriter(root)
    if n_met < dataset.count_rows():
        for batch in dataset.to_batches(filter=~pc.coalesce(rows, ds.scalar(False)), batch_readahead=1):
            writer.send(table, pa.Table.from_batches([batch]))
    return writer.finish().get(table.name, [])


@dataclass(frozen=True)
class PackedFiles:
    """A part of `ingested`, `normalized` or `flagged`, as it was when the driver listed it."""

    folder: str
    files: Sequence[StoredFile]

    def read(self, spans: Spans) -> Iterator[list[pa.RecordBatch]]:
        """The rows in the spans, for each Block that they touch. A file's `date` is not among its columns."""
        system, folder = locate(self.folder)
        unopened = sorted(self.files, key=lambda file: -file.start_s)
        groups: dict[int, list[tuple[str, pq.FileMetaData, list[int]]]] = defaultdict(list)
        for start_s in spans.starts(BLOCK_S):
            while unopened and unopened[-1].start_s < start_s + BLOCK_S:
                if (file := unopened.pop()).stop_s > start_s:
                    with system.open_input_file(path := f"{folder}/{file.name}") as source:
                        parquet = pq.ParquetFile(source)
                        for block_s, indexes in _row_groups(parquet).items():
                            groups[block_s].append((path, parquet.metadata, indexes))
            wanted = (spans & Spans([(start_s, start_s + BLOCK_S)])).ranges
            batches = []
            for path, metadata, indexes in groups.pop(start_s, []):
                with system.open_input_file(path) as source:
                    rows = pq.ParquetFile(source, metadata=metadata).read_row_groups(indexes, use_threads=False)
                seconds = _seconds(rows)
                inside = np.any([(seconds >= start) & (seconds < stop) for start, stop in wanted], axis=0)
                batches += (rows if inside.all() else rows.filter(inside)).to_batches()
            yield batches


def _row_groups(parquet: pq.ParquetFile) -> dict[int, list[int]]:
    """By the start of each Block, those that hold rows of it. Only in a merged file does one hold several."""
    column = parquet.schema.names.index("stretch")
    by_block = defaultdict(list)
    for index in range(parquet.num_row_groups):
        known = parquet.metadata.row_group(index).column(column).statistics
        blocks = {us // (BLOCK_S * MICROS) for us in (known.min_raw, known.max_raw)} if known else set()
        if len(blocks) != 1:
            blocks = set((_seconds(parquet.read_row_group(index, ["stretch"])) // BLOCK_S).tolist())
        for block in blocks:
            by_block[block * BLOCK_S].append(index)
    return by_block


def _seconds(packed: pa.Table) -> np.ndarray:
    return packed["stretch"].cast(pa.int64()).to_numpy() // MICROS
