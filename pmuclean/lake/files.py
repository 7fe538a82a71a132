"""Read the Parquet files of a table: checked against their checksums, and cast to the table's schema.

Whoever wrote a file, its rows come out alike. Spark's OPTIMIZE writes times as INT96, and `deltalake` writes text as
`string_view`. Delta's log has no place for a checksum, so the name of each file that pmuclean writes holds it.
"""

import re
import uuid
import zlib
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field
from datetime import date

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.parquet as pq

from pmuclean.errors import DamageError
from pmuclean.frames.clock import MICROS
from pmuclean.frames.spans import BLOCK_S, Spans
from pmuclean.lake.conditions import EVERY_ROW, Where, during
from pmuclean.lake.schema import TIME, Table
from pmuclean.storage.systems import locate

PREFIX = "pmuclean-"  # tells what a killed run left from someone else's files
NAME = re.compile(rf"{PREFIX}(?P<start>-?\d+)_(?P<stop>-?\d+)_\w+_(?P<footer>\w{{8}})_(?P<whole>\w{{8}})\.parquet$")

_WHOLE_BYTES = 2**20  # a smaller file is fetched in one request


@dataclass(frozen=True)
class StoredFile:
    name: str  # below the table's folder
    day: date | None  # in a daily table
    size: int
    n_rows: int | None  # None if the log does not say
    spans: Spans  # one range, in which its rows' times lie


def name_of(content: pa.Buffer, start_s: int, stop_s: int) -> str:
    """With the rows' time, and the CRC-32 of the footer, which Parquet's own checksums leave out, and of all bytes."""
    checksums = f"{_footer_crc(pa.BufferReader(content))}_{zlib.crc32(content):08x}"
    return f"{PREFIX}{start_s}_{stop_s}_{uuid.uuid4().hex[:16]}_{checksums}.parquet"


def seconds_of(times: pa.ChunkedArray) -> tuple[int, int]:
    """The range of whole seconds that holds them."""
    least, most = (end.as_py() or 0 for end in pc.min_max(times.cast(TIME).cast(pa.int64())).values())
    return least // MICROS, most // MICROS + 1


