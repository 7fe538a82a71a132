"""The verdict, the worst PMUs and the heat map."""

import re
from dataclasses import dataclass
from datetime import datetime, timedelta

import numpy as np
import pandas as pd
import plotly.graph_objects as go

from pmuclean.frames.clock import MICROS
from pmuclean.frames.quality import Quality
from pmuclean.lake.reader import Location, read_table
from pmuclean.lake.summaries import CLEANED_1MIN, CLEANED_1S, FAULTS, fault_column
from pmuclean.report.page import new_figure, percent, plain

_WORST = 10
_HEAT_PMUS = 200
_HEAT_BINS = 240
_BIN_S = (1, 2, 5, 10, 15, 30, 60, 120, 300, 600, 900, 1800, 3600, 10_800, 21_600, 86_400)

_NO_SIGNAL = fault_column(Quality.NO_SIGNAL)  # a dead line is no fault of its PMU, and leaves no gap to fill
_WORDS = {
    fault_column(Quality.STATUS): "marked bad by the PMU",
    fault_column(Quality.ZERO): "false zeros",
    fault_column(Quality.IMPOSSIBLE): "impossible",
    fault_column(Quality.FROZEN): "frozen",
    fault_column(Quality.OUTLIER): "outliers",
    fault_column(Quality.COMMON_JUMP): "jumps common to all PMUs",
    fault_column(Quality.MARKED_BAD): "marked bad by the operator",
    "missing": "missing",
}


@dataclass(frozen=True)
class Verdict:
    level: str  # good, warning or bad
    headline: str
    detail: str
    problems: list[str]
    figures: dict[str, str]


def verdict(daily: pd.DataFrame, problems: list[str]) -> Verdict:
    total = daily[["expected", "received", "flagged", "filled", "left_empty", _NO_SIGNAL]].sum().astype(int)
    expected = max(total["expected"], 1)
    good = (total["received"] - total["flagged"] + total[_NO_SIGNAL]) / expected
    empty = (total["left_empty"] - total[_NO_SIGNAL]) / expected
    if empty > 0.1:
        level, headline = "bad", "Large gaps remain"
    elif problems or empty > 0.001:
        level, headline = "warning", "Usable, with points to check"
    else:
        level, headline = "good", "Ready to use"
    detail = (
        f"Of {total['expected']:,} expected values from {daily['pmu_id'].nunique():,} PMUs, "
        f"{percent(good)} are as measured, {percent(total['filled'] / expected)} were repaired "
        f"and {percent(empty)} stay empty."
    )
    figures = {"Completeness": percent(total["received"] / expected), "Correctness": percent(good)}
    figures |= {name.replace("_", " ").capitalize(): f"{total[name]:,}" for name in ("flagged", "filled", "left_empty")}
    return Verdict(level, headline, detail, problems, figures)


def pmu_ranking(daily: pd.DataFrame) -> pd.DataFrame:
    """Totals per PMU, the least correct first."""
    counts = ["expected", "received", "flagged", "left_empty", *map(fault_column, FAULTS)]
    pmus = daily.groupby("pmu_id").agg(dict.fromkeys(counts, "sum") | {"longest_gap_s": "max"})
    pmus["missing"] = pmus["expected"] - pmus["received"]
    pmus["completeness"] = pmus["received"] / pmus["expected"]
    pmus["correctness"] = (pmus["received"] - pmus["flagged"] + pmus[_NO_SIGNAL]) / pmus["expected"]
    return pmus.sort_values("correctness", kind="stable")


def worst_pmus(ranking: pd.DataFrame) -> list[dict[str, object]]:
    worst = []
    for pmu_id, pmu in ranking[ranking["correctness"] < 1].head(_WORST).iterrows():
        causes = pmu[list(_WORDS)].sort_values(ascending=False).head(3)
        why = ", ".join(f"{int(count):,} {_WORDS[name]}" for name, count in causes.items() if count > 0)
        worst.append(pmu.to_dict() | {"pmu_id": pmu_id, "why": why, "left_empty": int(pmu["left_empty"])})
    return worst


def heat_map(lake: Location, ranking: pd.DataFrame, start: datetime, end: datetime) -> go.Figure | None:
    """The share of frames repaired per PMU and time; grey where `cleaned` has no rows."""
    table, step_s = (CLEANED_1S, 1) if end - start <= timedelta(hours=2) else (CLEANED_1MIN, 60)
    pmu_ids = sorted(ranking.index[:_HEAT_PMUS], key=lambda name: re.sub(r"\d+", lambda n: n[0].zfill(12), name))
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
