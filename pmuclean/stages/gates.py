"""Judge days against the quality gates."""

from datetime import timedelta

from pmuclean.frames.clock import DAY_S
from pmuclean.frames.spans import Spans
from pmuclean.lake.commits import Lake
from pmuclean.lake.conditions import on_days
from pmuclean.lake.summaries import QUALITY_DAILY
from pmuclean.settings.operations import GateSettings


def failed_gates(lake: Lake, gates: GateSettings, spans: Spans) -> list[str]:
    """A sentence for each day of the spans and each gate that it fails.

    A PMU that reported the day before and is silent now counts with all its values missing.
    """
    days = list(spans.by_day())
    if not days or not (gates.min_completeness or gates.min_correctness):
        return []
    by_day = dict(iter(lake.rows(QUALITY_DAILY, on_days(spans.widened(DAY_S))).to_pandas().groupby("date")))
    failures = []
    for day in (day for day in days if day in by_day):
        rows, before = by_day[day], by_day.get(day - timedelta(days=1))
        today, pmus = rows.sum(numeric_only=True), set(rows["pmu_id"])
        n_silent = 0 if before is None else len(set(before["pmu_id"]) - pmus)
        expected = today.expected * (1 + n_silent / len(pmus))
        correct = today.received - today.flagged_frozen - today.unreasonable
        shares = {"completeness": today.received / expected, "correctness": correct / expected}
        silent = f", with {n_silent} PMUs silent all day" if n_silent else ""
        for name, share in shares.items():
            if share < (least := getattr(gates, f"min_{name}")):
                failures.append(
                    f"{day}: {name} is {share:.2%}{silent}, below gates.min_{name} ({least:.2%}). See quality_daily."
                )
    return failures
