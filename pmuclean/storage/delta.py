"""Open a Delta table without Spark, on any file system."""

import json
import re
import shutil
import tempfile
import weakref
from pathlib import Path
from typing import Any
from urllib.parse import quote

import pyarrow.dataset as ds
from deltalake import DeltaTable
from deltalake.exceptions import DeltaProtocolError, TableNotFoundError
from pyarrow import fs

from pmuclean.errors import PmucleanError
from pmuclean.storage import s3
from pmuclean.storage.java import find_java
from pmuclean.storage.locations import Location, canonical, local_path, remote_uri
from pmuclean.storage.systems import locate, needs_hadoop

LOG = "_delta_log"

_LOG_FILE = re.compile(r"(\d{20})\.(json|checkpoint\..*)")
_LAST_CHECKPOINT = "_last_checkpoint"


class _Table(DeltaTable):
    where: str
    files: fs.FileSystem | None = None  # where the rows are, if the log is a copy

    def to_pyarrow_dataset(self, *arguments: Any, **options: Any) -> ds.Dataset:
        options.setdefault("filesystem", self.files)
        try:
            return super().to_pyarrow_dataset(*arguments, **options)
        except DeltaProtocolError:
            features = sorted(self.protocol().reader_features or ["columnMapping"])
            name = f"delta.`{self.where.replace('`', '``')}`"
            cure = " ".join(f"ALTER TABLE {name} DROP FEATURE {feature};" for feature in features)
            raise PmucleanError(
                f"{self.where}: the table uses {' and '.join(features)}, which pmuclean and many BI tools cannot read. "
                f"Take that back in Spark SQL, which keeps every row: {cure}"
            ) from None


def open_delta(location: Location) -> DeltaTable:
    """The latest version. Raises TableNotFoundError if there is none."""
    uri = remote_uri(location)
    if uri is None:
        table = _Table(local_path(location).as_uri())
    elif needs_hadoop(uri) and (uri.scheme != "hdfs" or find_java()):  # `deltalake` has a plain HDFS client, too
        table = _through_copied_log(*locate(location))
    else:
        options = s3.deltalake_options() if uri.scheme in s3.SCHEMES else None
        table = _Table(uri.root + quote(uri.path), storage_options=options)
    table.where = canonical(location)
    return table


def _through_copied_log(system: fs.FileSystem, path: str) -> _Table:
    """`deltalake` takes a file system for the rows, but not for the log. That is copied from its last checkpoint."""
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
    table.files = fs.SubTreeFileSystem(path, system)
    return table


def _last_checkpoint(log: fs.FileSystem) -> int:
    try:
        with log.open_input_file(_LAST_CHECKPOINT) as file:
            return int(json.loads(file.read())["version"])
    except (FileNotFoundError, ValueError):  # there is none yet, or it is being written
        return 0
