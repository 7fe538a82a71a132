"""Delete the files that were replaced long enough ago, and no others.

Delta's VACUUM ignores its hours unless they are 0, and goes by a property of the table. Raising that is not enough
either: a checkpoint forgets the files that were replaced before the old retention, and VACUUM then judges them by when
they were written. The commits still name them. So the files are chosen here, and VACUUM gets only those to look at.
"""

import json
import time
from collections.abc import Iterator
from pathlib import PurePosixPath
from urllib.parse import quote, unquote

import pyarrow as pa
from pyarrow.fs import FileInfo, FileSelector, FileSystem, FileType

from pmuclean.lake.schema import Table
from pmuclean.spark.delta_log import retention_hours
from pmuclean.spark.hadoop import locate as locate_in_hadoop
from pmuclean.spark.lake import Lake
from pmuclean.spark.lock import require_lease
from pmuclean.storage.delta import LOG, open_delta
from pmuclean.storage.systems import locate

WEEK_HOURS = 168  # Delta's own retention

_INVENTORY = pa.schema({"path": pa.string(), "length": pa.int64(), "isDir": pa.bool_(), "modificationTime": pa.int64()})


def retain(lake: Lake, table: Table, hours: int) -> None:
    """Have the table keep replaced files, and its log, for so long. Less than a week is not made a habit."""
    files_hours, log_hours = retention_hours(lake.spark, lake.path(table))
    wanted = {"deletedFile": hours >= WEEK_HOURS and hours != files_hours, "log": hours > log_hours}
    changes = [f"'delta.{what}RetentionDuration' = 'interval {hours} hours'" for what, due in wanted.items() if due]
    if changes:
        lake.spark.sql(f"ALTER TABLE {lake.sql_name(table)} SET TBLPROPERTIES ({', '.join(changes)})")


def vacuum(lake: Lake, table: Table, hours: int | None) -> int:
    """Gives the number of files that were due. Without `hours`, the table's own retention counts."""
    own_hours = retention_hours(lake.spark, lake.path(table))[0]
    kept_hours = own_hours if hours is None else hours
    system, folder = locate(f"{lake.root}/{table.name}")
    live = {_name(uri) for uri in open_delta(f"{lake.root}/{table.name}").file_uris()}
    replaced_ms = dict(_replacements(system, folder))
    listed = list(_contents(system, folder))
    filled = {PurePosixPath(info.path).parent for info in listed}

    def is_due(info: FileInfo) -> bool:
        if info.type == FileType.Directory:
            return PurePosixPath(info.path) not in filled
        # Only Delta knows when a deletion vector was last needed, and it is not asked if the hours are short.
        limit = own_hours if kept_hours and info.base_name.startswith("deletion_vector") else kept_hours
        last_needed_ms = max(info.mtime_ns // 10**6, replaced_ms.get(info.base_name, 0))
        return info.base_name not in live and last_needed_ms < (time.time() - limit * 3600) * 1000

    due = list(filter(is_due, listed))
    if due:
        _delete(lake, table, {info.path.removeprefix(folder): info for info in due}, kept_hours < own_hours)
    return sum(info.is_file for info in due)


def _delete(lake: Lake, table: Table, due: dict[str, FileInfo], early: bool) -> None:
    """Delta checks again that the table's present version needs none of them."""
    files, path = locate_in_hadoop(lake.spark, lake.path(table))
    base = files.makeQualified(path).toString()
    rows = [
        {"path": base + quote(name, "/="), "length": info.size or 0, "isDir": not info.is_file, "modificationTime": 0}
        for name, info in due.items()
    ]
    lake.spark.createDataFrame(pa.Table.from_pylist(rows, _INVENTORY)).createOrReplaceTempView("pmuclean_due")
    require_lease(lake.root)
    # The lake is locked, so no writer has files that a short retention could take away.
    lake.spark.conf.set("spark.databricks.delta.retentionDurationCheck.enabled", "false")
    hours = "RETAIN 0 HOURS" if early else ""
    lake.spark.sql(f"VACUUM {lake.sql_name(table)} USING INVENTORY (SELECT * FROM pmuclean_due) {hours}")


def _replacements(system: FileSystem, folder: str) -> Iterator[tuple[str, int]]:
    """Each file that a commit removed, and when (ms since 1970), in the order of the commits."""
    for commit in sorted(system.get_file_info(FileSelector(f"{folder}/{LOG}")), key=lambda info: info.path):
        if commit.extension == "json" and not commit.base_name.startswith("."):
            with system.open_input_file(commit.path) as file:
                actions = [json.loads(line) for line in file.read().splitlines() if b'"remove"' in line]
            for removal in filter(None, (action.get("remove") for action in actions)):
                yield _name(removal["path"]), removal.get("deletionTimestamp") or commit.mtime_ns // 10**6


def _contents(system: FileSystem, folder: str) -> Iterator[FileInfo]:
    """All that VACUUM may delete."""
    for info in system.get_file_info(FileSelector(folder)):
        if not info.base_name.startswith((".", "_")) or info.base_name == "_change_data":
            yield info
            if info.type == FileType.Directory:
                yield from _contents(system, info.path)


def _name(uri: str) -> str:
    return unquote(uri.rpartition("/")[2])
