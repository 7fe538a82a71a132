"""The one way to change a table: an atomic commit, under a lock, that puts files in the place of rows."""

import math
import time
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import contextmanager
from functools import partial
from itertools import groupby
from typing import Any

import pyarrow as pa
from deltalake import CommitProperties, PostCommitHookProperties, Schema, Transaction
from deltalake.transaction import AddAction, RemoveAction
from pyarrow.fs import FileSelector

from pmuclean.errors import LakeBusyError, PmucleanError
from pmuclean.frames.spans import ALL_TIME, Spans
from pmuclean.lake.conditions import EVERY_ROW, Where
from pmuclean.lake.files import PREFIX, Files, StoredFile
from pmuclean.lake.lock import IsHeld, locked
from pmuclean.lake.parts import Part, TableWriter, delete_parts, write_parts
from pmuclean.lake.reader import StoredTable, files_of, open_table
from pmuclean.lake.schema import FORMAT_PROPERTY, Table
from pmuclean.lake.stream import STREAM_FOLDER, TABLE_LOCKS
from pmuclean.storage.delta import LOG, Overtaken, changing, create_delta
from pmuclean.storage.locations import Location, canonical
from pmuclean.storage.systems import locate, sync

STAMP = "pmuclean after entry "  # in each commit's `userMetadata`, with the length of the journal at that time

_SMALL_FILE_BYTES = 32 * 2**20  # larger files are not merged: each holds a short time, which keeps a rerun cheap
_DRIVER_BYTES, _DRIVER_FILES = 64 * 2**20, 64  # the driver rewrites this much sooner than a Spark job would
_ATTEMPTS = 4  # of a commit that others overtake
# `deltalake` takes a retention that it cannot parse for 30 days, so only `vacuum` cuts the log.
_KEEP_LOG = PostCommitHookProperties(cleanup_expired_logs=False)


class Cluster:
    """What a lake needs of Spark. This one has none, and does the work in the calling process."""

    def n_cores(self) -> int:
        return 1

    def map(
        self, items: Sequence[Any], task: Callable[[Iterable[Any]], Iterable[Any]], per_task: int = 24
    ) -> list[Any]:
        """The results of `task` on consecutive parts of the items, in their order."""
        return list(task(items))

    def write(self, stored: StoredTable, parts: list[Part], where: Where, options: dict[str, str]) -> None:
        """Replace rows in a table with a feature that writers must honour."""
        self.sql(stored, "")

    def sql(self, stored: StoredTable, statement: str) -> None:
        """Run a statement in which `{table}` stands for that table."""
        raise PmucleanError(f"{stored.folder}: has a constraint or other feature that only Spark honours. Drop it.")


