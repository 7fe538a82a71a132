"""Any of Hadoop's file systems as an Arrow file system. Files are streamed, so memory does not grow with them."""

import io
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from functools import partial
from typing import Any

import pyarrow as pa
from py4j.protocol import Py4JError, Py4JJavaError
from pyarrow.fs import FileInfo, FileSelector, FileSystemHandler, FileType

from pmuclean.storage.hadoop import Client

_BUFFER_BYTES = 2**18  # a call into the JVM costs about as much as copying this


@contextmanager
def _os_errors() -> Iterator[None]:
    """Java's exceptions as Python's."""
    try:
        yield
    except Py4JJavaError as error:
        said = error.java_exception.toString().splitlines()[0]
        kind, _, cause = said.partition(": ")
        if "No FileSystem for scheme" in cause or "ClassNotFoundException" in said:
            cause += "; Spark lacks the connector for this file system, see docs/operations.md"
        raise (FileNotFoundError if kind == "java.io.FileNotFoundException" else OSError)(cause or kind) from None
    except Py4JError as error:
        raise OSError(f"Hadoop's client stopped: {error}") from None


class _Java:
    """Looked up once, since each dot is a search of the JVM's class path."""

    def __init__(self, jvm: Any) -> None:
        self.path = jvm.org.apache.hadoop.fs.Path
        self.file_input, self.file_output = jvm.java.io.FileInputStream, jvm.java.io.FileOutputStream
        self.buffered = jvm.java.io.BufferedOutputStream
        self.copy_part = jvm.org.apache.commons.io.IOUtils.copyLarge
        self.copy_all = jvm.org.apache.hadoop.io.IOUtils.copyBytes


class HadoopFiles(FileSystemHandler):
    """Paths are those below `root`, which is a scheme and an authority."""

    def __init__(self, client: Client, root: str) -> None:
        self._java, self._root = _Java(client.jvm), root
        with _os_errors():
            self._files = client.locate(f"{root}/")[0]

    def get_type_name(self) -> str:
        return "hadoop"

    def normalize_path(self, path: str) -> str:
        return path

    def get_file_info(self, paths: list[str]) -> list[FileInfo]:
        return [self._look_up(path) for path in paths]

    def get_file_info_selector(self, selector: FileSelector) -> list[FileInfo]:
        if selector.allow_not_found and self._look_up(selector.base_dir).type == FileType.NotFound:
            return []
        return list(self._list(selector.base_dir, selector.recursive))

    @_os_errors()
    def open_input_file(self, path: str) -> pa.NativeFile:
        if (size := self._look_up(path).size) is None:
            raise FileNotFoundError(f"{self._root}{path} does not exist")
        reader = _Reader(self._java, self._files.open(self._path(path)), size)
        return pa.PythonFile(io.BufferedReader(reader, _BUFFER_BYTES), "r")

    open_input_stream = open_input_file

    @_os_errors()
    def open_output_stream(self, path: str, metadata: Any) -> pa.NativeFile:
        return pa.PythonFile(_Writer(self._files, self._path(path), self._java), "w")

    @_os_errors()
    def create_dir(self, path: str, recursive: bool) -> None:
        self._files.mkdirs(self._path(path))

    @_os_errors()
    def delete_dir(self, path: str) -> None:
        self._files.delete(self._path(path), True)

    @_os_errors()
    def delete_file(self, path: str) -> None:
        self._files.delete(self._path(path), False)

    @_os_errors()
    def move(self, src: str, dest: str) -> None:
        self.delete_file(dest)  # Hadoop renames onto nothing that exists
        if not self._files.rename(self._path(src), self._path(dest)):
            raise OSError(f"{self._root}{src} cannot be renamed")

    @_os_errors()
    def rename_new(self, src: str, dest: str) -> bool:
        """False if the new name is taken. On HDFS that is one atomic step."""
        return not self._files.exists(self._path(dest)) and self._files.rename(self._path(src), self._path(dest))

    def _unused(self, *_: Any, **__: Any) -> None:
        raise NotImplementedError

    copy_file = open_append_stream = delete_dir_contents = delete_root_dir_contents = _unused

    def _path(self, path: str) -> Any:
        return self._java.path(f"{self._root}/{path.strip('/')}")

    def _look_up(self, path: str) -> FileInfo:
        with suppress(FileNotFoundError), _os_errors():
            if self._files.exists(where := self._path(path)):  # PySpark takes 40 ms to translate an exception
                return _info(path, self._files.getFileStatus(where))
        return FileInfo(path, FileType.NotFound)

    def _list(self, folder: str, recursive: bool) -> Iterator[FileInfo]:
        with _os_errors():
            entries = self._files.listStatus(self._path(folder))
            infos = [_info(f"{folder.rstrip('/')}/{entry.getPath().getName()}", entry) for entry in entries]
        for info in infos:
            yield info
            if recursive and info.type == FileType.Directory:
                yield from self._list(info.path, recursive)


def _info(path: str, status: Any) -> FileInfo:
    kind = FileType.Directory if status.isDirectory() else FileType.File
    return FileInfo(path, kind, mtime_ns=status.getModificationTime() * 10**6, size=status.getLen())


class _Reader(io.RawIOBase):
    """py4j hands bytes over one by one, so Java appends each piece to a nameless scratch file instead."""

    def __init__(self, java: _Java, stream: Any, size: int) -> None:
        self._stream, self._size, self._position = stream, size, 0
        self._copy = java.copy_part
        with tempfile.NamedTemporaryFile(prefix="pmuclean-") as named:
            self._sink = java.buffered(java.file_output(named.name, True), _BUFFER_BYTES)
            self._scratch = io.FileIO(named.name, "r+")

    def readable(self) -> bool:
        return True

    def seekable(self) -> bool:
        return True

    def seek(self, offset: int, whence: int = io.SEEK_SET) -> int:
        self._position = offset + (0, self._position, self._size)[whence]
        return self._position

    @_os_errors()
    def readinto(self, buffer: Any) -> int:
        wanted = min(len(buffer), self._size - self._position)
        if wanted <= 0:
            return 0
        self._scratch.truncate(0)
        self._stream.seek(self._position)
        self._copy(self._stream, self._sink, 0, wanted)
        self._sink.flush()
        self._scratch.seek(0)
        n_bytes = self._scratch.readinto(buffer) or 0
        self._position += n_bytes
        return n_bytes

    def close(self) -> None:
        if not self.closed:
            super().close()
            self._scratch.close()
            with suppress(Py4JError):  # the JVM may have gone first
                self._sink.close()
                self._stream.close()


class _Writer(io.RawIOBase):
    """For the same reason, this fills a scratch file, which Java copies at the end."""

    def __init__(self, files: Any, path: Any, java: _Java) -> None:
        self._create, self._copy = partial(files.create, path, True), java.copy_all
        with tempfile.NamedTemporaryFile(prefix="pmuclean-") as named:
            self._source = java.file_input(named.name)
            self._scratch = io.BufferedWriter(io.FileIO(named.name, "w"))

    def writable(self) -> bool:
        return True

    def write(self, data: Any) -> int:
        return self._scratch.write(data)

    @_os_errors()
    def close(self) -> None:
        if not self.closed:
            super().close()
            self._scratch.close()
            self._copy(self._source, self._create(), _BUFFER_BYTES, True)  # which closes both
