"""The tables of the train and evaluate stages."""

from collections.abc import Sequence
from typing import Any

import pyarrow as pa

from pmuclean.forecast.model import Model
from pmuclean.lake.conditions import among
from pmuclean.lake.reader import Location, read_table
from pmuclean.lake.schema import TIME, Column, Table

_TRAINING_ID = Column("training_id", pa.string(), "Digest of the events and settings that were trained on (text).")
_TRAINED_AT = Column("trained_at", TIME, "When the training ended; the latest one is current (UTC).")
_MODEL = Column("model", pa.string(), "Name of the model, as in `train.models`; olap for that baseline (text).")

GAIN_METRICS = ("blackout_gain", "blackout_gain_low", "blackout_gain_high")

MODELS = Table(
    "models",
    "One row per training and model.",
    (
        _TRAINING_ID,
        _TRAINED_AT,
        _MODEL,
        Column("settings", pa.string(), "The `train` settings (JSON)."),
        Column("input_version", pa.int64(), "Delta version of `event_tensors` that was read (version number)."),
        Column("n_train_events", pa.int32(), "Events that the weights were fitted to (count)."),
        Column("n_validation_events", pa.int32(), "Events that early stopping watched (count)."),
        Column("n_epochs", pa.int32(), "Epochs run before stopping (count)."),
        Column("validation_rmse", pa.float64(), "RMSE on validation events (typical changes of each series)."),
        Column(
            "blackout_error_ratio",
            pa.float64(),
            "The filler's error in validation blackouts with this model over that without; null if untried (ratio).",
        ),
        Column("promoted", pa.bool_(), "Whether the fill stage uses this model (true or false)."),
        Column("weights", pa.binary(), "Weights, scales, prior matrix and PMU order (NumPy .npz without pickles)."),
    ),
    compress=False,
    indexed=("training_id",),
)

EVALUATIONS = Table(
    "evaluations",
    "One row per training, model and figure, on the test events. A column that does not apply to a metric is null.",
    (
        _TRAINING_ID,
        _TRAINED_AT,
        _MODEL,
        Column(
            "metric",
            pa.string(),
            "rmse, mae, sign_accuracy, mape, attention or prior; or, on validation events, blackout_gain with its 99% "
            "interval from blackout_gain_low to blackout_gain_high: the fall of the filler's error (text).",
        ),
        Column("kind", pa.string(), "Kind of event, or all (text)."),
        Column("channel", pa.string(), "p, q, v_mag, freq, or all (text)."),
        Column("missing_pct", pa.int32(), "For mape: PMUs hidden in the first forecast frame (%)."),
        Column("input_s", pa.float64(), "For attention and prior: time of the input step, 0 at the last frame (s)."),
        Column("output_s", pa.float64(), "For attention and prior: time of the forecast step after that frame (s)."),
        Column(
            "value",
            pa.float64(),
            "The figure (rmse and mae: the channel's unit, or typical changes for all; mape: %; otherwise a share).",
        ),
        Column("n_events", pa.int32(), "Events behind the figure (count)."),
    ),
    for_bi=True,
    indexed=("training_id",),
)


def latest_models(lake: Location) -> list[dict[str, Any]]:
    """The rows of the latest training, without their weights, from the lowest validation error up."""
    rows = read_table(lake, MODELS, [name for name in MODELS.schema.names if name != "weights"]).to_pylist()
    latest = max((row["trained_at"] for row in rows), default=None)
    return sorted((row for row in rows if row["trained_at"] == latest), key=lambda row: row["validation_rmse"])


def promoted_model(lake: Location) -> tuple[str, str] | None:
    """The training and the name of the model that the fill stage uses."""
    rows = read_table(lake, MODELS, ["training_id", "model", "promoted"]).to_pylist()
    return next(((row["training_id"], row["model"]) for row in rows if row["promoted"]), None)


def trial_rows(lake: Location, training_id: str) -> list[dict[str, Any]]:
    """The rows of `evaluations` that record a training's trial in the filler; none if it has had none."""
    wanted = among("training_id", [training_id]) & among("metric", GAIN_METRICS)
    return read_table(lake, EVALUATIONS, where=wanted).to_pylist()


def read_models(lake: Location, training_id: str, names: Sequence[str]) -> list[Model]:
    """Those models of one training, in the order of `names`."""
    wanted = among("training_id", [training_id]) & among("model", names)
    weights = dict(zip(*read_table(lake, MODELS, ["model", "weights"], where=wanted).to_pydict().values(), strict=True))
    return [Model.from_bytes(weights[name]) for name in names]
