"""All that reaches past the public interface of Delta for Spark: a table's snapshot, and its retention."""

from typing import Any

from pyspark.sql import SparkSession


def snapshot(spark: SparkSession, path: str) -> Any:
    """The table's latest state, at version −1 if it does not exist."""
    jvm: Any = spark._jvm
    return _log(spark, path).update(False, jvm.scala.Option.empty(), jvm.scala.Option.empty())


def retention_hours(spark: SparkSession, path: str) -> tuple[float, float]:
    """How long the table keeps replaced files, and how long its log."""
    log, metadata = _log(spark, path), snapshot(spark, path).metadata()
    jvm: Any = spark._jvm
    files_ms = jvm.org.apache.spark.sql.delta.DeltaLog.tombstoneRetentionMillis(metadata)
    return files_ms / 3_600_000, log.deltaRetentionMillis(metadata) / 3_600_000


def _log(spark: SparkSession, path: str) -> Any:
    jvm: Any = spark._jvm
    return jvm.org.apache.spark.sql.delta.DeltaLog.forTable(spark._jsparkSession, path)
