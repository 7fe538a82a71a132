"""Turn files, folders and globs, at paths or URIs, into sources, by their names alone."""

import glob
import os
import re
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from fnmatch import fnmatchcase
from pathlib import PurePosixPath

import pyarrow as pa
from pyarrow.fs import FileInfo, FileSelector, FileSystem, FileType

from pmuclean.errors import PmucleanError
from pmuclean.readers.source import Source
from pmuclean.storage.inputs import locate_input, on_disk
from pmuclean.storage.locations import LAKE_SIGNS, local_path, remote_uri

_PASSED_OVER = re.compile(
    r"""
      \..* | ~\$.* | .*~ | _[^.]* | thumbs\.db                                       # hidden, lock and marker files
    | .*\.(part|partial|filepart|crdownload|download|tmp|temp|_copying_|lock|bak|swp)  # still being written
    | (licen[cs]e|readme|copying|notice|notes|changelog|citation|(md5|sha\d+)sums?)
      (\.\w+ | [-_.](?!.*\.(csv|tsv|dat|cfg|cff|pdat|mat|xls.?|ods|parquet|pq|bin|pcap(ng)?|zip|gz|bz2|xz)$).*)?
    | .*\.(md|rst|pdf|docx?|pptx?|html?|png|jpe?g|gif|svg|bmp|tiff?|fig)
    | .*\.(toml|ya?ml|json|xml|ini|log|hdr|inf|crc|md5|sha\d+|py|ipynb|m|sh)
    """,
    re.IGNORECASE | re.VERBOSE | re.DOTALL,
)
_PASSED_FOLDER = re.compile(r"\.|__|_temporary|_spark_metadata|lost\+found$|System Volume Information$|\$RECYCLE")


def find_sources(inputs: Sequence[str], skipped: list[str] | None = None) -> list[Source]:
    """The sources in files, folders (at any depth) and globs, sorted by path. No content is read.

    What is passed over for its name is added to `skipped`.
    """
    found: dict[str, Source] = {}
    for name in inputs:
        try:
            found |= {source.path: source for source in _expand(name, [] if skipped is None else skipped)}
        except (OSError, ValueError, pa.ArrowException) as error:
            raise PmucleanError(f"{name}: cannot be listed ({error}). Check the path and your access to it.") from None
    if not found:
        raise PmucleanError(f"{', '.join(inputs)}: no data files found. Check the path.")
    return [found[path] for path in sorted(found)]


def is_passed_over(name: str) -> bool:
    """Whether a file met in a folder or archive is plainly not a recording."""
    return bool(_PASSED_OVER.fullmatch(name))


def with_suffixes(path: str, suffix: str) -> list[str]:
    """The names that the other half of a COMTRADE pair may have."""
    return [path[:-4] + suffix, path[:-4] + suffix.upper()]


def _expand(name: str, skipped: list[str]) -> Iterator[Source]:
    if not name:
        raise PmucleanError("An input path is empty. Name a file, a folder or a glob.")
    system, path = locate_input(name)
    uri = remote_uri(name)
    walk = _Walk(system, path.removesuffix(uri.path).rstrip("/") if uri else "", uri.root if uri else "", skipped)
    info = system.get_file_info(path)
    if info.type == FileType.File:
        yield walk.file(info)
    elif info.type == FileType.Unknown:
        yield from walk.entry(info)
    elif info.type == FileType.Directory:
        if walk.is_lake(path):
            raise PmucleanError(f"{name}: is a pmuclean lake. Name the folder of recordings, or its table `cleaned`.")
        yield from walk.folder(path)
    elif glob.has_magic(name):
        for match in walk.matches(path) if uri else system.get_file_info(_local_matches(name)):
            parents = [str(parent) for parent in PurePosixPath(match.path).parents if parent.name or not uri]
            if not any(map(walk.holds_tables, parents)):
                yield from walk.entry(match)
    else:
        raise PmucleanError(f"{name}: no such file or folder. Check the path.")


def _local_matches(pattern: str) -> list[str]:
    # A relative pattern stays relative, for the working directory's own name may look like a pattern.
    spelled = local_path(pattern) if pattern.startswith(("~", "file:")) else pattern
    return [locate_input(match)[1] for match in sorted(glob.glob(str(spelled), recursive=True))]  # noqa: PTH207


