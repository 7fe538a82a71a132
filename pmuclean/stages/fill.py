"""Fill what is missing or flagged, into `cleaned`, `repairs`, the roll-ups and the quality tables."""

from functools import partial

import numpy as np
import pyarrow as pa
from pyspark.sql import DataFrame

from pmuclean.engine.fill import fill_window
from pmuclean.engine.limits import long_pause_s, margin_s
from pmuclean.engine.outputs import cleaned_columns, cleaned_table, quality_table, repairs_table
from pmuclean.engine.packing import unpack_series
from pmuclean.engine.rollups import rollup_tables
from pmuclean.frames.clock import DAY_S
from pmuclean.frames.contracts import Forecaster
from pmuclean.frames.quality import MEANINGS
from pmuclean.frames.spans import ALL_TIME, Spans
from pmuclean.settings import Config
from pmuclean.spark.lake import Load, during, on_days
from pmuclean.spark.tasks import Batches, Tally, map_windows
from pmuclean.spark.writer import NAMED_BATCH, TableWriter, open_writer, received
from pmuclean.stages.promoted import promoted_forecaster
from pmuclean.stages.quality import daily_quality, long_pauses, long_pauses_near
from pmuclean.stages.run import Outcome, Run
from pmuclean.tables.cleaning import CLEANED, FLAGGED, NORMALIZED, PMUS, QUALITY_CODES, REPAIRS
from pmuclean.tables.summaries import CLEANED_1MIN, CLEANED_1S, QUALITY_5MIN, QUALITY_DAILY


def fill(run: Run, spans: Spans) -> Outcome:
    lake, margin, tally = run.lake, margin_s(run.config.fill), Tally(run.lake.spark)
    pmus = lake.read(PMUS)
    channels = {name for row in pmus.select("channels").distinct().collect() for name in row.channels.split(",")}
    series = lake.read(NORMALIZED, spans.widened(margin)).drop("scaled")
    verdicts = lake.read(FLAGGED, spans.widened(margin)).drop("n_flagged")
    rows = series.unionByName(verdicts, allowMissingColumns=True)
    cleaned = CLEANED.with_channels(channels)
    summaries = CLEANED_1S.with_channels(channels), CLEANED_1MIN.with_channels(channels), QUALITY_5MIN
    # For all tables but `cleaned`, a task per hour of data is enough.
    n_tasks = max(lake.spark.sparkContext.defaultParallelism, spans.seconds // 3600)

    with open_writer(lake, cleaned, REPAIRS, *summaries) as writer:
        task = partial(_fill_window, run.config, channels, promoted_forecaster(lake), writer, tally)
        with received(lake, map_windows(rows, spans, margin, task, NAMED_BATCH)) as output:
            run.store(cleaned, output.load(cleaned), spans)
            _store_repairs(run, output.load(REPAIRS, n_tasks), pmus, spans)
            for table in summaries:
                run.store(table, output.load(table, n_tasks), spans)
    days = spans.aligned(DAY_S)
    run.store(QUALITY_DAILY, daily_quality(lake.read(QUALITY_5MIN, days)).coalesce(1), days, on_days(days))
    if not lake.exists(QUALITY_CODES):
        codes = [{"code": code, "name": code.name.lower(), "meaning": meaning} for code, meaning in MEANINGS.items()]
        lake.append(QUALITY_CODES, lake.frame(QUALITY_CODES, pa.Table.from_pylist(codes, QUALITY_CODES.schema)))
    return Outcome(tally.totals())


def _store_repairs(run: Run, of_windows: Load, pmus: DataFrame, spans: Spans) -> None:
    near = long_pauses_near(spans)
    rows = of_windows.rows.unionByName(long_pauses(pmus, long_pause_s(run.config.fill)).where(near))
    # Data that lands before other data shortens the pause between them, even where nothing was written before.
    from_here_on = Spans((spans.ranges[0][0] - 1, end) for _, end in ALL_TIME)
    run.store(REPAIRS, Load(rows, of_windows.parts), from_here_on, f"{during(REPAIRS, spans)} OR {near}")


def _fill_window(
    config: Config,
    channels: set[str],
    forecaster: Forecaster | None,
    writer: TableWriter,
    tally: Tally,
    start_s: int,
    batches: list[pa.RecordBatch],
) -> Batches:
    filled = fill_window(start_s, unpack_series(batches), config, forecaster)
    tally.report(
        start_s,
        rows_out=sum(np.count_nonzero(pmu.has_row) for pmu in filled),
        filled=sum(np.count_nonzero(pmu.method) for pmu in filled),
        left_empty=sum(np.count_nonzero(np.isnan(pmu.values) & pmu.listed) for pmu in filled),
    )
    yield from writer.send(REPAIRS, repairs_table(filled, forecaster.name if forecaster else None))
    yield from writer.send(QUALITY_5MIN, quality_table(start_s, filled))
    columns, pmu_ids = cleaned_columns(filled, channels), sorted({pmu.pmu_id for pmu in filled})
    del filled  # hundreds of megabytes for a large fleet
    for table, rows in rollup_tables(columns, pmu_ids).items():
        yield from writer.send(table, rows)
    yield from writer.send(CLEANED, cleaned_table(columns, pmu_ids))
