"""The checks of `pmuclean doctor`. Each gives a line about what it found, or raises an error that names the cure."""

import os
import uuid
from importlib.metadata import version
from typing import Any

from pyspark.sql import SparkSession

from pmuclean.errors import PmucleanError
from pmuclean.lake.bookkeeping import RUNS
from pmuclean.lake.catalog import TABLES
from pmuclean.lake.reader import open_table
from pmuclean.spark.hadoop import connect, locate
from pmuclean.spark.probe import LIBRARIES, probe
from pmuclean.storage.java import java_release, require_java
from pmuclean.storage.locations import canonical, is_local, local_path


def check_java() -> str:
    java = require_java()
    return f"{java_release(java) or 'version unknown'}, {java}"


def check_delta(spark: SparkSession) -> str:
    jvm: Any = spark._jvm
    found = getattr(getattr(jvm.io.delta, "package$"), "MODULE$").VERSION()
    if not found.startswith("4."):
        raise PmucleanError(f"Spark was given Delta {found}. Give it {version('delta-spark')}, or none.")
    return str(found)


def check_lake(spark: SparkSession, lake: str) -> str:
    """That a run could write there, and read every table that is there. No table is touched."""
    root = canonical(lake)
    connect(spark, root)
    if is_local(root):
        path = local_path(root)
        nearest = next(folder for folder in (path, *path.parents) if folder.exists())
        if not (nearest.is_dir() and os.access(nearest, os.W_OK | os.X_OK)):
            raise PmucleanError(f"{nearest}: is no folder that this user can write. Choose another --lake.")
    else:
        files, trial = locate(spark, f"{root}/_doctor-{uuid.uuid4()}")
        is_new = not files.exists(trial.getParent())
        files.create(trial, False).close()
        files.delete(trial, False)
        if is_new:
            files.delete(trial.getParent(), False)
    tables = [table for declared in TABLES if (table := open_table(root, declared))]
    for table in tables:
        table.to_pyarrow_dataset()
    return f"{root} can be written, and holds {len(tables) or 'no'} tables"


def check_executors(spark: SparkSession, lake: str | None) -> str:
    """One task, so one executor: the others are taken to be like it."""
    root = canonical(lake) if lake and open_table(lake, RUNS) else None
    (found,) = spark.sparkContext.parallelize([root], 1).map(probe).collect()
    if missing := [name for name in LIBRARIES if name not in found.versions]:
        raise PmucleanError(
            f"{found.python} cannot import {', '.join(missing)}. "
            "Install pmuclean there, or point PYSPARK_PYTHON at a Python that has it."
        )
    if other := [f"{name} {its} for {version(name)}" for name, its in found.versions.items() if its != version(name)]:
        raise PmucleanError(
            f"{found.python} differs from the driver's: it has {', '.join(other)}. "
            "Install both with the same constraints.txt."
        )
    if found.trouble_with_lake:
        raise PmucleanError(
            f"{found.python} does not reach the lake ({found.trouble_with_lake}) "
            "Mount it at the same path on every node, or keep it at a URI."
        )
    return f"{found.python} has every library{', and reads the lake' if root else ''}"
