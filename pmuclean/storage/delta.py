"""Open and change a Delta table without Spark, on any file system.

`deltalake` has clients for folders and object stores. For what only Hadoop reaches, it works on a copy of the log.
"""

import json
import re
import shutil
import tempfile
import uuid
import weakref
from collections.abc import Iterator, Mapping
from contextlib import contextmanager, suppress
from functools import cache
from pathlib import Path
from typing import Any
from urllib.parse import quote

import pyarrow.dataset as ds
from deltalake import DeltaTable, Schema
from deltalake.exceptions import CommitFailedError, DeltaError, TableNotFoundError
from pyarrow import fs

from pmuclean.errors import PmucleanError
from pmuclean.storage import s3
from pmuclean.storage.java import find_java
from pmuclean.storage.locations import Location, canonical, is_local, local_path, remote_uri
from pmuclean.storage.systems import locate, needs_hadoop

LOG = "_delta_log"

_LOG_FILE = re.compile(r"(\d{20})\.(json|checkpoint\..*)")
_LAST_CHECKPOINT = "_last_checkpoint"
# With any other feature for readers, the files alone may not tell the rows.
_HARMLESS_FEATURES = {"timestampNtz", "v2Checkpoint", "vacuumProtocolCheck", "variantType", "variantType-preview"}


class Overtaken(PmucleanError):
    """Another program committed first."""

    def __init__(self, where: str) -> None:
        super().__init__(f"{where}: another program changed the table at the same moment. Run again.")


class _Table(DeltaTable):
    where: str
    log_copy: Path | None = None

    def to_pyarrow_dataset(self, *arguments: Any, **options: Any) -> ds.Dataset:
        if self.log_copy:
            system, path = locate(self.where)
            options.setdefault("filesystem", fs.SubTreeFileSystem(path, system))
        return super().to_pyarrow_dataset(*arguments, **options)


def open_delta(location: Location, to_write: bool = False) -> DeltaTable:
    """The latest version, if its rows are simply those of its files. Raises TableNotFoundError if there is none."""
    where = canonical(location)
    try:
        address = _own_address(location, to_write)
        table = _Table(address[0], storage_options=address[1]) if address else _through_copied_log(*locate(location))
    except DeltaError as error:
        if unknown := re.search(r"""feature\W+(?:Unknown\W+)?(\w+)""", str(error), re.IGNORECASE):
            raise _unreadable(where, {unknown[1]}) from None
        raise
    features = set(table.protocol().reader_features or ()) - _HARMLESS_FEATURES
    if table.metadata().configuration.get("delta.columnMapping.mode", "none") != "none":
        features.add("columnMapping")
    if features:
        raise _unreadable(where, features)
    table.where = where
    return table


def _unreadable(where: str, features: set[str]) -> PmucleanError:
    name = f"delta.`{where.replace('`', '``')}`"
    cure = " ".join(f"ALTER TABLE {name} DROP FEATURE {feature};" for feature in sorted(features))
    return PmucleanError(
        f"{where}: the table uses {' and '.join(sorted(features))}, which pmuclean and many BI tools cannot read. "
        f"Take that back in Spark SQL, which keeps every row: {cure}"
    )


@cache
def has_hard_links(folder: Path) -> bool:
    """`deltalake` commits by one, which SMB shares and most FUSE mounts refuse."""
    with tempfile.TemporaryDirectory(prefix=".pmuclean-", dir=folder) as scratch:
        Path(scratch, "file").touch()
        with suppress(OSError):
            Path(scratch, "link").hardlink_to(Path(scratch, "file"))
        return Path(scratch, "link").exists()


