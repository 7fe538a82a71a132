"""The night's side of a stream: take what it has ingested, and drop the live rows that have become final."""

from collections.abc import Callable

import pyarrow as pa

from pmuclean.engine.steps import CLEANING_STAGES
from pmuclean.frames.spans import STRETCH_S, Spans
from pmuclean.lake.bookkeeping import FILES
from pmuclean.lake.commits import Lake
from pmuclean.lake.conditions import among, during
from pmuclean.lake.journal import Journal
from pmuclean.lake.stream import CLEANED_LIVE
from pmuclean.settings import Config
from pmuclean.stages.run import Outcome, Run
from pmuclean.stream.entries import as_file, new_entries, spans_of, summed, untaken


def take_streamed(run: Run, begin: Callable[[Spans], None]) -> Outcome | None:
    """Make what streams have added to `ingested` the work of the later stages. None if there is nothing."""
    if not (by_topic := new_entries(run.lake.root)):
        return None
    entries = [entry for own in by_topic.values() for entry in own]
    begin(spans_of(entries) - run.journal.sealed())
    known = {row["path"]: row for row in run.lake.rows(FILES, among("path", by_topic)).to_pylist()}
    files = [as_file(path, own, known.get(path)) for path, own in by_topic.items()]
    run.lake.replace(FILES, pa.Table.from_pylist(files, FILES.schema), among("path", by_topic))
    total = summed(entries)
    counts = {"topics": len(files), "rows_in": total["rows_in"], "rejected": total["rows_rejected"]}
    lost = f"{total['n_lost']:,} offsets were lost before they were read: see `rejects`"
    return Outcome(counts, lost if total["n_lost"] else None)


def drop_final(lake: Lake, journal: Journal, config: Config) -> None:
    """Delete the rows of `cleaned_live` but for those near frames that `cleaned` does not have yet."""
    with lake.holding(CLEANED_LIVE):
        provisional = untaken(lake.root)
        for stage in CLEANING_STAGES:
            provisional |= journal.pending(stage, any_settings=True) | journal.damaged(stage)
        kept = provisional.widened(max(STRETCH_S, config.stream.context_s))  # a gap before them was filled live
        lake.replace(CLEANED_LIVE.with_channels(()), [], ~during(CLEANED_LIVE, kept))
