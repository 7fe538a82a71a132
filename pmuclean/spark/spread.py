"""Spread a list of work over tasks that read and write the lake themselves."""

import gc
import math
import sys
from collections.abc import Callable, Iterable, Iterator, Sequence
from functools import cache, partial
from typing import Any, TypeVar

from pyspark import RDD
from pyspark.sql import SparkSession

from pmuclean.spark.shipping import kernel_sink, send_kernels

Item = TypeVar("Item")
Result = TypeVar("Result")


def spread(
    spark: SparkSession, items: Sequence[Item], task: Callable[[Iterable[Item]], Iterable[Result]], per_task: int = 24
) -> RDD[Result]:
    """The results of `task` on consecutive parts of the items, in their order. Every core gets as many parts."""
    n_cores = spark.sparkContext.defaultParallelism
    n_tasks = max(1, min(len(items), n_cores * math.ceil(len(items) / (n_cores * per_task))))
    parts = [items[len(items) * k // n_tasks : len(items) * (k + 1) // n_tasks] for k in range(n_tasks)]
    return spark.sparkContext.parallelize(parts, n_tasks).flatMap(partial(_run, task, kernel_sink()))


def _run(task: Callable[[Iterable[Item]], Iterable[Result]], kernels: Any, items: Iterable[Item]) -> Iterator[Result]:
    _exempt_from_collection(len(sys.modules))
    yield from task(items)
    send_kernels(kernels)


@cache
def _exempt_from_collection(n_modules: int) -> None:
    """Spark's workers collect garbage after every task, and walking the imported libraries takes 0.15 s each time.

    The cache makes this run again only when more modules have been imported.
    """
    gc.freeze()
