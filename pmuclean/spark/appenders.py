"""Append to a table every few seconds, each time exactly once, and keep its files few.

In a folder, `deltalake` does it: a commit takes milliseconds, and Spark's takes over a second. At a URI, only Spark is
sure to have a client.
"""

from collections.abc import Collection
from datetime import date
from typing import Protocol

import pyarrow as pa
from deltalake import CommitProperties, Transaction, WriterProperties, write_deltalake

from pmuclean.lake.commits import takes_parts
from pmuclean.lake.parts import SMALL_FILE_BYTES
from pmuclean.lake.schema import Table
from pmuclean.spark.delta_log import snapshot
from pmuclean.spark.lake import Lake, spark_schema
from pmuclean.spark.vacuum import vacuum
from pmuclean.storage.delta import open_delta
from pmuclean.storage.locations import is_local


class Appender(Protocol):
    """Its user must be the table's only writer during each call."""

    def last_step(self, writer: str) -> int:
        """Of the writer's last commit; −1 if there is none."""

    def append(self, rows: pa.Table, writer: str, step: int) -> None:
        """The rows have no column that the table lacks."""

    def compact(self, days: Collection[date]) -> None:
        """Merge the small files of these days, or of all the table if it has no days."""

    def vacuum(self) -> None:
        """Delete the files that were replaced longer ago than the table's retention."""


def appender(lake: Lake, table: Table) -> Appender:
    """For a table that exists. One on which a user has turned on a writer feature is left to Spark, too."""
    is_plain = is_local(lake.root) and takes_parts(open_delta(f"{lake.root}/{table.name}"))
    return _Direct(lake, table) if is_plain else _ThroughSpark(lake, table)


class _Direct:
    def __init__(self, lake: Lake, table: Table) -> None:
        self._table, self._delta = table, open_delta(f"{lake.root}/{table.name}")
        self._properties = WriterProperties(compression="ZSTD")

    def last_step(self, writer: str) -> int:
        self._delta.update_incremental()
        step = self._delta.transaction_version(writer)
        return -1 if step is None else step

    def append(self, rows: pa.Table, writer: str, step: int) -> None:
        self._delta.update_incremental()
        schema = pa.schema(self._delta.schema().to_arrow())
        columns = [rows[f.name] if f.name in rows.column_names else pa.nulls(len(rows), f.type) for f in schema]
        commit = CommitProperties(app_transactions=[Transaction(writer, step)])
        whole = pa.table(columns, schema=schema)
        write_deltalake(self._delta, whole, mode="append", writer_properties=self._properties, commit_properties=commit)

    def compact(self, days: Collection[date]) -> None:
        self._delta.update_incremental()
        self._delta.optimize.compact(
            [("date", "in", [str(day) for day in days])] if self._table.daily else None,
            target_size=SMALL_FILE_BYTES,
            max_concurrent_tasks=1,
            writer_properties=self._properties,
        )

    def vacuum(self) -> None:
        self._delta.update_incremental()
        self._delta.vacuum(dry_run=False, full=True)


class _ThroughSpark:
    def __init__(self, lake: Lake, table: Table) -> None:
        self._lake, self._table = lake, table

    def last_step(self, writer: str) -> int:
        step = snapshot(self._lake.spark, self._lake.path(self._table)).transactions().get(writer)
        return int(step.get()) if step.isDefined() else -1

    def append(self, rows: pa.Table, writer: str, step: int) -> None:
        table = self._table.with_channels(rows.column_names)
        whole = rows.select(table.schema.names).combine_chunks()  # Spark drops all that follows an empty chunk
        frame = self._lake.spark.createDataFrame(whole, spark_schema(table)).coalesce(1)
        options = {"txnAppId": writer, "txnVersion": str(step), "compression": "zstd"}
        frame.write.format("delta").mode("append").options(**options).save(self._lake.path(table))

    def compact(self, days: Collection[date]) -> None:
        self._lake.spark.conf.set("spark.databricks.delta.optimize.minFileSize", str(SMALL_FILE_BYTES // 2))
        where = f"WHERE date IN ({', '.join(f'DATE{str(day)!r}' for day in days)})" if self._table.daily else ""
        self._lake.spark.sql(f"OPTIMIZE {self._lake.sql_name(self._table)} {where}")

    def vacuum(self) -> None:
        vacuum(self._lake, self._table, None)
