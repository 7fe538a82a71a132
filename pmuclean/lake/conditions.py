"""Conditions on a table's rows, for Arrow and for Spark SQL alike."""

import string
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from datetime import UTC, datetime

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from pmuclean.frames.clock import DAY_S, MICROS
from pmuclean.frames.spans import ALL_TIME, NO_TIME, Spans
from pmuclean.lake.schema import TIME, Table

_HARMLESS = frozenset(string.ascii_letters + string.digits + "/.:_- ")


@dataclass(frozen=True, eq=False)
class Where:
    """The SQL is plain comparisons with literals: Delta's `replaceWhere` resolves no functions, and no BETWEEN."""

    sql: str
    arrow: pc.Expression
    columns: frozenset[str] = frozenset()
    spans: Spans = ALL_TIME  # no row outside them meets the condition, so files outside need not be opened
    whole: Spans = NO_TIME  # every row inside them does, so neither need files inside

    def __and__(self, other: "Where") -> "Where":
        sql, columns = f"({self.sql} AND {other.sql})", self.columns | other.columns
        return Where(sql, self.arrow & other.arrow, columns, self.spans & other.spans, self.whole & other.whole)

    def __or__(self, other: "Where") -> "Where":
        sql, columns = f"({self.sql} OR {other.sql})", self.columns | other.columns
        return Where(sql, self.arrow | other.arrow, columns, self.spans | other.spans, self.whole | other.whole)

    def __invert__(self) -> "Where":
        unmet = ~pc.coalesce(self.arrow, pc.scalar(False))
        return Where(f"(NOT {self.sql})", unmet, self.columns, ALL_TIME - self.whole, ALL_TIME - self.spans)


EVERY_ROW = Where("true", pc.scalar(True), whole=ALL_TIME)
NO_ROW = ~EVERY_ROW


def literal(text: str) -> str:
    """Users' text as a SQL string, with all but harmless characters given by their code."""
    return "'" + "".join(c if c in _HARMLESS else f"\\U{ord(c):08X}" for c in text) + "'"


def among(column: str, texts: Iterable[str | None]) -> Where:
    """The column holds one of the texts. None stands for null."""
    if not (listed := list(texts)):
        return NO_ROW
    named = ", ".join(literal(text) for text in listed if text is not None)
    tests = [f"{column} IS NULL"] * (None in listed) + [f"{column} IS NOT NULL AND {column} IN ({named})"] * bool(named)
    return Where(f"({' OR '.join(tests)})", pc.field(column).isin(pa.array(listed, pa.string())), frozenset([column]))


def on_days(spans: Spans) -> Where:
    """`date` is a day that the spans touch."""
    days = spans.aligned(DAY_S)
    return replace(overlapping("date", "date", days), spans=days, whole=days)


def during(table: Table, spans: Spans) -> Where:
    """The row's time lies in the spans."""
    assert table.time_column
    return replace(on_days(spans) & overlapping(table.time_column, table.time_column, spans), spans=spans, whole=spans)


def between(table: Table, start: datetime | None, end: datetime | None) -> Where:
    """From `start` up to `end`, to the microsecond; in a table with dates alone, their days."""
    where, ((first_s, last_s),) = EVERY_ROW, ALL_TIME
    for time, sign in ((start, ">="), (end, "<")):
        if time is not None:
            second = int(time.timestamp() // 1)
            near = Spans([(second, last_s) if sign == ">=" else (first_s, second + 1)])
            where &= (
                replace(compared(table.time_column, sign, time), spans=near) if table.time_column else on_days(near)
            )
    return where


def compared(column: str, sign: str, time: datetime) -> Where:
    compare = {"<": pc.less, ">": pc.greater, ">=": pc.greater_equal}[sign]
    sql = f"{column} {sign} TIMESTAMP'{time.astimezone(UTC).isoformat()}'"
    return Where(sql, compare(pc.field(column), pa.scalar(time, TIME)), frozenset([column]))


def overlapping(first: str, last: str, spans: Spans) -> Where:
    """The time from the column `first` to the column `last` reaches into the spans."""

    def bound(second: int) -> tuple[str, pa.Scalar]:
        if first == "date":
            return f"DATE'{np.datetime64(second // DAY_S, 'D')}'", pa.scalar(second // DAY_S, pa.date32())
        return f"TIMESTAMP'{np.datetime64(second, 's')}Z'", pa.scalar(second * MICROS, TIME)

    return any_of(
        [
            Where(
                f"({last} >= {start[0]} AND {first} < {stop[0]})",
                (pc.field(last) >= start[1]) & (pc.field(first) < stop[1]),
                frozenset([first, last]),
            )
            for start, stop in (map(bound, span) for span in spans)
        ]
    )


def any_of(conditions: Sequence[Where]) -> Where:
    """As a balanced tree, because Spark and Arrow recurse once per level."""
    if len(conditions) <= 1:
        return conditions[0] if conditions else NO_ROW
    half = len(conditions) // 2
    return any_of(conditions[:half]) | any_of(conditions[half:])
