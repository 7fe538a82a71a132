"""What Spark does for a lake: it runs the tasks, and writes the tables that have a feature which `deltalake` skips."""

from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import contextmanager
from functools import cached_property, partial
from typing import Any

from pyspark.sql import SparkSession
from pyspark.sql import functions as F
from pyspark.sql.pandas.types import from_arrow_schema

from pmuclean.lake.commits import Cluster, Lake, hold_lake
from pmuclean.lake.conditions import Where
from pmuclean.lake.parts import Part
from pmuclean.lake.reader import StoredTable
from pmuclean.settings import Config
from pmuclean.spark.failures import explained
from pmuclean.spark.hadoop import connect
from pmuclean.spark.session import required_settings, start_spark
from pmuclean.spark.spread import spread
from pmuclean.storage.locations import Location, is_local


def spark_path(folder: str) -> str:
    """Without a scheme, a cluster would look in its default file system."""
    return f"{'file:' * is_local(folder)}{folder}"


def sql_name(folder: str) -> str:
    return f"delta.`{spark_path(folder).replace('`', '``')}`"


class SparkCluster(Cluster):
    """Spark is started when it is first needed."""

    def __init__(self, start: Callable[[], SparkSession]) -> None:
        self._start = start

    @cached_property
    def spark(self) -> SparkSession:
        return self._start()

    def n_cores(self) -> int:
        return self.spark.sparkContext.defaultParallelism

    def map(
        self, items: Sequence[Any], task: Callable[[Iterable[Any]], Iterable[Any]], per_task: int = 24
    ) -> list[Any]:
        return spread(self.spark, items, task, per_task).collect() if items else []

    def write(self, stored: StoredTable, parts: list[Part], where: Where, options: dict[str, str]) -> None:
        table, path = stored.table, spark_path(stored.folder)
        folder = "".join(f"\\{c}" if c in "\\*?[]{}" else c for c in path)  # a reader takes paths for globs
        options = options | {"mergeSchema": "true", "compression": "zstd" if table.compress else "uncompressed"}
        options |= {"replaceWhere": where.sql} if where.columns and where.spans else {}
        with required_settings(self.spark):
            reader = self.spark.read.schema(from_arrow_schema(table.schema)).option("basePath", path)
            described = [F.col(one.name).alias(one.name, metadata={"comment": one.comment}) for one in table.columns]
            rows = reader.parquet(*(f"{folder}/{part.name}" for part in parts)).select(described)
            rows.write.format("delta").mode("overwrite" if where.spans else "append").options(**options).save(path)

    def sql(self, stored: StoredTable, statement: str) -> None:
        with required_settings(self.spark):
            self.spark.sql(statement.replace("{table}", sql_name(stored.folder)))


@contextmanager
def open_lake(root: Location, config: Config, verbose: bool = False) -> Iterator[Lake]:
    """Hold the lake against other runs, with Spark to work on it."""
    cluster = SparkCluster(partial(start_spark, config.spark, verbose))
    with explained(str(root), verbose):
        if not is_local(root):
            connect(cluster.spark, root)
        with hold_lake(root, config.lake.wait_s, cluster) as lake:
            yield lake


def spark_of(lake: Lake) -> SparkSession:
    assert isinstance(lake.cluster, SparkCluster)
    return lake.cluster.spark
