"""The technician's list: what is wrong with which PMU, ranked and grouped by site."""

from collections.abc import Iterator, Sequence
from dataclasses import asdict, dataclass, replace
from datetime import date, datetime, timedelta

import pandas as pd
import pyarrow as pa

from pmuclean.alarms.fleet import Fleet
from pmuclean.alarms.padding import padded_pmus
from pmuclean.alarms.totals import NO_SIGNAL, duration, percent
from pmuclean.alarms.voltage import off_nominal
from pmuclean.frames.quality import Quality
from pmuclean.lake.commits import Lake
from pmuclean.lake.conditions import compared
from pmuclean.lake.devices import DEVICE_FAULTS
from pmuclean.lake.problems import PMU_PROBLEMS
from pmuclean.lake.reader import read_table
from pmuclean.lake.summaries import fault_column

SILENT, DEVICE_FAULT, BAD_VALUES, LOSSY_LINK, DEAD_LINE = KINDS = (
    "silent",
    "device_fault",
    "bad_values",
    "lossy_link",
    "dead_line",
)

_DAYS = 2  # the newest day may have only just begun
_SILENT_AFTER = timedelta(minutes=10)  # longer than a PMU or a router takes to restart
_LEAST_SHARE = 0.01  # of a PMU's values: less is not worth a visit
_LEAST_DEAD_SHARE = 0.1  # a shorter time is switching
_FROZEN = fault_column(Quality.FROZEN)
_BAD = {  # what each count is called, and what to check. Jumps common to all PMUs, and marks, blame no device.
    fault_column(Quality.STATUS): ("marked invalid by the PMU", "Read the PMU's own alarms, and check its clock."),
    fault_column(Quality.ZERO): ("false zeros", "Check the PMU's inputs, and whether the PDC pads with zeros."),
    fault_column(Quality.IMPOSSIBLE): ("impossible", "Check the PMU's scaling and data format."),
    _FROZEN: ("frozen", "The PMU hangs, or the PDC repeats its last frame during long dropouts."),
    fault_column(Quality.OUTLIER): ("outliers", "Check the wiring from the instrument transformers."),
}


@dataclass(frozen=True)
class Problem:
    pmu_id: str
    kind: str
    share: float
    symptom: str
    cause: str
    since: datetime | None = None
    site: str | None = None

    def in_words(self) -> str:
        since = f" since {self.since:%Y-%m-%d %H:%M:%S} UTC" if self.since else ""
        return f"{self.kind.replace('_', ' ')}: {self.pmu_id}{since}. {self.symptom}. {self.cause}"


def find_problems(fleet: Fleet, last_day: date = date.max) -> list[Problem]:
    """As of the newest day with data, up to `last_day`. Only the PMUs that are expected then are listed."""
    if not (days := [day for day in fleet.days if day <= last_day][-_DAYS:]):
        return []
    expected, last_frames = fleet.expected(days[-1]), fleet.last_frames(days[-1])
    daily = fleet.daily(days)
    received = daily.groupby(["pmu_id", "date"])["received"].sum().groupby("pmu_id").last()
    silent = list(_silent(expected, last_frames, set(received.index[received == 0])))
    reporting = expected - {problem.pmu_id for problem in silent}
    daily = daily[daily["pmu_id"].isin(reporting)]
    dead = list(_dead_lines(daily))
    found = [*silent, *_faults(fleet, last_frames[last_frames.index.isin(expected)]), *_losses(fleet, daily), *dead]
    for pmu_id, share, symptom, cause in off_nominal(fleet, days, reporting, {problem.pmu_id for problem in dead}):
        found.append(Problem(pmu_id, DEVICE_FAULT, share, symptom, cause))
    found = [replace(problem, site=fleet.settings(problem.pmu_id).site) for problem in found]
    return _ranked(list(_with_shared_causes(found, [fleet.settings(pmu_id).site for pmu_id in expected])))


def store_problems(lake: Lake, fleet: Fleet) -> None:
    """Bring `pmu_problems` up to date. Nothing is committed if it is."""
    as_of = fleet.periods["last_ts"].max()
    listed = [asdict(one) | {"position": k, "as_of": as_of} for k, one in enumerate(find_problems(fleet), start=1)]
    rows = pa.Table.from_pylist(listed, PMU_PROBLEMS.schema)
    stored = lake.rows(PMU_PROBLEMS, columns=PMU_PROBLEMS.schema.names).sort_by("position")
    if not lake.exists(PMU_PROBLEMS) or stored.to_pylist() != rows.to_pylist():
        lake.replace(PMU_PROBLEMS, rows)


