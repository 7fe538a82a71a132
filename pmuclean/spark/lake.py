"""The lake's Delta tables, on any file system that Spark reaches. Every write is one atomic commit."""

import string
from collections.abc import Iterable, Sequence
from dataclasses import dataclass

import numpy as np
import pyarrow as pa
from pyspark.sql import DataFrame, SparkSession
from pyspark.sql import functions as F
from pyspark.sql.pandas.types import from_arrow_type
from pyspark.sql.types import StructField, StructType

from pmuclean.errors import PmucleanError
from pmuclean.frames.spans import Spans, day_of
from pmuclean.spark.delta_log import commit_parts, snapshot
from pmuclean.spark.hadoop import connect, locate
from pmuclean.spark.lock import require_lease
from pmuclean.storage.locations import Location, canonical, is_local
from pmuclean.tables.parts import Part
from pmuclean.tables.reader import check_format
from pmuclean.tables.schema import FORMAT_PROPERTY, FORMAT_VERSION, Table

_HARMLESS = frozenset(string.ascii_letters + string.digits + "/.:_- ")
_TABLE_DEFAULTS = "spark.databricks.delta.properties.defaults."
# Of a cluster's defaults for new tables, those that no reader notices and that forbid no write.
_HARMLESS_DEFAULTS = (
    "logRetentionDuration",
    "deletedFileRetentionDuration",
    "checkpointInterval",
    "enableChangeDataFeed",
)


def spark_schema(table: Table) -> StructType:
    return StructType([StructField(column.name, from_arrow_type(column.type)) for column in table.columns])


# Conditions are plain comparisons with literals: Delta's `replaceWhere` does not resolve functions, or BETWEEN.


def literal(text: str) -> str:
    """Users' text as a SQL string, with all but harmless characters given by their code."""
    return "'" + "".join(c if c in _HARMLESS else f"\\U{ord(c):08X}" for c in text) + "'"


def timestamp(second: int) -> str:
    """SQL for a time in seconds since 1970."""
    return f"TIMESTAMP'{np.datetime64(second, 's')}Z'"


def among(column: str, texts: Iterable[str]) -> str:
    """SQL: the column holds one of the texts."""
    listed = ", ".join(literal(text) for text in texts)
    return f"{column} IN ({listed})" if listed else "false"


def on_days(spans: Spans) -> str:
    """SQL: `date` is a day that the spans touch."""
    days = ", ".join(f"DATE'{day}'" for day in spans.by_day())
    return f"date IN ({days})" if days else "false"


def during(table: Table, spans: Spans) -> str:
    """SQL: the row's time lies in the spans."""
    column = table.time_column
    ranges = [f"({column} >= {timestamp(start)} AND {column} < {timestamp(stop)})" for start, stop in spans]
    if not ranges:
        return "false"
    days = f"date >= DATE'{day_of(spans.ranges[0][0])}' AND date <= DATE'{day_of(spans.ranges[-1][1] - 1)}'"
    return f"({days} AND {any_of(ranges)})"


def any_of(conditions: list[str]) -> str:
    """SQL: the conditions joined by OR, as a balanced tree, because Spark recurses once per level."""
    if len(conditions) <= 1:
        return conditions[0] if conditions else "false"
    half = len(conditions) // 2
    return f"({any_of(conditions[:half])} OR {any_of(conditions[half:])})"


@dataclass(frozen=True)
class Load:
    """What one commit adds to a table: rows that Spark writes, and files that tasks have written."""

    rows: DataFrame
    parts: Sequence[Part] = ()


