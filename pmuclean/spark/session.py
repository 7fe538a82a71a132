"""Start Spark: embedded by default, or in the JVM and with the master that `spark-submit` gave."""

import atexit
import os
import shlex
import shutil
import sys
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from pyspark import SparkConf, SparkContext
from pyspark.errors import PySparkRuntimeError
from pyspark.sql import SparkSession

from pmuclean.errors import PmucleanError
from pmuclean.settings.operations import SparkSettings
from pmuclean.spark.jars import delta_jars, has_class, load_jars, require_spark
from pmuclean.spark.shipping import ship_package
from pmuclean.storage import hadoop
from pmuclean.storage.cache import cache_home
from pmuclean.storage.java import require_java

# The tables' meaning depends on these, so they override the user's.
_REQUIRED = {
    "spark.sql.session.timeZone": "UTC",
    "spark.sql.parquet.outputTimestampType": "TIMESTAMP_MICROS",
    "spark.sql.timestampType": "TIMESTAMP_LTZ",
    "spark.sql.variable.substitute": "false",  # or ${...} in a path would be expanded
    "spark.sql.parser.escapedStringLiterals": "false",
    "spark.sql.sources.partitionOverwriteMode": "static",
    "spark.databricks.delta.allowArbitraryProperties.enabled": "true",
}

_DEFAULTS = {
    "spark.app.name": "pmuclean",
    "spark.sql.catalog.spark_catalog": "org.apache.spark.sql.delta.catalog.DeltaCatalog",
    "spark.ui.showConsoleProgress": "false",
    "spark.sql.artifact.isolation.enabled": "false",  # one user, so nothing to keep apart
    "spark.sql.parquet.columnarReaderBatchSize": "256",  # a packed row holds tens of kilobytes
    # Closing a file on HDFS waits for its last block, by default in steps from 400 ms. These add up to no less.
    "spark.hadoop.dfs.client.block.write.locateFollowingBlock.initial.delay.ms": "5",
    "spark.hadoop.dfs.client.block.write.locateFollowingBlock.retries": "12",
    "spark.executorEnv.OMP_NUM_THREADS": "1",
    "spark.executorEnv.OPENBLAS_NUM_THREADS": "1",
    # Each Block allocates what the one before it freed: let glibc and Arrow keep that memory, and spare the faults.
    "spark.executorEnv.MALLOC_MMAP_THRESHOLD_": str(32 * 2**20),
    "spark.executorEnv.MALLOC_TRIM_THRESHOLD_": str(256 * 2**20),
    "spark.executorEnv.MIMALLOC_PURGE_DELAY": "10000",  # milliseconds
}

_ONE_MACHINE = {
    "spark.driver.bindAddress": "127.0.0.1",
    "spark.driver.host": "127.0.0.1",
    "spark.ui.enabled": "false",
    "spark.sql.shuffle.partitions": str(os.cpu_count() or 2),
    "spark.databricks.delta.snapshotPartitions": "1",
    "spark.sql.adaptive.enabled": "false",
    "spark.hadoop.fs.file.impl": "org.apache.hadoop.fs.LocalFileSystem",
}

_DELTA_EXTENSION = "io.delta.sql.DeltaSparkSessionExtension"

# Spark only plans and hands out tasks, which does not repay optimising its code.
JVM_OPTIONS = (
    "-XX:+UseParallelGC -XX:InitialRAMPercentage=50 -XX:MetaspaceSize=400m -XX:ReservedCodeCacheSize=256m "
    "-XX:TieredStopAtLevel=1"
)