class Lake:
    """A lake that this process may write for as long as `is_held`."""

    def __init__(self, root: Location, is_held: IsHeld, cluster: Cluster | None = None) -> None:
        self.root, self.cluster = canonical(root), cluster or Cluster()
        self.n_entries = 0  # that the journal has stored
        self.versions_read: dict[str, int] = {}
        self.changed: dict[str, Table] = {}  # since the journal last took note
        self._locks = {"": is_held}

    def exists(self, table: Table) -> bool:
        return open_table(self.root, table) is not None

    def files(self, table: Table, spans: Spans = ALL_TIME) -> Files:
        if (stored := open_table(self.root, table)) is None:
            return files_of(self.root, table)
        self.versions_read[table.name] = stored.version
        return stored.files(spans)

    def rows(self, table: Table, where: Where = EVERY_ROW, columns: Sequence[str] | None = None) -> pa.Table:
        """For what is small enough for the driver."""
        return self.files(table, where.spans).rows(where, columns)

    def claim(self, *tables: Table) -> None:
        """Before files are written. Upkeep deletes whatever lies in a table's folder and is no part of it."""
        for table in tables:
            system, folder = locate(f"{self.root}/{table.name}")
            entries = system.get_file_info(FileSelector(folder, allow_not_found=True))
            if entries and not any(entry.base_name == LOG for entry in entries):
                for entry in system.get_file_info(FileSelector(folder, recursive=True)):
                    if entry.is_file and not entry.base_name.lstrip(".").startswith(PREFIX):
                        raise PmucleanError(
                            f"{self.root}/{table.name}: a table belongs here, but there are other files, such as "
                            f"{entry.base_name}. Move them away, or choose another folder as the lake."
                        )

    @contextmanager
    def holding(self, table: Table) -> Iterator[None]:
        """Wait until no stream writes the table, and keep it so. Two threads never ask for the same lock."""
        name, (system, streams) = TABLE_LOCKS.get(table.name, ""), locate(f"{self.root}/{STREAM_FOLDER}")
        if name in self._locks or system.get_file_info(streams).type == pa.fs.FileType.NotFound:
            yield
            return
        with locked(f"{self.root}/{STREAM_FOLDER}/{name}", math.inf, "") as self._locks[name]:
            try:
                yield
            finally:
                del self._locks[name]

    def require_lock(self, table: Table) -> None:
        if not all(self._locks.get(name, lambda: True)() for name in {"", TABLE_LOCKS.get(table.name, "")}):
            raise LakeBusyError(f"{self.root}: this run has lost its lock, so another may have the lake. Run again.")

    def replace(
        self, table: Table, rows: pa.Table | list[Part], where: Where = EVERY_ROW, step: tuple[str, int] | None = None
    ) -> int:
        """Put rows, or tasks' files, in the place of the rows that meet the condition. Gives how many those were.

        `step` names a stream and the step that the commit completes. Such a commit is synced to disk.
        """
        with self.holding(table):
            stored = self.prepared(table)
            parts = rows if isinstance(rows, list) else write_parts(self.root, table, _declared(table, rows))
            for _ in range(_ATTEMPTS - 1):
                try:
                    return self._replace(stored, parts, where, step)
                except Overtaken:
                    stored = self.prepared(table)
            return self._replace(stored, parts, where, step)

    def compact(self, table: Table, fewest_files: int = 2, dry_run: bool = False) -> tuple[int, int]:
        """Merge the small files of each day that has so many. Gives their number, and that of the new files."""
        with self.holding(table):
            if (stored := open_table(self.root, table, to_write=not dry_run)) is None:
                return 0, 0
            files = stored.files()
            groups = _to_merge(files.files, fewest_files)
            merged = [file for group in groups for file in group]
            if groups and not dry_run and _is_plain(stored):
                self.commit(stored, self._map(partial(_merge, self.root, files), groups, merged), merged, False)
            elif groups and not dry_run:
                self._by_spark(stored, partial(self.cluster.sql, stored, "OPTIMIZE {table}"))
        return len(merged), len(groups)

    def set_properties(self, stored: StoredTable, properties: dict[str, str]) -> None:
        if not _is_plain(stored):
            pairs = ", ".join(f"'{key}' = '{value}'" for key, value in properties.items())
            self._by_spark(
                stored, partial(self.cluster.sql, stored, f"ALTER TABLE {{table}} SET TBLPROPERTIES ({pairs})")
            )
            return
        with self._committing(stored) as options:
            stored.delta.alter.set_table_properties(properties, raise_if_not_exists=False, **options)

    def prepared(self, table: Table) -> StoredTable:
        """The table, created if it is new, and with the columns and the format that this release writes."""
        fields = [pa.field(column.name, column.type, metadata={"comment": column.comment}) for column in table.columns]
        schema = Schema.from_arrow(pa.schema(fields))
        if (stored := open_table(self.root, table, to_write=True)) is None:
            self.claim(table)
            self.require_lock(table)
            create_delta(f"{self.root}/{table.name}", schema, ["date"] * table.daily, table.comment, _properties(table))
            self.changed[table.name] = table
        elif int(stored.properties[FORMAT_PROPERTY]) < table.format:
            self.set_properties(stored, {FORMAT_PROPERTY: str(table.format)})
        elif _is_plain(stored) and (new := set(table.schema.names) - {f.name for f in stored.delta.schema().fields}):
            with self._committing(stored) as options:
                stored.delta.alter.add_columns([field for field in schema.fields if field.name in new], **options)
        else:
            return stored
        return self.prepared(table)

    def commit(
        self,
        stored: StoredTable,
        added: Sequence[Part],
        removed: Sequence[StoredFile],
        changes_rows: bool = True,
        step: tuple[str, int] | None = None,
    ) -> None:
        """Raises Overtaken if `stored` is no longer the latest version."""
        now_ms, delta = time.time_ns() // 10**6, stored.delta
        actions: list[AddAction | RemoveAction] = [
            *(RemoveAction(file.name, changes_rows, now_ms, file.size, _partition(file)) for file in removed),
            *(AddAction(part.name, part.size, _partition(part), now_ms, changes_rows, part.stats) for part in added),
        ]
        if not actions:
            return
        is_final = step or not changes_rows  # nothing could make these rows again
        sync(*(f"{stored.folder}/{part.name}" for part in added if is_final))
        with self._committing(stored, step) as options:
            delta.create_write_transaction(
                actions, "append", delta.schema(), delta.metadata().partition_columns, **options
            )
        sync(*[f"{stored.folder}/{LOG}/{stored.version + 1:020}.json"] * bool(is_final))

    def _replace(self, stored: StoredTable, parts: list[Part], where: Where, step: tuple[str, int] | None) -> int:
        files = stored.files(where.spans)
        if not _is_plain(stored):
            n_rows = len(files.rows(where, files.schema.names[:1]))
            options = {"userMetadata": f"{STAMP}{self.n_entries}"}
            options |= {"txnAppId": step[0], "txnVersion": str(step[1])} if step else {}
            try:
                self._by_spark(stored, partial(self.cluster.write, stored, parts, where, options))
            finally:
                delete_parts(stored.folder, parts)
            return n_rows
        inside = [file for file in files.files if not file.spans - where.whole]  # unopened, so even a damaged one goes
        across = [file for file in files.files if file.spans - where.whole]
        cut = self._map(partial(_cut, self.root, files, where), across, across)
        rest = [part for _, _, own in cut for part in own]
        self.commit(stored, [*parts, *rest], [*inside, *(file for file, _, _ in cut)], step=step)
        return sum(file.n_rows or 0 for file in inside) + sum(n_rows for _, n_rows, _ in cut)

    def _map(
        self, task: Callable[[Iterable[Any]], Iterable[Any]], items: list[Any], files: list[StoredFile]
    ) -> list[Any]:
        is_little = len(files) <= _DRIVER_FILES and sum(file.size for file in files) <= _DRIVER_BYTES
        return list(task(items)) if is_little else self.cluster.map(items, task)

    @contextmanager
    def _committing(self, stored: StoredTable, step: tuple[str, int] | None = None) -> Iterator[dict[str, Any]]:
        self.require_lock(stored.table)
        self.changed[stored.table.name] = stored.table
        said = CommitProperties({"userMetadata": f"{STAMP}{self.n_entries}"}, 0, [Transaction(*step)] if step else None)
        with changing(stored.delta):
            yield {"commit_properties": said, "post_commithook_properties": _KEEP_LOG}

    def _by_spark(self, stored: StoredTable, change: Callable[[], None]) -> None:
        self.require_lock(stored.table)
        self.changed[stored.table.name] = stored.table
        change()


