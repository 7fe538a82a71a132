"""Register the BI tables by name in Spark's catalog."""

from pmuclean.errors import PmucleanError
from pmuclean.spark.lake import Lake
from pmuclean.tables.catalog import TABLES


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
        elif _table_id(lake, name) != _table_id(lake, lake.sql_name(table)):
            raise PmucleanError(
                f"{schema}.{table.name} already names another table. Choose another lake.catalog_schema."
            )


def _table_id(lake: Lake, name: str) -> str:
    return lake.spark.sql(f"DESCRIBE DETAIL {name}").collect()[0].id
