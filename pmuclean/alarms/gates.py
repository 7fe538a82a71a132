"""Judge days against the quality gates. `run`, `clean`, `check`, `status` and the report all ask here."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from datetime import UTC, date, datetime, time, timedelta

import pandas as pd

from pmuclean.alarms.fleet import Fleet, in_words
from pmuclean.alarms.totals import SHARES, duration, percent, pmu_counts
from pmuclean.frames.spans import Spans
from pmuclean.lake.bookkeeping import RUNS
from pmuclean.lake.conditions import among
from pmuclean.lake.devices import DEVICE_FAULTS
from pmuclean.lake.reader import Location, read_table
from pmuclean.settings.operations import GateSettings

_DAY, _HOUR = timedelta(days=1), timedelta(hours=1)


@dataclass(frozen=True)
class Failure:
    gate: str  # its setting without `gates.`, or `stage`
    message: str
    day: date | None = None
    value: float | None = None
    limit: float | None = None
    pmu_ids: tuple[str, ...] = ()  # the worst first


def gates_set(gates: GateSettings) -> dict[str, float]:
    return gates.model_dump(exclude_defaults=True)


def judged_days(fleet: Fleet) -> list[date]:
    """The newest day, and those of the last run that filled any, so that a retry meets the same days.

    Runs before it that stopped halfway judged nothing, so their days count too.
    """
    days = set(last_filled(fleet.lake).by_day()) & set(fleet.days)
    return sorted(days.union(fleet.days[-1:]))


def last_filled(lake: Location) -> Spans:
    columns, attempts = ["entry", "run_id", "stage", "status", "spans"], among("status", ["started", "done", "failed"])
    rows = read_table(lake, RUNS, columns, where=attempts).sort_by([("entry", "descending")]).to_pandas()
    spans = Spans()
    for _, run in rows.groupby("run_id", sort=False):
        filled = Spans.from_json(*run.loc[(run["stage"] == "fill") & (run["status"] == "done"), "spans"])
        if spans and run["status"].iloc[0] == "done":
            break
        spans |= filled
    return spans


def failed_gates(fleet: Fleet, gates: GateSettings, days: Sequence[date], now: datetime | None = None) -> list[Failure]:
    now = now or datetime.now(UTC)
    failures = [*_too_old(fleet, gates, now), *_uncovered(fleet, gates, days, now)]
    if gates.min_completeness or gates.min_correctness or gates.min_pmu_completeness:
        for day, counts in pmu_counts(fleet, days).groupby("date"):
            failures += _too_few(day, counts.droplevel("date"), gates)
    return [*failures, *_new_faults(fleet, gates, days)]


def _too_old(fleet: Fleet, gates: GateSettings, now: datetime) -> Iterator[Failure]:
    if (limit := gates.max_age_h) is None:
        return
    expected = tuple(sorted(fleet.expected(now.date())))
    overdue = f" Overdue: {in_words(expected)}." * bool(expected)
    if not fleet.days:
        said = f"the lake holds no frame, and gates.max_age_h is {limit:g}.{overdue}"
        yield Failure("max_age_h", said, None, None, limit, expected)
    elif (age := now - (newest := fleet.periods["last_ts"].max())) / _HOUR > limit:
        said = f"the newest frame, of {newest:%Y-%m-%d %H:%M:%S} UTC, is {duration(age.total_seconds())} old, "
        said += f"over gates.max_age_h ({limit:g}).{overdue}"
        yield Failure("max_age_h", said, newest.date(), age / _HOUR, limit, expected)


def _uncovered(fleet: Fleet, gates: GateSettings, days: Sequence[date], now: datetime) -> Iterator[Failure]:
    """Also the days without any data that come just before a judged one."""
    if not (limit := gates.min_covered_h) or not fleet.days:
        return
    due_until = max(now - (gates.max_age_h or 0) * _HOUR, fleet.periods["last_ts"].max())
    before = dict(zip(fleet.days[1:], fleet.days, strict=False))

    def failure(day: date, hours: float, said: str) -> Failure:
        pmu_ids = tuple(sorted(fleet.expected(day)))
        said += f", below gates.min_covered_h ({limit:g}). Missing for the rest: {in_words(pmu_ids)}."
        return Failure("min_covered_h", said, day, hours, limit, pmu_ids)

    for day in days:
        if (first_empty := before.get(day, day) + _DAY) < day:
            empty = f"{first_empty}" + f" to {day - _DAY}" * (first_empty < day - _DAY)
            yield failure(first_empty, 0, f"{empty}: no PMU reported, so 0 h are covered")
        still_to_come_h = max((_start(day + _DAY) - due_until) / _HOUR, 0)
        covered_s = fleet.covered_s([day])
        if round(covered_s + 3600 * still_to_come_h) < 3600 * limit:
            yield failure(day, covered_s / 3600, f"{day}: the data covers {duration(covered_s)} of the day")


def _too_few(day: date, counts: pd.DataFrame, gates: GateSettings) -> Iterator[Failure]:
    for name, count in SHARES.items():
        share, limit = float(counts[count].sum() / counts["expected"].sum()), getattr(gates, f"min_{name}")
        if share < limit:
            pmu_ids, named = _below(counts, count, limit)
            said = f"{day}: {name} is {percent(share)}, below gates.min_{name} ({limit:.2%}).{named}"
            yield Failure(f"min_{name}", said, day, share, limit, pmu_ids)
    pmu_ids, named = _below(counts, "received", limit := gates.min_pmu_completeness)
    if pmu_ids:
        said = f"{day}: {len(pmu_ids):,} of {len(counts):,} PMUs fell below gates.min_pmu_completeness ({limit:.2%})."
        least = float((counts["received"] / counts["expected"]).min())
        yield Failure("min_pmu_completeness", said + named, day, least, limit, pmu_ids)


def _below(counts: pd.DataFrame, count: str, limit: float) -> tuple[tuple[str, ...], str]:
    """The PMUs whose own share is below the limit, and sentences that name them."""
    shares = (counts[count] / counts["expected"]).sort_values(kind="stable")
    shares = shares[shares < limit]
    is_silent = counts["received"] == 0
    silent = [pmu_id for pmu_id in shares.index if is_silent[pmu_id]]
    low = [f"{pmu_id} ({percent(share)})" for pmu_id, share in shares.items() if not is_silent[pmu_id]]
    named = f" Silent all day: {in_words(silent)}." * bool(silent) + f" Lowest: {in_words(low)}." * bool(low)
    return tuple(shares.index), named


def _new_faults(fleet: Fleet, gates: GateSettings, days: Sequence[date]) -> Iterator[Failure]:
    if (limit := gates.max_new_faults) is None:
        return
    faults = fleet.listed(read_table(fleet.lake, DEVICE_FAULTS).to_pandas()).sort_values(["start", "pmu_id"])
    for day, own in faults.groupby(faults["start"].dt.date):
        if day in days and len(new := own[own["pmu_id"].isin(fleet.expected(day))]) > limit:
            named = in_words([f"{fault.pmu_id} ({fault.kind.replace('_', ' ')})" for fault in new.itertuples()])
            said = f"{day}: {len(new):,} new device fault{'s' * (len(new) > 1)}, over gates.max_new_faults ({limit}): "
            yield Failure("max_new_faults", f"{said}{named}.", day, len(new), limit, tuple(new["pmu_id"].unique()))


def _start(day: date) -> datetime:
    return datetime.combine(day, time(), UTC)
