"""Judge days against the quality gates."""

from datetime import timedelta

from pyspark.sql import functions as F

from pmuclean.frames.spans import Spans
from pmuclean.settings.operations import GateSettings
from pmuclean.spark.lake import Lake
from pmuclean.tables.summaries import QUALITY_DAILY


def failed_gates(lake: Lake, gates: GateSettings, spans: Spans) -> list[str]:
    """A sentence for each day of the spans and each gate that it fails.

    A PMU that reported the day before and is silent now counts with all its values missing.
    """
    days = list(spans.by_day())
    if not days or not (gates.min_completeness or gates.min_correctness):
        return []
    totals = (
        lake.read(QUALITY_DAILY)
        .where(F.col("date").between(days[0] - timedelta(days=1), days[-1]))
        .groupBy("date")
        .agg(
            F.collect_set("pmu_id").alias("pmus"),
            *(F.sum(name).alias(name) for name in ("expected", "received", "flagged")),
        )
    )
    by_day = {row.date: row for row in totals.collect()}
    failures = []
    for day in (day for day in days if day in by_day):
        today, before = by_day[day], by_day.get(day - timedelta(days=1))
        n_silent = len(set(before.pmus) - set(today.pmus)) if before else 0
        expected = today.expected * (1 + n_silent / len(today.pmus))
        shares = {"completeness": today.received / expected, "correctness": (today.received - today.flagged) / expected}
        silent = f", with {n_silent} PMUs silent all day" if n_silent else ""
        for name, share in shares.items():
            if share < (least := getattr(gates, f"min_{name}")):
                failures.append(
                    f"{day}: {name} is {share:.2%}{silent}, below gates.min_{name} ({least:.2%}). See quality_daily."
                )
    return failures
