"""The figures that no single window can know: pauses that span windows, and the quality of whole days."""

from pyspark.sql import Column, DataFrame, Window
from pyspark.sql import functions as F

from pmuclean.frames.clock import MICROS
from pmuclean.frames.quality import Method, Quality
from pmuclean.frames.spans import Spans, day_of
from pmuclean.spark.lake import any_of, timestamp
from pmuclean.tables.summaries import COUNTS, fault_column


def long_pauses(pmus: DataFrame, longer_than_s: float) -> DataFrame:
    """Rows of `repairs` for each long pause between two periods of a PMU, dated by the pause's end."""
    in_time = Window.partitionBy("pmu_id").orderBy("first_ts")
    fps = F.col("fps")
    first_lost, last_lost = _frame(F.lag("last_ts").over(in_time), fps) + 1, _frame(F.col("first_ts"), fps) - 1
    pauses = pmus.select(
        "pmu_id",
        "fps",
        "channels",
        F.timestamp_micros(_time_us(first_lost, fps)).alias("start_ts"),
        F.timestamp_micros(_time_us(last_lost, fps)).alias("end_ts"),
        (last_lost - first_lost + 1).alias("n_frames"),
    ).where(F.col("n_frames") > fps * longer_than_s)
    return pauses.coalesce(1).select(
        F.to_date("end_ts").alias("date"),
        "pmu_id",
        F.explode(F.split("channels", ",")).alias("channel"),
        "start_ts",
        "end_ts",
        "n_frames",
        F.lit(Quality.PAUSE.name.lower()).alias("reason"),
        F.lit(Method.NONE.name.lower()).alias("method"),
        F.lit(None).cast("double").alias("expected_error"),
        F.lit(None).cast("double").alias("largest_change"),
    )


def long_pauses_near(spans: Spans) -> str:
    """SQL: the row of `repairs` is a long pause that a change in the spans can have begun, ended or split."""
    near = spans.widened(1)
    overlaps = [f"(end_ts >= {timestamp(start)} AND start_ts < {timestamp(stop)})" for start, stop in near]
    is_pause = f"reason = '{Quality.PAUSE.name.lower()}'"
    return f"(date >= DATE'{day_of(near.ranges[0][0])}' AND {is_pause} AND {any_of(overlaps)})"


def daily_quality(quality_5min: DataFrame) -> DataFrame:
    """Rows of `quality_daily` from whole days of `quality_5min`."""
    day = Window.partitionBy("date")
    series = Window.partitionBy("date", "pmu_id", "channel").orderBy("first_ts")
    fps = F.col("fps")
    day_start, day_end = F.min("first_ts").over(day), F.max("last_ts").over(day)
    # Each row is owed frames, at its own rate, until the next row begins. The first and last reach the day's ends.
    owed_from = F.when(F.row_number().over(series) == 1, F.col("day_start")).otherwise(F.col("first_ts"))
    owed_to = F.coalesce(_frame_from(F.lead("first_ts").over(series), fps), _frame_until(F.col("day_end"), fps) + 1)
    last_seen = F.last("last_value_ts", ignorenulls=True).over(series.rowsBetween(Window.unboundedPreceding, -1))
    silent_from = F.coalesce(_frame_until(last_seen, fps) + 1, _frame_from(F.col("day_start"), fps))
    rows = quality_5min.withColumns({"day_start": day_start, "day_end": day_end}).withColumns(
        {
            "expected": owed_to - _frame_from(owed_from, fps),
            "gap_before_s": (_frame(F.col("first_value_ts"), fps) - silent_from) / fps,
            "gap_after_s": (_frame_until(F.col("day_end"), fps) - _frame(F.col("last_value_ts"), fps)) / fps,
        }
    )
    longest = F.greatest(F.max("longest_gap_s"), F.max("gap_before_s"), F.max_by("gap_after_s", "last_value_ts"))
    whole_day_s = F.sum(F.col("expected") / fps)
    totals = rows.groupBy("date", "pmu_id", "channel").agg(
        *(F.sum(name).alias(name) for name in ("expected", *(column.name for column in COUNTS))),
        F.when(F.sum("received") > 0, longest).otherwise(whole_day_s).alias("longest_gap_s"),
    )
    expected, good = F.col("expected"), F.col("received") - F.col("flagged")
    return totals.withColumns(
        {
            "unreasonable": F.col("flagged") - F.col(fault_column(Quality.FROZEN)),
            "left_empty": expected - good - F.col("filled"),
            "completeness": F.try_divide("received", expected),
            "correctness": F.try_divide(good, expected),
        }
    )


def _frame(time: Column, fps: Column, rounding_us: Column | None = None) -> Column:
    """The nearest frame's index, in whole numbers as `frames.clock` has it; `rounding_us` moves the boundary."""
    return _divide(F.unix_micros(time) * fps + (MICROS // 2 if rounding_us is None else rounding_us), F.lit(MICROS))


def _frame_from(time: Column, fps: Column) -> Column:
    """The first frame at or after a time that is itself rounded to a microsecond."""
    return _frame(time, fps, MICROS - fps)


def _frame_until(time: Column, fps: Column) -> Column:
    """The last frame at or before such a time."""
    return _frame(time, fps, fps)


def _time_us(frame: Column, fps: Column) -> Column:
    return _divide(frame * MICROS + _divide(fps, F.lit(2)), fps)


def _divide(dividend: Column, divisor: Column) -> Column:
    return F.call_function("div", dividend, divisor)
