"""Snap `ingested` to the frame grid and drop duplicates, into `normalized` and `pmus`."""

from functools import partial

import numpy as np
import pyarrow as pa
from pyspark.sql import DataFrame, Window
from pyspark.sql import functions as F

from pmuclean.engine.normalize import MARGIN_S, normalize_window
from pmuclean.engine.packing import pack_series, unpack_deliveries
from pmuclean.frames.channels import CHANNELS
from pmuclean.frames.clock import DAY_S, MICROS
from pmuclean.frames.spans import STRETCH_S, Spans
from pmuclean.settings import Config
from pmuclean.spark.lake import on_days
from pmuclean.spark.tasks import Batches, Tally, map_windows
from pmuclean.spark.writer import NAMED_BATCH, TableWriter, open_writer, received
from pmuclean.stages.run import Outcome, Run
from pmuclean.tables.cleaning import INGESTED, NORMALIZED, PMUS


def normalize(run: Run, spans: Spans) -> Outcome:
    tally = Tally(run.lake.spark)
    delivered = run.lake.read(INGESTED, spans.widened(MARGIN_S)).drop("date", "path", "n_rows")
    with open_writer(run.lake, NORMALIZED) as writer:
        task = partial(_normalize_window, run.config, writer, tally)
        with received(run.lake, map_windows(delivered, spans, MARGIN_S, task, NAMED_BATCH)) as output:
            run.store(NORMALIZED, output.load(NORMALIZED), spans)
    days = spans.aligned(DAY_S)
    run.store(PMUS, _periods(run.lake.read(NORMALIZED, days)).coalesce(1), days, on_days(days))
    return Outcome(tally.totals())


def _normalize_window(
    config: Config, writer: TableWriter, tally: Tally, start_s: int, batches: list[pa.RecordBatch]
) -> Batches:
    series = list(normalize_window(start_s, unpack_deliveries(batches), config.input))
    tally.report(
        start_s,
        kept=sum(np.count_nonzero(row.arrived) for row in series),
        duplicates=sum(row.n_duplicate for row in series),
        conflicts=sum(row.n_conflict for row in series),
    )
    return writer.send(NORMALIZED, pack_series(series))


def _periods(normalized: DataFrame) -> DataFrame:
    """Join each PMU's rows of one day until its rate changes or it pauses."""
    in_time = Window.partitionBy("date", "pmu_id").orderBy("first_ts")
    step_us = F.unix_micros("first_ts") - F.unix_micros(F.lag("last_ts").over(in_time))
    paused = step_us - MICROS / F.col("fps") > STRETCH_S * MICROS + 1
    starts_period = F.coalesce(paused | (F.col("fps") != F.lag("fps").over(in_time)), F.lit(True))
    sent = F.flatten(F.collect_set("channels"))
    return (
        normalized.withColumn("period", F.sum(starts_period.cast("int")).over(in_time))
        .groupBy("date", "pmu_id", "period", "fps")
        .agg(
            F.min("first_ts").alias("first_ts"),
            F.max("last_ts").alias("last_ts"),
            F.mode("nominal_hz", deterministic=True).alias("nominal_hz"),
            F.array_join(F.array_intersect(F.lit(list(CHANNELS)), sent), ",").alias("channels"),
            *(F.sum(name).alias(name) for name in ("n_kept", "n_duplicate", "n_conflict")),
        )
    )