def create_delta(
    location: Location, schema: Schema, partitions: list[str], comment: str, properties: Mapping[str, str]
) -> None:
    """An empty table."""
    with tempfile.TemporaryDirectory(prefix="pmuclean-log-") as scratch:
        address = _own_address(location, to_write=True)
        uri, options = address or (Path(scratch).as_uri(), None)
        described: dict[str, Any] = {"partition_by": partitions, "description": comment, "configuration": properties}
        DeltaTable.create(uri, schema, "ignore", storage_options=options, raise_if_key_not_exists=False, **described)
        if not address:
            _publish(canonical(location), sorted(Path(scratch, LOG).iterdir()))


@contextmanager
def changing(table: DeltaTable) -> Iterator[None]:
    """Around each commit to a table from `open_delta`."""
    assert isinstance(table, _Table)
    if is_local(table.where):  # Hadoop's checksum of that file would no longer fit it
        Path(table.where, LOG, f".{_LAST_CHECKPOINT}.crc").unlink(missing_ok=True)
    before = set(table.log_copy.iterdir()) if table.log_copy else set()
    try:
        yield
    except CommitFailedError as error:
        if open_delta(table.where).version() > table.version():
            raise Overtaken(table.where) from None
        raise PmucleanError(
            f"{table.where}: the table refused a commit ({error}). It is unchanged; cure that, and run again."
        ) from None
    if table.log_copy:
        _publish(table.where, sorted(set(table.log_copy.iterdir()) - before))


def _own_address(location: Location, to_write: bool) -> tuple[str, dict[str, str] | None] | None:
    """The URI and options with which `deltalake` reaches the place by itself, if it does."""
    if (uri := remote_uri(location)) is None:
        renames = to_write and not has_hard_links(local_path(location).parent)  # safe only under the lake's lock
        return local_path(location).as_uri(), {"allow_unsafe_rename": "true"} if renames else None
    if needs_hadoop(uri) and (uri.scheme != "hdfs" or find_java()):  # `deltalake` has a plain HDFS client, too
        return None
    return uri.root + quote(uri.path), s3.deltalake_options() if uri.scheme in s3.SCHEMES else None


def _through_copied_log(system: fs.FileSystem, path: str) -> _Table:
    """The log is copied from its last checkpoint on."""
    log = fs.SubTreeFileSystem(f"{path}/{LOG}", system)
    since = _last_checkpoint(log)
    names = [info.base_name for info in log.get_file_info(fs.FileSelector("", allow_not_found=True))]
    names = [name for name in names if (found := _LOG_FILE.fullmatch(name)) and int(found[1]) >= since]
    if not names:
        raise TableNotFoundError(path)
    folder = Path(tempfile.mkdtemp(prefix="pmuclean-log-"))
    try:
        (folder / LOG).mkdir()
        for name in names:
            with log.open_input_file(name) as source, (folder / LOG / name).open("wb") as copy:
                shutil.copyfileobj(source, copy)
        table = _Table(folder.as_uri())
    except BaseException:
        shutil.rmtree(folder)
        raise
    weakref.finalize(table, shutil.rmtree, folder, ignore_errors=True)
    table.log_copy = folder / LOG
    return table


def _publish(where: str, files: list[Path]) -> None:
    """Add files to the real log as Delta does on HDFS: each is written aside, then renamed unless its name is taken."""
    system, path = locate(f"{where}/{LOG}")
    for file in sorted(files, key=lambda file: file.suffix != ".json"):  # the commit, then its checkpoint
        with system.open_output_stream(aside := f"{path}/.{file.name}.{uuid.uuid4()}.tmp") as copy:
            copy.write(file.read_bytes())
        if file.name == _LAST_CHECKPOINT:
            system.move(aside, f"{path}/{file.name}")
        elif not system.handler.rename_new(aside, f"{path}/{file.name}"):
            system.delete_file(aside)
            raise Overtaken(where)


def _last_checkpoint(log: fs.FileSystem) -> int:
    try:
        with log.open_input_file(_LAST_CHECKPOINT) as file:
            return int(json.loads(file.read())["version"])
    except (FileNotFoundError, ValueError):  # there is none yet, or it is being written
        return 0
