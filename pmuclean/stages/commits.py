"""Move a stream's rows from its outbox into their tables."""

from collections.abc import Callable, Iterator
from datetime import UTC, datetime, timedelta

import pyarrow as pa
import pyarrow.compute as pc

from pmuclean.engine.ingest import deliveries
from pmuclean.engine.packing import pack_deliveries
from pmuclean.errors import DamageError
from pmuclean.lake.cleaning import INGESTED
from pmuclean.lake.commits import Lake
from pmuclean.lake.conditions import NO_ROW, among
from pmuclean.lake.schema import Table
from pmuclean.lake.stream import CLEANED_LIVE, STREAMED
from pmuclean.lake.vacuum import FILES_KEPT, LOG_KEPT, retain, vacuum
from pmuclean.storage.delta import Overtaken
from pmuclean.stream.checkpoint import Checkpoint, Waiting
from pmuclean.stream.entries import summed
from pmuclean.stream.follower import WRITTEN
from pmuclean.stream.topics import Topic

_COMMIT_BYTES = 64 * 2**20
_MOST_SMALL_FILES = 50  # of a table's day, before they are merged
_LIVE_HISTORY_HOURS = 1  # `cleaned_live` has a thousand versions an hour, and nobody goes back to them


class Commits:
    """Each table may be served by a thread of its own."""

    def __init__(
        self, lake: Lake, topic: Topic, checkpoint: Checkpoint, writer: str, warn: Callable[[str], None]
    ) -> None:
        self._lake, self._topic, self._checkpoint, self._writer, self._warn = lake, topic, checkpoint, writer, warn
        self._last_steps: dict[Table, int] = {}
        self._unmerged: set[Table] = set()  # they have a damaged file
        for table in WRITTEN:
            with lake.holding(table):
                self._last_steps[table] = lake.prepared(table.with_channels(())).delta.transaction_version(writer) or 0
        retain(lake, CLEANED_LIVE, dict.fromkeys((FILES_KEPT, LOG_KEPT), _LIVE_HISTORY_HOURS))
        entries = lake.rows(STREAMED, among("path", [topic.path]), ["ts"])
        self._last_entry: datetime = pc.max(entries["ts"]).as_py() or datetime.fromtimestamp(0, UTC)

    def commit(self, tables: tuple[Table, ...], last_step: int) -> None:
        """All that waits for these tables up to the step, in their order. They share a lock."""
        due = {table: [file for file in self._checkpoint.waiting(table) if file.step <= last_step] for table in tables}
        if not any(due.values()):
            return
        with self._lake.holding(tables[0]):
            for table, files in due.items():
                self._checkpoint.remove(file for file in files if file.step <= self._last_steps[table])
                for group in _grouped([file for file in files if file.step > self._last_steps[table]]):
                    self._append(table, self._checkpoint.rows(group), group[-1].step)
                    self._checkpoint.remove(group)
            for table in (table for table, files in due.items() if files and table not in self._unmerged):
                self._tidy(table)

    def _append(self, table: Table, rows: pa.Table, step: int) -> None:
        if table is INGESTED:
            rows = pack_deliveries(deliveries(rows), self._topic.path)
        elif table is STREAMED:
            self._last_entry = max(datetime.now(UTC), self._last_entry + timedelta(microseconds=1))
            entry = summed(rows.to_pylist()) | {"path": self._topic.path, "ts": self._last_entry}
            rows = pa.Table.from_pylist([entry], STREAMED.schema)
        self._lake.replace(table.with_channels(rows.column_names), rows, NO_ROW, (self._writer, step))
        self._last_steps[table] = step

    def _tidy(self, table: Table) -> None:
        try:
            if self._lake.compact(table, _MOST_SMALL_FILES)[0] and table is CLEANED_LIVE:
                vacuum(self._lake, table)
        except Overtaken:
            pass  # the next commit tries again
        except DamageError as error:
            self._unmerged.add(table)
            self._warn(f"{error} Then start the stream again, which merges none of that table's files until then.")


def _grouped(files: list[Waiting]) -> Iterator[list[Waiting]]:
    group: list[Waiting] = []
    for file in files:
        group.append(file)
        if sum(one.size for one in group) >= _COMMIT_BYTES or file is files[-1]:
            yield group
            group = []
