"""Move a stream's rows from its outbox into their tables."""

from collections import Counter
from collections.abc import Iterator
from datetime import UTC, date, datetime, timedelta

import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.dataset as ds

from pmuclean.engine.ingest import deliveries
from pmuclean.engine.packing import pack_deliveries
from pmuclean.lake.cleaning import INGESTED
from pmuclean.lake.reader import read_table, scan_table
from pmuclean.lake.schema import Table
from pmuclean.lake.stream import CLEANED_LIVE, STREAMED
from pmuclean.spark.appenders import appender
from pmuclean.spark.delta_log import retention_hours
from pmuclean.spark.lake import Lake
from pmuclean.spark.turns import turn_at
from pmuclean.stream.checkpoint import Checkpoint, Waiting
from pmuclean.stream.entries import summed
from pmuclean.stream.follower import WRITTEN
from pmuclean.stream.topics import Topic

_COMMIT_BYTES = 64 * 2**20
_MOST_SMALL_FILES = 50  # of a table, before they are merged
_LIVE_HISTORY_HOURS = 1  # `cleaned_live` has a thousand versions an hour, and nobody goes back to them
_HISTORY = ("deletedFile", "log")


class Commits:
    """Each table may be served by a thread of its own."""

    def __init__(self, lake: Lake, topic: Topic, checkpoint: Checkpoint, writer: str) -> None:
        self._lake, self._topic, self._checkpoint, self._writer = lake, topic, checkpoint, writer
        for table in WRITTEN:
            with turn_at(lake, table):
                lake.append(table.with_channels(()), [])  # creates it, or brings it to this release's format
        if retention_hours(lake.spark, lake.path(CLEANED_LIVE))[0] != _LIVE_HISTORY_HOURS:
            short = [f"'delta.{what}RetentionDuration' = 'interval {_LIVE_HISTORY_HOURS} hours'" for what in _HISTORY]
            with turn_at(lake, CLEANED_LIVE):
                lake.spark.sql(f"ALTER TABLE {lake.sql_name(CLEANED_LIVE)} SET TBLPROPERTIES ({', '.join(short)})")
        self._appenders = {table: appender(lake, table) for table in WRITTEN}
        self._last_steps = {table: own.last_step(writer) for table, own in self._appenders.items()}
        self._live_columns = set(scan_table(lake.root, CLEANED_LIVE).dataset_schema.names)
        self._small_files: dict[Table, Counter[date | None]] = {table: Counter() for table in WRITTEN}
        entries = read_table(lake.root, STREAMED, ["ts"], where=ds.field("path") == topic.path)
        self._last_entry: datetime = pc.max(entries["ts"]).as_py() or datetime.fromtimestamp(0, UTC)

    def commit(self, tables: tuple[Table, ...], last_step: int) -> None:
        """All that waits for these tables up to the step, in their order. They share a turn."""
        due = {table: [file for file in self._checkpoint.waiting(table) if file.step <= last_step] for table in tables}
        if not any(due.values()):
            return
        with turn_at(self._lake, tables[0]):
            for table, files in due.items():
                self._checkpoint.remove(file for file in files if file.step <= self._last_steps[table])
                for group in _grouped([file for file in files if file.step > self._last_steps[table]]):
                    self._append(table, self._checkpoint.rows(group), group[-1].step)
                    self._checkpoint.remove(group)
            for table in tables:
                self._tidy(table)

    def _append(self, table: Table, rows: pa.Table, step: int) -> None:
        if table is INGESTED:
            rows = pack_deliveries(deliveries(rows), self._topic.path)
        elif table is STREAMED:
            self._last_entry = max(datetime.now(UTC), self._last_entry + timedelta(microseconds=1))
            entry = summed(rows.to_pylist()) | {"path": self._topic.path, "ts": self._last_entry}
            rows = pa.Table.from_pylist([entry], STREAMED.schema)
        elif table is CLEANED_LIVE and not self._live_columns.issuperset(rows.column_names):
            self._live_columns.update(rows.column_names)
            wider = CLEANED_LIVE.with_channels(self._live_columns)
            self._lake.append(wider, [])
        self._appenders[table].append(rows, self._writer, step)
        self._last_steps[table] = step
        self._small_files[table].update(pc.unique(rows["date"]).to_pylist() if table.daily else [None])

    def _tidy(self, table: Table) -> None:
        small = self._small_files[table]
        if small.total() >= _MOST_SMALL_FILES:
            self._appenders[table].compact([day for day in small if day])
            small.clear()
            if table is CLEANED_LIVE:
                self._appenders[table].vacuum()


def _grouped(files: list[Waiting]) -> Iterator[list[Waiting]]:
    group: list[Waiting] = []
    for file in files:
        group.append(file)
        if sum(one.size for one in group) >= _COMMIT_BYTES or file is files[-1]:
            yield group
            group = []
