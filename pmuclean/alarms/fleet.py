"""Which PMUs are expected on a day, when they reported, and what `quality_daily` counts of them."""

from collections.abc import Iterable, Sequence
from datetime import date

import pandas as pd

from pmuclean.engine.inventory import Inventory, ids_by_alias
from pmuclean.frames.spans import Spans
from pmuclean.lake.cleaning import PMUS
from pmuclean.lake.conditions import on_days
from pmuclean.lake.reader import Location, read_table
from pmuclean.lake.summaries import QUALITY_DAILY
from pmuclean.settings.pmu import PmuSettings

_UNLISTED = PmuSettings()
_NAMED = 10  # PMUs in one sentence


class Fleet:
    """The PMUs of a lake, under the inventory's names: sealed days keep the names that they were cleaned under."""

    def __init__(self, lake: Location, inventory: Inventory) -> None:
        self.lake, self.inventory = lake, inventory
        periods = read_table(lake, PMUS, ["date", "pmu_id", "fps", "first_ts", "last_ts"]).to_pandas()
        self.periods = self.listed(periods)
        self.days: list[date] = sorted(set(self.periods["date"]))  # that hold data
        self._first_days = self.periods.sort_values("first_ts").groupby("pmu_id")["date"].first().to_dict()

    def settings(self, pmu_id: str) -> PmuSettings:
        return self.inventory.get(pmu_id, _UNLISTED)

    def listed(self, rows: pd.DataFrame) -> pd.DataFrame:
        """With one name for each PMU, and without those that are excluded."""
        ids = ids_by_alias(self.inventory)
        rows = rows.assign(pmu_id=rows["pmu_id"].replace(ids)) if ids else rows
        return rows[~rows["pmu_id"].isin([pmu_id for pmu_id, own in self.inventory.items() if own.exclude])]

    def expected(self, day: date) -> set[str]:
        """From the first day in service, or else from its first frame, until the inventory retires it."""

        def is_expected(pmu_id: str) -> bool:
            own = self.settings(pmu_id)
            first = own.in_service_from or self._first_days.get(pmu_id, date.min)
            return not own.exclude and first <= day <= (own.in_service_to or date.max)

        return set(filter(is_expected, {*self._first_days, *self.inventory}))

    def daily(self, days: Sequence[date]) -> pd.DataFrame:
        """The rows of `quality_daily` of the PMUs that are expected on their day."""
        rows = self.listed(read_table(self.lake, QUALITY_DAILY, where=on_days(Spans.of_days(days))).to_pandas())
        expected = {day: self.expected(day) for day in set(rows["date"])}
        return rows.loc[[pmu_id in expected[day] for day, pmu_id in zip(rows["date"], rows["pmu_id"], strict=True)]]

    def covered_s(self, days: Iterable[date]) -> float:
        """The time of these days in which any PMU reported. A pause of up to 30 s counts as covered."""
        periods = self.periods[self.periods["date"].isin(set(days))].sort_values("first_ts")
        stops = (periods["last_ts"] + pd.to_timedelta(1 / periods["fps"], unit="s")).cummax()
        starts = periods["first_ts"].mask(stops.shift() > periods["first_ts"], stops.shift())
        return float((stops - starts).dt.total_seconds().sum())

    def last_frames(self, day: date = date.max) -> pd.Series:
        """By PMU, the time of its last frame up to the end of that day."""
        return self.periods[self.periods["date"] <= day].groupby("pmu_id")["last_ts"].max()


def in_words(names: Sequence[str]) -> str:
    return ", ".join(names[:_NAMED]) + f" and {len(names) - _NAMED:,} more" * (len(names) > _NAMED)
