"""Conditions on a table's rows, for Arrow and for Spark SQL alike."""

import string
from collections.abc import Iterable, Sequence
from dataclasses import dataclass

import numpy as np
import pyarrow as pa
import pyarrow.dataset as ds

from pmuclean.frames.clock import DAY_S, MICROS
from pmuclean.frames.spans import ALL_TIME, Spans
from pmuclean.lake.schema import TIME, Table

_HARMLESS = frozenset(string.ascii_letters + string.digits + "/.:_- ")


@dataclass(frozen=True, eq=False)
class Where:
    """The SQL is plain comparisons with literals: Delta's `replaceWhere` resolves no functions, and no BETWEEN."""

    sql: str
    arrow: ds.Expression
    spans: Spans = ALL_TIME  # no row outside them meets the condition, so files outside need not be opened

    def __and__(self, other: "Where") -> "Where":
        return Where(f"({self.sql} AND {other.sql})", self.arrow & other.arrow, self.spans & other.spans)

    def __or__(self, other: "Where") -> "Where":
        return Where(f"({self.sql} OR {other.sql})", self.arrow | other.arrow, self.spans | other.spans)

    def __str__(self) -> str:
        return self.sql


NO_ROW = Where("false", ds.scalar(False), Spans())


def literal(text: str) -> str:
    """Users' text as a SQL string, with all but harmless characters given by their code."""
    return "'" + "".join(c if c in _HARMLESS else f"\\U{ord(c):08X}" for c in text) + "'"


def timestamp(second: int) -> str:
    """SQL for a time in seconds since 1970."""
    return f"TIMESTAMP'{np.datetime64(second, 's')}Z'"


def among(column: str, texts: Iterable[str]) -> Where:
    """The column holds one of the texts."""
    if not (listed := list(texts)):
        return NO_ROW
    return Where(f"{column} IN ({', '.join(map(literal, listed))})", ds.field(column).isin(listed))


def on_days(spans: Spans) -> Where:
    """`date` is a day that the spans touch."""
    if not (days := list(spans.by_day())):
        return NO_ROW
    sql = ", ".join(f"DATE'{day}'" for day in days)
    return Where(f"date IN ({sql})", ds.field("date").isin(days), spans.aligned(DAY_S))


def overlapping(first: str, last: str, spans: Spans) -> Where:
    """The time from the column `first` to the column `last` reaches into the spans."""
    return any_of(
        [
            Where(
                f"({last} >= {timestamp(start)} AND {first} < {timestamp(stop)})",
                (ds.field(last) >= pa.scalar(start * MICROS, TIME))
                & (ds.field(first) < pa.scalar(stop * MICROS, TIME)),
            )
            for start, stop in spans
        ]
    )


def during(table: Table, spans: Spans) -> Where:
    """The row's time lies in the spans."""
    assert table.time_column
    where = on_days(spans) & overlapping(table.time_column, table.time_column, spans)
    return Where(where.sql, where.arrow, spans)


def any_of(conditions: Sequence[Where]) -> Where:
    """As a balanced tree, because Spark and Arrow recurse once per level."""
    if len(conditions) <= 1:
        return conditions[0] if conditions else NO_ROW
    half = len(conditions) // 2
    return any_of(conditions[:half]) | any_of(conditions[half:])
