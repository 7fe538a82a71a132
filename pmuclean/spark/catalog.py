"""Register the BI tables by name in Spark's catalog."""

from typing import Any

from pmuclean.errors import PmucleanError
from pmuclean.lake.catalog import TABLES
from pmuclean.lake.schema import Table
from pmuclean.spark.delta_log import snapshot
from pmuclean.spark.lake import Lake


def register(lake: Lake, schema: str) -> None:
    """Make `schema.cleaned` and the others point at this lake. The tables stay where they are."""
    catalog = lake.spark.catalog
    quoted = ".".join(f"`{part.replace('`', '``')}`" for part in schema.split("."))
    lake.spark.sql(f"CREATE SCHEMA IF NOT EXISTS {quoted}")
    for table in TABLES:
        name = f"{quoted}.{table.name}"
        if not (table.for_bi and lake.exists(table)):
            continue
        if not catalog.tableExists(name):
            catalog.createTable(name, path=lake.path(table), source="delta")
        elif _table_id(lake, name) != snapshot(lake.spark, lake.path(table)).metadata().id():
            raise PmucleanError(
                f"{schema}.{table.name} already names another table. Choose another lake.catalog_schema."
            )
        *other_catalog, database = schema.removeprefix("spark_catalog.").split(".")
        if not other_catalog:
            _describe(lake, database, table)


def _table_id(lake: Lake, name: str) -> str:
    return lake.spark.sql(f"DESCRIBE DETAIL {name}").collect()[0].id


def _describe(lake: Lake, database: str, table: Table) -> None:
    """Copy the columns and comments into the metastore, which is where JDBC clients look.

    Delta leaves them out by default. It would not keep them current either, because the stages write by path.
    """
    session: Any = lake.spark._jsparkSession
    metastore, database = session.sharedState().externalCatalog(), database.lower()
    entry, columns = metastore.getTable(database, table.name), snapshot(lake.spark, lake.path(table)).schema()
    if not entry.schema().equals(columns):
        metastore.alterTableSchema(database, table.name, columns)
