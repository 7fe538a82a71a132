"""The shape of a table: which columns say when, which say whose, and which are measured."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np
import pyarrow as pa

from pmuclean.errors import PmucleanError
from pmuclean.frames.arrays import Floats
from pmuclean.readers.columns.cells import is_text, numbers, plain, to_floats
from pmuclean.readers.columns.meanings import Meaning, interpret
from pmuclean.readers.columns.owners import settle_owners
from pmuclean.readers.columns.roles import as_told, mapped, role_of, role_of_target
from pmuclean.readers.columns.vocabulary import is_no_owner, split_unit
from pmuclean.readers.filenames import named_channel, stem
from pmuclean.readers.sheet import Sheet
from pmuclean.readers.source import Ledger, NoPmuData, excerpt
from pmuclean.settings.input import InputSettings


@dataclass(frozen=True)
class Layout:
    roles: dict[int, str]  # of the columns that are not measured
    told: dict[int, str]  # targets from the user's column map
    meanings: dict[int, Meaning]  # of the measured columns; empty for a row per value
    ids: list[int]  # the columns that together name a row's PMU
    tag: int | None = None  # with a row per value: the column that says what the value is
    value: int | None = None


def find_layout(sheet: Sheet, settings: InputSettings, ledger: Ledger) -> Layout:
    told = mapped(sheet.headings, settings.columns)
    roles = {i: role_of_target(told[i]) if i in told else role_of(heading) for i, heading in enumerate(sheet.headings)}
    if not {"time", "some time"} & set(roles.values()):
        roles = {i: "time" if role == "fraction" and i not in told else role for i, role in roles.items()}
    free = [i for i, role in roles.items() if i not in told and role in ("", "some time", "tag")]
    meanings = _measured(sheet, free)
    meanings = {i: m for i, target in told.items() if (m := as_told(target))} | {
        i: m for i, m in meanings.items() if roles[i] != "some time" or m.owner[-4:].lower() not in ("time", "tamp")
    }
    roles = {i: role for i, role in roles.items() if i not in meanings}
    value = _first(roles, told, "value")
    if value is not None and (not meanings or all(m.kind == "stat" for m in meanings.values())):
        # In frequency.csv, the columns id and value give a PMU and its frequency.
        tag_roles = ("tag",) if named_channel(stem(sheet.path)) else ("tag", "name", "pmu")
        tag = next((i for role in tag_roles if (i := _first(roles, told, role)) is not None), None)
        if tag is not None:
            return Layout(roles, told, {}, _ids(sheet, {i: r for i, r in roles.items() if i != tag}, told), tag, value)
    ids, meanings = _ids(sheet, roles, told), settle_owners(meanings, ledger)
    if ids and any(not m.owner and m.kind in ("v", "i") for m in meanings.values()):
        meanings = {i: m for i, m in meanings.items() if not m.owner or i in told}
    if ids and len(set(meanings.values())) < len(meanings):
        twice = next(i for i, m in meanings.items() if [*meanings.values()].count(m) > 1)
        if sheet.headings.count(sheet.headings[twice]) > 1:
            raise PmucleanError(
                f'has two columns named "{excerpt(sheet.headings[twice])}". '
                f"Rename one, or drop it with --set input.columns.{twice + 1}=ignore."
            )
    return Layout(roles, told, meanings, ids)


def _measured(sheet: Sheet, columns: list[int]) -> dict[int, Meaning]:
    headings = [sheet.headings[i] for i in columns]
    meanings = {i: m for i, m in zip(columns, interpret(headings), strict=True) if m}
    sizes = {m.owner[-1]: i for i, m in meanings.items() if m.channel == "v_mag" and m.owner[-1:] in ("1", "2")}
    if len(sizes) == 2 and _size(sheet, sizes["2"]) < 0.1 * _size(sheet, sizes["1"]):  # V2 is the negative sequence
        meanings = {i: m for i, m in zip(columns, interpret(headings, sequences=True), strict=True) if m}
    return {i: m for i, m in meanings.items() if m.exact or m.kind == "stat" or not _is_words(sheet, i)}


def _values(sheet: Sheet, column: int) -> Floats:
    """The sample's numbers, without zeros, which many devices send for missing."""
    values = to_floats(numbers(sheet.sample[column], sheet.decimal)[0])
    return values[np.isfinite(values) & (values != 0)]


def _size(sheet: Sheet, column: int) -> float:
    return float(np.median(np.abs(values))) if len(values := _values(sheet, column)) else np.nan


def _is_words(sheet: Sheet, column: int) -> bool:
    """Whether a column holds names or flags, such as a `Phase` of A, B and C."""
    cells = sheet.sample[column][:50]
    words = numbers(cells, sheet.decimal)[1].to_pylist()
    return 2 * sum(not any(map(str.isdigit, word)) for word in words) > len(cells)


def _is_measurement(sheet: Sheet, column: int) -> bool:
    steps = np.diff(_values(sheet, column))
    return not _is_words(sheet, column) and not (len(steps) > 1 and (steps == 1).all())


