"""The night's side of a stream: take what it has ingested, and drop the live rows that have become final."""

from collections.abc import Callable
from typing import Any

import pyarrow as pa

from pmuclean.engine.journal import CLEANING_STAGES, Journal
from pmuclean.errors import PmucleanError
from pmuclean.frames.spans import STRETCH_S, Spans
from pmuclean.lake.bookkeeping import FILES
from pmuclean.lake.stream import CLEANED_LIVE
from pmuclean.settings import Config
from pmuclean.spark.conditions import among, on_days, overlapping
from pmuclean.spark.lake import Lake
from pmuclean.spark.turns import turn_at
from pmuclean.stages.run import Outcome, Run
from pmuclean.stream.entries import as_file, new_entries, spans_of, summed, untaken


def take_streamed(run: Run, known: dict[str, dict[str, Any]], begin: Callable[[Spans], None]) -> Outcome | None:
    """Make what streams have added to `ingested` the work of the later stages. None if there is nothing."""
    if not (by_topic := new_entries(run.lake.root)):
        return None
    entries = [entry for own in by_topic.values() for entry in own]
    begin(spans_of(entries) - run.journal.sealed())
    files = [as_file(path, own, known.get(path)) for path, own in by_topic.items()]
    run.lake.replace(FILES, pa.Table.from_pylist(files, FILES.schema), among("path", by_topic))
    total = summed(entries)
    counts = {"topics": len(files), "rows_in": total["rows_in"], "rejected": total["rows_rejected"]}
    lost = f"{total['n_lost']:,} offsets were lost before they were read: see `rejects`"
    return Outcome(counts, lost if total["n_lost"] else None)


def require_taken(lake: Lake, spans: Spans) -> None:
    """Before the spans are sealed."""
    if late := untaken(lake.root) & spans:
        raise PmucleanError(
            f"{lake.root}: a stream has brought frames of {next(iter(late.by_day()))} since the last run, so that day "
            "cannot be sealed. Run `pmuclean clean` first; if a PMU's clock is wrong, raise ingest.earliest."
        )


def drop_final(lake: Lake, journal: Journal, config: Config) -> None:
    """Delete the rows of `cleaned_live` but for those near frames that `cleaned` does not have yet."""
    with turn_at(lake, CLEANED_LIVE):
        provisional = untaken(lake.root)
        for stage in CLEANING_STAGES:
            provisional |= journal.pending(stage, config, any_settings=True)
        # A gap before such frames was filled live.
        kept = provisional.widened(max(STRETCH_S, config.stream.context_s))
        table = lake.sql_name(CLEANED_LIVE)
        lake.spark.sql(f"DELETE FROM {table} WHERE NOT ({on_days(kept).sql})")  # reads no file
        if kept:
            lake.spark.sql(f"DELETE FROM {table} WHERE NOT {overlapping('ts', 'ts', kept).sql}")
