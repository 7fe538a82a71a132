"""The verdict and the heat map."""

import re
from dataclasses import dataclass
from datetime import datetime, timedelta

import numpy as np
import pandas as pd
import plotly.graph_objects as go

from pmuclean.alarms.gates import Failure
from pmuclean.alarms.totals import SHARES, Totals, duration, percent
from pmuclean.frames.clock import MICROS
from pmuclean.lake.reader import Location, read_table
from pmuclean.lake.summaries import CLEANED_1MIN, CLEANED_1S
from pmuclean.report.page import new_figure, plain

_HEAT_PMUS = 200
_HEAT_BINS = 240
_BIN_S = (1, 2, 5, 10, 15, 30, 60, 120, 300, 600, 900, 1800, 3600, 10_800, 21_600, 86_400)


@dataclass(frozen=True)
class Verdict:
    level: str  # good, warning or bad
    headline: str
    detail: str
    problems: list[str]
    figures: dict[str, str]


def verdict(
    totals: Totals, counts: pd.DataFrame, covered_s: float, failures: list[Failure], problems: list[str]
) -> Verdict:
    """`counts` are those that the gates judge by."""
    empty = (totals.left_empty - totals.no_signal) / max(totals.expected, 1)
    if failures:
        level, headline = "bad", "A gate has failed"
    elif empty > 0.1:
        level, headline = "bad", "Large gaps remain"
    elif problems or empty > 0.001:
        level, headline = "warning", "Usable, with points to check"
    else:
        level, headline = "good", "Ready to use"
    expected = max(counts["expected"].sum(), 1)
    figures = {name.capitalize(): percent(counts[count].sum() / expected) for name, count in SHARES.items()}
    figures |= {"Time covered": duration(covered_s), "Flagged": f"{totals.flagged:,}"}
    figures |= {"Filled": f"{totals.filled:,}", "Left empty": f"{totals.left_empty:,}"}
    return Verdict(level, headline, totals.in_words(), [*(one.message for one in failures), *problems], figures)


def least_correct(daily: pd.DataFrame) -> list[str]:
    """The PMUs, the worst first."""
    pmus = daily.groupby("pmu_id")[["expected", "received", "flagged_frozen", "unreasonable"]].sum()
    correctness = (pmus["received"] - pmus["flagged_frozen"] - pmus["unreasonable"]) / pmus["expected"]
    return list(correctness.sort_values(kind="stable").index)


def heat_map(lake: Location, ranking: list[str], start: datetime, end: datetime) -> go.Figure | None:
    """The share of frames repaired per PMU and time; grey where `cleaned` has no rows."""
    table, step_s = (CLEANED_1S, 1) if end - start <= timedelta(hours=2) else (CLEANED_1MIN, 60)
    pmu_ids = sorted(ranking[:_HEAT_PMUS], key=lambda name: re.sub(r"\d+", lambda n: n[0].zfill(12), name))
    since = pd.Timestamp(start).floor(f"{step_s}s")
    rows = read_table(lake, table, ["ts", "pmu_id", "n_frames", "n_repaired"], since, end, pmu_ids)
    if not len(rows):
        return None
    seconds = rows["ts"].cast("int64").to_numpy() // MICROS
    occupied = np.unique(seconds)
    # Scattered recordings get a column each; a continuous one keeps its time axis, so that its holes show.
    scattered = len(occupied) * step_s < 0.05 * (occupied[-1] - occupied[0])
    n_bins = (lambda s: len(np.unique(occupied // s))) if scattered else (lambda s: (occupied[-1] - occupied[0]) // s)
    bin_s = next((s for s in _BIN_S if s >= step_s and n_bins(s) <= _HEAT_BINS), _BIN_S[-1])
    bins = np.unique(occupied // bin_s) if scattered else np.arange(occupied[0] // bin_s, occupied[-1] // bin_s + 1)
    sums = rows.append_column("bin", [seconds // bin_s]).group_by(["pmu_id", "bin"])
    cells = sums.aggregate([("n_frames", "sum"), ("n_repaired", "sum")]).to_pandas().set_index(["pmu_id", "bin"])
    share = (100 * cells["n_repaired_sum"] / cells["n_frames_sum"]).unstack().reindex(index=pmu_ids, columns=bins)
    heat = go.Heatmap(
        x=pd.to_datetime(bins * bin_s, unit="s").strftime("%Y-%m-%d %H:%M:%S"),
        y=[plain(name) for name in pmu_ids],
        z=share.to_numpy(np.float32),
        zmin=0,
        zmax=100,
        colorscale=[[0, "#fffdf5"], [0.1, "#fdeec0"], [0.35, "#f3b35b"], [1, "#b5301f"]],
        colorbar={"ticksuffix": "%", "thickness": 12, "outlinewidth": 0},
        hovertemplate="%{y}<br>%{x}<br>%{z:.1f}% of frames repaired<extra></extra>",
        hoverongaps=False,
    )
    return new_figure(
        min(900, 90 + 17 * len(pmu_ids)),
        plot_bgcolor="#c3cad2",
        xaxis={"type": "category" if scattered else "date", "showgrid": False, "nticks": 8},
        yaxis={"type": "category", "autorange": "reversed", "showgrid": False},
        margin={"t": 10},
    ).add_trace(heat)
