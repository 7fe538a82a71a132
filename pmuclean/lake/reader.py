"""Read a lake without Spark."""

from collections.abc import Mapping, Sequence
from datetime import UTC, datetime

import pyarrow as pa
import pyarrow.dataset as ds
from deltalake import DeltaTable
from deltalake.exceptions import DeltaError, TableNotFoundError

from pmuclean.errors import PmucleanError
from pmuclean.frames.spans import ALL_TIME, Spans, day_of
from pmuclean.lake.bookkeeping import RUNS
from pmuclean.lake.schema import FORMAT_PROPERTY, FORMAT_VERSION, TIME, Table
from pmuclean.lake.stream import STREAMED
from pmuclean.storage.delta import LOG, open_delta
from pmuclean.storage.locations import Location, canonical, is_local, local_path


def require_lake(lake: Location) -> None:
    firsts = RUNS, STREAMED
    if not any((local_path(lake) / t.name / LOG).is_dir() if is_local(lake) else open_table(lake, t) for t in firsts):
        raise PmucleanError(
            f"{lake}: there is no lake here. Check the path, or make one with `pmuclean clean INPUT --lake DIR`."
        )


def check_format(where: str, properties: Mapping[str, str]) -> None:
    """Refuse a table that this release did not write or cannot understand."""
    version = properties.get(FORMAT_PROPERTY)
    if version is None:
        raise PmucleanError(
            f"{where}: this Delta table was not written by pmuclean. Choose another folder as the lake."
        )
    if not version.isdigit() or int(version) > FORMAT_VERSION:
        raise PmucleanError(
            f"{where}: the table has format {version}, and this release reads up to {FORMAT_VERSION}. Upgrade pmuclean."
        )


def open_table(lake: Location, table: Table) -> DeltaTable | None:
    """The table, or None if no stage has written it yet."""
    where = f"{canonical(lake)}/{table.name}"
    if is_local(lake) and not (local_path(where) / LOG).is_dir():
        return None
    try:
        delta = open_delta(where)
    except TableNotFoundError:
        return None
    except (DeltaError, OSError) as error:
        raise PmucleanError(
            f"{where}: cannot open the table ({error}). Check the path and your access to it."
        ) from None
    check_format(where, delta.metadata().configuration)
    return delta


def scan_table(
    lake: Location,
    table: Table,
    columns: Sequence[str] | None = None,
    start: datetime | None = None,
    end: datetime | None = None,
    pmu_ids: Sequence[str] | None = None,
    where: ds.Expression | None = None,
    days: Spans | None = None,
) -> ds.Scanner:
    """Rows from `start` up to `end` (exclusive), in no order, to be read in batches. An absent table has none.

    `days` may say where all rows that meet `where` lie.
    """
    delta = open_table(lake, table)
    ends = [time and time.astimezone(UTC).date() for time in (start, end)]
    if days and days != ALL_TIME:
        ends = [day_of(days.ranges[0][0]), day_of(days.ranges[-1][1] - 1)]
    limits = [("date", sign, str(day)) for sign, day in zip((">=", "<="), ends, strict=True) if day]
    partitions = limits if table.daily and limits else None  # listing the files of years is slow
    dataset = (
        delta.to_pyarrow_dataset(file_pruning_predicate=partitions)
        if delta
        else ds.dataset(table.with_channels(()).schema.empty_table())
    )
    if newer := [field for field in table.with_channels(()).schema if field.name not in dataset.schema.names]:
        dataset = dataset.replace_schema(pa.schema([*dataset.schema, *newer]))  # an earlier release wrote the table
    keep = ds.scalar(True) if where is None else where
    if start is not None:
        keep &= ds.field("date") >= start.astimezone(UTC).date()
        keep &= ds.field(table.time_column) >= pa.scalar(start, TIME) if table.time_column else ds.scalar(True)
    if end is not None:
        keep &= ds.field("date") <= end.astimezone(UTC).date()
        keep &= ds.field(table.time_column) < pa.scalar(end, TIME) if table.time_column else ds.scalar(True)
    if pmu_ids is not None:
        keep &= ds.field("pmu_id").isin(pa.array(pmu_ids, pa.string()))
    return dataset.scanner(columns=None if columns is None else list(columns), filter=keep)


def read_table(
    lake: Location,
    table: Table,
    columns: Sequence[str] | None = None,
    start: datetime | None = None,
    end: datetime | None = None,
    pmu_ids: Sequence[str] | None = None,
    where: ds.Expression | None = None,
    days: Spans | None = None,
) -> pa.Table:
    """The rows of `scan_table`, at once."""
    return scan_table(lake, table, columns, start, end, pmu_ids, where, days).to_table()
