"""Any table, to input frames."""

import re
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from pmuclean.errors import PmucleanError
from pmuclean.frames.arrays import Ints
from pmuclean.readers.assemble import Assembler, Measurements
from pmuclean.readers.columns.cells import (
    joined_names,
    looks_hexadecimal,
    numbers,
    plain,
    status_words,
    to_floats,
    to_mask,
)
from pmuclean.readers.columns.layout import Layout, check_rows_are_told_apart, find_layout, with_unnamed_channel
from pmuclean.readers.columns.meanings import Meaning, interpret
from pmuclean.readers.columns.owners import settle_owners
from pmuclean.readers.columns.roles import as_told, mapped
from pmuclean.readers.columns.vocabulary import split_unit, unit_of
from pmuclean.readers.filenames import named_channel, named_pmu
from pmuclean.readers.limits import check_columns
from pmuclean.readers.pivot import pivot, record
from pmuclean.readers.sheet import Batch, Sheet
from pmuclean.readers.source import Ledger, NoPmuData, excerpt
from pmuclean.readers.time.calendar_columns import with_calendar_joined
from pmuclean.readers.time.clock import Clock
from pmuclean.readers.time.stamps import REASONS, is_time
from pmuclean.settings.input import InputSettings

_SENTINELS = (-999.0, -9999.0, -99999.0, -999999.0, -9999.9, -9999.99, -999.99, -999.999)
_POSITIVE_SENTINELS = (9999.0, 99999.0, 999999.0)  # a voltage may truly be any of these
_FALSE_ZERO = 5.877472e-39  # 2⁻¹²⁷, which one archive's decoder gives for a float of zero bits


def read_sheet(sheet: Sheet, settings: InputSettings, ledger: Ledger, as_given: bool = False) -> Iterator[pa.Table]:
    """Tables of input frames. With `as_given`, neither units nor times are inferred."""
    sheet = with_calendar_joined(sheet)
    layout, clock = _understand(sheet, settings, ledger)
    check_rows_are_told_apart(layout, sheet, clock.columns)
    for column in layout.ids:
        ledger.use(sheet.headings[column] or f"column {column + 1}", "pmu_id")
    used = {*clock.columns, *layout.ids, layout.tag, *layout.meanings, layout.value}
    for column, heading in enumerate(sheet.headings):
        if column not in used and (heading or sheet.sample[column].null_count < len(sheet.sample[column])):
            ledger.ignore(heading or f"column {column + 1}", column + 1, is_wanted=column not in layout.told)
    if not len(sheet.sample[0]) and sheet.typed:
        return
    table = _Table(sheet, layout, clock, settings, ledger)
    yield from table.by_frame(as_given) if layout.tag is None else table.by_value()


def check_holds_pmu_data(sheet: Sheet, settings: InputSettings) -> None:
    _understand(sheet, settings, Ledger())


def _understand(sheet: Sheet, settings: InputSettings, ledger: Ledger) -> tuple[Layout, Clock]:
    layout = find_layout(sheet, settings, ledger)
    owners = layout.ids if layout.tag is None else [*layout.ids, layout.tag]
    clock = Clock(sheet, layout.roles, layout.told, owners, settings, ledger)
    return with_unnamed_channel(layout, sheet, clock.columns, ledger), clock


