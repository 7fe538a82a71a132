"""Bytes that can be read more than once, whether they lie on a disk or inside an archive."""

import bz2
import gzip
import hashlib
import lzma
import re
import zipfile
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, contextmanager
from dataclasses import dataclass
from functools import partial
from pathlib import PurePosixPath
from typing import IO, Any

from pyarrow.fs import FileSelector

from pmuclean.errors import PmucleanError
from pmuclean.readers.find import is_passed_over, with_suffixes
from pmuclean.readers.limits import BLOCK_BYTES, check_unpacked
from pmuclean.readers.source import Ledger, Source
from pmuclean.storage.inputs import locate_input

_PACKERS: dict[bytes, Callable[[IO[bytes]], Any]] = {
    b"\x1f\x8b": gzip.open,
    b"BZh91AY": bz2.open,
    b"\xfd7zXZ": lzma.open,
}


@dataclass(frozen=True)
class File:
    path: str  # for a member of an archive, the archive's path and then its own
    open: Callable[[], AbstractContextManager[IO[bytes]]]
    size: int  # on disk, packed
    neighbour: Callable[[str], "File | None"] = lambda path: None

    @property
    def suffix(self) -> str:
        return PurePosixPath(self.path).suffix.lower()

    def head(self, n_bytes: int) -> bytes:
        with self.open() as stream:
            return stream.read(n_bytes)

    def blocks(self, offset: int = 0) -> Iterator[bytes]:
        with self.open() as stream:
            stream.seek(offset)
            n_bytes = 0
            while block := stream.read(BLOCK_BYTES):
                check_unpacked(n_bytes := n_bytes + len(block), self.size)
                yield block

    def partner(self, suffix: str) -> "File | None":
        """The file of the same name with another three-letter suffix."""
        return next(filter(None, map(self.neighbour, with_suffixes(self.path, suffix))), None)


def stored(path: str) -> File | None:
    """The file at a path or URI; None if there is none."""
    system, inner = locate_input(path)
    info = system.get_file_info(inner)
    return File(path, partial(system.open_input_file, inner), info.size, stored) if info.is_file else None


def content_digest(source: Source) -> str:
    """The SHA-256 of a file, or of both of a COMTRADE pair. Of a Delta table, that of its files' names."""
    if source.problem:
        raise PmucleanError(f"{source.path}: {source.problem}")
    digest, (system, path) = hashlib.sha256(), locate_input(source.path)
    try:
        if file := stored(source.path):
            for part in filter(None, [file, file.partner(".dat") if file.suffix == ".cfg" else None]):
                for block in part.blocks():
                    digest.update(block)
        else:
            listed = system.get_file_info(FileSelector(path, recursive=True))
            digest.update(repr(sorted((info.base_name, info.size) for info in listed if info.is_file)).encode())
    except OSError as error:
        raise PmucleanError(
            f"{source.path}: cannot be opened ({error}). Check that it is there, and your access."
        ) from None
    return digest.hexdigest()


def unpacked(file: File) -> File:
    """The content of a gzip, bzip2 or xz file; any other file as it is."""
    head = file.head(8)
    unpack = next((unpack for magic, unpack in _PACKERS.items() if head.startswith(magic)), None)
    if unpack is None:
        return file

    @contextmanager
    def open_unpacked() -> Iterator[IO[bytes]]:
        with file.open() as packed, unpack(packed) as stream:
            yield stream

    return File(re.sub(r"(?i)\.(gz|gzip|bz2|xz)$", "", file.path), open_unpacked, file.size)


def members(file: File, archive: zipfile.ZipFile, ledger: Ledger) -> list[File]:
    """The recordings in an open zip archive, by name; two may have one. A COMTRADE pair is given by its .cfg."""
    check_unpacked(sum(entry.file_size for entry in archive.infolist()), file.size)
    layers: list[dict[str, File]] = []  # a name's second member is in the second
    for entry in (entry for entry in archive.infolist() if not entry.is_dir()):
        if is_passed_over(PurePosixPath(entry.filename).name):
            ledger.ignore(f"member {entry.filename}", is_wanted=False)
            continue
        path = f"{file.path}/{entry.filename}"
        if (held := next((layer for layer in layers if path not in layer), None)) is None:
            layers.append(held := {})
        held[path] = File(path, partial(archive.open, entry), file.size, held.get)
    listed = (member for held in layers for _, member in sorted(held.items()))
    return [member for member in listed if not (member.suffix == ".dat" and member.partner(".cfg"))]
