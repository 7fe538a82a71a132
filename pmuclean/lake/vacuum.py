"""Delete the files that were replaced long enough ago, and the log that is older than its retention.

Delta's own VACUUM will not do. A checkpoint forgets the files that were replaced before the retention of its day, and
VACUUM then judges them by when they were written. The commits still name them.
"""

import re
import time
from collections.abc import Iterator
from pathlib import PurePosixPath
from urllib.parse import unquote

from pyarrow.fs import FileInfo, FileSelector, FileSystem, FileType

from pmuclean.errors import PmucleanError
from pmuclean.lake.commits import Lake
from pmuclean.lake.reader import StoredTable, log_files, open_table, read_commit
from pmuclean.lake.schema import Table
from pmuclean.storage.systems import locate

FILES_KEPT, LOG_KEPT = "delta.deletedFileRetentionDuration", "delta.logRetentionDuration"
WEEK_HOURS = 168

_DEFAULT_HOURS = {FILES_KEPT: WEEK_HOURS, LOG_KEPT: 720}  # Delta's own
_HOURS = {"week": 168, "day": 24, "hour": 1, "minute": 1 / 60, "second": 1 / 3600, "millisecond": 0, "microsecond": 0}
_TERM = rf"\s*\+?(\d+(?:\.\d*)?)\s+({'|'.join(_HOURS)})s?"


def retention_hours(stored: StoredTable, name: str) -> float:
    """From a property such as `interval 2 weeks` or `365 days`, as Spark reads it."""
    text = stored.properties.get(name, f"{_DEFAULT_HOURS[name]} hours").lower().strip().removeprefix("interval")
    if not re.fullmatch(f"(?:{_TERM})+", text):
        raise PmucleanError(f"{stored.folder}: {name} is '{text}', which is no duration. Set it to one like '30 days'.")
    return sum(float(count) * _HOURS[unit] for count, unit in re.findall(_TERM, text))


def retain(lake: Lake, table: Table, hours: dict[str, int]) -> None:
    """Set the retentions that differ."""
    with lake.holding(table):
        if stored := open_table(lake.root, table, to_write=True):
            changed = {name: f"interval {n} hours" for name, n in hours.items() if n != retention_hours(stored, name)}
            if changed:
                lake.set_properties(stored, changed)


def vacuum(lake: Lake, table: Table, hours: float | None = None, dry_run: bool = False) -> tuple[int, int]:
    """Gives the number of files that were due, and their bytes. Without `hours`, the table's own retention counts."""
    with lake.holding(table):
        if (stored := open_table(lake.root, table)) is None:
            return 0, 0
        hours = retention_hours(stored, FILES_KEPT) if hours is None else hours
        (system, folder), log = locate(stored.folder), log_files(stored.folder)
        live = {_name(file.name) for file in stored.files().files}
        replaced_ms = {
            _name(action["remove"]["path"]): action["remove"].get("deletionTimestamp") or info.mtime_ns // 10**6
            for version, info in log
            if info.base_name[20:] == ".json"
            for action in read_commit(stored.folder, version)
            if "remove" in action
        }
        listed = list(_contents(system, folder))
        filled = {PurePosixPath(info.path).parent for info in listed}
        due = [
            info
            for info in listed
            if info.is_file and info.base_name not in live
            if max(info.mtime_ns // 10**6, replaced_ms.get(info.base_name, 0)) < (time.time() - hours * 3600) * 1000
        ]
        if not dry_run:
            lake.require_lock(table)
            log_hours = max(retention_hours(stored, name) for name in _DEFAULT_HOURS)
            for info in (*due, *_expired(log, max(hours, log_hours))):
                system.delete_file(info.path)
            for info in listed:
                if info.type == FileType.Directory and PurePosixPath(info.path) not in filled:
                    system.delete_dir(info.path)
    return len(due), sum(info.size for info in due)


def _expired(log: list[tuple[int, FileInfo]], hours: float) -> list[FileInfo]:
    """All before the last checkpoint that is itself older than that."""
    old = [
        version
        for version, info in log
        if ".checkpoint." in info.base_name and info.mtime_ns / 1e9 < time.time() - hours * 3600
    ]
    return [info for version, info in log if version < max(old, default=0)]


def _contents(system: FileSystem, folder: str) -> Iterator[FileInfo]:
    """All that Delta's VACUUM would look at."""
    for info in system.get_file_info(FileSelector(folder)):
        if not info.base_name.startswith((".", "_")) or info.base_name == "_change_data":
            yield info
            if info.type == FileType.Directory:
                yield from _contents(system, info.path)


def _name(uri: str) -> str:
    return unquote(uri.rpartition("/")[2])