class _Table:
    def __init__(self, sheet: Sheet, layout: Layout, clock: Clock, settings: InputSettings, ledger: Ledger) -> None:
        self._sheet, self._layout, self._clock, self._settings, self._ledger = sheet, layout, clock, settings, ledger

    def by_frame(self, as_given: bool) -> Iterator[pa.Table]:
        """From a row per frame, or per PMU and frame."""
        sheet, meanings = self._sheet, self._layout.meanings
        assembler = self._assembler(meanings, sheet.headings, sparse=sheet.jsis, as_given=as_given)
        hexadecimal = {
            i for i, m in meanings.items() if m.kind == "stat" and (m.unit or looks_hexadecimal(sheet.sample[i]))
        }
        for batch, us, ids in self._rows(assembler.columns):
            values = {
                str(i): status_words(batch[i], i in hexadecimal)
                if meanings[i].kind == "stat"
                else self._numbers(batch[i], sheet.headings[i], meanings[i])
                for i in assembler.columns
            }
            yield from assembler.add(pa.table({"ts": us, **({"id": ids} if self._layout.ids else {}), **values}))
        yield from assembler.finish()

    def by_value(self) -> Iterator[pa.Table]:
        """From a row per value, whose tags are read as the headings of a wide table."""
        sheet, layout = self._sheet, self._layout
        assert layout.tag is not None and layout.value is not None
        labels = [layout.tag, *[i for i, role in layout.roles.items() if role == "unit"][:1]]
        self._ledger.use(sheet.headings[layout.value], "the value of the row's tag")
        for column in labels[1:]:
            self._ledger.ignored.pop(sheet.headings[column], None)
        known = set(sheet.known_tags)
        for batch in sheet.batches(labels, Ledger()):
            known.update(self._tags(batch, labels).dictionary.to_pylist())
            check_columns(len(known))
        tags = sorted(known)
        told = mapped(tags, self._settings.columns, positions=False)
        found = [as_told(told[i]) if i in told else meaning for i, meaning in enumerate(interpret(tags))]
        meanings = settle_owners({i: meaning for i, meaning in enumerate(found) if meaning}, self._ledger)
        if tags and all(meaning.kind == "stat" for meaning in meanings.values()):
            raise NoPmuData(
                f'has a row per value, but no tag such as "{excerpt(tags[0], 40)}" says what it measures. '
                'Map the tags in input.columns, as in "1001" = "Bus1.freq".'
            )
        assembler = self._assembler(meanings, tags, sparse=True, as_given=False)
        for i in (i for i in range(len(tags)) if i not in meanings):
            self._ledger.ignore(tags[i], split_unit(tags[i])[0], is_wanted=i not in told)
        statuses = [i for i in assembler.columns if meanings[i].kind == "stat"]
        names: dict[str, int] = {}
        records = self._records(tags, labels, assembler.columns, statuses, names)
        for rows, is_ordered in pivot(records, assembler.columns, statuses, names if layout.ids else None):
            assembler.is_ordered &= is_ordered
            yield from assembler.add(rows)
        yield from assembler.finish()

    def _records(
        self, tags: list[str], labels: list[int], wanted: list[int], statuses: list[int], names: dict[str, int]
    ) -> Iterator[np.ndarray]:
        column = self._layout.value or 0
        for batch, us, ids in self._rows([column, *labels]):
            spelled = plain(self._tags(batch, labels))
            tag = np.asarray(pc.index_in(spelled, pa.array(tags, pa.string())).fill_null(-1))
            is_wanted, is_status = np.isin(tag, wanted), np.isin(tag, statuses)
            if not is_wanted.all():
                self._ledger.reject(
                    "the tag names no PMU channel", int((~is_wanted).sum()), spelled[np.argmin(is_wanted)]
                )
            values, is_number = np.full(len(us), np.nan), is_wanted & ~is_status
            cells = batch[column].filter(is_number)
            values[is_number] = to_floats(self._numbers(cells, self._sheet.headings[column], Meaning("v", "mag")))
            cells = batch[column].filter(is_status)
            values[is_status] = to_floats(status_words(cells, looks_hexadecimal(cells)))
            codes = np.array([names.setdefault(name, len(names)) for name in ids.dictionary.to_pylist()], np.int32)
            yield record(us, codes[np.asarray(ids.indices)], tag, values)[is_wanted]

    def _tags(self, batch: Batch, labels: list[int]) -> pa.DictionaryArray:
        """Each row's tag, with its unit in brackets where a column gives one."""
        joined = joined_names([batch[column] for column in labels], self._sheet.typed, 0)
        if len(labels) == 1:
            return joined
        parts = [text.rpartition(":") for text in joined.dictionary.to_pylist()]
        units = set(joined_names([batch[labels[1]]], self._sheet.typed, 0).dictionary.to_pylist())
        tags = [
            f"{tag} [{unit}]"
            if unit_of(unit) and not split_unit(tag)[1]
            else tag
            if unit in units
            else tag + mark + unit
            for tag, mark, unit in parts
        ]
        return pa.DictionaryArray.from_arrays(joined.indices, pa.array(tags, pa.string()))

    def _assembler(
        self, meanings: Mapping[int, Meaning], headings: Sequence[str], sparse: bool, as_given: bool
    ) -> Assembler:
        sheet, device = self._sheet, ""
        if not self._layout.ids:
            kinds = {meaning.kind for meaning in meanings.values()}
            device = self._settings.pmu_id or named_pmu(sheet.path, kinds)
            if sheet.is_one_of_many and not named_channel(sheet.title):
                is_numbered = re.fullmatch(r"(?i)(sheet|tabelle|feuil|hoja)\s*\d*", sheet.title)
                device = f"{device}:{sheet.title}" if is_numbered else sheet.title
        keys = None if self._layout.tag is None else [split_unit(tag)[0] for tag in headings]
        measurements = Measurements(meanings, headings, device, bool(self._layout.ids), sparse, keys=keys)
        measurements = replace(measurements, is_excerpt=sheet.is_excerpt)
        return Assembler(measurements, self._settings, self._ledger, as_given)

    def _rows(self, columns: list[int]) -> Iterator[tuple[Batch, Ints, pa.DictionaryArray]]:
        """The rows that have a time and a PMU. The others are rejected, unless they are blank."""
        if len(self._sheet.sample[0]) or any(True for _ in self._sheet.batches([0], self._ledger)):
            self._clock.prepare()
        else:
            return
        for batch, us in self._clock.stamp(columns):
            ids = joined_names([batch[column] for column in self._layout.ids], self._sheet.typed, len(us))
            if ids.null_count or not is_time(us.min()):
                kept = is_time(us) & to_mask(ids.is_valid())
                self._reject(
                    {column: cells.filter(~kept) for column, cells in batch.items()}, us[~kept], ids.filter(~kept)
                )
                batch, us, ids = (
                    {column: cells.filter(kept) for column, cells in batch.items()},
                    us[kept],
                    ids.filter(kept),
                )
            if len(us):
                yield batch, us, ids

    def _reject(self, batch: Batch, us: Ints, ids: pa.DictionaryArray) -> None:
        is_blank = np.full(len(us), not self._sheet.typed)
        for cells in () if self._sheet.typed else batch.values():
            is_blank &= ~to_mask(pc.not_equal(pc.utf8_trim_whitespace(cells), ""))
        rows = pa.table({"row": np.arange(len(us)), "why": np.where(is_time(us), 0, us), "id": plain(ids)})
        counted = (
            rows.filter(~is_blank)
            .group_by(["why", "id"], use_threads=False)
            .aggregate([("row", "min"), ("row", "count")])
        )
        for group in counted.to_pylist():
            cells = [plain(cells.slice(group["row_min"], 1)) for cells in list(batch.values())[:8]]
            example = ", ".join(cell.cast(pa.string())[0].as_py() or "" for cell in cells)
            reason = REASONS.get(group["why"], "the PMU's name is missing")
            self._ledger.reject(reason, group["row_count"], example, group["id"] or None)

    def _numbers(self, cells: pa.Array, heading: str, meaning: Meaning) -> pa.Array:
        values, words = numbers(cells, self._sheet.decimal)
        if len(words) > max(2, (len(cells) - cells.null_count) / 2) or len(words) == len(cells) > 0:
            raise PmucleanError(
                f'column "{excerpt(heading)}" holds "{excerpt(words[0])}" where numbers should be. '
                "Set input.decimal if that is a number, or map the column to ignore in input.columns."
            )
        if len(words):
            self._ledger.note(f'Text in column "{excerpt(heading)}", such as "{excerpt(words[0])}", is read as missing')
        return values if self._sheet.typed and meaning.exact else _without_sentinels(values, meaning)


def _without_sentinels(values: pa.Array, meaning: Meaning) -> pa.Array:
    given = to_floats(values)
    is_magnitude = meaning.part in ("mag", "real", "imag")
    is_sentinel = (np.abs(given) >= 1e30) | np.isin(given, _SENTINELS + (() if is_magnitude else _POSITIVE_SENTINELS))
    is_zero = np.abs(np.abs(given) - _FALSE_ZERO) < 1e-43
    if not (is_sentinel.any() or is_zero.any()):
        return values
    return pa.array(np.where(is_sentinel, np.nan, np.where(is_zero, 0.0, given)), mask=to_mask(values.is_null()))
