"""How rows get from tasks into their tables.

A task yields named batches, so that one DataFrame can hold rows for several tables. Each holds either the rows, which
Spark then writes, or only the name of a Parquet file that the task wrote itself, which is several times cheaper.
"""

import shutil
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import asdict, dataclass
from functools import partial
from pathlib import Path

import pyarrow as pa
from pyspark import StorageLevel
from pyspark.sql import DataFrame
from pyspark.sql import functions as F

from pmuclean.spark.delta_log import takes_parts
from pmuclean.spark.lake import Lake, Load, spark_schema
from pmuclean.spark.tasks import Batches
from pmuclean.storage.locations import is_local
from pmuclean.tables.parts import Part, write_parts
from pmuclean.tables.schema import Table

NAMED_BATCH = "name string, rows binary, file string, day string, stats string"
STAGING = "_pmuclean_staging"

_SCHEMA = pa.schema({"name": "string", "rows": "binary", "file": "string", "day": "string", "stats": "string"})
_BATCH_BYTES = 8 * 2**20
_OWN_FILE_BYTES = 2**20  # fewer bytes are left to Spark, which joins them with their neighbours


@dataclass(frozen=True)
class TableWriter:
    """The tasks' side."""

    staging: Path | None  # where tasks may write files

    def send(self, table: Table, rows: pa.Table) -> Batches:
        if self.staging and table.daily and rows.nbytes >= _OWN_FILE_BYTES:
            for part in write_parts(self.staging, table, rows):
                yield pa.RecordBatch.from_pylist([{"name": table.name} | asdict(part)], _SCHEMA)
            return
        for batch in rows.to_batches(max(1, len(rows) * _BATCH_BYTES // max(rows.nbytes, 1))):
            if len(batch):
                wrapped = batch.serialize()
                offsets = pa.array([0, wrapped.size], pa.int32()).buffers()[1]
                payload = pa.Array.from_buffers(pa.binary(), 1, [None, offsets, wrapped])
                yield pa.record_batch([[table.name], payload, [None], [None], [None]], schema=_SCHEMA)


@contextmanager
def open_writer(lake: Lake, *tables: Table) -> Iterator[TableWriter]:
    """A writer to these tables. Files that no table took, also those of a killed run, are deleted at the end."""
    if not is_local(lake.root):
        yield TableWriter(None)
        return
    staging = Path(lake.root, STAGING)
    try:
        yield TableWriter(staging if all(takes_parts(lake.spark, lake.path(table)) for table in tables) else None)
    finally:
        shutil.rmtree(staging, ignore_errors=True)


class TaskOutput:
    """The driver's side. It learns which table each batch is for, and never sees their rows."""

    def __init__(self, lake: Lake, output: DataFrame) -> None:
        self._lake, self._output = lake, output
        self._labels = output.select("name", "file", "day", "stats").collect()

    def where(self, condition: str) -> "TaskOutput":
        return TaskOutput(self._lake, self._output.where(condition))

    def load(self, table: Table, n_tasks: int | None = None) -> Load:
        """All that was sent to the table. Spark writes its share in `n_tasks`, or in as many as sent it."""
        labels = [label for label in self._labels if label.name == table.name]
        parts = [Part(label.file, label.day, label.stats) for label in labels if label.file]
        if len(parts) == len(labels):
            return Load(self._lake.frame(table), parts)
        own = self._output.where((F.col("name") == table.name) & F.col("file").isNull()).select("rows")
        own = own.coalesce(n_tasks) if n_tasks else own
        return Load(own.mapInArrow(partial(_unwrap, table.schema), spark_schema(table)), parts)


@contextmanager
def received(lake: Lake, output: DataFrame) -> Iterator[TaskOutput]:
    """Run the tasks, once. Batches stay on the executors' disks, and those lost with an executor are made again."""
    output.persist(StorageLevel.DISK_ONLY)
    try:
        yield TaskOutput(lake, output)
    finally:
        output.unpersist()


def _unwrap(schema: pa.Schema, batches: Batches) -> Batches:
    for batch in batches:
        for cell in batch["rows"]:
            yield pa.ipc.read_record_batch(cell.as_buffer(), schema)
