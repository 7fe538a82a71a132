"""What each step leaves in the lake. It is the only record of the offsets, and is synced to disk.

A step writes its rows for each table into the outbox, and then its state. That last file makes the step count: after a
kill, rows of a later step are deleted, and their messages are read again. Rows leave the outbox by a commit that names
their step, so that Delta can tell whether it has them.
"""

import json
import zipfile
from collections.abc import Iterable, Mapping
from contextlib import suppress
from dataclasses import dataclass
from io import BytesIO
from typing import Any

import pyarrow as pa
from pyarrow.fs import FileInfo, FileSelector

from pmuclean.errors import PmucleanError
from pmuclean.lake.schema import Table
from pmuclean.lake.stream import STREAM_FOLDER
from pmuclean.storage.locations import Location, canonical
from pmuclean.storage.systems import locate, sync
from pmuclean.stream.topics import is_topic

_FORMAT = 2


@dataclass(frozen=True)
class Waiting:
    """One step's rows for one table."""

    step: int
    path: str
    size: int


class Checkpoint:
    def __init__(self, lake: Location, topic: str) -> None:
        self.location = f"{canonical(lake)}/{STREAM_FOLDER}/{topic}"
        self._system, self._folder = locate(self.location)

    @classmethod
    def all_in(cls, lake: Location) -> dict[str, "Checkpoint"]:
        """By topic."""
        system, folder = locate(f"{canonical(lake)}/{STREAM_FOLDER}")
        found = system.get_file_info(FileSelector(folder, allow_not_found=True))
        topics = sorted(info.base_name for info in found if not info.is_file and is_topic(info.base_name))
        return {topic: cls(lake, topic) for topic in topics}

    def recover(self, tables: Iterable[Table]) -> tuple[dict[str, Any], pa.Table] | None:
        """The last step's state and held frames; None for a new checkpoint. Deletes what a later step left."""
        last = max(self._numbered("state"), key=lambda file: file.step, default=None)
        for table in tables:
            self._system.create_dir(f"{self._folder}/outbox/{table.name}")
            self.remove(file for file in self.waiting(table) if last is None or file.step > last.step)
        self._system.create_dir(f"{self._folder}/state")
        if last is None:
            return None
        try:
            with zipfile.ZipFile(BytesIO(self._read(last.path))) as archive:
                state, held = json.loads(archive.read("state.json")), _table(archive.read("held.arrow"))
        except (zipfile.BadZipFile, KeyError, ValueError) as error:
            raise self._damaged(error) from None
        if state["format"] > _FORMAT:
            raise PmucleanError(f"{self.location}: a later release wrote this checkpoint. Upgrade pmuclean.")
        return state, held

    def save(self, step: int, state: Mapping[str, Any], held: pa.Table, rows: Mapping[Table, pa.Table]) -> None:
        for table, own in rows.items():
            if len(own):
                self._write(f"outbox/{table.name}/{step:012d}", _bytes(own))
        with zipfile.ZipFile(content := BytesIO(), "w") as archive:
            archive.writestr("state.json", json.dumps({**state, "format": _FORMAT}))
            archive.writestr("held.arrow", _bytes(held))
        self._write(f"state/{step:012d}", content.getvalue())
        self.remove(file for file in self._numbered("state") if file.step < step)

    def waiting(self, table: Table) -> list[Waiting]:
        """In the order of the steps."""
        return self._numbered(f"outbox/{table.name}")

    def rows(self, files: Iterable[Waiting]) -> pa.Table:
        try:
            return pa.concat_tables([_table(self._read(file.path)) for file in files], promote_options="default")
        except pa.ArrowInvalid as error:
            raise self._damaged(error) from None

    def remove(self, files: Iterable[Waiting]) -> None:
        for file in files:
            self._system.delete_file(file.path)

    def write_progress(self, progress: Mapping[str, Any]) -> None:
        self._write("progress.json", json.dumps(progress).encode(), lasts=False)

    def progress(self) -> dict[str, Any] | None:
        for _ in range(3):  # some file systems replace a file in two moves
            with suppress(FileNotFoundError, ValueError):
                return dict(json.loads(self._read(f"{self._folder}/progress.json")))
        return None

    def _numbered(self, name: str) -> list[Waiting]:
        selector = FileSelector(f"{self._folder}/{name}", allow_not_found=True)
        found: list[FileInfo] = sorted(self._system.get_file_info(selector), key=lambda info: info.base_name)
        return [Waiting(int(info.base_name), info.path, info.size) for info in found if info.base_name.isdecimal()]

    def _read(self, path: str) -> bytes:
        with self._system.open_input_file(path) as file:
            return bytes(file.read())

    def _write(self, name: str, content: bytes, lasts: bool = True) -> None:
        """A file is whole or absent. A kill leaves at most the one that the next write replaces."""
        part = f"{name.partition('/')[0]}.part"
        with self._system.open_output_stream(f"{self._folder}/{part}", compression=None) as file:
            file.write(content)
        sync(*[f"{self.location}/{part}"] * lasts)
        self._system.move(f"{self._folder}/{part}", f"{self._folder}/{name}")
        sync(*[f"{self.location}/{name}"] * lasts)

    def _damaged(self, error: Exception) -> PmucleanError:
        return PmucleanError(
            f"{self.location}: the checkpoint is damaged ({error}). Delete this folder: the topic is then read again "
            "from its start, and the night's run drops the repeats."
        )


def _bytes(rows: pa.Table) -> bytes:
    with pa.ipc.new_stream(sink := pa.BufferOutputStream(), rows.schema) as writer:
        writer.write_table(rows)
    return bytes(sink.getvalue())


def _table(content: bytes) -> pa.Table:
    return pa.ipc.open_stream(content).read_all()
