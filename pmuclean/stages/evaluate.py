"""Score the latest models on the test events, into `evaluations`, and promote the best if it helps the filler."""

from collections.abc import Iterable, Iterator
from dataclasses import replace
from functools import partial
from itertools import groupby
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.dataset as ds
from threadpoolctl import threadpool_limits

from pmuclean.engine.limits import margin_s
from pmuclean.engine.registry import filler
from pmuclean.events.tensor import TEST, VALIDATION
from pmuclean.forecast.blackouts import BlackoutForecaster
from pmuclean.forecast.examples import scored_frames
from pmuclean.forecast.model import HOLD
from pmuclean.forecast.promotion import blackout_errors, error_ratios
from pmuclean.forecast.scores import Totals, add_up, figures, merge, score_event
from pmuclean.frames.arrays import Floats
from pmuclean.frames.clock import MICROS, nearest_frame
from pmuclean.frames.spans import BLOCK_S, Spans
from pmuclean.settings import Config
from pmuclean.settings.train import TrainSettings
from pmuclean.spark.lake import Lake, among
from pmuclean.spark.spread import spread
from pmuclean.stages.run import Outcome, Run
from pmuclean.tables.cleaned_blocks import CleanedBlocks
from pmuclean.tables.events import EVENT_TENSORS, read_tensors
from pmuclean.tables.models import EVALUATIONS, MODELS, latest_models, promoted_model, read_models
from pmuclean.tables.reader import read_table

TRIAL_BLOCKS = 16  # the latest with validation events; each costs a fill with and a fill without the model

Row = dict[str, Any]
ModelKey = tuple[str, str]  # training and name


def evaluate(run: Run, spans: Spans) -> Outcome:
    lake = run.lake
    if not (ranked := latest_models(lake.root)):
        return Outcome(message="there is no model to evaluate")
    lake.versions_read |= {table.name: lake.version(table) for table in (MODELS, EVENT_TENSORS)}
    best = ranked[0]
    # The models are judged by the settings that they were trained with, which a skipped training may not match.
    config = run.config.model_copy(update={"train": TrainSettings.model_validate_json(best["settings"])})
    fps = read_models(lake.root, best["training_id"], [best["model"]])[0].fps
    n_tested = _score(lake, ranked, [event["event_id"] for event in held_out(lake.root, TEST, fps)], config.train)
    return Outcome({"test_events": n_tested}, _promote(lake, best, held_out(lake.root, VALIDATION, fps), config))


def held_out(root: str, split: str, fps: int) -> list[Row]:
    """The events of a split, without their tensors, in the order of time."""
    wanted = (ds.field("split") == split) & (ds.field("fps") == fps)
    return read_table(root, EVENT_TENSORS, ["event_id", "onset"], where=wanted).sort_by("onset").to_pylist()


def _score(lake: Lake, ranked: list[Row], event_ids: list[str], settings: TrainSettings) -> int:
    training = {name: ranked[0][name] for name in ("training_id", "trained_at")}
    names = [row["model"] for row in ranked]
    task = partial(_score_events, lake.root, training["training_id"], names, settings)
    totals = merge(spread(lake.spark, event_ids, task).collect())
    models = read_models(lake.root, training["training_id"], names)
    rows = [training | row for row in figures(totals, models, ranked[0]["n_train_events"])]
    scores = lake.frame(EVALUATIONS, pa.Table.from_pylist(rows, EVALUATIONS.schema))
    lake.replace(EVALUATIONS, scores, among("training_id", [training["training_id"]]))
    return len(event_ids)


def _score_events(
    root: str, training_id: str, names: list[str], settings: TrainSettings, event_ids: Iterable[str]
) -> Iterator[Totals]:
    models = read_models(root, training_id, names)
    for event in read_tensors(root, list(event_ids)):
        yield add_up(score_event(event, models, settings))


def _promote(lake: Lake, best: Row, events: list[Row], config: Config) -> str:
    """Try the best model, and the one promoted so far, in the filler; the lower error wins if it beats no model."""
    name, challenger = best["model"], (best["training_id"], best["model"])
    if best["blackout_error_ratio"] is not None:
        return f"{name} has had its trial in the filler"
    if name == HOLD or config.fill.method != "boosted":
        cause = "no network beats holding the last value" if name == HOLD else "only the boosted filler takes one"
        return f"no model is promoted: {cause}"
    contenders = [challenger, *filter(None, [promoted_model(lake.root)])]
    blocks = by_block(events)[-TRIAL_BLOCKS:]
    squared = spread(lake.spark, blocks, partial(try_in_filler, lake.root, contenders, config)).collect()
    ratios = error_ratios(np.sum(squared, axis=0)) if squared else np.ones(len(contenders))
    winner = contenders[int(ratios.argmin())] if ratios.min() < 1 else None
    lake.spark.sql(
        f"UPDATE {lake.sql_name(MODELS)} SET promoted = {_is(winner)}, "
        f"blackout_error_ratio = IF({_is(challenger)}, {float(ratios[0])!r}D, blackout_error_ratio) "
        f"WHERE {' OR '.join(_is(contender) for contender in contenders)}"
    )
    verdict = "promoted" if winner == challenger else "not promoted"
    return f"{name} changes the filler's error in validation blackouts by {ratios[0] - 1:+.1%}, and is {verdict}"


def _is(key: ModelKey | None) -> str:
    return f"({among('training_id', [key[0]])} AND {among('model', [key[1]])})" if key else "false"


def by_block(events: list[Row]) -> list[tuple[int, list[str]]]:
    """The start of each Block that holds any of the events, with their names."""
    blocks = groupby(events, key=lambda event: int(event["onset"].timestamp()) // BLOCK_S * BLOCK_S)
    return [(start_s, [event["event_id"] for event in own]) for start_s, own in blocks]


def try_in_filler(
    root: str, contenders: list[ModelKey], config: Config, blocks: Iterable[tuple[int, list[str]]]
) -> Iterator[Floats]:
    """Per Block, the `blackout_errors` of no forecaster and of each contender, on the scored frames."""
    forecasters = [
        BlackoutForecaster(read_models(root, training, [name])[0], training) for training, name in contenders
    ]
    cleaned, fps = CleanedBlocks(root), forecasters[0].model.fps
    for start_s, event_ids in blocks:
        blackouts = []
        for event in read_tensors(root, event_ids):
            first = nearest_frame(round(event.onset.timestamp() * MICROS), fps) - event.onset_index
            frames = scored_frames(event, config.train)
            blackouts.append(range(first + frames.start, first + frames.stop))
        if found := cleaned.read(start_s, start_s + BLOCK_S, margin_s(config.fill), fps):
            block, measured = found
            core = slice(
                block.core.start, max(block.core.stop, min(blackouts[-1].stop - block.first_frame, len(measured)))
            )
            with threadpool_limits(1):
                yield blackout_errors(
                    replace(block, core=core), measured, blackouts, [None, *forecasters], filler("boosted"), config
                )
