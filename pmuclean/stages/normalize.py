"""Snap `ingested` to the frame grid and drop duplicates, into `normalized` and `pmus`."""

from collections.abc import Iterator, Sequence
from functools import partial
from itertools import chain

from pmuclean.devices.correct import Correction, origins
from pmuclean.engine.corrections import correct_deliveries
from pmuclean.engine.packing import unpack_deliveries
from pmuclean.engine.periods import periods
from pmuclean.engine.series import Delivery
from pmuclean.engine.steps import NORMALIZE
from pmuclean.frames.spans import BLOCK_S, STRETCH_S, Spans
from pmuclean.lake.cleaning import INGESTED, NORMALIZED, PMUS
from pmuclean.lake.conditions import during, on_days
from pmuclean.lake.files import Files
from pmuclean.stages.context import context_of
from pmuclean.stages.run import Outcome, Run


def normalize(run: Run, spans: Spans) -> Outcome:
    lake, context, needed = run.lake, context_of(run), spans.widened(NORMALIZE.margin_s(run.config))
    ingested = lake.files(INGESTED, (needed | origins(context.corrections, needed)).aligned(STRETCH_S))
    written = run.map_blocks(NORMALIZE, context, partial(stored_deliveries, ingested, context.corrections), spans)
    lake.replace(NORMALIZED, written[NORMALIZED], during(NORMALIZED, spans))
    lake.replace(PMUS, periods(lake.rows(NORMALIZED, on_days(spans), PMUS.schema.names)), on_days(spans))
    return Outcome(written.totals())


def stored_deliveries(ingested: Files, corrections: Sequence[Correction], spans: Spans) -> Iterator[list[Delivery]]:
    """For each Block the deliveries that belong in it, wherever a wrong clock has put them."""
    for start_s, batches in zip(spans.starts(BLOCK_S), ingested.by_block(spans), strict=True):
        own = spans & Spans([(start_s, start_s + BLOCK_S)])
        elsewhere = ingested.by_block(origins(corrections, own).aligned(STRETCH_S) - own)
        rows, stretches = unpack_deliveries(chain(batches, *elsewhere)), own.starts(STRETCH_S)
        yield [row for row in correct_deliveries(rows, corrections) if row.stretch_s in stretches]
