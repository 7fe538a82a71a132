"""The lasting faults of devices, each with a plot of what gave it away."""

from collections.abc import Iterator
from datetime import UTC, datetime
from typing import Any

import numpy as np
import plotly.graph_objects as go

from pmuclean.devices.evidence import FREQUENCY_BIAS, PHASE_ORDER, SCALE, TIME_SHIFT
from pmuclean.devices.fleet import SAMPLES, Fleet, gather, sample
from pmuclean.devices.robust import TILE_S
from pmuclean.devices.witnesses import typical
from pmuclean.engine.device_evidence import tracks_of
from pmuclean.engine.normalize import normalize_block
from pmuclean.engine.packing import unpack_deliveries
from pmuclean.frames.arrays import Floats
from pmuclean.frames.medians import median
from pmuclean.frames.phasors import wrap
from pmuclean.frames.spans import STRETCH_S
from pmuclean.lake.cleaning import INGESTED
from pmuclean.lake.conditions import compared
from pmuclean.lake.devices import DEVICE_FAULTS
from pmuclean.lake.reader import Location, read_table
from pmuclean.report.page import BLUE, GREY, RED, new_figure, plain
from pmuclean.settings.input import InputSettings

MAX_LISTED = 100
_MAX_PLOTTED = 8
_SHOWN_S = 4 * STRETCH_S


def device_faults(lake: Location, start: datetime, end: datetime) -> list[dict[str, Any]]:
    """The rows of `device_faults` that reach into this time, the ongoing and then the longest first, with `figure`."""
    faults = read_table(
        lake, DEVICE_FAULTS, where=compared("start", "<", end) & compared("end", ">", start)
    ).to_pylist()
    faults.sort(key=lambda fault: (not fault["ongoing"], fault["start"] - fault["end"], fault["pmu_id"]))
    return [
        fault | {"figure": _figure(lake, fault) if number < _MAX_PLOTTED else None}
        for number, fault in enumerate(faults)
    ]


def _figure(lake: Location, fault: dict[str, Any]) -> go.Figure | None:
    """Around its start, or its end if the start lies on a sealed day. `ingested` has the values as they came."""
    for time, before_s in ((fault["start"], STRETCH_S), (fault["end"], 2 * STRETCH_S)):
        first_s = int(time.timestamp() - before_s) // STRETCH_S * STRETCH_S
        start, end = (datetime.fromtimestamp(second, UTC) for second in (first_s, first_s + _SHOWN_S))
        deliveries = unpack_deliveries(read_table(lake, INGESTED, None, start, end).to_batches())
        rows = normalize_block(first_s, deliveries, InputSettings())
        tracks = tracks_of(list(rows), first_s, first_s + _SHOWN_S)
        names = [track.pmu_id for track in tracks]
        if fault["pmu_id"] in names:
            return _plot(gather(tracks, first_s), names.index(fault["pmu_id"]), fault)
    return None


def _plot(fleet: Fleet, pmu: int, fault: dict[str, Any]) -> go.Figure:
    title, lines = _evidence(fleet, pmu, fault)
    figure = new_figure(240, xaxis={"type": "date"}, yaxis={"title": {"text": title}}, showlegend=True)
    for name, colour, values in lines:
        times_ms = 1000 * (fleet.start_s + np.arange(len(values)) * fleet.n_seconds / len(values))
        figure.add_trace(
            go.Scatter(x=times_ms, y=values, name=name, mode="lines", line={"color": colour, "width": 1.4})
        )
    start_ms, end_ms = (
        1000 * np.clip(fault[edge].timestamp(), fleet.start_s, fleet.start_s + fleet.n_seconds)
        for edge in ("start", "end")
    )
    return figure.add_vrect(start_ms, end_ms, fillcolor=RED, opacity=0.06, line_width=0)


def _evidence(fleet: Fleet, pmu: int, fault: dict[str, Any]) -> tuple[str, list[tuple[str, str, Floats]]]:
    """The axis' title, and the name, colour and evenly spaced values of each line."""
    channel = fault["channels"].split(",")[0]
    if fault["kind"] == PHASE_ORDER:
        return "angle from phase A (degrees)", list(_phases(fleet, pmu, fault["channels"].split(",")))
    if fault["kind"] == TIME_SHIFT:
        title, own, others = "turn of the angle (degrees a second)", fleet.own_turn[pmu], fleet.grid_turn
    elif fault["kind"] == FREQUENCY_BIAS:
        title, own, others = "freq (Hz)", fleet.frequency + fleet.levels["freq"][pmu], fleet.frequency
    elif fault["kind"] == SCALE:
        levels = np.exp(fleet.levels[channel] - _first(channel, fleet.levels[channel]))
        title, own, others = f"{channel} over its first value", levels[pmu], median(np.delete(levels, pmu, 0), axis=0)
    else:
        angles = wrap(fleet.angles - _first("v_ang", fleet.levels["v_ang"]))
        # Levels hide a sawtooth, and samples have spikes: draw the samples that lie near their second's level.
        levels = np.repeat(fleet.levels["v_ang"], SAMPLES, axis=1)
        angles[~(np.abs(wrap(fleet.angles - levels)) < max(1, min(abs(fault["size"]), 30)))] = np.nan
        title, own, others = "v_ang against the grid (degrees)", angles[pmu], median(np.delete(angles, pmu, 0), axis=0)
    return title, [("the other PMUs", GREY, others), (plain(fault["pmu_id"]), RED, own)]


def _first(channel: str, levels: Floats) -> Floats:
    """(pmu, 1) each PMU's level in the first seconds in which it reports."""
    first = np.argsort(np.isnan(levels), axis=1, kind="stable")[:, : TILE_S // 2]
    return typical(channel, np.take_along_axis(levels, first, axis=1))[:, None]


def _phases(fleet: Fleet, pmu: int, channels: list[str]) -> Iterator[tuple[str, str, Floats]]:
    a, b, c = (sample([fleet.tracks[pmu]], name)[0] for name in channels)
    yield "phase B", RED, wrap(b - a)
    yield "phase C", BLUE, wrap(c - a)
