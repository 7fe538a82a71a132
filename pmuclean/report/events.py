"""A list of the events, and a figure of each."""

from datetime import datetime

import numpy as np
import pandas as pd
import plotly.graph_objects as go
from plotly.subplots import make_subplots

from pmuclean.lake.conditions import among
from pmuclean.lake.events import EVENT_TENSORS, EVENTS
from pmuclean.lake.reader import Location, read_table, scan_table
from pmuclean.report.page import GREY, PALETTE, plain, styled

MAX_LISTED = 500
MAX_PLOTTED = 100

_PMUS = 5
_POINTS = 240
_V_MAG, _FREQ = 2, 3  # along a tensor's last axis


def listed_events(lake: Location, start: datetime, end: datetime) -> pd.DataFrame:
    return read_table(lake, EVENTS, None, start, end).to_pandas().sort_values("onset", ignore_index=True)


def event_figures(lake: Location, events: pd.DataFrame, start: datetime, end: datetime) -> dict[str, go.Figure]:
    """Figures by `event_id`, for the latest events that have a tensor."""
    wanted = events.loc[events["located"].astype(bool), "event_id"].tail(MAX_PLOTTED).tolist()
    if not wanted:
        return {}
    columns = ["event_id", "fps", "onset_index", "pmu_ids", "values"]
    tensors = scan_table(lake, EVENT_TENSORS, columns, start, end, where=among("event_id", wanted))
    return {row["event_id"]: _figure(row) for batch in tensors for row in batch.to_pylist()}


def _figure(row: dict) -> go.Figure:
    """|V| and frequency of the PMUs that moved most."""
    values = np.frombuffer(row["values"], "<f4").reshape(-1, len(row["pmu_ids"]), 4)
    before = pd.DataFrame(values[: max(row["onset_index"], 1), :, _V_MAG]).median().to_numpy()
    volts = 100 * (values[:, :, _V_MAG] / np.where(before > 0, before, np.nan) - 1)
    freq = values[:, :, _FREQ]
    moved = np.fmax.reduce(np.abs(volts)) if np.isfinite(volts).any() else np.fmax.reduce(freq) - np.fmin.reduce(freq)
    step = -(-len(values) // _POINTS)
    figure = make_subplots(1, 2, horizontal_spacing=0.09)
    for color, pmu in zip(PALETTE, np.argsort(-np.nan_to_num(moved, nan=-1), kind="stable")[:_PMUS], strict=False):
        name = plain(row["pmu_ids"][pmu])
        for column, series in enumerate((volts[:, pmu], freq[:, pmu]), start=1):
            line = go.Scatter(
                x0=-row["onset_index"] / row["fps"],
                dx=step / row["fps"],
                y=_extremes(series, step),
                name=name,
                legendgroup=name,
                showlegend=column == 1,
                mode="lines",
                line={"color": color, "width": 1.3},
            )
            figure.add_trace(line, 1, column)
    figure.add_vline(0, line={"color": GREY, "dash": "dot", "width": 1})
    figure.update_xaxes(title_text="seconds from the onset").update_xaxes(matches="x", col=2)
    figure.update_yaxes(title_text="change of |V| (%)", col=1).update_yaxes(title_text="frequency (Hz)", col=2)
    return styled(figure, 310)


def _extremes(series: np.ndarray, step: int) -> np.ndarray:
    """One value in `step`: the one farthest from the median, so that thinning never hides a short sag."""
    groups = series[: len(series) // step * step].reshape(-1, step)
    apart = np.nan_to_num(np.abs(groups - pd.Series(series).median()), nan=-1)
    return groups[np.arange(len(groups)), apart.argmax(axis=1)].astype(np.float32)
