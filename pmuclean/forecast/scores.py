"""Score models on held-out events. Each event gives sums, which add up across tasks before they become figures."""

import hashlib
from collections.abc import Iterable, Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np

from pmuclean.events.tensor import TENSOR_CHANNELS, EventTensor
from pmuclean.forecast.examples import measured_series, scored_frames, take_frames
from pmuclean.forecast.model import HOLD, Model
from pmuclean.forecast.scaling import carry_over_gaps
from pmuclean.frames.arrays import Floats, Mask
from pmuclean.settings.train import TrainSettings

ALL = "all"
OLAP = "olap"
MISSING_PCT = range(10, 101, 10)

_OLAP_FRAMES = 10
_OLAP_TOLERANCE = 1e-3  # of the largest singular value


class Figure(NamedTuple):
    model: str
    metric: str
    kind: str = ALL
    channel: str = ALL
    missing_pct: int | None = None


Sums = tuple[Figure, Any, int]
"""One event's sum for a figure (a matrix for attention), and the number of values in it."""


def score_event(event: EventTensor, models: Sequence[Model], settings: TrainSettings) -> Iterator[Sums]:
    """The sums of all figures. The models come from one training, and only measured values count."""
    layout, by_channel = models[0].layout, (-1, len(models[0].pmu_ids), len(TENSOR_CHANNELS))
    series, frames = measured_series(event, models[0].pmu_ids), scored_frames(event, settings)
    history = take_frames(series, frames.start + np.arange(-layout.n_input_frames, 0))[None]
    truth = take_frames(series, np.array(frames)).reshape(by_channel).astype(np.float64)
    recent = carry_over_gaps(history).reshape(by_channel).astype(np.float64)
    typical = models[0].scaling.change.reshape(by_channel)
    hidden = _hidden_pmus(event.event_id, ~np.isnan(truth[0] + recent[-1] + typical[0]).all(axis=1))

    def tally(figure: Figure, values: Floats, pooled: Floats | None = None) -> Iterator[Sums]:
        parts = dict(zip(TENSOR_CHANNELS, np.moveaxis(values, -1, 0), strict=True))
        for channel, part in (parts | {ALL: values if pooled is None else pooled}).items():
            if n_values := int(np.isfinite(part).sum()):
                for kind in (event.kind, ALL):
                    yield figure._replace(kind=kind, channel=channel), part[np.isfinite(part)].sum(), n_values

    for model in models:
        forecast = model.forecast(history)[0, : len(frames)].reshape(by_channel)
        errors = np.abs(forecast - truth)
        yield from tally(Figure(model.name, "rmse"), errors**2, (errors / typical) ** 2)
        yield from tally(Figure(model.name, "mae"), errors, errors / typical)
        if model.name != HOLD:
            agreement = (forecast - recent[-1]) * (truth - recent[-1])
            moved = ~np.isnan(agreement) & (truth != recent[-1])
            right = (np.sign(agreement) + 1) / 2  # a forecast of no change is a coin toss
            yield from tally(Figure(model.name, "sign_accuracy"), np.where(moved, right, np.nan))
        for pct, pmus in hidden.items():
            yield from tally(Figure(model.name, "mape", missing_pct=pct), _percent(forecast[0], truth[0])[pmus])
        if (attention := model.attention(history)) is not None:
            yield Figure(model.name, "attention"), attention[0].astype(np.float64), 1
    for pct, pmus in hidden.items():
        estimate = olap(recent[-_OLAP_FRAMES:], np.where(pmus[:, None], np.nan, truth[0]))
        yield from tally(Figure(OLAP, "mape", missing_pct=pct), _percent(estimate, truth[0])[pmus])


def _hidden_pmus(event_id: str, live: Mask) -> dict[int, Mask]:
    """For each share, the PMUs to hide: the same for every model, and on every run."""
    rng = np.random.default_rng(int.from_bytes(hashlib.sha256(event_id.encode()).digest()))
    turn = np.full(len(live), len(live))
    turn[live] = rng.permutation(int(live.sum()))
    return {pct: live & (turn < max(1, round(live.sum() * pct / 100))) for pct in MISSING_PCT}


def _percent(estimate: Floats, truth: Floats) -> Floats:
    return 100 * np.abs(estimate - truth) / np.where(truth != 0, np.abs(truth), np.nan)


def olap(recent: Floats, frame: Floats) -> Floats:
    """The (pmu, channel) frame as the mix of the leading singular vectors of `recent` that best fits its known PMUs.

    A channel that no PMU reports has no estimate.
    """
    estimate = np.full(frame.shape, np.nan)
    for channel in range(frame.shape[1]):
        size = np.sqrt(np.mean(recent[:, :, channel] ** 2, axis=0))
        live = size > 0
        now = frame[live, channel] / size[live]
        if not np.isnan(now).all():
            vectors, strengths, _ = np.linalg.svd((recent[:, live, channel] / size[live]).T, full_matrices=False)
            basis = (vectors * strengths)[:, strengths > _OLAP_TOLERANCE * strengths[0]]
            mix = np.linalg.lstsq(basis[~np.isnan(now)], now[~np.isnan(now)])[0]
            estimate[live, channel] = basis @ mix * size[live]
    return estimate


Totals = dict[Figure, tuple[Any, int, int]]
"""Per figure: the sum, the number of values, and the number of events."""


def add_up(sums: Iterable[Sums]) -> Totals:
    return merge({figure: (total, n_values, 1)} for figure, total, n_values in sums)


def merge(parts: Iterable[Totals]) -> Totals:
    merged: Totals = {}
    for part in parts:
        for figure, (total, n_values, n_events) in part.items():
            so_far = merged.get(figure, (0.0, 0, 0))
            merged[figure] = (so_far[0] + total, so_far[1] + n_values, so_far[2] + n_events)
    return merged


def figures(totals: Totals, models: Sequence[Model], n_train_events: int) -> Iterator[dict[str, Any]]:
    """The rows of `evaluations`, without the columns that name the training."""
    layout, fps = models[0].layout, models[0].fps
    input_s = (np.arange(layout.n_input_steps) + 1 - layout.n_input_steps) * layout.stride / fps
    output_s = (layout.knots + 1) / fps
    priors = {Figure(model.name, "prior"): (model.prior, 1, n_train_events) for model in models if model.uses_prior}
    for figure, (total, n_values, n_events) in (totals | priors).items():
        row, mean = figure._asdict() | {"n_events": n_events}, total / n_values
        if np.ndim(mean):
            for (knot, step), value in np.ndenumerate(mean):
                yield row | {"input_s": float(input_s[step]), "output_s": float(output_s[knot]), "value": float(value)}
        else:
            yield row | {"value": float(np.sqrt(mean) if figure.metric == "rmse" else mean)}