def _silent(expected: set[str], last_frames: pd.Series, empty: set[str]) -> Iterator[Problem]:
    """`empty` are those that have rows on their last day, but no value."""
    cure = "Check its power and its link. If it was renamed or retired, say so in the inventory."
    for pmu_id in expected:
        if pmu_id not in last_frames:
            yield Problem(pmu_id, SILENT, 1.0, "It has never reported", "Check its link, and its ID in the inventory.")
        elif (quiet := last_frames.max() - last_frames[pmu_id]) > _SILENT_AFTER:
            symptom = f"The other PMUs have reported for {duration(quiet.total_seconds())} longer"
            yield Problem(pmu_id, SILENT, 1.0, symptom, cure, last_frames[pmu_id].to_pydatetime())
        elif pmu_id in empty:
            yield Problem(pmu_id, SILENT, 1.0, "Its rows come, but hold no values", "Check its link to the PDC.")


def _faults(fleet: Fleet, last_frames: pd.Series) -> Iterator[Problem]:
    """Those that lasted to these last frames of their PMUs."""
    if last_frames.empty:
        return
    begun = read_table(fleet.lake, DEVICE_FAULTS, where=compared("start", "<", last_frames.max()))
    for fault in fleet.listed(begun.to_pandas()).itertuples():
        if fault.pmu_id in last_frames and (fault.ongoing or fault.end > last_frames[fault.pmu_id]):
            yield Problem(fault.pmu_id, DEVICE_FAULT, 1.0, fault.symptom, fault.cause, fault.start.to_pydatetime())


def _dead_lines(daily: pd.DataFrame) -> Iterator[Problem]:
    series = daily.groupby(["pmu_id", "channel"])[[NO_SIGNAL, "received"]].sum()
    shares = (series[NO_SIGNAL] / series["received"]).dropna()
    for pmu_id, own in shares[shares >= _LEAST_DEAD_SHARE].groupby("pmu_id"):
        absent = "current" if all(channel.startswith("i_") for _, channel in own.index) else "voltage"
        symptom = f"It reports, but measures no {absent} {percent(own.max())} of the time"
        cause = "No fault if the line is open. If it is in service, check the fuses and test switches."
        yield Problem(pmu_id, DEAD_LINE, float(own.max()), symptom, cause)


def _losses(fleet: Fleet, daily: pd.DataFrame) -> Iterator[Problem]:
    """Values that did not come, or came bad. Time in which no PMU reported is no single PMU's loss."""
    periods = fleet.periods[fleet.periods["date"].isin(days := sorted(set(daily["date"])))].groupby("date")
    span_s = (periods["last_ts"].max() - periods["first_ts"].min()).dt.total_seconds() + 1 / periods["fps"].min()
    covered = {day: min(fleet.covered_s([day]) / span_s[day], 1) for day in days}
    daily = daily.assign(owed=daily["expected"] * daily["date"].map(covered).astype(float))
    pmus = daily.groupby("pmu_id")[["owed", "received", *_BAD]].sum()
    shares = pmus[list(_BAD)].div(pmus["owed"], axis=0)
    padded = padded_pmus(fleet.lake, days, list(shares.index[shares[_FROZEN] >= _LEAST_SHARE / 2]))
    for pmu_id, bad in shares.iterrows():
        missing = max(1 - pmus.at[pmu_id, "received"] / pmus.at[pmu_id, "owed"], 0)
        repeats = bad.pop(_FROZEN) if pmu_id in padded else 0
        if (lost := float(missing + repeats)) >= _LEAST_SHARE:
            symptom = f"{percent(lost)} of its values were lost while other PMUs reported"
            symptom += ", mostly padded with the frame before" * bool(repeats > missing)
            yield Problem(pmu_id, LOSSY_LINK, lost, symptom, "Check the network to the PDC, and the PDC's wait time.")
        if bad.sum() >= _LEAST_SHARE:
            most = bad[bad >= bad.sum() / 10].sort_values(ascending=False, kind="stable")
            symptom = f"{percent(bad.sum())} of its values are bad: {', '.join(_BAD[name][0] for name in most.index)}"
            yield Problem(pmu_id, BAD_VALUES, float(bad.sum()), symptom, _BAD[most.index[0]][1])


def _with_shared_causes(problems: list[Problem], sites: Sequence[str | None]) -> Iterator[Problem]:
    """`sites` has the site of each expected PMU."""
    for problem in problems:
        if problem.site and problem.kind in (SILENT, LOSSY_LINK):
            n_alike = sum((other.site, other.kind) == (problem.site, problem.kind) for other in problems)
            if n_alike == sites.count(problem.site) > 1:
                problem = replace(problem, cause=f"So for all {n_alike} PMUs of the site: check the link they share.")
        yield problem


def _ranked(problems: list[Problem]) -> list[Problem]:
    """By the share of data affected, with dead lines last. A site stands where its worst problem does."""
    problems.sort(key=lambda p: (p.kind == DEAD_LINE, -round(p.share, 6), KINDS.index(p.kind), p.pmu_id, p.symptom))
    groups: dict[tuple[str | None, str | None], list[Problem]] = {}
    for problem in problems:
        groups.setdefault((problem.site, None if problem.site else problem.pmu_id), []).append(problem)
    return [problem for group in groups.values() for problem in group]
