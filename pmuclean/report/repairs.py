"""The largest repairs: the farthest that each quantity was moved, and the longest fills."""

from dataclasses import dataclass
from datetime import datetime, timedelta

import pandas as pd
import plotly.graph_objects as go
import pyarrow.compute as pc

from pmuclean.frames.channels import MAIN_CHANNELS, quantity, unit
from pmuclean.lake.cleaning import REPAIRS
from pmuclean.lake.conditions import among
from pmuclean.lake.reader import Location, scan_table
from pmuclean.report.traces import before_and_after, read_slice

_LONGEST = 2  # fills, each of another PMU
_ORDER = ["start_ts", "pmu_id", "channel"]  # breaks ties


@dataclass(frozen=True)
class Shown:
    title: str
    caption: str
    figure: go.Figure | None  # None if `cleaned` no longer has that day


def largest_repairs(lake: Location, start: datetime, end: datetime) -> list[Shown]:
    """All repairs of that time are read, a piece at a time: the largest may be a PMU's only one."""
    leaders = []
    for rows in scan_table(lake, REPAIRS, None, start, end, where=~among("method", ["none"])):
        is_leader = pc.scalar(False)
        for key, size in (("channel", "largest_change"), ("pmu_id", "n_frames")):
            best = rows.group_by(key).aggregate([(size, "max")])
            limit = best[f"{size}_max"].take(pc.index_in(rows[key], best[key]))
            rows = rows.append_column(f"is_{size}", pc.equal(rows[size], limit))
            is_leader |= pc.field(f"is_{size}")
        leaders.append(_leaders(rows.filter(is_leader).to_pandas()))
    runs = _leaders(pd.concat([own for own in leaders if len(own)] or leaders, ignore_index=True))
    return [_show(lake, run) for _, run in runs.iterrows()]


def _leaders(runs: pd.DataFrame) -> pd.DataFrame:
    """The largest change of each quantity, in their order, and then the longest fills."""
    runs = runs.sort_values(_ORDER).assign(place=lambda own: [MAIN_CHANNELS.index(quantity(c)) for c in own["channel"]])
    changes = runs[runs["largest_change"] > 0].sort_values("largest_change", ascending=False, kind="stable")
    longest = runs.sort_values("n_frames", ascending=False, kind="stable").drop_duplicates("pmu_id").head(_LONGEST)
    return runs.loc[changes.drop_duplicates("place").sort_values("place").index.append(longest.index).unique()]


def _show(lake: Location, run: pd.Series) -> Shown:
    around = max(timedelta(seconds=4), (run["end_ts"] - run["start_ts"]) * 0.7)
    part = read_slice(lake, [run["pmu_id"]], run["start_ts"] - around, run["end_ts"] + around)
    in_unit = unit(run["channel"])
    length = "1 frame" if run["n_frames"] == 1 else f"{run['n_frames']:,} frames"
    facts = [f"{length} from {run['start_ts']:%Y-%m-%d %H:%M:%S} UTC"]
    if pd.notna(run["largest_change"]):
        facts.append(f"moved by up to {_figure(run['largest_change'])} {in_unit}")
    facts.append(f"filled by {run['method']}")
    if pd.notna(run["expected_error"]):
        facts.append(f"expected error ±{_figure(run['expected_error'])} {in_unit}")
    title = f"{run['pmu_id']} · {run['channel']} · {run['reason'].replace('_', ' ')}"
    figure = None if part.cleaned.empty else before_and_after(part, (run["channel"],))
    return Shown(title, "; ".join(facts) + ".", figure)


def _figure(value: float) -> str:
    return f"{value:,.0f}" if 100 <= value < 1e12 else f"{value:.3g}"
