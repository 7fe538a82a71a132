"""Run a function on every rank of a training, one barrier task each; or on one rank, in a plain task."""

import os
import time
from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple

from pyspark import TaskContext, cloudpickle
from pyspark.ml.torch.distributor import TorchDistributor
from pyspark.sql import SparkSession

from pmuclean.errors import PmucleanError

_CPU_RANKS = 2  # the default networks are so small that further ranks cost more in messages than they save
_EXECUTOR_WAIT_S = 30


class Rank(NamedTuple):
    number: int
    n_ranks: int
    address: str  # of rank 0
    port: int


class _InTaskDistributor(TorchDistributor):
    """`TorchDistributor`, with each rank in its task's own Python instead of under `torchrun`.

    `torchrun` and Spark's log server both listen on every interface, without authentication. `torchrun` also imports
    torch twice more per rank, in interpreters that lack the package which the driver shipped.
    """

    def _run_distributed_training(self, framework_wrapper_fn: Any, train_object: Any, *_: Any, **__: Any) -> Any:
        self._check_encryption()
        self.driver_address, self.log_streaming_server_port = "", -1
        task = self._get_spark_task_function(_run_rank, train_object, None, None)
        ranks = self.spark.range(0, self.num_tasks, numPartitions=self.num_tasks)
        chunks = ranks.mapInArrow(task, "chunk binary", barrier=True).collect()
        return cloudpickle.loads(b"".join(row.chunk for row in chunks))


def _run_rank(_: Any, function: Callable[[Rank], Any], __: Any) -> Any:
    from pyspark import BarrierTaskContext

    context = BarrierTaskContext.get()
    address, port = os.environ["MASTER_ADDR"], int(os.environ["MASTER_PORT"])
    return function(Rank(context.partitionId(), len(context.getTaskInfos()), address, port))


def allows_barriers(spark: SparkSession) -> bool:
    """Spark refuses tasks that must start together if it may add and remove executors."""
    context: Any = spark.sparkContext
    return not context._jvm.org.apache.spark.util.Utils.isDynamicAllocationEnabled(context._jsc.sc().conf())


def _run_alone(function: Callable[[Rank], Any], _: int) -> Any:
    task = TaskContext.get()
    if task and "gpu" in task.resources():
        os.environ["CUDA_VISIBLE_DEVICES"] = task.resources()["gpu"].addresses[0]
    return function(Rank(0, 1, "", 0))


def run_on_ranks(spark: SparkSession, n_ranks: int | None, function: Callable[[Rank], Any]) -> Any:
    """What `function` returns on rank 0. GPUs are used if Spark gives its tasks any."""
    if not allows_barriers(spark):
        return spark.sparkContext.parallelize([0], 1).map(partial(_run_alone, function)).collect()[0]
    gpus_per_task = int(float(spark.conf.get("spark.task.resource.gpu.amount", None) or 0))
    n_slots = _task_slots(spark, n_ranks or 1)
    if n_ranks is None:
        n_ranks = n_slots if gpus_per_task else min(n_slots, _CPU_RANKS)
    if not 0 < n_ranks <= n_slots:
        raise PmucleanError(
            f"train.ranks: Spark can run {n_slots} tasks at once, and training needs {max(1, n_ranks)}. "
            "Lower train.ranks, or give Spark more cores."
        )
    n_processes = n_ranks * max(1, gpus_per_task)
    return _InTaskDistributor(n_processes, local_mode=False, use_gpu=gpus_per_task > 0).run(function)


def _task_slots(spark: SparkSession, wanted: int) -> int:
    """How many tasks can run at once. A barrier job that needs more would wait ten minutes before it failed."""
    context: Any = spark.sparkContext._jsc.sc()
    profile = context.resourceProfileManager().defaultResourceProfile()
    deadline = time.monotonic() + (0 if context.isLocal() else _EXECUTOR_WAIT_S)
    while (n_slots := context.maxNumConcurrentTasks(profile)) < wanted and time.monotonic() < deadline:
        time.sleep(0.5)
    return int(n_slots)