def check_rows_are_told_apart(layout: Layout, sheet: Sheet, time_columns: Sequence[int]) -> None:
    """Refuse where only a column that is not read, such as `Phase`, tells the rows of one PMU and time apart."""
    keys = [*time_columns, *layout.ids, *([] if layout.tag is None else [layout.tag])]
    measured = [*layout.meanings][:8] if layout.value is None else [layout.value]
    unread = [i for i in layout.roles if i not in (*keys, *measured, *layout.told) and is_text(plain(sheet.sample[i]))]

    def n_distinct(columns: Sequence[int]) -> int:
        rows = pa.table({str(i): plain(sheet.sample[i]) for i in columns})
        return len(rows.group_by(rows.column_names, use_threads=False).aggregate([]))

    if not (unread and time_columns) or (n_keys := n_distinct(keys)) > 0.6 * n_distinct([*keys, *measured]):
        return
    for column in unread[:20]:
        if _is_words(sheet, column) and 1.6 * n_keys < n_distinct([*keys, column]) > 1.5 * n_distinct([column]):
            settings = " ".join(f"--set input.columns.{i + 1}=pmu_id" for i in (*layout.ids, column))
            raise PmucleanError(
                f'has rows of one time that only column "{excerpt(sheet.headings[column])}" tells apart. '
                f"To read each as a PMU, pass {settings}; if they are repeats, map the column to ignore."
            )


def _first(roles: Mapping[int, str], told: Mapping[int, str], role: str) -> int | None:
    return min((i for i in roles if roles[i] == role), key=lambda i: i not in told, default=None)


def _ids(sheet: Sheet, roles: Mapping[int, str], told: Mapping[int, str]) -> list[int]:
    if given := [i for i in told if roles.get(i) == "pmu"] or [
        i for i in roles if sheet.headings[i].lower() == "pmu_id"
    ]:
        return [i for i in given if roles[i] == "pmu"]
    usable = {
        i: role for i, role in roles.items() if role in ("place", "pmu", "terminal", "name") and _names_pmus(sheet, i)
    }
    devices = sorted(
        (i for i in usable if usable[i] == "pmu"), key=lambda i: sheet.headings[i].lower()[:2] in ("id", "so")
    )
    chosen = [_first(usable, told, "place"), *devices[:1], _first(usable, told, "terminal")]
    return [i for i in chosen if i is not None] or [i for i in usable if usable[i] == "name"][:1]


def _names_pmus(sheet: Sheet, column: int) -> bool:
    """Whether a column may name PMUs. One that counts the rows, or holds measurements, does not."""
    cells = plain(sheet.sample[column])
    values = to_floats(numbers(cells, sheet.decimal)[0])
    if cells.null_count == len(cells) > 0 or 2 * np.count_nonzero(values % 1 > 0) > len(values):
        return False
    is_counter = len(values) > 1 and (np.diff(values) > 0).all()
    if is_counter and sheet.headings[column].lower() == "id":
        times = [sheet.sample[i] for i, heading in enumerate(sheet.headings) if role_of(heading) == "time"]
        return bool(times) and all(2 * len(plain(cells).unique()) <= len(cells) for cells in times)
    return True


def with_unnamed_channel(layout: Layout, sheet: Sheet, time_columns: Sequence[int], ledger: Ledger) -> Layout:
    """Read a table whose headings name only PMUs: its channel is in its own name, or plain from its values."""
    if layout.tag is not None or any(m.exact for m in layout.meanings.values()):
        return layout
    named = {i: m for i, m in layout.meanings.items() if m.kind != "stat"}
    if named and (2 * len(named) > len(sheet.headings) or any(not m.owner for m in named.values())):
        return layout
    columns = [
        i
        for i, heading in enumerate(sheet.headings)
        if i not in (*time_columns, *layout.ids, *layout.told) and layout.roles.get(i, "") in ("", "value")
        if (heading or not any(sheet.headings)) and not is_no_owner(heading) and _is_measurement(sheet, i)
    ]
    if named and 2 * len(named) > len(columns):
        return layout
    channel, origin = named_channel(sheet.title) or named_channel(stem(sheet.path)), "name"
    if not channel or channel.channel == "freq":
        sizes = {i: _size(sheet, i) for i in columns}
        near = [i for i, size in sizes.items() if min(abs(size - 50), abs(size - 60)) < 1 and _is_steady(sheet, i)]
        sent = [i for i, size in sizes.items() if size > 0]
        if not channel and near and len(near) >= 0.9 * len(sent):
            channel, origin = Meaning("freq"), "values"
        if channel and not channel.part:
            columns = [i for i in columns if i in near or i not in sent] if near else []
    if not (channel and columns and (any(sheet.headings) or channel.kind == "freq" or len(columns) == 1)):
        if named:
            return layout
        shown = ", ".join(f'"{excerpt(heading, 30)}"' for heading in sheet.headings[:6] if heading)
        raise NoPmuData(
            (f"has no column of PMU data among {shown}" if shown else "has no headings")
            + '. If it is PMU data, say what its columns hold, as in --set input.columns.2="v_mag [kV]".'
        )
    ledger.guess(f"The headings name no channel: the table holds {channel.channel}, by its {origin} (input.columns)")
    meanings = {}
    for i in columns:
        owner, unit = split_unit(sheet.headings[i]) if any(sheet.headings) else (f"{stem(sheet.path)}#{i + 1}", "")
        is_alone = len(columns) == 1 and (layout.roles.get(i) == "value" or not any(sheet.headings))
        meanings[i] = replace(channel, owner="" if is_alone else owner, unit=unit or channel.unit, exact=False)
    return replace(layout, meanings={i: m for i, m in meanings.items() if m.has_fitting_unit})


def _is_steady(sheet: Sheet, column: int) -> bool:
    low, high = np.percentile(_values(sheet, column), [25, 75])
    return bool(high - low < 1)
