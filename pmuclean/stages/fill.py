"""Fill what is missing or flagged, into `cleaned`, `repairs`, the roll-ups and the quality tables."""

from dataclasses import replace
from functools import partial

import pyarrow as pa

from pmuclean.engine.daily import daily_quality
from pmuclean.engine.limits import long_pause_s
from pmuclean.engine.periods import PAUSE, long_pauses
from pmuclean.engine.steps import FILL
from pmuclean.frames.quality import MEANINGS
from pmuclean.frames.spans import ALL_TIME, Spans
from pmuclean.lake.cleaning import CLEANED, FLAGGED, NORMALIZED, PMUS, QUALITY_CODES, REPAIRS
from pmuclean.lake.conditions import among, during, on_days, overlapping
from pmuclean.lake.parts import Part, write_parts
from pmuclean.lake.summaries import QUALITY_5MIN, QUALITY_DAILY
from pmuclean.stages.context import context_of
from pmuclean.stages.detect import stored_series
from pmuclean.stages.run import Outcome, Run


def fill(run: Run, spans: Spans) -> Outcome:
    lake, context = run.lake, context_of(run)
    inputs = [lake.files(table, spans.widened(FILL.margin_s(run.config))) for table in (NORMALIZED, FLAGGED)]
    written = run.map_blocks(FILL, context, partial(stored_series, inputs), spans)
    n_replaced = {
        table: lake.replace(table.with_channels(context.phases), written[table], during(table, spans))
        for table in FILL.tables
        if table is not REPAIRS
    }
    _store_repairs(run, written[REPAIRS], spans)
    lake.replace(QUALITY_DAILY, daily_quality(lake.rows(QUALITY_5MIN, on_days(spans))), on_days(spans))
    if len(lake.rows(QUALITY_CODES)) < len(MEANINGS):  # a release may add codes
        codes = [{"code": code, "name": code.name.lower(), "meaning": meaning} for code, meaning in MEANINGS.items()]
        lake.replace(QUALITY_CODES, pa.Table.from_pylist(codes, QUALITY_CODES.schema))
    counts = written.totals()
    return Outcome(counts | {"cleaned_rows_removed": max(n_replaced[CLEANED] - counts.get("rows_out", 0), 0)})


def _store_repairs(run: Run, of_blocks: list[Part], spans: Spans) -> None:
    """With the long pauses that a change in the spans can have begun, ended or split."""
    # Data that lands before other data shortens the pause between them, even where nothing was written before.
    from_here_on = Spans((spans.ranges[0][0] - 1, end) for _, end in ALL_TIME)
    near = replace(among("reason", [PAUSE]) & overlapping("start_ts", "end_ts", spans.widened(1)), spans=from_here_on)
    pauses = long_pauses(run.lake.rows(PMUS), long_pause_s(run.config.fill)).filter(near.arrow)
    run.lake.replace(REPAIRS, of_blocks + write_parts(run.lake.root, REPAIRS, pauses), during(REPAIRS, spans) | near)