@dataclass(frozen=True)
class Files:
    """Some of a table's files, as they were when they were listed. A task reads them without opening Delta's log."""

    folder: str
    table: Table
    schema: pa.Schema
    files: Sequence[StoredFile]
    _row_groups: dict[str, list[Spans]] = field(default_factory=dict)  # the time in each, for the files met so far

    def rows(self, where: Where = EVERY_ROW, columns: Sequence[str] | None = None) -> pa.Table:
        return pa.concat_tables(
            [self.schema.empty_table().select(columns or self.schema.names), *self.scan(where, columns)]
        )

    def scan(self, where: Where = EVERY_ROW, columns: Sequence[str] | None = None) -> Iterator[pa.Table]:
        """The rows that meet the condition, in no order, a row group at a time."""
        for file in self.files:
            if any(own & where.spans for own in self._row_groups.get(file.name, [file.spans])):
                yield from self.scan_file(file, where, columns)

    def by_block(self, spans: Spans) -> Iterator[list[pa.RecordBatch]]:
        """The rows in the spans, for each Block that they touch."""
        for start_s in spans.starts(BLOCK_S):
            yield self.rows(during(self.table, spans & Spans([(start_s, start_s + BLOCK_S)]))).to_batches()

    def scan_file(
        self, file: StoredFile, where: Where = EVERY_ROW, columns: Sequence[str] | None = None
    ) -> Iterator[pa.Table]:
        names = list(columns or self.schema.names)
        with self._opened(file) as parquet:
            for index, spans in enumerate(self._times_of_groups(file, parquet)):
                if not spans - where.whole:
                    yield self._read(file, parquet, index, names)
                elif spans & where.spans:
                    keys = self._read(file, parquet, index, sorted(where.columns))
                    met = keys.append_column("_row", [np.arange(len(keys))]).filter(where.arrow)["_row"]
                    if len(met):
                        rows = self._read(file, parquet, index, names)
                        yield rows if len(met) == len(rows) else rows.take(met)

    def damage(self, file: StoredFile) -> str | None:
        """What reading all of the file shows to be wrong with it. A store that does not answer raises OSError."""
        system, folder = locate(self.folder)
        try:
            with system.open_input_file(f"{folder}/{file.name}") as source:
                content = source.read_buffer()
        except FileNotFoundError:
            return "it is missing"
        try:
            parquet = _parquet(file, content)
            if not NAME.search(file.name):  # it has only the checksums of its pages, if those
                n_rows = sum(
                    len(self._read(file, parquet, k, self.schema.names)) for k in range(parquet.num_row_groups)
                )
                return None if file.n_rows in (None, n_rows) else f"it has {n_rows:,} rows of {file.n_rows:,}"
        except (OSError, ValueError, pa.ArrowException) as error:
            return str(error).splitlines()[0]
        return None

    @contextmanager
    def _opened(self, file: StoredFile) -> Iterator[pq.ParquetFile]:
        system, folder = locate(self.folder)
        try:
            with system.open_input_file(f"{folder}/{file.name}") as source:
                yield _parquet(file, source.read_buffer() if file.size <= _WHOLE_BYTES else source)
        except (OSError, ValueError, pa.ArrowException) as error:
            raise DamageError(f"{self.folder}/{file.name}", f"cannot be read ({str(error).splitlines()[0]})") from None

    def _times_of_groups(self, file: StoredFile, parquet: pq.ParquetFile) -> list[Spans]:
        if (column := self.table.time_column) is None:
            return [file.spans] * parquet.num_row_groups
        if file.name not in self._row_groups:
            ranges, position = [], parquet.schema.names.index(column)
            for index in range(parquet.num_row_groups):
                known = parquet.metadata.row_group(index).column(position).statistics
                if known and known.has_min_max and "microseconds" in str(known.logical_type):
                    ranges.append((known.min_raw // MICROS, known.max_raw // MICROS + 1))
                else:
                    ranges.append(seconds_of(self._read(file, parquet, index, [column])[column]))
            self._row_groups[file.name] = [Spans([own]) for own in ranges]
        return self._row_groups[file.name]

    def _read(self, file: StoredFile, parquet: pq.ParquetFile, index: int, names: Sequence[str]) -> pa.Table:
        """A column that is newer than the file is null."""
        held = set(parquet.schema_arrow.names) - ({"date"} if file.day else set())
        rows = parquet.read_row_group(index, [name for name in names if name in held], use_threads=False)
        fields, n_rows = [self.schema.field(name) for name in names], parquet.metadata.row_group(index).num_rows
        columns = [
            rows[own.name].cast(own.type)
            if own.name in held
            else pa.repeat(pa.scalar(file.day if own.name == "date" else None, own.type), n_rows)
            for own in fields
        ]
        return pa.table(columns, schema=pa.schema(fields))


def _parquet(file: StoredFile, source: pa.Buffer | pa.NativeFile) -> pq.ParquetFile:
    is_whole = isinstance(source, pa.Buffer)
    if (size := len(source) if is_whole else source.size()) != file.size:
        raise ValueError(f"it has {size:,} bytes of {file.size:,}")
    if (named := NAME.search(file.name)) and (
        named["whole"] != f"{zlib.crc32(source):08x}" if is_whole else named["footer"] != _footer_crc(source)
    ):
        raise ValueError("its checksum does not match")
    return pq.ParquetFile(source, coerce_int96_timestamp_unit="us", page_checksum_verification=True)


def _footer_crc(source: pa.NativeFile) -> str:
    source.seek(-8, 2)
    source.seek(max(source.size() - 8 - int.from_bytes(source.read(4), "little"), 0))
    return f"{zlib.crc32(source.read()):08x}"
