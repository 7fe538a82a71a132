"""Upkeep: drop old intermediate days, compact small files, and delete the files that no version needs."""

from pmuclean.frames.spans import BLOCK_S, Spans
from pmuclean.lake.cleaning import FLAGGED, INGESTED, NORMALIZED
from pmuclean.lake.parts import SMALL_FILE_BYTES
from pmuclean.lake.schema import Table
from pmuclean.spark.conditions import timestamp
from pmuclean.spark.lake import Lake
from pmuclean.spark.vacuum import vacuum

# Files of some size stay as they are: each holds one stretch of time, which is what keeps a rerun cheap.
_COMPACTION = {
    "spark.databricks.delta.optimize.minFileSize": str(SMALL_FILE_BYTES),
    "spark.databricks.delta.optimize.maxFileSize": str(128 * 2**20),
}


def drop_sealed(lake: Lake, sealed: Spans) -> None:
    """Delete the packed rows of the sealed time, but for the margin that the time after it needs."""
    for table in (INGESTED, NORMALIZED, FLAGGED):
        if sealed and lake.exists(table):
            before_s = sealed.ranges[-1][1] - BLOCK_S
            lake.spark.sql(f"DELETE FROM {lake.sql_name(table)} WHERE stretch < {timestamp(before_s)}")


def compact_and_vacuum(lake: Lake, table: Table, retain_hours: int | None) -> dict[str, int]:
    """Counts of the files that were merged, of those they became, and of those that were deleted."""
    for key, value in _COMPACTION.items():
        lake.spark.conf.set(key, value)
    lake.use_codec_of(table)
    metrics = lake.spark.sql(f"OPTIMIZE {lake.sql_name(table)}").collect()[0].metrics
    counts = {"files_merged": metrics.numFilesRemoved, "into": metrics.numFilesAdded}
    counts["files_deleted"] = vacuum(lake, table, retain_hours)
    return {name: count for name, count in counts.items() if count}
