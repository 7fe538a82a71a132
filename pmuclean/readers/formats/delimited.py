"""CSV and its relatives: any delimiter, quoted or not, with or without a checksum on each line."""

import csv
import re
from collections import Counter
from collections.abc import Iterable, Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass
from itertools import chain, pairwise

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.csv as arrow_csv

from pmuclean.readers.columns.cells import find_decimal_mark, to_mask
from pmuclean.readers.columns.header import Row, find_header
from pmuclean.readers.files import File
from pmuclean.readers.formats.text import find_encoding, line_blocks
from pmuclean.readers.limits import MIB, check_columns
from pmuclean.readers.sheet import CUT_LAST_LINE, SAMPLE_ROWS, Batch, Sheet
from pmuclean.readers.source import Ledger, NoPmuData
from pmuclean.settings.input import InputSettings

_DELIMITERS = {"\t": "tabs", ";": "semicolons", ",": "commas", "|": "bars", " ": "spaces"}
_SNIFFED_LINES = 300
_SENTENCE = re.compile(r"\$(.*)\*[0-9A-Fa-f]{2}")  # NMEA framing, as OpenPMU writes it


@dataclass(frozen=True)
class Dialect:
    delimiter: str  # a space stands for any run of blanks
    width: int
    checksums: bool = False

    def cells(self, blocks: Iterable[bytes], ledger: Ledger) -> Iterator[list[pa.Array]]:
        """Each block's columns of text, null where empty. Lines that do not fit are rejected."""
        previous = b""
        for block in blocks:
            if not block.endswith(b"\n"):
                block = self._without_cut_line(block, previous, ledger)
            previous = block[-MIB:]
            if self.checksums:
                block = _verified(block, ledger)
            if self.delimiter == " ":
                block = re.sub(rb"(?m)^ | $", b"", re.sub(rb"[ \t]{2,}|\t", b" ", block))
            elif re.match(f'(?:"[^"\\n]*"|[^"\\n])*?{re.escape(self.delimiter)} +"'.encode(), block):  # a, "b"
                block = re.sub(f'{re.escape(self.delimiter)} +"'.encode(), f'{self.delimiter}"'.encode(), block)
            if b'"' in block:
                cells = self._parse(block, Ledger())
                if len(cells[0]) == block.count(b"\n"):  # no quote has swallowed a line
                    yield cells
                    continue
                block = self._well_quoted(block, ledger)
            if block.strip():
                yield self._parse(block, ledger)

    def _parse(self, block: bytes, ledger: Ledger) -> list[pa.Array]:
        def reject(row: arrow_csv.InvalidRow) -> str:
            if row.text.strip(f"{self.delimiter} \t\0") and not row.text.startswith(("#", "```")):
                ledger.reject("the line has too few or too many fields", 1, row.text)
            return "skip"

        names = [str(column) for column in range(self.width)]
        table = arrow_csv.read_csv(
            pa.BufferReader(block.rstrip(b"\n") + b"\n"),
            arrow_csv.ReadOptions(column_names=names, use_threads=False, block_size=len(block) + 2),
            # In a table of one column, an empty line is a missing value.
            arrow_csv.ParseOptions(
                delimiter=self.delimiter, ignore_empty_lines=self.width > 1, invalid_row_handler=reject
            ),
            arrow_csv.ConvertOptions(
                column_types=dict.fromkeys(names, pa.string()), null_values=[""], strings_can_be_null=True
            ),
        )
        return [column.combine_chunks() for column in table.columns]

    def _without_cut_line(self, block: bytes, previous: bytes, ledger: Ledger) -> bytes:
        """Drop an unended last line that lacks fields, or decimals that every line before it has."""
        *before, last = (previous + block).rsplit(b"\n", 21)[-21:]
        decimals = [len(re.split(rb"[.,]", re.split(rb"[;\t |]", line)[-1])[-1]) for line in (*before[1:], last)]
        is_even = len(decimals) > 8 and len(set(decimals[:-1])) == 1 and before[-1][-1:].isdigit()
        lacks_fields = last.strip() and len(split(last.decode(), self.delimiter)) < self.width and b'"' not in last
        if (lacks_fields and not last.startswith((b"#", b"```"))) or (is_even and decimals[-1] < decimals[0]):
            ledger.reject(CUT_LAST_LINE, 1, last.decode())
            return block[: -len(last)]
        return block + b"\n"

    def _well_quoted(self, block: bytes, ledger: Ledger) -> bytes:
        """Drop lines with an unclosed quote, which would swallow the lines after them."""
        mark = re.escape(self.delimiter)
        field = f'(?:"(?:[^"]|"")*" *|[^"{mark}][^{mark}]*|)'
        pattern = f"^{field}(?:{mark}{field})*$"
        column = pc.split_pattern(pa.array([block], pa.large_string()), "\n").flatten()
        broken = np.flatnonzero(~to_mask(pc.match_substring_regex(column, pattern)))
        if not len(broken):
            return block
        lines, next_free = column.to_pylist(), 0
        for index in broken.tolist():
            if index < next_free:
                continue
            record = "\n".join(lines[index : index + 2])
            # A line break inside quotes leaves neither half a whole row; two stray quotes leave both.
            is_split = record.count(self.delimiter) < 2 * (self.width - 1) and record.count('"') % 2 == 0
            if is_split and len(split(record, self.delimiter)) == self.width:
                next_free = index + 2
            else:
                ledger.reject("the line has an unclosed quote", 1, lines[index])
                lines[index] = ""
        return "\n".join(lines).encode()


