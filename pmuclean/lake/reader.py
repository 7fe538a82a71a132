"""Open a table of a lake, list its files from Delta's log, and read its rows."""

import json
import re
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from datetime import date, datetime
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from deltalake import DeltaTable
from deltalake.exceptions import DeltaError, TableNotFoundError
from pyarrow.fs import FileInfo, FileSelector, FileType

from pmuclean.errors import DamageError, PmucleanError
from pmuclean.frames.clock import DAY_S, MICROS
from pmuclean.frames.spans import ALL_TIME, Spans
from pmuclean.lake.conditions import EVERY_ROW, Where, among, between
from pmuclean.lake.files import NAME, Files, StoredFile
from pmuclean.lake.schema import FORMAT_PROPERTY, FORMAT_VERSION, TIME, Table
from pmuclean.storage.delta import LOG, open_delta
from pmuclean.storage.locations import LAKE_SIGNS, Location, canonical, is_local, local_path
from pmuclean.storage.systems import locate


def require_lake(lake: Location) -> None:
    system, root = locate(lake)
    if all(info.type != FileType.Directory for info in system.get_file_info([f"{root}/{n}/{LOG}" for n in LAKE_SIGNS])):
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


@dataclass(frozen=True)
class StoredTable:
    """One version of a table."""

    folder: str
    table: Table
    delta: DeltaTable

    @property
    def version(self) -> int:
        return self.delta.version()

    @property
    def properties(self) -> dict[str, str]:
        return self.delta.metadata().configuration

    def files(self, spans: Spans = ALL_TIME) -> Files:
        """Those that may hold rows in the spans. Their schema has this release's columns, and the user's."""
        declared = self.table.schema
        stored = pa.schema(self.delta.schema().to_arrow())
        fields = [declared.field(f.name) if f.name in declared.names else f.remove_metadata() for f in stored]
        fields += [field for field in self.table.with_channels(()).schema if field.name not in stored.names]
        return Files(self.folder, self.table, pa.schema(fields), list(self._listed(spans)))

    def _listed(self, spans: Spans) -> Iterator[StoredFile]:
        added = pa.table(self.delta.get_add_actions(flatten=True))
        if not len(added) or not spans:
            return
        start_s, stop_s = (np.full(len(added), end) for end in ALL_TIME.ranges[0])
        bounds = [("partition.date",) * 2, ("min.date", "max.date")]
        for first, last in (*bounds, (f"min.{self.table.time_column}", f"max.{self.table.time_column}")):
            if first in added.column_names:
                least, most = (pc.divide(added[name].cast(TIME).cast(pa.int64()), MICROS) for name in (first, last))
                start_s = pc.coalesce(least, start_s).to_numpy()
                stop_s = pc.coalesce(pc.add(most, DAY_S if first.endswith(".date") else 1), stop_s).to_numpy()
        starts, stops = np.array(spans.ranges).T
        wanted = np.flatnonzero(np.searchsorted(starts, stop_s) > np.searchsorted(stops, start_s, side="right"))
        for index, row in zip(wanted, added.take(wanted).to_pylist(), strict=True):
            named = NAME.search(row["path"]) if self.table.time_column else None
            own = Spans([(int(named["start"]), int(named["stop"])) if named else (start_s[index], stop_s[index])])
            if own & spans:
                day: date | None = row.get("partition.date")
                yield StoredFile(row["path"], day, row["size_bytes"], row["num_records"], own)


def open_table(lake: Location, table: Table, to_write: bool = False) -> StoredTable | None:
    """The table's latest version, or None if it does not exist."""
    folder = f"{canonical(lake)}/{table.name}"
    if is_local(lake) and not (local_path(folder) / LOG).is_dir():
        return None
    try:
        delta = open_delta(folder, to_write)
    except TableNotFoundError:
        return None
    except (DeltaError, OSError) as error:
        said = re.sub(r"\x1b\[\d+m|\n +0: .*", "", str(error), flags=re.DOTALL)  # colours, and a trace of Rust's stack
        raise DamageError(folder, f"cannot be opened ({' '.join(said.split())})") from None
    check_format(folder, delta.metadata().configuration)
    return StoredTable(folder, table, delta)


def files_of(lake: Location, table: Table, spans: Spans = ALL_TIME) -> Files:
    """A table that does not exist has none."""
    stored = open_table(lake, table)
    return stored.files(spans) if stored else Files("", table, table.with_channels(()).schema, [])


def scan_table(
    lake: Location,
    table: Table,
    columns: Sequence[str] | None = None,
    start: datetime | None = None,
    end: datetime | None = None,
    pmu_ids: Sequence[str] | None = None,
    where: Where = EVERY_ROW,
) -> Iterator[pa.Table]:
    """Rows from `start` up to `end` (exclusive), in no order, piece by piece. The first piece is empty."""
    where &= between(table, start, end) & (EVERY_ROW if pmu_ids is None else among("pmu_id", pmu_ids))
    files = files_of(lake, table, where.spans)
    yield files.schema.empty_table().select(columns or files.schema.names)
    yield from files.scan(where, columns)


def read_table(lake: Location, table: Table, *arguments: Any, **options: Any) -> pa.Table:
    """The rows of `scan_table`, at once."""
    return pa.concat_tables(scan_table(lake, table, *arguments, **options))


def log_files(folder: str) -> list[tuple[int, FileInfo]]:
    """The commits, checkpoints and checksums in a table's log, each with its version, in their order."""
    system, path = locate(f"{folder}/{LOG}")
    listed = sorted(system.get_file_info(FileSelector(path, allow_not_found=True)), key=lambda info: info.base_name)
    return [(int(info.base_name[:20]), info) for info in listed if re.match(r"\d{20}\.", info.base_name)]


def read_commit(folder: str, version: int) -> list[dict[str, Any]]:
    """Its actions. Raises FileNotFoundError if the log no longer has it, and ValueError if it is garbled."""
    system, path = locate(f"{folder}/{LOG}/{version:020}.json")
    with system.open_input_file(path) as file:
        return [json.loads(line) for line in file.read().splitlines() if line.strip()]
