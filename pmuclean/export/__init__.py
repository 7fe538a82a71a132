"""Write part of `cleaned` to a file that other tools, and pmuclean itself, can read."""

from collections.abc import Sequence
from datetime import datetime
from pathlib import Path

from pmuclean.errors import PmucleanError
from pmuclean.export.files import scratch_beside, write_file
from pmuclean.export.formats import WRITERS
from pmuclean.export.selection import sort_on_disk
from pmuclean.lake.cleaning import CLEANED
from pmuclean.lake.reader import Location, open_table, scan_table
from pmuclean.readers.source import excerpt

__all__ = ["WRITERS", "export"]


def export(
    lake: Location,
    target: Path,
    file_format: str,
    start: datetime | None = None,
    end: datetime | None = None,
    pmu_ids: Sequence[str] | None = None,
) -> int:
    """Write the frames from `start` up to `end`, by time and PMU, and count them. The file appears only when whole."""
    if open_table(lake, CLEANED) is None:
        raise PmucleanError(f"{lake}: has no table `cleaned`. Check --lake, or run `pmuclean clean` first.")
    with scratch_beside(target) as scratch:
        selection = sort_on_disk(
            (batch for rows in scan_table(lake, CLEANED, None, start, end, pmu_ids) for batch in rows.to_batches()),
            scratch,
        )
        if absent := [name for name in pmu_ids or () if name not in selection.channels]:
            raise PmucleanError(
                f'{lake}: has no frames of "{excerpt(absent[0])}" in that time. Its table `pmus` lists names and spans.'
            )
        if not selection.n_rows:
            raise PmucleanError(f"{lake}: has no frames in that time. `pmuclean status` lists its days.")
        write_file(selection, target, file_format, scratch)
    return selection.n_rows
