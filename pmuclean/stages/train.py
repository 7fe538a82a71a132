"""Train the forecasting imputers across Spark tasks, into `models`."""

import math
import zlib
from collections.abc import Iterable, Iterator
from datetime import UTC, datetime
from functools import partial
from typing import Any

import pyarrow as pa

from pmuclean.forecast.checkpoint import Checkpoints
from pmuclean.forecast.plan import Listing, Plan
from pmuclean.frames.spans import Spans
from pmuclean.lake.commits import Lake
from pmuclean.lake.conditions import among
from pmuclean.lake.events import EVENT_TENSORS, read_tensors
from pmuclean.lake.files import Files, StoredFile
from pmuclean.lake.models import MODELS, latest_models
from pmuclean.spark.cluster import spark_of
from pmuclean.spark.distributor import Rank, allows_barriers, run_on_ranks
from pmuclean.stages.run import Outcome, Run

_LISTED = ("event_id", "split", "fps", "pmu_ids")


def train(run: Run, spans: Spans) -> Outcome:
    lake, settings = run.lake, run.config.train
    # Counting needs no digests, whose Spark job would take longer than all the cleaning of a small file.
    listed = lake.rows(EVENT_TENSORS, columns=_LISTED).to_pylist()
    plan = Plan.of([Listing(**row, digest=0) for row in listed], settings)
    n_train, n_validation = len(plan.train_ids), len(plan.validation_ids)
    if n_train < settings.min_events or not n_validation:
        return Outcome(
            message=f"too few events to train: {n_train} for training and {n_validation} for validation, "
            f"of the {settings.min_events} and 1 that are needed"
        )
    plan = Plan.of(_listings(lake), settings)
    if any(row["training_id"] == plan.training_id for row in latest_models(lake.root)):
        return Outcome(message="no new events to train on")

    checkpoints = Checkpoints(f"{lake.root}/_checkpoints/{plan.training_id}")
    task = partial(_train_rank, lake.root, plan, checkpoints)
    fitted = run_on_ranks(spark_of(lake), settings.ranks, task)
    if not fitted:
        return Outcome(message="too few events to train: none of the validation events has measured values to score")
    shared = {
        "training_id": plan.training_id,
        "trained_at": datetime.now(UTC),
        "settings": settings.model_dump_json(),
        "input_version": lake.versions_read[EVENT_TENSORS.name],
        "n_train_events": n_train,
        "n_validation_events": n_validation,
        "promoted": False,
    }
    rows = pa.Table.from_pylist([shared | own for own in fitted], MODELS.schema)
    lake.replace(MODELS, rows, among("training_id", [plan.training_id]))
    Checkpoints(f"{lake.root}/_checkpoints").clear()
    best = min(fitted, key=lambda row: row["validation_rmse"])["model"]
    message = f"the best on validation events is {best}"
    if not allows_barriers(spark_of(lake)):
        message += "; trained on one rank, because Spark allows no more under dynamic allocation"
    return Outcome({"models": len(fitted), "training_events": n_train}, message)


def _listings(lake: Lake) -> list[Listing]:
    task = partial(_list_events, files := lake.files(EVENT_TENSORS))
    return lake.cluster.map(files.files, task)


def _list_events(files: Files, own: Iterable[StoredFile]) -> Iterator[Listing]:
    for row in (row for file in own for rows in files.scan_file(file) for row in rows.to_pylist()):
        described = repr([row[name] for name in ("kind", "onset_index", "pmu_ids")]).encode()
        yield Listing(
            **{name: row[name] for name in _LISTED}, digest=zlib.crc32(described + row["values"] + row["measured"])
        )


def _train_rank(root: str, plan: Plan, checkpoints: Checkpoints, rank: Rank) -> list[dict[str, Any]]:
    from pmuclean.forecast.process_group import joined

    with joined(*rank) as total:
        fitted = plan.carry_out(partial(read_tensors, root), rank.number, rank.n_ranks, total, checkpoints)
    return [
        {"model": model.name, "n_epochs": n_epochs, "validation_rmse": rmse, "weights": model.to_bytes()}
        for model, n_epochs, rmse in fitted
        if math.isfinite(rmse)
    ]
