"""Find the bad values of `normalized`, into `flagged`."""

from functools import partial

import pyarrow as pa
import pyarrow.compute as pc

from pmuclean.engine.detect import MARGIN_S, detect_window
from pmuclean.engine.packing import pack_verdicts, unpack_series
from pmuclean.frames.spans import Spans
from pmuclean.settings import Config
from pmuclean.spark.lake import spark_schema
from pmuclean.spark.tasks import Tally, map_windows
from pmuclean.stages.run import Outcome, Run
from pmuclean.tables.cleaning import FLAGGED, NORMALIZED


def detect(run: Run, spans: Spans) -> Outcome:
    tally = Tally(run.lake.spark)
    series = run.lake.read(NORMALIZED, spans.widened(MARGIN_S)).drop("scaled")
    task = partial(_detect_window, run.config, tally)
    run.store(FLAGGED, map_windows(series, spans, MARGIN_S, task, spark_schema(FLAGGED)), spans)
    return Outcome(tally.totals())


def _detect_window(config: Config, tally: Tally, start_s: int, batches: list[pa.RecordBatch]) -> list[pa.RecordBatch]:
    verdicts = pack_verdicts(detect_window(start_s, unpack_series(batches), config))
    tally.report(start_s, flagged=pc.sum(verdicts["n_flagged"], min_count=0).as_py())
    return verdicts.to_batches()
