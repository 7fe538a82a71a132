"""Find the headings among the first rows of a text file or worksheet."""

import re
from collections import Counter
from dataclasses import dataclass, field, replace

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from pmuclean.errors import PmucleanError
from pmuclean.readers.columns.cells import MISSING_WORD, tidy_name, to_mask
from pmuclean.readers.columns.meanings import Meaning, interpret, spelled_out
from pmuclean.readers.columns.point_tags import in_plain_words, read_point_tag
from pmuclean.readers.columns.roles import role_of
from pmuclean.readers.columns.vocabulary import KIND_OF_UNIT, split_unit, unit_of
from pmuclean.readers.sheet import Batch
from pmuclean.readers.source import excerpt

Row = list[str]

_VALUE = re.compile(
    r"(?i)[-+−]?[.,]?\d[\d.,'\s]*(e[-+]?\d+)?|[-+]?inf|0x[\da-f]+"
    r"|(\d[\d\-/.:,+_ t]*|(\d\d?[- ])?(jan|feb|ma[ry]|apr|ju[nl]|aug|sep|oct|nov|dec)[a-z]*[- ]\d[\d\-/.:,+ ]*)"
    r"\d ?([ap]m)? ?(z|[a-z]{2,3}t|utc)?"
)
_MISSING = re.compile(MISSING_WORD)
_JSIS_TYPES = {
    "F": "freq",
    **dict.fromkeys(("DF", "DFDT", "ROCOF", "RCF"), "rocof"),
    "STAT": "stat",
    **{f"{kind.upper()}{sequence}{part[0].upper()}": f"{kind}_{part}{phase}"
       for kind in "vi"
       for sequence, phase in (("", ""), ("P", ""), ("A", "_a"), ("B", "_b"), ("C", "_c"))
       for part in ("mag", "ang")},
}  # fmt: skip
_MAX_TITLE_ROWS = 200


@dataclass(frozen=True)
class Header:
    headings: list[str]
    n_rows: int = 0  # up to the first row of data, titles included
    rows: list[Row] = field(default_factory=list)  # as they stand in the file
    jsis: bool = False
    first_row: int | None = None  # the number of the first of `rows`

    def without_repeats(self, cells: list[pa.Array], columns: list[int]) -> Batch:
        """These columns of text cells, less the rows that repeat the header."""
        probe = next((i for i, heading in enumerate(self.headings) if heading and i in columns), None)
        if probe is None:
            return {column: cells[column] for column in columns}
        known = pa.array(
            {cell for row in self.rows for cell in row if cell and not _VALUE.fullmatch(cell)}, pa.string()
        )
        known = pa.concat_arrays([known, pa.array([row[probe] for row in self.rows[1:] if row[probe]], pa.string())])
        keep = ~to_mask(pc.is_in(pc.utf8_trim_whitespace(cells[probe]), known))
        suspects = np.flatnonzero(~keep)
        if not len(suspects):
            return {column: cells[column] for column in columns}
        for index, *found in zip(suspects, *(column.take(suspects).to_pylist() for column in cells), strict=True):
            row = [(cell or "").strip() for cell in found]
            keep[index] = not any(row == header[: len(row)] for header in self.rows)
            if keep[index] and sum(map(bool, row)) > 1 and not any(map(_VALUE.fullmatch, row)):
                raise PmucleanError(
                    f'has a second header with other columns ("{excerpt(",".join(row), 60)}"). Split the file there.'
                )
        return {column: cells[column].filter(keep) for column in columns}


def find_header(rows: list[Row], width: int) -> Header:
    """The header of a table that is `width` cells wide. Cells are already trimmed."""
    numbers = [number for number, row in enumerate(rows) if any(row[:width])]
    header = _among_filled([(rows[number] + [""] * width)[:width] for number in numbers], width)
    return replace(
        header,
        n_rows=numbers[header.n_rows - 1] + 1 if header.n_rows else 0,
        first_row=numbers[header.n_rows - len(header.rows)] if header.rows else None,
    )


