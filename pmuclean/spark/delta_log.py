"""All that reaches past Delta's public interface: a table's snapshot, and commits of files that tasks wrote."""

import json
import shutil
from collections.abc import Sequence
from pathlib import Path
from typing import Any

from pyspark.sql import DataFrame, SparkSession

from pmuclean.tables.parts import Part

_KNOWN_DELTA = "4.4."  # `commit_parts` calls constructors that change from one minor release to the next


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


def takes_parts(spark: SparkSession, path: str) -> bool:
    """False also if a user has turned on a feature that writers must honour, such as constraints or a change feed."""
    jvm: Any = spark._jvm
    if not getattr(getattr(jvm.io.delta, "package$"), "MODULE$").VERSION().startswith(_KNOWN_DELTA):
        return False
    latest = snapshot(spark, path)
    return bool(latest.version() < 0 or latest.protocol().minWriterVersion() <= 2)


def commit_parts(
    rows: DataFrame, parts: Sequence[Part], path: str, mode: str, options: dict[str, str], properties: dict[str, str]
) -> None:
    """Do what `rows.write` does to a local daily table, and add the parts in that same commit.

    The properties count only if the table is new.
    """
    spark: Any = rows.sparkSession
    jvm, session, log = spark._jvm, spark._jsparkSession, _log(spark, path)
    delta, some, none = jvm.org.apache.spark.sql.delta, jvm.scala.Option.apply, jvm.scala.Option.empty()
    as_map, as_seq = jvm.PythonUtils.toScalaMap, jvm.PythonUtils.toSeq
    save_mode, by_day = jvm.org.apache.spark.sql.SaveMode.valueOf(mode.title()), as_seq(["date"])
    settings = delta.DeltaOptions(as_map(options), session.sessionState().conf())

    transaction = log.startTransaction()
    write = delta.commands.WriteIntoDelta(
        log, save_mode, settings, by_day, as_map(properties), rows._jdf, none, none, False
    )
    actions = write.write(transaction, session, none, False)
    added = [delta.actions.Action.fromJson(_move_in(part, Path(path.removeprefix("file:")))) for part in parts]
    operation = getattr(delta, "DeltaOperations$Write")(save_mode, some(by_day), settings.replaceWhere(), *[none] * 6)
    transaction.commit(actions.concat(as_seq(added)), operation)


def _move_in(part: Part, folder: Path) -> str:
    """Put the file in its day's folder. Gives the log's entry for it."""
    name = f"date={part.day}/{Path(part.file).name}"
    (folder / name).parent.mkdir(exist_ok=True)
    stat = Path(shutil.move(part.file, folder / name)).stat()
    add = {"path": name, "partitionValues": {"date": part.day}, "size": stat.st_size, "stats": part.stats}
    return json.dumps({"add": add | {"modificationTime": stat.st_mtime_ns // 10**6, "dataChange": True}})


def _log(spark: SparkSession, path: str) -> Any:
    jvm: Any = spark._jvm
    return jvm.org.apache.spark.sql.delta.DeltaLog.forTable(spark._jsparkSession, path)
