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
from contextlib import contextmanager
from pathlib import Path
from typing import Any
from urllib.parse import quote

import pyarrow.dataset as ds
from deltalake import DeltaTable, Schema
from deltalake.exceptions import CommitFailedError, TableNotFoundError
from pyarrow import fs

from pmuclean.errors import PmucleanError
from pmuclean.storage import s3
from pmuclean.storage.java import find_java
from pmuclean.storage.locations import Location, canonical, is_local, local_path, remote_uri
from pmuclean.storage.systems import locate, needs_hadoop

LOG = "_delta_log"

_LOG_FILE = re.compile(r"(\d{20})\.(json|checkpoint\..*)")
_LAST_CHECKPOINT = "_last_checkpoint"
_HIDING_FEATURES = {"columnMapping", "deletionVectors"}  # with them, the files alone do not tell the rows


class _Table(DeltaTable):
    where: str
    log_copy: Path | None = None

    def to_pyarrow_dataset(self, *arguments: Any, **options: Any) -> ds.Dataset:
        require_plain(self)
        if self.log_copy:
            system, path = locate(self.where)
            options.setdefault("filesystem", fs.SubTreeFileSystem(path, system))
        return super().to_pyarrow_dataset(*arguments, **options)


def require_plain(table: DeltaTable) -> None:
    """Refuse a table whose rows are not simply those of its Parquet files."""
    assert isinstance(table, _Table)
    features = _HIDING_FEATURES & set(table.protocol().reader_features or ())
    if table.metadata().configuration.get("delta.columnMapping.mode", "none") != "none":
        features.add("columnMapping")
    if features:
        name = f"delta.`{table.where.replace('`', '``')}`"
        cure = " ".join(f"ALTER TABLE {name} DROP FEATURE {feature};" for feature in sorted(features))
        raise PmucleanError(
            f"{table.where}: the table uses {' and '.join(sorted(features))}, which pmuclean and many BI tools cannot "
            f"read. Take that back in Spark SQL, which keeps every row: {cure}"
        )


def open_delta(location: Location) -> DeltaTable:
    """The latest version. Raises TableNotFoundError if there is none."""
    if address := _own_address(location):
        table = _Table(address[0], storage_options=address[1])
    else:
        table = _through_copied_log(*locate(location))
    table.where = canonical(location)
    return table


def create_delta(
    location: Location, schema: Schema, partitions: list[str], comment: str, properties: Mapping[str, str]
) -> DeltaTable:
    """An empty table."""
    with tempfile.TemporaryDirectory(prefix="pmuclean-log-") as scratch:
        address = _own_address(location)
        uri, options = address or (Path(scratch).as_uri(), None)
        described: dict[str, Any] = {"partition_by": partitions, "description": comment, "configuration": properties}
        DeltaTable.create(uri, schema, "ignore", storage_options=options, raise_if_key_not_exists=False, **described)
        if not address:
            _publish(canonical(location), sorted(Path(scratch, LOG).iterdir()))
    return open_delta(location)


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
        raise PmucleanError(
            f"{table.where}: the table refused a commit ({error}). It is unchanged; cure that, and run again."
        ) from None
    if table.log_copy:
        _publish(table.where, sorted(set(table.log_copy.iterdir()) - before))


def _own_address(location: Location) -> tuple[str, dict[str, str] | None] | None:
    """The URI and options with which `deltalake` reaches the place by itself, if it does."""
    if (uri := remote_uri(location)) is None:
        return local_path(location).as_uri(), None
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
            raise PmucleanError(f"{where}: another program changed the table at the same moment. Run again.")


def _last_checkpoint(log: fs.FileSystem) -> int:
    try:
        with log.open_input_file(_LAST_CHECKPOINT) as file:
            return int(json.loads(file.read())["version"])
    except (FileNotFoundError, ValueError):  # there is none yet, or it is being written
        return 0
