"""Where an export goes, and in which format. The file appears only when it is whole."""

import gzip
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from pmuclean.errors import PmucleanError
from pmuclean.export.formats import WRITERS
from pmuclean.export.selection import Selection

_BY_SUFFIX = {".csv": "csv", ".parquet": "parquet", ".pq": "parquet"}


def format_of(target: Path) -> str | None:
    return _BY_SUFFIX.get(Path(target.name.lower().removesuffix(".gz")).suffix)


@contextmanager
def scratch_beside(target: Path) -> Iterator[Path]:
    """Beside the target, so that the last step is a rename; hidden, so that no run takes its files for input."""
    if target.is_dir() or not target.parent.is_dir():
        raise PmucleanError(f"{target}: cannot be written. Name a file in a folder that exists.")
    with tempfile.TemporaryDirectory(prefix=".pmuclean-", dir=target.parent) as scratch:
        yield Path(scratch)


def write_file(selection: Selection, target: Path, file_format: str, scratch: Path) -> None:
    draft = scratch / "draft"
    with draft.open("wb") as file:
        if target.suffix.lower() == ".gz":
            with gzip.GzipFile("", "wb", compresslevel=3, fileobj=file, mtime=0) as packed:
                WRITERS[file_format](selection, packed)
        else:
            WRITERS[file_format](selection, file)
    draft.replace(target)
