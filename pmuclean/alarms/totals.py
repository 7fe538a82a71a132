"""The figures of whole days, which the gates, the log and the report all take from here."""

from collections.abc import Sequence
from dataclasses import dataclass
from datetime import date

import pandas as pd

from pmuclean.alarms.fleet import Fleet
from pmuclean.frames.quality import Quality
from pmuclean.frames.spans import Spans
from pmuclean.lake.conditions import on_days
from pmuclean.lake.reader import read_table
from pmuclean.lake.summaries import QUALITY_DAILY, fault_column

NO_SIGNAL = fault_column(Quality.NO_SIGNAL)  # a dead line is no fault of its PMU, and leaves no gap to fill
SHARES = {"completeness": "received", "correctness": "correct"}  # each is this count over `expected`


@dataclass(frozen=True)
class Totals:
    """Sums of `quality_daily`, in values."""

    n_pmus: int
    expected: int
    received: int
    flagged: int
    filled: int
    left_empty: int
    no_signal: int  # those of `left_empty` that are a dead line's

    @classmethod
    def of(cls, daily: pd.DataFrame) -> "Totals":
        names = ["expected", "received", "flagged", "filled", "left_empty", NO_SIGNAL]
        return cls(daily["pmu_id"].nunique(), *(int(daily[name].sum()) for name in names))

    def in_words(self) -> str:
        return (
            f"Of {self.expected:,} values expected from the {self.n_pmus:,} PMUs that reported, "
            f"{self.received - self.flagged:,} are as measured, {self.filled:,} filled "
            f"and {self.left_empty:,} left empty"
            + f", {self.no_signal:,} of those on dead lines" * bool(self.no_signal)
            + "."
        )


def pmu_counts(fleet: Fleet, days: Sequence[date]) -> pd.DataFrame:
    """`expected`, `received` and `correct` values, by `date` and `pmu_id`, of every PMU that is expected.

    A PMU without a row owes as many values as the others do on average. Days that are not filled yet are left out.
    """
    daily = fleet.daily(days)
    daily = daily.assign(correct=daily["received"] - daily["flagged_frozen"] - daily["unreasonable"])
    # Until its days are cleaned again, a renamed PMU has rows under both names, and each is owed the whole day.
    series = daily.groupby(["date", "pmu_id", "channel"]).agg({"expected": "max", "received": "sum", "correct": "sum"})
    counts = series.groupby(["date", "pmu_id"]).sum().astype(float)
    filled = set(
        read_table(fleet.lake, QUALITY_DAILY, ["date"], where=on_days(Spans.of_days(days)))["date"].to_pylist()
    )
    everyone = [(day, pmu_id) for day in sorted(filled) for pmu_id in sorted(fleet.expected(day))]
    counts = counts.reindex(pd.MultiIndex.from_tuples(everyone, names=["date", "pmu_id"]))
    owed = counts.groupby("date")["expected"].transform("mean").fillna(1)  # if all are silent, any number gives 0%
    return counts.fillna({"expected": owed}).fillna(0)


def percent(share: float) -> str:
    """Two decimals, but never 0% or 100% for what is not."""
    if 0 < share < 0.0001:
        return "<0.01%"
    return ">99.99%" if 0.9999 < share < 1 else f"{share:.2%}"


def duration(seconds: float) -> str:
    if seconds < 120:
        return f"{seconds:.1f} s"
    if seconds < 7200:
        return f"{seconds / 60:.0f} min"
    return f"{seconds / 3600:.1f} h" if seconds < 72 * 3600 else f"{seconds / 86_400:,.0f} days"
