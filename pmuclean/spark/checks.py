"""The checks of `pmuclean doctor`. Each gives a line about what it found, or raises an error that names the cure."""

import uuid
from contextlib import suppress
from importlib.metadata import version
from typing import Any

import pyarrow as pa
from pyarrow.fs import FileSelector, FileType
from pyspark.sql import SparkSession

from pmuclean.errors import PmucleanError
from pmuclean.lake.bookkeeping import RUNS
from pmuclean.lake.catalog import TABLES
from pmuclean.lake.commits import hold_lake
from pmuclean.lake.reader import open_table
from pmuclean.spark.hadoop import connect
from pmuclean.spark.probe import LIBRARIES, probe
from pmuclean.storage.delta import has_hard_links
from pmuclean.storage.java import java_release, require_java
from pmuclean.storage.locations import canonical, is_local, local_path
from pmuclean.storage.systems import locate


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
    """That a run could commit there, and read every table that is there. No table is touched."""
    root = canonical(lake)
    connect(spark, root)
    system, path = locate(root)
    is_new, trial = system.get_file_info(path).type == FileType.NotFound, f"_doctor-{uuid.uuid4()}"
    try:
        with hold_lake(f"{root}/{trial}") as own:
            own.replace(RUNS, pa.Table.from_pylist([{"entry": 0}], RUNS.schema))
            own.rows(RUNS)
            renames = is_local(root) and not has_hard_links(local_path(own.root))
    finally:
        with suppress(OSError):
            system.delete_dir(f"{path}/{trial}")
            if is_new and not system.get_file_info(FileSelector(path)):
                system.delete_dir(path)
    n_tables = sum(open_table(root, table) is not None for table in TABLES)
    caution = "; it has no hard links, so no other program may write its tables during a run" * renames
    return f"{root} takes commits, and holds {n_tables or 'no'} tables{caution}"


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
