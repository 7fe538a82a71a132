"""Upkeep: drop old intermediate days, compact small files, and delete the files that no version needs."""

from pmuclean.frames.spans import BLOCK_S, Spans
from pmuclean.spark.lake import Lake, timestamp
from pmuclean.tables.cleaning import FLAGGED, INGESTED, NORMALIZED
from pmuclean.tables.schema import Table

# Files of some size stay as they are: each holds one stretch of time, which is what keeps a rerun cheap.
_COMPACTION = {
    "spark.databricks.delta.optimize.minFileSize": str(32 * 2**20),
    "spark.databricks.delta.optimize.maxFileSize": str(128 * 2**20),
    # The lake is locked, so no writer has files that a short retention could take away.
    "spark.databricks.delta.retentionDurationCheck.enabled": "false",
}


def drop_sealed(lake: Lake, sealed: Spans) -> None:
    """Delete the packed rows of the sealed time, but for the margin that the time after it needs."""
    for table in (INGESTED, NORMALIZED, FLAGGED):
        if sealed and lake.exists(table):
            before_s = sealed.ranges[-1][1] - BLOCK_S
            lake.spark.sql(f"DELETE FROM {lake.sql_name(table)} WHERE stretch < {timestamp(before_s)}")


def compact_and_vacuum(lake: Lake, table: Table, retain_hours: int) -> dict[str, int]:
    """Counts of the files that were merged, and of those they became."""
    for key, value in _COMPACTION.items():
        lake.spark.conf.set(key, value)
    # By default VACUUM lists even the smallest table in 10,000 tasks.
    n_tasks = lake.spark.sparkContext.defaultParallelism
    lake.spark.conf.set("spark.sql.sources.parallelPartitionDiscovery.parallelism", n_tasks)
    lake.use_codec_of(table)
    metrics = lake.spark.sql(f"OPTIMIZE {lake.sql_name(table)}").collect()[0].metrics
    lake.spark.sql(f"VACUUM {lake.sql_name(table)} RETAIN {retain_hours} HOURS")
    return {"files_merged": metrics.numFilesRemoved, "into": metrics.numFilesAdded} if metrics.numFilesAdded else {}
