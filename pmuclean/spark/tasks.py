"""Run Python on windows of packed rows, one window a task, and count what they did."""

import gc
import sys
from collections import Counter
from collections.abc import Callable, Iterable, Iterator
from functools import cache, partial
from typing import Any

import pyarrow as pa
from pyspark.sql import DataFrame, SparkSession
from pyspark.sql import functions as F

from pmuclean.frames.spans import BLOCK_S, STRETCH_S, Spans
from pmuclean.spark.accumulators import ByKey
from pmuclean.spark.shipping import kernel_sink, send_kernels

Batches = Iterator[pa.RecordBatch]
WindowTask = Callable[[int, list[pa.RecordBatch]], Iterable[pa.RecordBatch]]


def map_windows(rows: DataFrame, spans: Spans, margin_s: int, task: WindowTask, schema: Any) -> DataFrame:
    """Call `task(start_s, batches)` for each Block of the spans, with the packed rows in it and its margins."""
    starts = spans.starts(BLOCK_S)
    stretch_s = F.unix_seconds("stretch")
    first, last = (F.floor((stretch_s + shift) / BLOCK_S) * BLOCK_S for shift in (-margin_s, STRETCH_S + margin_s - 1))
    slot = F.expr(f"int(array_position(array({', '.join(f'{start}L' for start in starts)}), window_s)) - 1")
    placed = rows.withColumn("window_s", F.explode(F.sequence(first, last, F.lit(BLOCK_S).cast("long"))))
    # A partition per window needs no sort, balances itself, and gives files that a rerun replaces whole.
    partitions = placed.withColumn("slot", slot).where("slot >= 0").repartitionById(len(starts), "slot")
    return partitions.mapInArrow(partial(_run_window, task, kernel_sink()), schema)


def _run_window(task: WindowTask, kernels: Any, batches: Batches) -> Batches:
    _exempt_from_collection(len(sys.modules))
    rows = [batch for batch in batches if len(batch)]
    if rows:
        yield from task(rows[0]["window_s"][0].as_py(), rows)
        send_kernels(kernels)


@cache
def _exempt_from_collection(n_modules: int) -> None:
    """Spark's workers collect garbage after every task, and walking the imported libraries takes 0.15 s each time.

    The cache makes this run again only when more modules have been imported.
    """
    gc.freeze()


class Tally:
    """Counts that tasks report. They are filed by window, so that a task that runs twice counts once."""

    def __init__(self, spark: SparkSession) -> None:
        self._by_window = spark.sparkContext.accumulator({}, ByKey())

    def report(self, start_s: int, **counts: Any) -> None:
        self._by_window.add({start_s: {name: int(count) for name, count in counts.items()}})

    def totals(self) -> dict[str, int]:
        totals: Counter[str] = Counter()
        for counts in self._by_window.value.values():
            totals.update(counts)
        return dict(totals)