@contextmanager
def hold_lake(root: Location, wait_s: float = 0, cluster: Cluster | None = None) -> Iterator[Lake]:
    busy = f"{root}: another run is using this lake. Let it finish, or wait for it with --set lake.wait_s=3600."
    with locked(canonical(root), wait_s, busy) as is_held:
        yield Lake(root, is_held, cluster)


def _is_plain(stored: StoredTable) -> bool:
    """False if a user has turned on a feature that writers must honour, such as a constraint or the change feed."""
    return stored.delta.protocol().min_writer_version <= 2


def _declared(table: Table, rows: pa.Table) -> pa.Table:
    return rows.select(table.schema.names).cast(table.schema)


def _cut(
    root: str, files: Files, where: Where, own: Iterable[StoredFile]
) -> Iterator[tuple[StoredFile, int, list[Part]]]:
    """Each file that holds rows which meet the condition, their number, and files with its other rows."""
    for file in own:
        if n_rows := sum(map(len, files.scan_file(file, where, sorted(where.columns)))):
            writer = TableWriter(root)
            for rows in files.scan_file(file, ~where):
                writer.send(files.table, rows)
            yield file, n_rows, writer.finish().get(files.table.name, [])


def _to_merge(files: Sequence[StoredFile], fewest_files: int) -> list[list[StoredFile]]:
    """Small files that are neighbours in time, in groups that are each no longer small."""
    groups: list[list[StoredFile]] = []
    small = sorted((file for file in files if file.size < _SMALL_FILE_BYTES), key=lambda file: file.spans.ranges)
    for _, of_day in groupby(small, key=lambda file: file.day):
        if len(listed := list(of_day)) >= fewest_files:
            groups.append([])
            for file in listed:
                groups += [[]] * (sum(one.size for one in groups[-1]) >= _SMALL_FILE_BYTES)
                groups[-1].append(file)
    return [group for group in groups if len(group) > 1]


def _merge(root: str, files: Files, groups: Iterable[list[StoredFile]]) -> Iterator[Part]:
    for group in groups:
        pieces = [files.schema.empty_table(), *(rows for file in group for rows in files.scan_file(file))]
        yield from write_parts(root, files.table, pa.concat_tables(pieces))


def _partition(file: StoredFile | Part) -> dict[str, str | None]:
    return {"date": file.day.isoformat()} if file.day else {}


def _properties(table: Table) -> dict[str, str]:
    properties = {FORMAT_PROPERTY: str(table.format), "delta.enableDeletionVectors": "false"}
    properties["delta.checkpointInterval"] = "10"  # as Spark has it
    if table.indexed:
        return properties | {"delta.dataSkippingStatsColumns": ",".join(table.indexed)}
    return properties | {"delta.dataSkippingNumIndexedCols": "0"}