def start_spark(settings: SparkSettings, verbose: bool = False) -> SparkSession:
    """The session, with Delta. One that is already running in this process is used as it is."""
    hadoop.configure(settings)
    if (active := SparkSession.getActiveSession()) is not None:
        return active
    require_spark()
    if "PYSPARK_GATEWAY_PORT" not in os.environ and SparkContext._gateway is None:
        _launch_jvm(settings, {"spark.driver.extraJavaOptions": JVM_OPTIONS} | settings.properties, verbose)
    SparkContext._ensure_initialized()
    conf = SparkConf()
    conf.setAll(list((settings.properties | _REQUIRED).items()))
    local = conf.get("spark.master", "local").startswith("local")
    for key, value in (_DEFAULTS | (_ONE_MACHINE if local else {})).items():
        conf.setIfMissing(key, value)
    _add_to_list(conf, "spark.sql.extensions", [_DELTA_EXTENSION])
    if conf.get("spark.sql.catalogImplementation", "in-memory") == "in-memory":
        scratch = tempfile.mkdtemp(prefix="pmuclean-")  # or Spark leaves an empty folder in the working directory
        atexit.register(shutil.rmtree, scratch, ignore_errors=True)
        conf.setIfMissing("spark.sql.warehouse.dir", Path(scratch).as_uri())
    conf.setIfMissing("spark.log.level", "INFO" if verbose else "OFF")

    submitted = "PYSPARK_GATEWAY_PORT" in os.environ
    lacks_delta = not has_class(SparkContext._jvm, _DELTA_EXTENSION)  # `spark-submit` was not given it
    if lacks_delta:
        load_jars(SparkContext._jvm, delta_jars(settings.jars_dir))
    if lacks_delta or not (local or submitted):
        _add_to_list(conf, "spark.jars", [jar.as_uri() for jar in delta_jars(settings.jars_dir)])
    if local or not submitted:
        os.environ["PYSPARK_PYTHON"] = sys.executable if local else os.environ.get("PYSPARK_PYTHON", sys.executable)
    spark = SparkSession.builder.config(conf=conf).getOrCreate()
    if local:
        spark.sparkContext.environment["XDG_CACHE_HOME"] = str(cache_home())
        _drop_checksum_files(spark)
    else:
        ship_package(spark.sparkContext)
    return spark


@contextmanager
def required_settings(spark: SparkSession) -> Iterator[None]:
    """Around each use of Spark SQL. The session may be a user's own, and gets its settings back."""
    theirs = {key: value for key in _REQUIRED if (value := spark.conf.get(key, None)) != _REQUIRED[key]}
    for key in theirs:
        spark.conf.set(key, _REQUIRED[key])
    try:
        yield
    finally:
        for key, value in theirs.items():
            spark.conf.unset(key) if value is None else spark.conf.set(key, value)


def _drop_checksum_files(spark: Any) -> None:
    """Parquet has checksums of its own. Hadoop's raw file system keeps none either, but S3A cannot buffer on it."""
    files = spark._jvm.org.apache.hadoop.fs.FileSystem.getLocal(spark.sparkContext._jsc.hadoopConfiguration())
    files.setWriteChecksum(False)
    files.setVerifyChecksum(False)


def _launch_jvm(settings: SparkSettings, wanted: dict[str, str], verbose: bool) -> None:
    require_java()
    jars = os.pathsep.join(str(jar) for jar in delta_jars(settings.jars_dir))
    arguments = ["--master", settings.master, "--driver-memory", settings.driver_memory]
    for key, value in wanted.items():
        arguments += ["--conf", f"{key}={value}"]
    class_path = os.pathsep.join(filter(None, [jars, wanted.get("spark.driver.extraClassPath")]))
    os.environ["PYSPARK_SUBMIT_ARGS"] = shlex.join([*arguments, "--driver-class-path", class_path, "pyspark-shell"])
    if settings.master.startswith("local"):
        os.environ.setdefault("SPARK_LOCAL_IP", "127.0.0.1")
    with tempfile.TemporaryFile() as log:
        try:
            with _output_to(2 if verbose else log.fileno()):
                SparkContext._ensure_initialized()
        except PySparkRuntimeError:
            log.seek(0)
            said = log.read().decode(errors="replace").strip().splitlines()[:3]
            raise PmucleanError(
                f"Java did not start ({' '.join(said)}). Check JAVA_HOME and the spark settings."
            ) from None
        finally:
            del os.environ["PYSPARK_SUBMIT_ARGS"]


@contextmanager
def _output_to(descriptor: int) -> Iterator[None]:
    """Point standard error elsewhere for a moment; a JVM started meanwhile keeps writing there."""
    sys.stderr.flush()
    saved = os.dup(2)
    os.dup2(descriptor, 2)
    try:
        yield
    finally:
        os.dup2(saved, 2)
        os.close(saved)


def _add_to_list(conf: SparkConf, key: str, items: list[str]) -> None:
    present = [item for item in (conf.get(key) or "").split(",") if item]
    conf.set(key, ",".join(dict.fromkeys(present + items)))


def task_progress(spark: SparkSession) -> tuple[int, int]:
    """Tasks done and tasks in all, of the Spark stages that are running."""
    tracker = spark.sparkContext.statusTracker()
    running = [info for stage in tracker.getActiveStageIds() if (info := tracker.getStageInfo(stage))]
    return sum(info.numCompletedTasks for info in running), sum(info.numTasks for info in running)