class _Walk:
    """On an object store every question is a request, so a folder's listing answers all that it can."""

    def __init__(self, system: FileSystem, top: str, root: str, skipped: list[str]) -> None:
        """`top` is the file system's own name for what users call `root`: a scheme with its bucket or host."""
        self._system, self._top, self._root, self._skipped = system, top, root, skipped
        self._visited: set[str] = set()
        self._holds_tables: dict[str, bool] = {}

    def is_delta(self, path: str) -> bool:
        return bool(self._system.get_file_info(f"{path.rstrip('/')}/_delta_log").type == FileType.Directory)

    def is_lake(self, path: str) -> bool:
        return any(self.is_delta(f"{path.rstrip('/')}/{table}") for table in LAKE_SIGNS)

    def holds_tables(self, path: str) -> bool:
        if path not in self._holds_tables:
            self._holds_tables[path] = self.is_lake(path) or self.is_delta(path)
        return self._holds_tables[path]

    def entry(self, info: FileInfo, siblings: Mapping[str, FileInfo] | None = None) -> Iterator[Source]:
        is_folder = info.type == FileType.Directory
        if _PASSED_FOLDER.match(info.base_name) if is_folder else is_passed_over(info.base_name):
            self._skipped.append(self._source(info.path, []).path)
        elif info.is_file:
            yield self.file(info, siblings)
        elif not is_folder:
            yield self._unopened(info.path, "it is a dead link, or no ordinary file")
        else:
            try:
                yield from self.folder(info.path)
            except OSError as error:
                yield self._unopened(info.path, error.strerror or str(error))

    def _unopened(self, path: str, cause: str) -> Source:
        return replace(self._source(path, []), problem=f"cannot be opened ({cause}). Mend it, or move it away.")

    def folder(self, path: str) -> Iterator[Source]:
        target = path if self._root else os.path.realpath(on_disk(path))  # a link may lead back up
        if target in self._visited:
            return
        self._visited.add(target)
        listed = {info.path: info for info in self._list(path)}
        folders = {info.base_name for info in listed.values() if info.type == FileType.Directory}
        if folders.intersection(LAKE_SIGNS) and self.is_lake(path):
            return
        if "_delta_log" in folders:
            parts = self._system.get_file_info(FileSelector(path, recursive=True))
            yield self._source(path, [part for part in parts if part.is_file])
        else:
            for info in listed.values():
                yield from self.entry(info, listed)

    def file(self, info: FileInfo, siblings: Mapping[str, FileInfo] | None = None) -> Source:
        if other_suffix := {".cfg": ".dat", ".dat": ".cfg"}.get(info.path[-4:].lower()):
            names = with_suffixes(info.path, other_suffix)
            for other in map(siblings.get if siblings else self._system.get_file_info, names):
                if other and other.is_file:
                    return self._source((other if other_suffix == ".cfg" else info).path, [info, other])
        return self._source(info.path, [info])

    def matches(self, pattern: str) -> Iterator[FileInfo]:
        """What `glob` would find, for a file system that it does not reach."""
        names = pattern.split("/")
        n_plain = next(index for index, name in enumerate(names) if glob.has_magic(name))
        start = self._system.get_file_info("/".join(names[:n_plain]) or "/")
        return self._matches(start, names[n_plain:])

    def _matches(self, info: FileInfo, names: list[str]) -> Iterator[FileInfo]:
        if not names:
            yield info
        elif info.type == FileType.Directory:
            if names[0] == "**":
                yield from self._matches(info, names[1:])
            for child in self._list(info.path):
                if fnmatchcase(child.base_name, names[0]) and not child.base_name.startswith("."):
                    yield from self._matches(child, names if names[0] == "**" else names[1:])

    def _list(self, folder: str) -> list[FileInfo]:
        return sorted(self._system.get_file_info(FileSelector(folder)), key=lambda info: info.path)

    def _source(self, path: str, parts: list[FileInfo]) -> Source:
        modified_ns = max((part.mtime_ns or 0 for part in parts), default=0)
        return Source(self._root + path.removeprefix(self._top), sum(part.size for part in parts), modified_ns)