class Lake:
    def __init__(self, spark: SparkSession, root: Location) -> None:
        self.spark = spark
        self.root = canonical(root)
        connect(spark, root)
        _drop_table_defaults(spark)
        self.versions_read: dict[str, int] = {}
        self._checked: set[str] = set()

    def path(self, table: Table) -> str:
        # Without a scheme, a cluster would look in its default file system.
        return f"{'file:' if is_local(self.root) else ''}{self.root}/{table.name}"

    def sql_name(self, table: Table) -> str:
        return f"delta.`{self.path(table).replace('`', '``')}`"

    def version(self, table: Table) -> int:
        """The table's Delta version; −1 if it does not exist."""
        return int(snapshot(self.spark, self.path(table)).version())

    def exists(self, table: Table) -> bool:
        if table.name not in self._checked and (latest := snapshot(self.spark, self.path(table))).version() >= 0:
            stamp = latest.metadata().configuration().get(FORMAT_PROPERTY)
            check_format(f"{self.root}/{table.name}", {FORMAT_PROPERTY: stamp.get()} if stamp.isDefined() else {})
            self._checked.add(table.name)
        return table.name in self._checked

    def read(self, table: Table, spans: Spans | None = None) -> DataFrame:
        """The table's rows, or those in the spans; none if it does not exist yet."""
        if not self.exists(table):
            return self.frame(table)
        self.versions_read[table.name] = self.version(table)
        rows = self.spark.read.format("delta").load(self.path(table))
        return rows if spans is None else rows.where(during(table, spans))

    def frame(self, table: Table, rows: pa.Table | None = None) -> DataFrame:
        """A few rows from the driver, ready to be written."""
        rows = table.schema.empty_table() if rows is None else rows
        return self.spark.createDataFrame(rows, spark_schema(table)).coalesce(1)

    def append(self, table: Table, rows: DataFrame | Load) -> None:
        self._write(table, rows, "append", {})

    def replace(self, table: Table, rows: DataFrame | Load, where: str | None = None) -> None:
        """Put `rows` in the place of those that meet the SQL condition, or of all."""
        self._write(table, rows, "overwrite", {} if where is None else {"replaceWhere": where})

    def use_codec_of(self, table: Table) -> None:
        self.spark.conf.set("spark.sql.parquet.compression.codec", "snappy" if table.compress else "uncompressed")

    def _write(self, table: Table, given: DataFrame | Load, mode: str, options: dict[str, str]) -> None:
        load = given if isinstance(given, Load) else Load(given)
        described = [
            F.col(column.name).cast(field.dataType).alias(column.name, metadata={"comment": column.comment})
            for column, field in zip(table.columns, spark_schema(table), strict=True)
        ]
        rows, options = load.rows.select(described), options | {"mergeSchema": "true"}
        self.use_codec_of(table)
        if not (exists := self.exists(table)):
            self._refuse_foreign_files(table)
        require_lease(self.root)
        if load.parts:
            commit_parts(rows, load.parts, self.path(table), mode, options, _properties(table))
        elif exists:
            rows.write.format("delta").mode(mode).options(**options).save(self.path(table))
        else:
            writer = rows.writeTo(self.sql_name(table)).using("delta")
            for key, value in _properties(table).items():
                writer = writer.tableProperty(key, value)
            # A plain `create` would refuse the files that a run left when it was killed in this very write.
            (writer.partitionedBy(F.col("date")) if table.daily else writer).createOrReplace()
        self._checked.add(table.name)

    def _refuse_foreign_files(self, table: Table) -> None:
        """Upkeep deletes whatever lies in a table's folder and is no part of it. Delta makes the log's folder first."""
        files, folder = locate(self.spark, self.path(table))
        names = [entry.getPath().getName() for entry in files.listStatus(folder)] if files.exists(folder) else []
        if names and "_delta_log" not in names:
            raise PmucleanError(
                f"{self.root}/{table.name}: a table belongs here, but there are other files, such as {names[0]}. "
                "Move them away, or choose another folder as the lake."
            )


def _drop_table_defaults(spark: SparkSession) -> None:
    """Column mapping, deletion vectors and the like would shut out the readers that the tables are for."""
    for key in spark.conf.getAll:
        if key.startswith(_TABLE_DEFAULTS) and key.removeprefix(_TABLE_DEFAULTS) not in _HARMLESS_DEFAULTS:
            spark.conf.unset(key)


def _properties(table: Table) -> dict[str, str]:
    return {
        FORMAT_PROPERTY: str(FORMAT_VERSION),
        "comment": table.comment,
        "delta.minReaderVersion": "1",
        "delta.minWriterVersion": "2",
        "delta.enableDeletionVectors": "false",
        **(
            {"delta.dataSkippingStatsColumns": ",".join(table.indexed)}
            if table.indexed
            else {"delta.dataSkippingNumIndexedCols": "0"}
        ),
    }
