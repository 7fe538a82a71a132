"""The largest repairs, found through `quality_5min` so that little of `repairs` is read."""

from dataclasses import dataclass
from datetime import timedelta

import numpy as np
import pandas as pd
import plotly.graph_objects as go

from pmuclean.frames.channels import unit
from pmuclean.frames.spans import BLOCK_S
from pmuclean.lake.cleaning import REPAIRS
from pmuclean.lake.reader import Location, read_table
from pmuclean.report.traces import before_and_after, read_slice

_EACH = 3  # corrections, and as many gaps
_SEARCHED = 12  # five-minute periods of one PMU, for each


@dataclass(frozen=True)
class Shown:
    title: str
    caption: str
    figure: go.Figure


def largest_repairs(lake: Location, periods: pd.DataFrame) -> list[Shown]:
    """The largest corrections and longest fills in the periods of `quality_5min` that have most of them."""
    per_pmu = periods.groupby(["ts", "pmu_id"], observed=True)[["flagged", "filled"]].sum()
    busiest = pd.concat([per_pmu[per_pmu[name] > 0].nlargest(_SEARCHED, name) for name in ("flagged", "filled")])
    if busiest.empty:
        return []
    repairs = pd.concat(
        read_table(lake, REPAIRS, None, ts, ts + timedelta(seconds=BLOCK_S), sorted(set(pmus["pmu_id"]))).to_pandas()
        for ts, pmus in busiest.reset_index().groupby("ts")
    )
    repairs = repairs[repairs["method"] != "none"].sort_values(["start_ts", "pmu_id", "channel"])
    # Measured against its own expected error, a change can be compared across channels and units.
    repairs["size"] = repairs["n_frames"] * repairs["largest_change"] / repairs["expected_error"].fillna(1)
    corrections = repairs.dropna(subset="size").sort_values("size", ascending=False, kind="stable")
    gaps = repairs[repairs["reason"] == "missing"].sort_values("n_frames", ascending=False, kind="stable")
    return [_show(lake, run) for run in (*_varied(corrections), *_varied(gaps))]


def _varied(runs: pd.DataFrame) -> list[pd.Series]:
    """The first few runs that differ in PMU, channel and reason, as far as they can."""
    chosen: list[pd.Series] = []
    while len(runs) and len(chosen) < _EACH:
        alike = sum((runs[name] == run[name]) for run in chosen for name in ("pmu_id", "channel", "reason"))
        chosen.append(runs.iloc[int(np.argmin(alike))])
        runs = runs[(runs["start_ts"] != chosen[-1]["start_ts"]) | (runs["channel"] != chosen[-1]["channel"])]
    return chosen


def _show(lake: Location, run: pd.Series) -> Shown:
    around = max(timedelta(seconds=4), (run["end_ts"] - run["start_ts"]) * 0.7)
    part = read_slice(lake, run["pmu_id"], run["start_ts"] - around, run["end_ts"] + around)
    in_unit = unit(run["channel"])
    length = "1 frame" if run["n_frames"] == 1 else f"{run['n_frames']:,} frames"
    facts = [f"{length} from {run['start_ts']:%Y-%m-%d %H:%M:%S} UTC"]
    if pd.notna(run["largest_change"]):
        facts.append(f"moved by up to {_figure(run['largest_change'])} {in_unit}")
    facts.append(f"filled by {run['method']}")
    if pd.notna(run["expected_error"]):
        facts.append(f"expected error ±{_figure(run['expected_error'])} {in_unit}")
    title = f"{run['pmu_id']} · {run['channel']} · {run['reason'].replace('_', ' ')}"
    return Shown(title, "; ".join(facts) + ".", before_and_after(part, (run["channel"],)))


def _figure(value: float) -> str:
    return f"{value:,.0f}" if 100 <= value < 1e12 else f"{value:.3g}"
