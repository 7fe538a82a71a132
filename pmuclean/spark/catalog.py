"""Register the BI tables by name in Spark's catalog."""

from typing import Any

from pyspark.sql import SparkSession

from pmuclean.errors import PmucleanError
from pmuclean.lake.catalog import TABLES
from pmuclean.lake.reader import StoredTable, open_table
from pmuclean.spark.cluster import spark_path
from pmuclean.spark.session import required_settings


def register(spark: SparkSession, lake: str, schema: str) -> None:
    """Make `schema.cleaned` and the others point at this lake. The tables stay where they are."""
    quoted = ".".join(f"`{part.replace('`', '``')}`" for part in schema.split("."))
    with required_settings(spark):
        spark.sql(f"CREATE SCHEMA IF NOT EXISTS {quoted}")
        for stored in filter(None, (open_table(lake, table) for table in TABLES if table.for_bi)):
            name = f"{quoted}.{stored.table.name}"
            if not spark.catalog.tableExists(name):
                spark.catalog.createTable(name, path=spark_path(stored.folder), source="delta")
            elif spark.sql(f"DESCRIBE DETAIL {name}").collect()[0].id != stored.delta.metadata().id:
                raise PmucleanError(
                    f"{schema}.{stored.table.name} already names another table. Choose another lake.catalog_schema."
                )
            *other_catalog, database = schema.removeprefix("spark_catalog.").split(".")
            if not other_catalog:
                _describe(spark, database.lower(), stored)


def _describe(spark: Any, database: str, stored: StoredTable) -> None:
    """Copy the columns and comments into the metastore, which is where JDBC clients look.

    Delta leaves them out by default. It would not keep them current either, because the stages write by path.
    """
    metastore = spark._jsparkSession.sharedState().externalCatalog()
    columns = spark._jvm.org.apache.spark.sql.types.DataType.fromJson(stored.delta.schema().to_json())
    if not metastore.getTable(database, stored.table.name).schema().equals(columns):
        metastore.alterTableSchema(database, stored.table.name, columns)
