"""Find the bad values of `normalized`, into `flagged`."""

from collections.abc import Iterator, Sequence
from functools import partial
from itertools import chain

from pmuclean.engine.packing import unpack_series
from pmuclean.engine.series import Series
from pmuclean.engine.steps import DETECT
from pmuclean.frames.spans import Spans
from pmuclean.lake.cleaning import FLAGGED, NORMALIZED
from pmuclean.lake.conditions import during
from pmuclean.lake.devices import DEVICE_EVIDENCE
from pmuclean.lake.files import Files
from pmuclean.stages.context import context_of
from pmuclean.stages.devices import store_evidence
from pmuclean.stages.run import Outcome, Run


def detect(run: Run, spans: Spans) -> Outcome:
    context, normalized = context_of(run), run.lake.files(NORMALIZED, spans.widened(DETECT.margin_s(run.config)))
    written = run.map_blocks(DETECT, context, partial(stored_series, [normalized]), spans)
    run.lake.replace(FLAGGED, written[FLAGGED], during(FLAGGED, spans))
    if not context.corrections:
        store_evidence(run.lake, written[DEVICE_EVIDENCE], spans)
    return Outcome(written.totals())


def stored_series(tables: Sequence[Files], spans: Spans) -> Iterator[list[Series]]:
    """For each Block the rows of `normalized`, with their verdicts if `flagged` is among the tables."""
    return (unpack_series(chain(*batches)) for batches in zip(*(one.by_block(spans) for one in tables), strict=True))