def read_delimited(file: File, settings: InputSettings, ledger: Ledger) -> Sheet:
    encoding = find_encoding(file, settings.encoding)
    first_block = next(line_blocks(file, encoding), b"")
    lines = [line.decode() for line in first_block.split(b"\n", _SNIFFED_LINES)[:_SNIFFED_LINES]]
    if not any(line.strip() for line in lines):
        raise NoPmuData("is empty. Check the export that wrote it.")
    checksums = 2 * sum(bool(_SENTENCE.fullmatch(line)) for line in lines) > sum(map(bool, lines))
    if checksums:
        lines = [sentence[1] if (sentence := _SENTENCE.fullmatch(line)) else line for line in lines]
    lines = _with_broken_cells_joined(lines)
    dialect = Dialect(*_find_delimiter(lines), checksums)
    rows = [split(line, dialect.delimiter) for line in lines]
    header = find_header(rows, dialect.width)

    def body(block: bytes) -> bytes:
        return b"".join(block.split(b"\n", header.n_rows)[header.n_rows :])

    def batches(columns: Sequence[int], ledger: Ledger) -> Iterator[Batch]:
        blocks = line_blocks(file, encoding)
        for cells in dialect.cells(filter(None, chain([body(next(blocks))], blocks)), ledger):
            yield header.without_repeats(cells, list(columns))

    top = b"\n".join(body(first_block).split(b"\n", SAMPLE_ROWS)[:SAMPLE_ROWS]) + b"\n"
    cells = next(dialect.cells([top], Ledger()), [pa.array([], pa.string())] * dialect.width)
    if header.first_row is not None:
        _check_header_width(rows[header.first_row], dialect, ends_empty=cells[-1].null_count == len(cells[-1]))
    sample = list(header.without_repeats(cells, list(range(dialect.width))).values())
    spelled = (cell.strip() for column in sample[:64] for cell in column[:100].drop_null().to_pylist())
    decimal = settings.decimal or find_decimal_mark(spelled, dialect.delimiter)
    ledger.note(
        f"{'JSIS CSV' if header.jsis else 'Text'}, separated by {_DELIMITERS[dialect.delimiter]}"
        + ", with decimal commas" * (decimal == ",")
        + ", with a checksum on each line" * checksums
        + f", in {encoding}" * (encoding != "utf-8")
    )
    return Sheet(file.path, header.headings, sample, batches, decimal=decimal, jsis=header.jsis)


def split(line: str, delimiter: str) -> Row:
    """The trimmed cells of one line."""
    if delimiter == " ":
        cells = re.findall(r"""'([^']*)'|"([^"]*)"|(\S+)""", re.sub(r"^\s*[#%]\s*", "", line))
        return ["".join(cell).strip() for cell in cells]
    if '"' in line:
        with suppress(csv.Error):
            return [cell.strip() for cell in next(csv.reader([line], delimiter=delimiter, skipinitialspace=True))]
    return [cell.strip() for cell in line.split(delimiter)]


def _with_broken_cells_joined(lines: list[str]) -> list[str]:
    """The lines, with the second half of a quoted cell that holds a line break moved up to its first half."""
    joined = list(lines)
    for index, (line, following) in enumerate(pairwise(lines)):
        if (
            joined[index]
            and line.count('"') % 2
            and following.count('"') % 2
            and re.search(r'(^|[,;\t|])"[^"]*$', line)
        ):
            joined[index : index + 2] = f"{line} {following}", ""
    return joined


def _find_delimiter(lines: list[str]) -> tuple[str, int]:
    """The first delimiter that cuts most lines into the same number of cells, and that number."""
    filled = [line for line in lines if line.strip(" \t,;|") and not line.startswith("```")] or lines
    tail = filled[len(filled) // 2 :][-30:]
    check_columns(max(line.count(delimiter) + 1 for line in (filled[0], tail[0]) for delimiter in "\t;,|"))
    for delimiter in _DELIMITERS:
        widths = Counter(len(split(line, delimiter)) for line in tail)
        in_header = {len(split(line, delimiter)) for line in filled[:10]}
        width = max(widths, key=lambda width: (widths[width], width in in_header, width))
        is_decimal_comma = delimiter == "," and all(
            re.fullmatch(r"\s*(\S*\d,\d+\s+)+\S*\d,\d+\s*", line) for line in tail
        )
        if width > 1 and 2 * sum(n for cells, n in widths.items() if cells > 1) > len(tail) and not is_decimal_comma:
            check_columns(width)
            return delimiter, width
    return ",", 1


def _check_header_width(row: Row, dialect: Dialect, ends_empty: bool) -> None:
    """Headings that are fewer or more than the cells below them may stand over the wrong columns."""
    n_named = max(index + 1 for index, cell in enumerate(row) if cell)
    if n_named > dialect.width or len(row) < dialect.width - ends_empty:
        raise NoPmuData(
            f"has {n_named} headings above rows of {dialect.width} fields, separated by "
            f"{_DELIMITERS[dialect.delimiter]}. Check that it is a table of PMU data, and correct its header."
        )


def _verified(block: bytes, ledger: Ledger) -> bytes:
    """The payload of each `$payload*XX` line whose bytes XOR to XX."""
    running = np.bitwise_xor.accumulate(np.frombuffer(block, np.uint8)).tobytes()
    kept, start = [], 0
    for line in block.split(b"\n"):
        is_framed = line.startswith(b"$") and line[-3:-2] == b"*"
        if is_framed and b"%02X" % (running[start] ^ running[start + len(line) - 4]) == line[-2:].upper():
            kept.append(line[1:-3])
        elif line.strip():
            ledger.reject("the line's checksum is wrong", 1, line.decode())
        start += len(line) + 1
    return b"\n".join([*kept, b""])
