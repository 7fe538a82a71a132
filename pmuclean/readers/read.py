"""Tell a source's format by its content, and read it."""

import io
import zipfile
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from dataclasses import replace

import numpy as np
import pyarrow as pa

from pmuclean.errors import PmucleanError
from pmuclean.readers.files import File, members, stored, unpacked
from pmuclean.readers.formats.c37118 import read_c37118, read_capture
from pmuclean.readers.formats.c37118_frames import holds_frames
from pmuclean.readers.formats.capture import is_capture
from pmuclean.readers.formats.comtrade import read_comtrade
from pmuclean.readers.formats.delimited import read_delimited
from pmuclean.readers.formats.excel import OLE_MAGIC, check_workbook, is_workbook, read_workbook
from pmuclean.readers.formats.matlab import is_matlab, read_matlab
from pmuclean.readers.formats.parquet import PARQUET_MAGIC, read_delta, read_parquet
from pmuclean.readers.limits import Census
from pmuclean.readers.sheet import Sheet
from pmuclean.readers.source import TIME, Chunk, Ledger, NoPmuData, Source, excerpt
from pmuclean.readers.tabular import check_holds_pmu_data, read_sheet
from pmuclean.settings.input import InputSettings
from pmuclean.storage.inputs import locate_input

_SNIFFED_BYTES = 1 << 17
_NO_FRAMES = pa.schema({"ts": TIME, "pmu_id": pa.string()}).empty_table()


def read_source(source: Source, settings: InputSettings, ledger: Ledger | None = None) -> Iterator[Chunk]:
    """Stream a source as input frames. Raises PmucleanError, perhaps after some chunks, if it cannot be read."""
    if source.problem:
        raise PmucleanError(f"{source.path}: {source.problem}")
    ledger = ledger or Ledger()
    yield from chunks(map(Census().count, _read_path(source.path, settings, ledger)), ledger, source.path)


def read_bytes(content: bytes, name: str, settings: InputSettings, ledger: Ledger | None = None) -> Iterator[Chunk]:
    """Like `read_source`, for a file's content: a C37.118 configuration frame and data frames after it, for one."""
    ledger, file = ledger or Ledger(), File(name, lambda: io.BytesIO(content), len(content))
    yield from chunks(_read_file(file, settings, ledger, may_be_archive=True), ledger, name)


def read_sources(
    sources: list[Source], settings: InputSettings, check: Callable[[Source, Chunk], None] | None = None
) -> tuple[list[Chunk], list[str]]:
    """All chunks of some sources at once, and each different warning with the first file that gave it.

    `check` sees each chunk once, and may raise to stop the reading.
    """

    def read(source: Source, settings: InputSettings, is_first: bool = False) -> tuple[list[Chunk], Ledger]:
        own, ledger = [], Ledger()
        for chunk in read_source(source, settings, ledger):
            if check and is_first:
                check(source, chunk)
            own.append(chunk)
        return own, ledger

    readings = {source: read(source, settings, is_first=True) for source in sources}
    warnings: dict[str, str] = {}
    idcodes: dict[str, set[int]] = {}
    for _, ledger in readings.values():
        for name, own in ledger.idcodes.items():
            idcodes.setdefault(name, set()).update(own)
    for source, (_, ledger) in readings.items():
        if shared := [name for name in ledger.idcodes if len(idcodes[name]) > 1]:
            readings[source] = read(source, settings.model_copy(update={"name_by_idcode": True}))
            readings[source][1].warn(
                f'Devices in different files are all called "{excerpt(shared[0])}", so these files\' PMUs are named by '
                "IDCODE. A lake reads each file alone: set input.name_by_idcode=true for it"
            )
        for warning in readings[source][1].warnings():
            warnings.setdefault(warning, f"{source.path}: {warning}")
    return [chunk for read_chunks, _ in readings.values() for chunk in read_chunks], list(warnings.values())


def chunks(tables: Iterator[pa.Table], ledger: Ledger, name: str) -> Iterator[Chunk]:
    """Pair each table with the rejects met on the way to it, and let no error out but PmucleanError."""
    n_frames = 0
    while True:
        with _blamed_on(name), np.errstate(all="ignore"):  # NaN and infinity are ordinary input
            frames = next(tables, None)
        if frames is None:
            break
        if len(frames):
            n_frames += len(frames)
            yield Chunk(frames, ledger.take_rejects())
    if rejects := ledger.take_rejects():
        if not n_frames:
            worst = max(rejects, key=lambda reject: reject.n_rows)
            raise PmucleanError(f'{name}: no row can be read: {worst.reason} ("{worst.example}"). Check the export.')
        yield Chunk(_NO_FRAMES, rejects)


