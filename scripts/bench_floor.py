"""The floor of the benchmark: Spark copies Parquet files into one Delta table, as it comes or as pmuclean tunes it."""

import os
import sys

from pyspark.sql import SparkSession

from pmuclean.settings.operations import SparkSettings
from pmuclean.spark.jars import delta_jars
from pmuclean.spark.session import start_spark


def plain_session() -> SparkSession:
    os.environ.setdefault("SPARK_LOCAL_IP", "127.0.0.1")
    conf = {
        "spark.jars": ",".join(map(str, delta_jars(None))),
        "spark.sql.extensions": "io.delta.sql.DeltaSparkSessionExtension",
        "spark.sql.catalog.spark_catalog": "org.apache.spark.sql.delta.catalog.DeltaCatalog",
        "spark.driver.memory": SparkSettings().driver_memory,
        "spark.ui.enabled": "false",
        "spark.ui.showConsoleProgress": "false",
        "spark.log.level": "OFF",
    }
    return SparkSession.builder.config(map=dict(conf)).getOrCreate()


def tuned_session() -> SparkSession:
    return start_spark(SparkSettings(conf={"spark.sql.parquet.columnarReaderBatchSize": 4096}), encodes=True)


if __name__ == "__main__":
    kind, source, target = sys.argv[1:]
    spark = {"plain": plain_session, "tuned": tuned_session}[kind]()
    spark.read.parquet(source).write.format("delta").save(target)
    spark.stop()
