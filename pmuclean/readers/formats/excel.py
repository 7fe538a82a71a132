"""Excel and OpenDocument workbooks. Cells are spelled out, so that a worksheet reads like a CSV file."""

import io
import re
import zipfile
from collections.abc import Iterator, Sequence
from datetime import timedelta
from functools import partial
from itertools import islice
from typing import Any

import pyarrow as pa
from python_calamine import CalamineSheet, CalamineWorkbook

from pmuclean.errors import PmucleanError
from pmuclean.readers.columns.cells import find_decimal_mark
from pmuclean.readers.columns.header import Header, find_header
from pmuclean.readers.files import File
from pmuclean.readers.limits import BATCH_VALUES, MAX_WORKBOOK_BYTES, MAX_WORKBOOK_CELLS, MIB, check_columns
from pmuclean.readers.sheet import SAMPLE_ROWS, Batch, Sheet
from pmuclean.readers.source import Ledger
from pmuclean.settings.input import InputSettings

OLE_MAGIC = b"\xd0\xcf\x11\xe0"

_TOO_LARGE = (
    f"is past the limit for workbooks, of {MAX_WORKBOOK_BYTES // MIB} MiB unpacked and "
    f"{MAX_WORKBOOK_CELLS:,} cells a sheet. Save it as CSV."
)


def is_workbook(archive: zipfile.ZipFile) -> bool:
    return any(name.startswith("xl/workbook.") or name == "content.xml" for name in archive.namelist())


def check_workbook(archive: zipfile.ZipFile) -> None:
    """Refuse before loading: one stray cell in a far corner makes the parser allocate the whole rectangle."""
    if sum(entry.file_size for entry in archive.infolist()) > MAX_WORKBOOK_BYTES:
        raise PmucleanError(_TOO_LARGE)
    for name in archive.namelist():
        if name.startswith("xl/worksheets/"):
            with archive.open(name) as sheet:
                corner = re.search(rb'<dimension ref="\w+:([A-Z]{1,3})(\d{1,9})"', sheet.read(4096))
            if corner:
                n_columns = sum((letter - 64) * 26**power for power, letter in enumerate(reversed(corner[1])))
                if n_columns * int(corner[2]) > MAX_WORKBOOK_CELLS:
                    raise PmucleanError(_TOO_LARGE)


def read_workbook(file: File, settings: InputSettings) -> Iterator[Sheet]:
    """Each worksheet that is not empty."""
    content = file.head(MAX_WORKBOOK_BYTES + 1) if file.size <= MAX_WORKBOOK_BYTES else None
    if content is None or len(content) > MAX_WORKBOOK_BYTES:
        raise PmucleanError(_TOO_LARGE)
    workbook = CalamineWorkbook.from_filelike(io.BytesIO(content))
    for name in workbook.sheet_names:
        worksheet = workbook.get_sheet_by_name(name)
        if not worksheet.height:
            continue
        check_columns(worksheet.width)
        rows = [[_spell(cell) for cell in row] for row in islice(worksheet.iter_rows(), SAMPLE_ROWS)]
        header = find_header(rows, max(map(len, rows)))
        everything = list(range(len(header.headings)))
        sample = header.without_repeats(_columns(rows[header.n_rows :], len(everything)), everything)
        first_rows = islice(worksheet.iter_rows(), header.n_rows, header.n_rows + 100)
        typed_in = (cell.strip() for row in first_rows for cell in row if isinstance(cell, str))
        decimal = settings.decimal or find_decimal_mark(typed_in, "")
        batches = partial(_batches, worksheet, header, decimal)
        yield Sheet(file.path, header.headings, [*sample.values()], batches, False, decimal, header.jsis, name.strip())


def _batches(
    worksheet: CalamineSheet, header: Header, decimal: str, columns: Sequence[int], _: Ledger
) -> Iterator[Batch]:
    rows, width = islice(worksheet.iter_rows(), header.n_rows, None), len(header.headings)
    while part := [[_spell(cell, decimal) for cell in row] for row in islice(rows, BATCH_VALUES // 8 // width)]:
        yield header.without_repeats(_columns(part, width), list(columns))


def _columns(rows: list[list[str]], width: int) -> list[pa.Array]:
    return [pa.array([row[column] or None for row in rows], pa.string()) for column in range(width)]


def _spell(cell: Any, decimal: str = ".") -> str:
    if isinstance(cell, timedelta):
        cell = cell.total_seconds()
    if isinstance(cell, float):
        return repr(cell).removesuffix(".0").replace(".", decimal)
    return str(cell).strip()
