"""One PMU's received values against its cleaned ones."""

from dataclasses import dataclass
from datetime import datetime, timedelta

import numpy as np
import pandas as pd
import plotly.graph_objects as go
from plotly.subplots import make_subplots

from pmuclean.engine.unpacked import unpacked
from pmuclean.frames.channels import in_order, unit
from pmuclean.frames.spans import BLOCK_S
from pmuclean.lake.cleaning import CLEANED, NORMALIZED, REPAIRS
from pmuclean.lake.conditions import compared
from pmuclean.lake.reader import Location, read_table
from pmuclean.report.page import BLUE, GREY, ORANGE, RED, styled


@dataclass(frozen=True)
class Slice:
    """One PMU over a short time. Frames are indexed by `ts`."""

    cleaned: pd.DataFrame
    received: pd.DataFrame  # empty on days whose intermediate tables were dropped
    repairs: pd.DataFrame

    @property
    def channels(self) -> tuple[str, ...]:
        return in_order(self.cleaned.columns[self.cleaned.notna().any()].union(self.received.columns))


def read_slice(lake: Location, pmu_id: str, start: datetime, end: datetime) -> Slice:
    cleaned = read_table(lake, CLEANED, None, start, end, [pmu_id]).to_pandas()
    received = unpacked(lake, NORMALIZED, start, end, [pmu_id])
    began = compared("start_ts", "<", end)
    repairs = read_table(lake, REPAIRS, None, start, end + timedelta(seconds=BLOCK_S), [pmu_id], began).to_pandas()
    return Slice(cleaned.set_index("ts").sort_index(), received.set_index("ts"), repairs)


def before_and_after(part: Slice, channels: tuple[str, ...], row_height: int = 230) -> go.Figure:
    """A row per channel: as received on the left, cleaned on the right, zooming together in time."""
    titles = ["As received", "Cleaned"]
    figure = make_subplots(
        len(channels), 2, column_titles=titles, horizontal_spacing=0.07, vertical_spacing=0.12 / len(channels)
    )
    for row, channel in enumerate(channels, start=1):
        for column, trace in _traces(part, channel):
            figure.add_trace(trace.update(showlegend=row == 1, legendgroup=trace.name), row, column)
        figure.update_yaxes(title_text=f"{channel} ({unit(channel)})", row=row, col=1)
    figure.update_xaxes(
        matches="x", type="date", hoverformat="%H:%M:%S.%L", tickformatstops=_TICKS, nticks=7, tickangle=0
    )
    figure.update_xaxes(showticklabels=False).update_xaxes(showticklabels=True, row=len(channels))
    figure.update_xaxes(matches=None, row=1, col=1)
    figure.update_annotations(font_size=13)
    legend = {"y": 0, "yref": "container", "yanchor": "bottom"}
    return styled(figure, 70 + row_height * len(channels), legend=legend, margin={"b": 60})


_TICKS = [{"dtickrange": [None, 999], "value": "%H:%M:%S.%L"}, {"dtickrange": [1000, None], "value": "%H:%M:%S"}]


def _traces(part: Slice, channel: str) -> list[tuple[int, go.Scatter]]:
    cleaned = _with_breaks(part.cleaned[channel])
    received = _with_breaks(part.received[channel]) if channel in part.received else cleaned.iloc[:0]
    received = received.where(np.isfinite(received))
    touched = part.cleaned.index[part.cleaned[f"{channel}_quality"].fillna(0) != 0]
    bad, filled = received[received.index.isin(touched)].dropna(), cleaned[cleaned.index.isin(touched)].dropna()
    return [
        (1, _scatter(received, "received", mode="lines", line={"color": GREY, "width": 1.3})),
        (1, _scatter(bad, "flagged", mode="markers", marker={"color": RED, "size": 6, "symbol": "x"})),
        (2, _band(cleaned, part.repairs[part.repairs["channel"] == channel])),
        (2, _scatter(cleaned, "cleaned", mode="lines", line={"color": BLUE, "width": 1.3})),
        (2, _scatter(filled, "filled", mode="markers", marker={"color": ORANGE, "size": 4})),
    ]


def _scatter(series: pd.Series, name: str, **style: object) -> go.Scatter:
    return go.Scatter(x=milliseconds(series.index), y=series.to_numpy(), name=name, **style)


def _band(cleaned: pd.Series, repairs: pd.DataFrame) -> go.Scatter:
    """One closed outline per run of fills."""
    x, y = [np.empty(0)], [np.empty(0)]
    for run in repairs.dropna(subset="expected_error").itertuples():
        inside = cleaned.loc[run.start_ts : run.end_ts]
        times, values = milliseconds(inside.index), inside.to_numpy()
        x += [times, times[::-1], np.array([np.nan])]
        y += [values + run.expected_error, values[::-1] - run.expected_error, np.array([np.nan])]
    shade = "rgba(224,138,30,0.3)"
    style = {"mode": "lines", "fill": "toself", "fillcolor": shade, "line": {"color": shade, "width": 1}}
    return go.Scatter(x=np.concatenate(x), y=np.concatenate(y), name="90% error band", hoverinfo="skip", **style)


def milliseconds(times: pd.Index) -> np.ndarray:
    """Times as Plotly's date axes take them. It shows numbers in UTC, whatever the browser's zone."""
    return pd.DatetimeIndex(times).as_unit("us").asi8 / 1000


def _with_breaks(series: pd.Series) -> pd.Series:
    """A NaN inside each gap, so that no line is drawn across it."""
    steps = series.index[1:] - series.index[:-1]
    if len(steps) < 2:
        return series
    gaps = series.index[:-1][steps > 2.5 * steps.median()] + steps.median()
    return series.reindex(series.index.union(gaps))
