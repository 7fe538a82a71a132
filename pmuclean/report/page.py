"""Put figures and text into one HTML file that needs nothing else."""

import html
import json
from pathlib import Path
from typing import Any

import jinja2
import plotly.graph_objects as go
from plotly.offline import get_plotlyjs

import pmuclean
from pmuclean.alarms.totals import percent

BLUE, RED, ORANGE, GREY, INK = "#1f62b4", "#c8372d", "#e08a1e", "#9aa5b1", "#1c2733"
PALETTE = (
    BLUE,
    ORANGE,
    "#2a9d7c",
    RED,
    "#7d5bb5",
    "#8a6a4f",
    "#d26aa8",
    "#5b6b7b",
    "#a3a326",
    "#25a9c4",
    "#333333",
    "#b0b8c0",
)

_LOOK = go.layout.Template(
    layout={
        "font": {
            "family": "system-ui, -apple-system, Segoe UI, Helvetica, Arial, sans-serif",
            "size": 12,
            "color": INK,
        },
        "colorway": PALETTE,
        "margin": {"l": 10, "r": 10, "t": 30, "b": 10},
        "xaxis": {"gridcolor": "#edf0f3", "zeroline": False, "automargin": True, "title": {"standoff": 8}},
        "yaxis": {"gridcolor": "#edf0f3", "zeroline": False, "automargin": True, "title": {"standoff": 8}},
        "legend": {"orientation": "h", "x": 0, "y": 1, "yanchor": "bottom"},
    }
)


def new_figure(height: int, **layout: Any) -> go.Figure:
    return styled(go.Figure(), height, **layout)


def styled(figure: go.Figure, height: int, **layout: Any) -> go.Figure:
    return figure.update_layout(template=_LOOK, height=height, **layout)


def plain(text: str) -> str:
    """Users' text for a figure. Plotly reads tags in labels, and decodes these entities."""
    return html.escape(text, quote=False)


def write_page(path: Path, template: str, **content: Any) -> None:
    environment = jinja2.Environment(
        loader=jinja2.PackageLoader("pmuclean.report"), autoescape=True, undefined=jinja2.StrictUndefined
    )
    environment.filters |= {
        "spec": lambda figure: json.loads(figure.to_json()),
        "count": "{:,}".format,
        "percent": percent,
    }
    text = environment.get_template(template).render(plotly=get_plotlyjs(), version=pmuclean.__version__, **content)
    path.parent.mkdir(parents=True, exist_ok=True)
    partial = path.with_name(f".{path.name}.partial")
    partial.write_text(text, encoding="utf-8")
    partial.replace(path)
