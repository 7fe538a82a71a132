"""The lake's Delta tables, on any file system that Spark reaches. Every write is one atomic commit.

Tasks write the Parquet files, and `deltalake` commits them in milliseconds. Spark's own writer takes seconds for a
commit, and encodes row by row. It serves only a DataFrame, and a table with a feature that `deltalake` would skip.
"""

from collections.abc import Callable, Iterable, Iterator, Sequence
from functools import partial
from typing import TypeAlias

import pyarrow as pa
from deltalake import DeltaTable
from pyspark.sql import DataFrame, SparkSession
from pyspark.sql import functions as F
from pyspark.sql.pandas.types import from_arrow_type
from pyspark.sql.types import StructField, StructType

from pmuclean.frames.spans import ALL_TIME, Spans
from pmuclean.lake.commits import commit, prepared, refuse_foreign_files, takes_parts
from pmuclean.lake.files import PackedFiles, StoredFile, list_files, rewrite_without
from pmuclean.lake.parts import Part, delete_parts, write_parts
from pmuclean.lake.reader import open_table, read_table
from pmuclean.lake.schema import Table
from pmuclean.spark.conditions import Where, during
from pmuclean.spark.hadoop import connect
from pmuclean.spark.lock import require_lease
from pmuclean.spark.spread import spread
from pmuclean.storage.delta import require_plain
from pmuclean.storage.locations import Location, canonical, is_local

Load: TypeAlias = pa.Table | list[Part] | DataFrame  # what a commit adds: a few rows, tasks' files, or a query
Rewritten = tuple[StoredFile, list[Part]]  # a file, and those that take its place

_DRIVER_BYTES = 64 * 2**20  # the driver rewrites this much sooner than a Spark job would
_DRIVER_FILES = 64


def spark_schema(table: Table) -> StructType:
    return StructType([StructField(column.name, from_arrow_type(column.type)) for column in table.columns])


class Lake:
    def __init__(self, spark: SparkSession, root: Location) -> None:
        self.spark = spark
        self.root = canonical(root)
        connect(spark, root)
        self.versions_read: dict[str, int] = {}

    def path(self, table: Table) -> str:
        # Without a scheme, a cluster would look in its default file system.
        return f"{'file:' if is_local(self.root) else ''}{self.root}/{table.name}"

    def sql_name(self, table: Table) -> str:
        return f"delta.`{self.path(table).replace('`', '``')}`"

    def version(self, table: Table) -> int:
        """The table's Delta version; −1 if it does not exist."""
        delta = open_table(self.root, table)
        return -1 if delta is None else delta.version()

    def exists(self, table: Table) -> bool:
        return self.version(table) >= 0

    def rows(self, table: Table, where: Where | None = None, columns: Sequence[str] | None = None) -> pa.Table:
        """For what is small enough for the driver. A table that does not exist yet has none."""
        self._open_to_read(table)
        if where is None:
            return read_table(self.root, table, columns)
        return read_table(self.root, table, columns, where=where.arrow, days=where.spans)

    def packed(self, table: Table, spans: Spans) -> PackedFiles:
        """For tasks to read the packed rows in the spans."""
        delta = self._open_to_read(table)
        return PackedFiles(f"{self.root}/{table.name}", list_files(delta, table, spans) if delta else [])

    def read(self, table: Table, spans: Spans | None = None) -> DataFrame:
        """For Spark SQL: the table's rows, or those in the spans."""
        if not self._open_to_read(table):
            return self.spark.createDataFrame(table.schema.empty_table(), spark_schema(table))
        rows = self.spark.read.format("delta").load(self.path(table))
        return rows if spans is None else rows.where(during(table, spans).sql)

    def claim(self, *tables: Table) -> None:
        """Before tasks write: make sure that the folders of these tables are no one else's."""
        for table in tables:
            if not self.exists(table):
                refuse_foreign_files(self.root, table)

    def append(self, table: Table, rows: Load) -> None:
        self._write(table, rows, "append", None)

    def replace(self, table: Table, rows: Load, where: Where | None = None) -> None:
        """Put `rows` in the place of those that meet the condition, or of all."""
        self._write(table, rows, "overwrite", where)

    def use_codec_of(self, table: Table) -> None:
        self.spark.conf.set("spark.sql.parquet.compression.codec", "zstd" if table.compress else "uncompressed")

    def _open_to_read(self, table: Table) -> DeltaTable | None:
        if delta := open_table(self.root, table):
            require_plain(delta)
            self.versions_read[table.name] = delta.version()
        return delta

    def _write(self, table: Table, rows: Load, mode: str, where: Where | None) -> None:
        require_lease(self.root)
        delta = prepared(self.root, table)
        if isinstance(rows, DataFrame):
            self._write_by_spark(table, rows, mode, where)
            return
        parts = rows if isinstance(rows, list) else write_parts(self.root, table, _as_declared(table, rows))
        if not takes_parts(delta):
            try:
                self._write_by_spark(table, self._read_parts(table, parts), mode, where)
            finally:
                delete_parts(f"{self.root}/{table.name}", parts)
            return
        replaced = self._without(delta, table, where) if mode == "overwrite" else []
        require_lease(self.root)
        commit(delta, [*parts, *(part for _, rest in replaced for part in rest)], [file for file, _ in replaced])

    def _without(self, delta: DeltaTable, table: Table, where: Where | None) -> list[Rewritten]:
        """The files that hold rows which meet the condition, each written again without those."""
        files = list_files(delta, table, where.spans if where else ALL_TIME)
        if where is None:
            return [(file, []) for file in files]
        rewrite = partial(rewrite_without, self.root, table, pa.schema(delta.schema().to_arrow()), where.arrow)
        if len(files) <= _DRIVER_FILES and sum(file.size for file in files) <= _DRIVER_BYTES:
            return list(_rewrite_each(rewrite, files))
        return spread(self.spark, files, partial(_rewrite_each, rewrite)).collect()

    def _read_parts(self, table: Table, parts: list[Part]) -> DataFrame:
        # A reader takes paths for globs.
        folder = "".join(f"\\{c}" if c in "\\*?[]{}" else c for c in self.path(table))
        reader = self.spark.read.schema(spark_schema(table)).option("basePath", self.path(table))
        return reader.parquet(*(f"{folder}/{part.name}" for part in parts))

    def _write_by_spark(self, table: Table, rows: DataFrame, mode: str, where: Where | None) -> None:
        described = [
            F.col(column.name).cast(field.dataType).alias(column.name, metadata={"comment": column.comment})
            for column, field in zip(table.columns, spark_schema(table), strict=True)
        ]
        options = {"mergeSchema": "true"} | ({"replaceWhere": where.sql} if where else {})
        self.use_codec_of(table)
        rows.select(described).write.format("delta").mode(mode).options(**options).save(self.path(table))


def _as_declared(table: Table, rows: pa.Table) -> pa.Table:
    return rows.select(table.schema.names).cast(table.schema)


def _rewrite_each(
    rewrite: Callable[[StoredFile], list[Part] | None], files: Iterable[StoredFile]
) -> Iterator[Rewritten]:
    return ((file, rest) for file in files if (rest := rewrite(file)) is not None)
