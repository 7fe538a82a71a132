"""The quality of whole days, which no single Block can know."""

import pandas as pd
import pyarrow as pa

from pmuclean.frames.clock import MICROS
from pmuclean.frames.quality import Quality
from pmuclean.lake.schema import TIME, Table
from pmuclean.lake.summaries import COUNTS, QUALITY_DAILY, fault_column

_SERIES = ["date", "pmu_id", "channel"]


def daily_quality(quality_5min: pa.Table) -> pa.Table:
    """Rows of `quality_daily` from whole days of `quality_5min`."""
    if not len(quality_5min):
        return QUALITY_DAILY.schema.empty_table()
    rows = in_micros(quality_5min).sort_values([*_SERIES, "first_ts"], ignore_index=True)
    fps, day, series = rows["fps"], rows.groupby("date"), rows.groupby(_SERIES)
    day_first = _frame_from(day["first_ts"].transform("min"), fps)
    day_last = _frame_until(day["last_ts"].transform("max"), fps)
    # Each row is owed frames, at its own rate, until the next row begins. The first and last reach the day's ends.
    owed_from = day_first.where(series.cumcount() == 0, _frame_from(rows["first_ts"], fps))
    rows["expected"] = _frame_from(series["first_ts"].shift(-1), fps).fillna(day_last + 1) - owed_from
    rows["expected_s"] = rows["expected"] / fps
    last_seen = series["last_value_ts"].shift().groupby(series.ngroup()).ffill()
    silent_from = (_frame_until(last_seen, fps) + 1).fillna(day_first)
    rows["gap_before_s"] = (_frame(rows["first_value_ts"], fps) - silent_from) / fps
    rows["gap_after_s"] = (day_last - _frame(rows["last_value_ts"], fps)) / fps

    totals = rows.groupby(_SERIES).agg(
        dict.fromkeys(("expected", "expected_s", *(column.name for column in COUNTS)), "sum")
        | {"longest_gap_s": "max", "gap_before_s": "max"}
    )
    totals["gap_after_s"] = rows.sort_values("last_value_ts").groupby(_SERIES)["gap_after_s"].last()
    longest = totals[["longest_gap_s", "gap_before_s", "gap_after_s"]].astype("Float64").max(axis=1)
    totals["longest_gap_s"] = longest.where(totals["received"] > 0, totals["expected_s"])
    expected, good = totals["expected"], totals["received"] - totals["flagged"]
    no_signal = totals[fault_column(Quality.NO_SIGNAL)]  # a dead line is no fault of its PMU
    totals["unreasonable"] = totals["flagged"] - totals[fault_column(Quality.FROZEN)] - no_signal
    totals["left_empty"] = expected - good - totals["filled"]
    totals["completeness"] = totals["received"] / expected.where(expected != 0)
    totals["correctness"] = (good + no_signal) / expected.where(expected != 0)
    return from_micros(QUALITY_DAILY, totals.reset_index())


def in_micros(rows: pa.Table) -> pd.DataFrame:
    """With times in microseconds, and whole numbers that stay exact beside nulls."""
    whole = [field.with_type(pa.int64()) if field.type in (TIME, pa.int32()) else field for field in rows.schema]
    return rows.cast(pa.schema(whole)).to_pandas(types_mapper={pa.int64(): pd.Int64Dtype()}.get)


def from_micros(table: Table, rows: pd.DataFrame) -> pa.Table:
    return pa.table([pa.array(rows[field.name]).cast(field.type) for field in table.schema], table.schema)


def _frame(time_us: pd.Series, fps: pd.Series) -> pd.Series:
    """The nearest frame, each at its own rate."""
    return (time_us * fps + MICROS // 2) // MICROS


def _frame_from(time_us: pd.Series, fps: pd.Series) -> pd.Series:
    """The first frame at or after a time that is itself rounded to a microsecond."""
    return (time_us * fps + MICROS - fps) // MICROS


def _frame_until(time_us: pd.Series, fps: pd.Series) -> pd.Series:
    """The last frame at or before such a time."""
    return (time_us * fps + fps) // MICROS
