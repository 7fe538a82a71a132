"""Upkeep: seal old days and drop their intermediate tables. `lake` merges small files and vacuums."""

from pmuclean.engine.steps import CLEANING_STAGES
from pmuclean.errors import DamageError, PmucleanError
from pmuclean.frames.clock import DAY_S
from pmuclean.frames.spans import ALL_TIME, BLOCK_S, Spans
from pmuclean.lake.audit import PACKED
from pmuclean.lake.catalog import WRITTEN_BY
from pmuclean.lake.commits import Lake
from pmuclean.lake.conditions import during
from pmuclean.lake.journal import Journal
from pmuclean.lake.verify import damaged_files
from pmuclean.stream.entries import untaken

_STRAY_DAYS = 2  # so few days in a row, after a day without data, may be one file with a wrong date
_MOST_STRAYS = 3


def newest_days(journal: Journal) -> tuple[int | None, Spans]:
    """The end of the newest day that is surely true, and the days after it."""
    runs = list(journal.touched("ingest").aligned(DAY_S))
    strays: list[tuple[int, int]] = []
    while len(runs) > 1 and len(strays) < _MOST_STRAYS and runs[-1][1] - runs[-1][0] <= _STRAY_DAYS * DAY_S:
        strays.append(runs.pop())
    return runs[-1][1] if runs else None, Spans(strays)


def time_before(stop_s: int) -> Spans:
    return Spans((start, stop_s) for start, _ in ALL_TIME)


def require_final(lake: Lake, journal: Journal, spans: Spans) -> None:
    """Before the spans are sealed: all their input is cleaned, and what was made of it is sound."""
    if late := untaken(lake.root) & spans:
        raise PmucleanError(
            f"{lake.root}: a stream has brought frames of {next(iter(late.by_day()))} since the last run, so that day "
            "cannot be sealed. Run `pmuclean clean` first; if a PMU's clock is wrong, raise ingest.earliest."
        )
    for stage in CLEANING_STAGES:
        if behind := (journal.pending(stage, any_settings=True) | journal.damaged(stage)) & spans:
            raise PmucleanError(
                f"{lake.root}: {stage} is not up to date for {next(iter(behind.by_day()))}, so its input "
                "cannot be dropped. Run `pmuclean clean` first."
            )
    for table in WRITTEN_BY["fill"]:
        for file, cause in damaged_files(files := lake.files(table, spans)):
            raise DamageError(f"{files.folder}/{file.name}", f"is damaged ({cause}), so no day is sealed")


def drop_sealed(lake: Lake, dropped: Spans) -> None:
    """Delete the packed rows of the sealed time, but for the margin that the time after it needs."""
    for table in filter(lake.exists, PACKED if dropped else ()):
        lake.replace(table, [], during(table, time_before(dropped.ranges[-1][1] - BLOCK_S)))
