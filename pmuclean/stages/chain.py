"""Take Blocks through a stage in Spark tasks, and on through the stages after it without reading them back.

A task has a run of neighbouring Blocks. It does the next stage for each Block whose margins lie in that run too, or
hold no data. That stage's own turn then does only the Blocks at the seams, and commits them with those done ahead. So
no Block is computed twice, and the tables are those of one stage after another.
"""

from collections import Counter
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass, field
from functools import partial
from typing import Any, Protocol

from pyspark.sql import SparkSession

from pmuclean.frames.spans import BLOCK_S, Spans, day_of
from pmuclean.lake.parts import Part, TableWriter
from pmuclean.lake.schema import Table
from pmuclean.spark.spread import spread

Rows = list[Any]  # deliveries or series
Counts = dict[str, Any]
Source = Callable[[Spans], Iterator[Rows]]  # the stored input in the spans, for each Block that they touch


class Step(Protocol):
    """What a stage does to one Block. Steps that are equal give the same rows."""

    @property
    def margin_s(self) -> int: ...

    @property
    def tables(self) -> Sequence[Table]: ...

    def __call__(self, start_s: int, rows: Rows, writer: TableWriter) -> tuple[Rows, Counts]:
        """Write the Block's rows, given its input and margins. Gives the next stage's input, and what it counted."""


@dataclass
class Written:
    """The Blocks that a step is done with, and their files, which are not yet committed."""

    counts: dict[int, Counts] = field(default_factory=dict)  # by the start of each Block
    parts: dict[str, list[Part]] = field(default_factory=dict)  # by table

    def __getitem__(self, table: Table) -> list[Part]:
        return self.parts.get(table.name, [])

    def add(self, other: "Written") -> None:
        self.counts |= other.counts
        for name, parts in other.parts.items():
            self.parts.setdefault(name, []).extend(parts)

    def take(self, spans: Spans) -> "Written":
        """Split off the days of the spans."""
        days, taken = spans.by_day(), Written()
        taken.counts = {start_s: self.counts.pop(start_s) for start_s in list(self.counts) if day_of(start_s) in days}
        for name, parts in self.parts.items():
            taken.parts[name] = [part for part in parts if part.day in days]
            parts[:] = [part for part in parts if part.day not in days]
        return taken

    def totals(self) -> dict[str, int]:
        totals: Counter[str] = Counter()
        for counts in self.counts.values():
            totals.update({name: int(count) for name, count in counts.items()})
        return dict(totals)


def run_steps(
    spark: SparkSession, root: str, steps: Sequence[Step], source: Source, starts: list[int], known: Spans
) -> list[Written]:
    """The first step on the Blocks from `starts`, and the others as far as they get. No data lies outside `known`."""
    totals = [Written() for _ in steps]
    if starts:
        for of_task in spread(spark, starts, partial(_run_task, root, steps, source, known)).collect():
            for total, written in zip(totals, of_task, strict=True):
                total.add(written)
    return totals


def _run_task(
    root: str, steps: Sequence[Step], source: Source, known: Spans, own: Iterable[int]
) -> Iterator[list[Written]]:
    spans = Spans((start_s, start_s + BLOCK_S) for start_s in own)
    needed = spans.widened(steps[0].margin_s)
    blocks: Iterator[tuple[int, Rows]] = zip(needed.starts(BLOCK_S), source(needed), strict=True)
    results = [Written() for _ in steps]
    for index, (step, written) in enumerate(zip(steps, results, strict=True)):
        if index:
            spans -= (known - spans).widened(step.margin_s).aligned(BLOCK_S)
        blocks = _apply(step, spans.starts(BLOCK_S), blocks, TableWriter(root), written)
    for _ in blocks:
        pass
    yield results


def _apply(
    step: Step, starts: list[int], blocks: Iterator[tuple[int, Rows]], writer: TableWriter, written: Written
) -> Iterator[tuple[int, Rows]]:
    """Each Block's result, as soon as its margins have come. Only rows that a later Block needs are held."""
    held: Rows = []
    reached_s = None  # all rows before this have come
    for start_s in starts:
        first_s, stop_s = start_s - step.margin_s, start_s + BLOCK_S + step.margin_s
        while (reached_s is None or reached_s < stop_s) and (block := next(blocks, None)):
            held, reached_s = [row for row in held + block[1] if row.stretch_s >= first_s], block[0] + BLOCK_S
        near = [row for row in held if first_s <= row.stretch_s < stop_s]
        held = [row for row in held if row.stretch_s >= first_s + BLOCK_S]
        result, written.counts[start_s] = step(start_s, near, writer) if near else ([], {})
        del near
        yield start_s, result
    for _ in blocks:  # the steps before this one have more to do than it needs
        pass
    written.parts = writer.finish()
