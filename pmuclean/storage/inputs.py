"""The folders of this machine as landing folders have them: with dead links, and names that are not UTF-8.

Arrow's own client fails on a whole folder for one such name. Here it is taken for Latin-1, so every path is text.
"""

import os
import stat
from pathlib import Path
from typing import Any

import pyarrow as pa
from pyarrow.fs import FileInfo, FileSelector, FileType

from pmuclean.storage.locations import is_local
from pmuclean.storage.systems import locate


def locate_input(location: str) -> tuple[Any, str]:
    """Like `locate`, for a place that is only listed and read."""
    system, path = locate(location)
    return (_Folders(), as_text(path)) if is_local(location) else (system, path)


def as_text(path: str) -> str:
    return "/".join(
        os.fsencode(name).decode("latin-1") if any("\udc80" <= c <= "\udcff" for c in name) else name
        for name in path.split("/")
    )


def on_disk(text: str) -> Path:
    """The reverse of `as_text`."""
    path = Path(text)
    if text.isascii() or os.path.lexists(path):
        return path
    parent = on_disk(str(path.parent))
    latin = parent / os.fsdecode(path.name.encode("latin-1", "replace"))
    return latin if os.path.lexists(latin) and not os.path.lexists(parent / path.name) else parent / path.name


class _Folders:
    def get_file_info(self, wanted: Any) -> Any:
        if isinstance(wanted, str):
            return _info(on_disk(wanted))
        if not isinstance(wanted, FileSelector):
            return [self.get_file_info(path) for path in wanted]
        folder = on_disk(wanted.base_dir)
        listed = {path: _info(path) for path in (folder.rglob("*") if wanted.recursive else folder.iterdir())}
        # One whose name, as text, is that of another file cannot be opened by it.
        twins = [path for path, info in listed.items() if on_disk(info.path) != path]
        return [
            FileInfo(f"{own.path} (Latin-1)", FileType.Unknown) if path in twins else own
            for path, own in listed.items()
        ]

    def open_input_file(self, path: str) -> Any:
        found = on_disk(path)
        return pa.OSFile(path) if str(found) == path else pa.PythonFile(found.open("rb"), "r")


def _info(path: Path) -> FileInfo:
    try:
        found = path.stat()
    except OSError:
        return FileInfo(as_text(str(path)), FileType.Unknown if os.path.lexists(path) else FileType.NotFound)
    kind = {stat.S_IFREG: FileType.File, stat.S_IFDIR: FileType.Directory}.get(
        stat.S_IFMT(found.st_mode), FileType.Unknown
    )
    return FileInfo(as_text(str(path)), kind, mtime_ns=found.st_mtime_ns, size=found.st_size)
