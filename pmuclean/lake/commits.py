"""Create a table, keep its columns current, and commit files to it. None of this needs Spark."""

import time
from collections.abc import Sequence
from datetime import date

import pyarrow as pa
from deltalake import DeltaTable, Schema
from deltalake.transaction import AddAction, RemoveAction
from pyarrow.fs import FileSelector

from pmuclean.errors import PmucleanError
from pmuclean.lake.files import StoredFile
from pmuclean.lake.parts import PREFIX, Part
from pmuclean.lake.reader import open_table
from pmuclean.lake.schema import FORMAT_PROPERTY, Table
from pmuclean.storage.delta import LOG, changing, create_delta
from pmuclean.storage.systems import locate


def takes_parts(delta: DeltaTable) -> bool:
    """False if a user has turned on a feature that writers must honour, such as a constraint or the change feed."""
    return delta.protocol().min_writer_version <= 2


def refuse_foreign_files(root: str, table: Table) -> None:
    """Upkeep deletes whatever lies in a table's folder and is no part of it."""
    system, folder = locate(f"{root}/{table.name}")
    entries = system.get_file_info(FileSelector(folder, allow_not_found=True))
    if not entries or any(entry.base_name == LOG for entry in entries):
        return
    for entry in system.get_file_info(FileSelector(folder, recursive=True)):
        if entry.is_file and not entry.base_name.lstrip(".").startswith(PREFIX):
            raise PmucleanError(
                f"{root}/{table.name}: a table belongs here, but there are other files, such as {entry.base_name}. "
                "Move them away, or choose another folder as the lake."
            )


def prepared(root: str, table: Table) -> DeltaTable:
    """The table, created if it is new, and with the columns and the format that this release writes."""
    fields = [pa.field(column.name, column.type, metadata={"comment": column.comment}) for column in table.columns]
    schema = Schema.from_arrow(pa.schema(fields))
    if (delta := open_table(root, table)) is None:
        refuse_foreign_files(root, table)
        partitions = ["date"] if table.daily else []
        return create_delta(f"{root}/{table.name}", schema, partitions, table.comment, _properties(table))
    if int(delta.metadata().configuration[FORMAT_PROPERTY]) < table.format:
        with changing(delta):
            delta.alter.set_table_properties({FORMAT_PROPERTY: str(table.format)}, raise_if_not_exists=False)
    stored = {field.name for field in delta.schema().fields}
    if (new := [field for field in schema.fields if field.name not in stored]) and takes_parts(delta):
        with changing(delta):
            delta.alter.add_columns(new)
    return delta


def commit(delta: DeltaTable, added: Sequence[Part], removed: Sequence[StoredFile] = ()) -> None:
    now_ms = time.time_ns() // 10**6
    actions: list[AddAction | RemoveAction] = [
        *(RemoveAction(file.name, True, now_ms, file.size, _partition(file.day)) for file in removed),
        *(AddAction(part.name, part.size, _partition(part.day), now_ms, True, part.stats) for part in added),
    ]
    if actions:
        with changing(delta):
            delta.create_write_transaction(actions, "append", delta.schema(), delta.metadata().partition_columns)


def _partition(day: date | None) -> dict[str, str | None]:
    return {"date": day.isoformat()} if day else {}


def _properties(table: Table) -> dict[str, str]:
    properties = {FORMAT_PROPERTY: str(table.format), "delta.enableDeletionVectors": "false"}
    properties["delta.checkpointInterval"] = "10"  # as Spark has it
    if table.indexed:
        return properties | {"delta.dataSkippingStatsColumns": ",".join(table.indexed)}
    return properties | {"delta.dataSkippingNumIndexedCols": "0"}
