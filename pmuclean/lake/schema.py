"""How a table of the lake is declared, once, for Spark, for readers without Spark and for the manual."""

from collections.abc import Collection
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self

import pyarrow as pa

FORMAT_VERSION = 3  # the newest that this release reads
FORMAT_PROPERTY = "pmuclean.formatVersion"

TIME = pa.timestamp("us", tz="UTC")


@dataclass(frozen=True)
class Column:
    name: str
    type: pa.DataType
    comment: str  # what it holds, and its unit
    needs_channel: str | None = None  # the column joins the table when this channel first arrives


@dataclass(frozen=True)
class Table:
    name: str
    comment: str  # what one row is
    columns: tuple[Column, ...]
    daily: bool = False  # partitioned by its `date` column
    time_column: str | None = None  # places a row in time, for reading or replacing a range
    for_bi: bool = False  # flat, and free of NaN
    compress: bool = True
    format: int = 1  # the version that a reader must know for what this release writes
    # Columns with statistics in Delta's log. Never a time with fractions of a second: the log cuts those to
    # milliseconds, and some readers then skip the file that holds the frame at .966667.
    indexed: tuple[str, ...] = ()

    @cached_property
    def schema(self) -> pa.Schema:
        return pa.schema([(column.name, column.type) for column in self.columns])

    def with_channels(self, channels: Collection[str]) -> Self:
        """The table as a lake with these channels has it."""
        kept = tuple(c for c in self.columns if c.needs_channel is None or c.needs_channel in channels)
        return replace(self, columns=kept)


DATE = Column("date", pa.date32(), "Day of the row (UTC date).")
DIGEST = Column("digest", pa.string(), "SHA-256 of the file; null for a stream, or if format 2 read it (hexadecimal).")
PMU_ID = Column("pmu_id", pa.string(), "Name of the PMU, as in the source (text).")