def _among_filled(rows: list[Row], width: int) -> Header:
    tail = rows[len(rows) // 2 :][-20:]
    valued = [i for i in range(width) if _mostly_values([row[i] for row in tail])] or list(range(width))
    wordy: list[int] = []
    for index, row in enumerate(rows[:_MAX_TITLE_ROWS]):
        if _is_wordy(row, valued) or (not wordy and _numbers_its_columns(row, tail)):
            wordy.append(index)
        elif sum(bool(_VALUE.fullmatch(row[i])) for i in valued) > max(len(valued) / 2, len(valued) > 1):
            break
    if not wordy:
        n_titles = next((index for index, row in enumerate(rows) if any(_VALUE.fullmatch(row[i]) for i in valued)), 0)
        return Header([""] * width, n_titles)
    for index in wordy:
        if index - 1 in wordy and index + 1 < len(rows) and _is_jsis(*rows[index - 1 : index + 2]):
            n_rows = index + 2 + (index + 2 in wordy or (index + 2 < len(rows) and not any(rows[index + 2][1:])))
            return Header(_jsis_headings(*rows[index - 1 : index + 2]), n_rows, rows[index - 1 : n_rows], jsis=True)
    candidates = [index for index in wordy[-8:] if not _is_units(rows[index])] or wordy
    names = max(candidates, key=lambda index: (*_merit(rows[index]), index))
    return _stack(rows, names, wordy)


def _mostly_values(cells: list[str]) -> bool:
    present = [cell for cell in cells if not _MISSING.match(cell)]
    return bool(present) and 2 * sum(bool(_VALUE.fullmatch(cell)) for cell in present) >= len(present)


def _is_wordy(row: Row, valued: list[int]) -> bool:
    """Whether a row has words where the rows of data have values."""
    words = [row[i] for i in valued if not _VALUE.fullmatch(row[i]) and not _MISSING.match(row[i].lstrip("# "))]
    n_values = sum(bool(_VALUE.fullmatch(row[i])) for i in valued)
    return len(words) > n_values or any(role_of(word) == "time" for word in words)


def _numbers_its_columns(row: Row, tail: list[Row]) -> bool:
    """Whether a row is a header such as `,101,102`: bus numbers above decimals, and nothing above the times."""
    is_whole = all(cell.isdigit() for cell in row[1:]) and len(set(row)) == len(row) > 2
    return is_whole and (not row[0] or row[0].isdigit()) and not any(other[-1].isdigit() for other in tail)


def _is_units(row: Row) -> bool:
    cells = [cell for cell in row if cell.strip("-[]() ")]
    units = [cell for cell in cells if unit_of(cell) or cell.upper() == "UTC"]
    return 2 * len(units) >= len(cells) > 0 and not any(role_of(cell) == "time" and len(cell) > 3 for cell in row[:1]
                                                        if not unit_of(cell))  # fmt: skip


def _merit(row: Row) -> tuple[bool, int, int]:
    """How well a row serves as headings. A historian's tags come before its descriptions, which are free text."""
    cells = [cell for cell in row[:200] if cell]
    meanings = interpret(cells)
    n_understood = sum(bool(meaning or role_of(cell)) for cell, meaning in zip(cells, meanings, strict=True))
    n_tags = sum(
        bool(m and m.kind and (read_point_tag(c) or in_plain_words(c) != c))
        for c, m in zip(cells, meanings, strict=True)
    )
    return 2 * n_tags > len(cells), n_understood, sum(map(bool, row))


def _stack(rows: list[Row], names: int, wordy: list[int]) -> Header:
    """Headings from the row of names, a row of units under it, and a row of groups where names repeat."""
    first, stop, headings = names, names + 1, [tidy_name(cell) for cell in rows[names]]
    headings[0] = headings[0].lstrip("#% ")
    repeats = max(Counter(filter(None, headings)).values(), default=0) > 1
    if stop in wordy and not _is_units(rows[stop]) and (repeats or "" in headings[1:-1]):
        headings, stop = _joined(headings, rows[stop]), stop + 1
    elif repeats and names and len(set(filter(None, rows[names - 1][1:]))) > 1:
        headings, first = _joined(rows[names - 1], headings), names - 1
    if stop < len(rows) and _is_units(rows[stop]) and not any(map(_VALUE.fullmatch, rows[stop])):
        headings, stop = list(map(_with_unit, headings, rows[stop])), stop + 1
    while stop in wordy and not any(map(_VALUE.fullmatch, rows[stop])):  # descriptions
        stop += 1
    return Header(headings, stop, rows[first:stop])


def _joined(groups: Row, names: Row) -> Row:
    headings, group = [], ""
    for above, name in zip(groups, names, strict=True):
        group = above or group
        headings.append(name if role_of(name) == "time" else f"{group} {name}".strip() if name else above)
    return headings


def _with_unit(heading: str, unit: str) -> str:
    unit = unit.strip("[]() ")
    is_zone = role_of(heading) == "time" and re.fullmatch(r"[A-Z]{2,3}T|UTC.*", unit)
    return f"{heading} [{unit}]" if (unit_of(unit) or is_zone) and not split_unit(heading)[1] else heading


def _is_jsis(names: Row, types: Row, units: Row) -> bool:
    time = _jsis_time(names)
    codes = [code.upper() for column, code in enumerate(types) if code and column != time]
    n_known = sum(code in _JSIS_TYPES or code in ("P", "Q") for code in codes)
    has_time = types[time].upper() in ("T", "TYPE", "TIME", "") and role_of(names[time]) in ("time", "name", "")
    is_named = all(name for column, name in enumerate(names) if types[column].upper() in _JSIS_TYPES)
    return has_time and is_named and 2 * n_known >= len(codes) > 0 and not any(map(_VALUE.fullmatch, units))


def _jsis_time(names: Row) -> int:
    return next((column for column, name in enumerate(names) if name.lower() == "time"), 0)


def _check_jsis_type(name: str, code: str, unit: str, typed: Meaning, named: Meaning | None) -> None:
    """Refuse a voltage by its type that is a current by its unit or by a name such as LINE.IPM, and the reverse."""
    # A lone letter at the end of a name may be a numeral.
    other = {"v": "i", "i": "v"}.get(typed.kind)
    is_so_named = named and named.kind == other and not re.search(r"(?i)(^|[\W_])[vui]$", name)
    if other and (is_so_named or KIND_OF_UNIT.get(unit_of(unit)) == other):
        kinds = ("voltage", "current") if other == "i" else ("current", "voltage")
        raise PmucleanError(
            f'column "{excerpt(name)}" is a {kinds[0]} by its type {code}, but a {kinds[1]} by its '
            f"{'name' if is_so_named else 'unit'}. Correct the file's header."
        )


def _jsis_headings(names: Row, types: Row, units: Row) -> Row:
    """JSIS's three rows as headings in pmuclean's own spelling. Other signals get a unit that no channel has."""
    names = [tidy_name(name) for name in names]
    n_types = Counter(name for name, _ in set(zip(names, types, strict=True)))
    headings = []
    for name, code, unit, named in zip(names, types, units, interpret(names), strict=True):
        channel = _JSIS_TYPES.get(code.upper())
        typed = spelled_out(channel or "")
        if not (channel and typed):
            headings.append(f"{name} {code} [%]" if name else "")
            continue
        _check_jsis_type(name, code, unit, typed, named if n_types[name] == 1 else None)
        # A name that stands over one signal only may end in that signal's own words, as in BUS1.VPM.
        if n_types[name] == 1 and named and named.owner and named.part == typed.part:
            name = named.owner
            channel += f"_{named.phase}" if named.phase and not typed.phase and typed.part else ""
        if unit and channel != "stat" and unit_of(unit) in ("", "other"):
            raise PmucleanError(f'the unit "{excerpt(unit)}" of {excerpt(name)} is unknown. Correct the third row.')
        headings.append(f"{name}.{channel}" + (f" [{unit_of(unit)}]" if unit_of(unit) else ""))
    time = _jsis_time(names)
    headings[time] = _with_unit("Time", units[time])
    return headings