@contextmanager
def _blamed_on(name: str) -> Iterator[None]:
    try:
        yield
    except PmucleanError as error:
        raise type(error)(f"{name}: {error}") from None
    except BaseException as error:
        # Each decoder has its own errors, and those written in Rust may panic, which is no Exception.
        if not isinstance(error, Exception) and type(error).__name__ != "PanicException":
            raise
        raise PmucleanError(
            f"{name}: cannot be read ({excerpt(error) or type(error).__name__}). "
            "If it is still being written, try again later; if not, copy or export it again."
        ) from error


def _read_path(path: str, settings: InputSettings, ledger: Ledger) -> Iterator[pa.Table]:
    if file := stored(path):
        yield from _read_file(file, settings, ledger, may_be_archive=True)
        return
    system, inner = locate_input(path)
    if system.get_file_info(inner).type == pa.fs.FileType.NotFound:
        raise PmucleanError("no longer exists. Run again once the folder has stopped changing.")
    ledger.note("Delta table")
    yield from read_sheet(read_delta(path), settings, ledger)


def _read_file(file: File, settings: InputSettings, ledger: Ledger, may_be_archive: bool) -> Iterator[pa.Table]:
    file = unpacked(file)
    head = file.head(_SNIFFED_BYTES)
    if not head:
        raise PmucleanError("is empty. If it is still being written, try again later.")
    if head.startswith(PARQUET_MAGIC):
        ledger.note("Parquet")
        yield from read_sheet(read_parquet(file), settings, ledger)
    elif head.startswith(OLE_MAGIC):
        yield from _read_workbook(file, settings, ledger)
    elif head.startswith((b"PK\x03\x04", b"PK\x05\x06")):
        yield from _read_zip(file, settings, ledger, may_be_archive)
    elif is_capture(head):
        yield from read_capture(file, settings, ledger)
    elif is_matlab(head):
        ledger.note("MATLAB file")
        yield from _read_sheets(read_matlab(file, ledger), "array", settings, ledger)
    elif file.suffix == ".pdat" or holds_frames(head):
        yield from read_c37118(file, settings, ledger)
    elif file.suffix in (".cfg", ".cff"):
        yield from read_comtrade(file, settings, ledger)
    else:
        yield from read_sheet(read_delimited(file, settings, ledger), settings, ledger)


def _read_zip(file: File, settings: InputSettings, ledger: Ledger, may_be_archive: bool) -> Iterator[pa.Table]:
    with file.open() as stream, zipfile.ZipFile(stream) as archive:
        if is_workbook(archive):
            check_workbook(archive)
            yield from _read_workbook(file, settings, ledger)
            return
        if not may_be_archive:
            raise PmucleanError("is an archive inside an archive. Unpack the outer one.")
        if not (held := members(file, archive, ledger)):
            raise NoPmuData("is an archive without data files. Check that it is the one you meant.")
        for member in held:
            try:
                yield from _read_file(member, settings, ledger, may_be_archive=False)
            except PmucleanError as error:
                raise type(error)(f"{excerpt(member.path[len(file.path) + 1 :])}: {error}") from None


def _read_workbook(file: File, settings: InputSettings, ledger: Ledger) -> Iterator[pa.Table]:
    ledger.note("Workbook")
    yield from _read_sheets(read_workbook(file, settings), "worksheet", settings, ledger)


def _read_sheets(found: Iterable[Sheet], noun: str, settings: InputSettings, ledger: Ledger) -> Iterator[pa.Table]:
    """Every sheet that holds PMU data. Where several do, each names its PMU."""
    sheets, refusal = [], NoPmuData(f"has no {noun} with data. Check the export that wrote it.")
    for sheet in found:
        try:
            check_holds_pmu_data(sheet, settings)
            sheets.append(sheet)
        except NoPmuData as error:
            ledger.ignore(f"{noun} {sheet.title or ', '.join(sheet.headings)}")
            refusal = error
    if not sheets:
        raise refusal
    for sheet in sheets:
        yield from read_sheet(replace(sheet, is_one_of_many=len(sheets) > 1), settings, ledger)
