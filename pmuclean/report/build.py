"""Gather the report's parts from a lake."""

from datetime import UTC, date, datetime, time, timedelta
from pathlib import Path

import pandas as pd
import plotly.graph_objects as go

from pmuclean.alarms.fleet import Fleet, in_words
from pmuclean.alarms.gates import failed_gates, judged_days
from pmuclean.alarms.problems import DEVICE_FAULT, SILENT, Problem, find_problems
from pmuclean.alarms.totals import Totals, pmu_counts
from pmuclean.engine.steps import CLEANING_STAGES, STAGES, rules
from pmuclean.engine.unpacked import what_is_gone
from pmuclean.errors import PmucleanError
from pmuclean.lake.bookkeeping import FILES, RUNS
from pmuclean.lake.cleaning import PMUS
from pmuclean.lake.conditions import among
from pmuclean.lake.journal import Journal
from pmuclean.lake.reader import Location, read_table, require_lake
from pmuclean.lake.summaries import QUALITY_DAILY
from pmuclean.report import devices
from pmuclean.report.events import MAX_LISTED, event_figures, listed_events
from pmuclean.report.models import model_scores
from pmuclean.report.page import BLUE, new_figure, write_page
from pmuclean.report.quality import heat_map, least_correct, verdict
from pmuclean.report.repairs import largest_repairs
from pmuclean.settings import Config

DEFAULT_DAYS = 7
MAX_DAYS = 31


def write_report(
    lake: Location, path: Path, config: Config, since: datetime | None = None, until: datetime | None = None
) -> None:
    """Report on the whole days that the range touches; by default on the latest days that hold data.

    With a range, the gates judge its days, whatever their age. Without, they judge those that `check` does.
    """
    require_lake(lake)
    days, fleet, journal = _days(lake, since, until), Fleet(lake, config.pmu), Journal.read(lake, rules(config))
    start, end = (datetime.combine(day, time(), UTC) for day in (days[0], days[-1] + timedelta(days=1)))
    periods = read_table(lake, PMUS, ["first_ts", "last_ts"], start, end - end.resolution).to_pandas()
    first, last = (periods["first_ts"].min(), periods["last_ts"].max()) if len(periods) else (start, end)
    daily = read_table(lake, QUALITY_DAILY, None, start, end - end.resolution).to_pandas()
    runs = read_table(lake, RUNS).to_pandas().sort_values("entry")
    events, faults = listed_events(lake, start, end), devices.device_faults(lake, start, end, config.pmu)
    if since or until:
        failures = failed_gates(fleet, config.gates.model_copy(update={"max_age_h": None}), days)
    else:
        failures = failed_gates(fleet, config.gates, judged_days(fleet))
    problems = find_problems(fleet, days[-1])
    points = _points_to_check(lake, journal, problems, {fault["pmu_id"] for fault in faults})
    write_page(
        path,
        "report.html",
        lake=Path(lake).name,
        first=first,
        last=last,
        verdict=verdict(Totals.of(fleet.daily(days)), pmu_counts(fleet, days), fleet.covered_s(days), failures, points),
        notes=what_is_gone(journal, start, end),
        n_faults=len(faults),
        faults=faults[: devices.MAX_LISTED],
        heat_map=heat_map(lake, least_correct(daily), first, last + timedelta(microseconds=1)),
        problems=problems,
        repairs=largest_repairs(lake, start, end),
        n_events=len(events),
        events=events.tail(MAX_LISTED).astype(object).where(events.notna(), None).to_dict("records"),
        event_figures=event_figures(lake, events, start, end),
        scores=model_scores(lake),
        remarks=runs[runs["status"] == "done"].groupby("stage")["message"].last().to_dict(),
        timing=_timing(runs),
    )


def _days(lake: Location, since: datetime | None, until: datetime | None) -> list[date]:
    before = until - timedelta(microseconds=1) if until else None
    days = sorted(read_table(lake, QUALITY_DAILY, ["date"], since, before)["date"].unique().to_pylist())
    if not days:
        raise PmucleanError(f"{lake}: no cleaned data lies in that time. See `pmuclean status --lake {lake}`.")
    return days[:MAX_DAYS] if since else days[-DEFAULT_DAYS:]


def _points_to_check(lake: Location, journal: Journal, problems: list[Problem], faulty: set[str]) -> list[str]:
    points = []
    failed = read_table(lake, FILES, ["reason"], where=among("status", ["failed"]))["reason"].to_pylist()
    if failed:
        points.append(f"{len(failed):,} files could not be read. The first: {failed[0]}")
    if behind := [stage for stage in CLEANING_STAGES if journal.pending(stage, any_settings=True)]:
        points.append(f"The {behind[0]} stage is not up to date; see pmuclean status.")
    if silent := [problem.pmu_id for problem in problems if problem.kind == SILENT]:
        points.append(f"Silent: {in_words(silent)}.")
    if faulty := faulty | {one.pmu_id for one in problems if one.kind == DEVICE_FAULT}:
        points.append(f"Lasting faults of devices: {in_words(sorted(faulty))}.")
    return points


def _timing(runs: pd.DataFrame) -> go.Figure:
    done = runs[runs["status"] == "done"]
    latest = done[done["run_id"] == done.groupby("stage")["run_id"].transform("last")]
    seconds = latest.groupby("stage")["seconds"].sum().reindex(STAGES).dropna()
    bars = go.Bar(
        x=seconds.to_numpy(), y=list(seconds.index), orientation="h", marker_color=BLUE, texttemplate="%{x:.0f} s"
    )
    layout = {"xaxis": {"title": {"text": "seconds"}}, "yaxis": {"autorange": "reversed"}, "margin": {"t": 5}}
    return new_figure(70 + 28 * len(seconds), **layout).add_trace(bars)
