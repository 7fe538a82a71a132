"""The floor of the benchmark: Spark copies Parquet files into one Delta table, with its defaults."""

import os
import sys

from pyspark.sql import SparkSession

from pmuclean.settings.operations import SparkSettings
from pmuclean.spark.jars import delta_jars


def plain_session() -> SparkSession:
    os.environ.setdefault("SPARK_LOCAL_IP", "127.0.0.1")
    conf = {
        "spark.jars": ",".join(map(str, delta_jars(None))),
        "spark.sql.extensions": "io.delta.sql.DeltaSparkSessionExtension",
        "spark.sql.catalog.spark_catalog": "org.apache.spark.sql.delta.catalog.DeltaCatalog",
        "spark.driver.memory": SparkSettings().driver_memory,
        "spark.driver.bindAddress": "127.0.0.1",
        "spark.ui.enabled": "false",
        "spark.ui.showConsoleProgress": "false",
        "spark.log.level": "OFF",
    }
    return SparkSession.builder.config(map=dict(conf)).getOrCreate()


if __name__ == "__main__":
    source, target = sys.argv[1:]
    spark = plain_session()
    spark.read.parquet(source).write.format("delta").save(target)
    spark.stop()
