"""A table as a container gives it, before any column has a meaning."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass

import pyarrow as pa

from pmuclean.readers.source import Ledger

Batch = dict[int, pa.Array]  # cells by column
Reader = Callable[[Sequence[int], Ledger], Iterator[Batch]]  # reads these columns from the start, on each call

CUT_LAST_LINE = "the last line is cut short"
SAMPLE_ROWS = 1_000


@dataclass(frozen=True)
class Sheet:
    path: str
    headings: list[str]  # "" where a column has none
    sample: list[pa.Array]  # the first rows of each column
    batches: Reader
    typed: bool = False  # cells have types, as in Parquet, and are not spelled out
    decimal: str = "."
    jsis: bool = False
    title: str = ""  # of a worksheet
    is_one_of_many: bool = False  # other worksheets hold PMU data too
    is_excerpt: bool = False  # a few seconds of a stream, from which nothing may be inferred
    known_tags: tuple[str, ...] = ()  # of an excerpt: those of the stream that it may lack


def n_rows(batch: Batch) -> int:
    return len(next(iter(batch.values())))
