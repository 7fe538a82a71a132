"""Gather the report's parts from a lake."""

from datetime import UTC, date, datetime, time, timedelta
from pathlib import Path

import pandas as pd
import plotly.graph_objects as go

from pmuclean.engine.steps import CLEANING_STAGES, STAGES, rules
from pmuclean.errors import PmucleanError
from pmuclean.lake.bookkeeping import FILES, RUNS
from pmuclean.lake.conditions import among
from pmuclean.lake.journal import Journal
from pmuclean.lake.reader import Location, read_table, require_lake
from pmuclean.lake.summaries import QUALITY_5MIN, QUALITY_DAILY
from pmuclean.report import devices
from pmuclean.report.events import MAX_LISTED, event_figures, listed_events
from pmuclean.report.models import model_scores
from pmuclean.report.page import BLUE, new_figure, write_page
from pmuclean.report.quality import heat_map, pmu_ranking, verdict, worst_pmus
from pmuclean.report.repairs import largest_repairs
from pmuclean.settings import Config

DEFAULT_DAYS = 7
MAX_DAYS = 31


def write_report(lake: Location, path: Path, since: datetime | None = None, until: datetime | None = None) -> None:
    """Report on the whole days that the range touches; by default on the latest days that hold data."""
    require_lake(lake)
    days = _days(lake, since, until)
    start, end = (datetime.combine(day, time(), UTC) for day in (days[0], days[-1] + timedelta(days=1)))
    last_moment = end - timedelta(microseconds=1)
    daily = read_table(lake, QUALITY_DAILY, None, start, last_moment).to_pandas()
    columns = ["ts", "pmu_id", "first_ts", "last_ts", "flagged", "filled"]
    periods = read_table(lake, QUALITY_5MIN, columns, start, end).to_pandas(strings_to_categorical=True)
    first, last = periods["first_ts"].min(), periods["last_ts"].max()
    runs = read_table(lake, RUNS).to_pandas().sort_values("entry")
    ranking, events = pmu_ranking(daily), listed_events(lake, start, end)
    faults, problems = devices.device_faults(lake, start, end), _problems(lake, daily)
    if faulty := sorted({fault["pmu_id"] for fault in faults}):
        problems.append(f"Lasting faults of devices: {', '.join(faulty[:10])}{' and more' * (len(faulty) > 10)}.")
    write_page(
        path,
        "report.html",
        lake=Path(lake).name,
        first=first,
        last=last,
        verdict=verdict(daily, problems),
        n_faults=len(faults),
        faults=faults[: devices.MAX_LISTED],
        heat_map=heat_map(lake, ranking, first, last + timedelta(microseconds=1)),
        worst=worst_pmus(ranking),
        repairs=largest_repairs(lake, periods),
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


def _problems(lake: Location, daily: pd.DataFrame) -> list[str]:
    problems = []
    failed = read_table(lake, FILES, ["reason"], where=among("status", ["failed"]))["reason"].to_pylist()
    if failed:
        problems.append(f"{len(failed):,} files could not be read. The first: {failed[0]}")
    journal = Journal.read(lake, rules(Config()))
    if behind := [stage for stage in CLEANING_STAGES if journal.pending(stage, any_settings=True)]:
        problems.append(f"The {behind[0]} stage is not up to date; see pmuclean status.")
    last_day = daily["date"].max()
    reporting = daily[daily["received"] > 0]
    if silent := sorted(set(daily["pmu_id"]) - set(reporting.loc[reporting["date"] == last_day, "pmu_id"])):
        problems.append(f"Silent on {last_day}: {', '.join(silent[:10])}{' and more' * (len(silent) > 10)}.")
    return problems


def _timing(runs: pd.DataFrame) -> go.Figure:
    done = runs[runs["status"] == "done"]
    latest = done[done["run_id"] == done.groupby("stage")["run_id"].transform("last")]
    seconds = latest.groupby("stage")["seconds"].sum().reindex(STAGES).dropna()
    bars = go.Bar(
        x=seconds.to_numpy(), y=list(seconds.index), orientation="h", marker_color=BLUE, texttemplate="%{x:.0f} s"
    )
    layout = {"xaxis": {"title": {"text": "seconds"}}, "yaxis": {"autorange": "reversed"}, "margin": {"t": 5}}
    return new_figure(70 + 28 * len(seconds), **layout).add_trace(bars)
