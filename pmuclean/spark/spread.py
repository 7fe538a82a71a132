"""Spread a list of work over tasks that read the lake themselves."""

from collections.abc import Callable, Iterable, Iterator, Sequence
from functools import partial
from typing import Any, TypeVar

from pyspark import RDD
from pyspark.sql import SparkSession

from pmuclean.spark.shipping import kernel_sink, send_kernels

Item = TypeVar("Item")
Result = TypeVar("Result")

_ITEMS_PER_TASK = 24


def spread(
    spark: SparkSession, items: Sequence[Item], task: Callable[[Iterable[Item]], Iterable[Result]]
) -> RDD[Result]:
    """The results of `task` on consecutive parts of the items, in their order."""
    n_tasks = min(len(items), max(spark.sparkContext.defaultParallelism, len(items) // _ITEMS_PER_TASK))
    return spark.sparkContext.parallelize(items, max(1, n_tasks)).mapPartitions(partial(_run, task, kernel_sink()))


def _run(task: Callable[[Iterable[Item]], Iterable[Result]], kernels: Any, items: Iterable[Item]) -> Iterator[Result]:
    yield from task(items)
    send_kernels(kernels)
