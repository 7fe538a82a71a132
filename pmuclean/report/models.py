"""How the forecasting imputers of the latest training scored."""

from dataclasses import dataclass

import pandas as pd
import plotly.graph_objects as go
import pyarrow.compute as pc

from pmuclean.forecast.intervals import CONFIDENCE
from pmuclean.lake.conditions import compared
from pmuclean.lake.models import EVALUATIONS, GAIN_METRICS, MODELS
from pmuclean.lake.reader import Location, read_table
from pmuclean.report.page import new_figure


@dataclass(frozen=True)
class Scores:
    rows: list[dict[str, object]]
    n_events: int
    trial: str | None  # what the filler gained by the best model, in a sentence
    missing: go.Figure | None
    maps: dict[str, go.Figure]


def model_scores(lake: Location) -> Scores | None:
    times = read_table(lake, EVALUATIONS, ["trained_at"])["trained_at"]
    if not len(times):
        return None
    latest = compared("trained_at", ">=", pc.max(times).as_py())
    figures = read_table(lake, EVALUATIONS, where=latest).to_pandas()
    models = read_table(lake, MODELS, ["model", "promoted", "blackout_error_ratio"], where=latest).to_pandas()
    overall = figures[(figures["kind"] == "all") & (figures["channel"] == "all")]
    table = overall.pivot_table("value", "model", "metric").reindex(columns=["rmse", "mae", "sign_accuracy"])
    table = table.dropna(subset="rmse").sort_values("rmse").join(models.set_index("model")).reset_index()
    rows = table.astype(object).where(table.notna(), None).to_dict("records")
    n_events = int(max(overall.loc[overall["metric"] == "rmse", "n_events"], default=0))
    return Scores(rows, n_events, _trial(figures), _against_missing(figures), _maps(figures))


def _trial(figures: pd.DataFrame) -> str | None:
    own = figures[figures["metric"].isin(GAIN_METRICS)]
    if own.empty:
        return None
    gain, low, high = own.set_index("metric")["value"].reindex(GAIN_METRICS)
    interval = "too few for an interval" if pd.isna(low) else f"{CONFIDENCE:.0%} interval {-high:+.1%} to {-low:+.1%}"
    return (
        f"With {own['model'].iloc[0]}, the filler's error in a blackout changes by {-gain:+.1%}, as a geometric mean "
        f"over {own['n_events'].iloc[0]} validation events ({interval}). "
        "A model is promoted only if the whole interval lies below zero."
    )


def _against_missing(figures: pd.DataFrame) -> go.Figure | None:
    mape = figures[figures["metric"] == "mape"]
    if mape.empty:
        return None
    for column, preferred in (("kind", "all"), ("channel", "v_mag")):
        mape = mape[mape[column] == (preferred if (mape[column] == preferred).any() else mape[column].iloc[0])]
    y_axis = {
        "title": {"text": f"MAPE of {mape['channel'].iloc[0]} (%)"},
        "type": "log",
        "dtick": "D2",
        "minorloglabels": "complete",
    }
    figure = new_figure(340, xaxis={"title": {"text": "PMUs missing (%)"}}, yaxis=y_axis)
    for model, points in mape.sort_values("missing_pct").groupby("model"):
        figure.add_scatter(x=points["missing_pct"], y=points["value"], name=model, mode="lines+markers")
    return figure


def _maps(figures: pd.DataFrame) -> dict[str, go.Figure]:
    cells = figures[figures["metric"].isin(["attention", "prior"])]
    maps = {}
    for (metric, model), own in cells.groupby(["metric", "model"]):
        grid = own.pivot_table("value", "output_s", "input_s")
        heat = go.Heatmap(x=grid.columns, y=grid.index, z=grid.to_numpy("float32"), colorscale="Blues")
        figure = new_figure(250, xaxis={"title": {"text": "input (s)"}}, yaxis={"title": {"text": "forecast (s)"}})
        figure.add_trace(heat.update(colorbar={"thickness": 10, "outlinewidth": 0})).update_layout(margin={"t": 5})
        maps["Prior matrix" if metric == "prior" else f"Weights of {model}"] = figure
    return maps
