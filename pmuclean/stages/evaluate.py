"""Score the latest models on the test events, into `evaluations`, and promote the best if it helps the filler."""

from collections.abc import Iterable, Iterator
from dataclasses import replace
from functools import partial
from itertools import groupby
from typing import Any

import numpy as np
import pyarrow as pa
from threadpoolctl import threadpool_limits

from pmuclean.engine.limits import margin_s
from pmuclean.engine.registry import filler
from pmuclean.events.tensor import TEST, VALIDATION
from pmuclean.forecast.blackouts import BlackoutForecaster
from pmuclean.forecast.examples import scored_frames
from pmuclean.forecast.intervals import CONFIDENCE, Gain
from pmuclean.forecast.model import HOLD
from pmuclean.forecast.promotion import blackout_errors, choose_winner, trial_gains
from pmuclean.forecast.scores import Figure, Totals, add_up, figures, merge, score_event
from pmuclean.frames.arrays import Floats
from pmuclean.frames.channels import CHANNELS
from pmuclean.frames.clock import MICROS, nearest_frame
from pmuclean.frames.spans import BLOCK_S, Spans
from pmuclean.lake.cleaned_blocks import CleanedBlocks
from pmuclean.lake.commits import Lake
from pmuclean.lake.conditions import among, any_of
from pmuclean.lake.events import EVENT_TENSORS, read_tensors
from pmuclean.lake.models import (
    EVALUATIONS,
    GAIN_METRICS,
    MODELS,
    latest_models,
    promoted_model,
    read_models,
    trial_rows,
)
from pmuclean.lake.reader import read_table
from pmuclean.settings import Config
from pmuclean.settings.train import TrainSettings
from pmuclean.stages.run import Outcome, Run

TRIAL_BLOCKS = 16  # the latest with validation events; each costs a fill with and a fill without the model

Row = dict[str, Any]
ModelKey = tuple[str, str]  # training and name


def evaluate(run: Run, spans: Spans) -> Outcome:
    lake = run.lake
    if not (ranked := latest_models(lake.root)):
        return Outcome(message="there is no model to evaluate")
    lake.files(MODELS), lake.files(EVENT_TENSORS)  # so that the journal has their versions
    best = ranked[0]
    # The models are judged by the settings that they were trained with, which a skipped training may not match.
    config = run.config.model_copy(update={"train": TrainSettings.model_validate_json(best["settings"])})
    fps = read_models(lake.root, best["training_id"], [best["model"]])[0].fps
    test_ids = [event["event_id"] for event in held_out(lake.root, TEST, fps)]
    rows = _score(lake, ranked, test_ids, config.train)
    # The trial's rows and the promotion are two commits, so a trial has been held only if both are there.
    recorded = trial_rows(lake.root, best["training_id"]) if best["blackout_error_ratio"] is not None else []
    if excuse := _no_trial(best, recorded, config):
        _store(lake, best, rows + recorded)
        return Outcome({"test_events": len(test_ids)}, excuse)
    gains = _try(lake, best, held_out(lake.root, VALIDATION, fps), config)
    _store(lake, best, rows + _gain_rows(best["model"], next(iter(gains.values()))))
    return Outcome({"test_events": len(test_ids)}, _promote(lake, gains))


def held_out(root: str, split: str, fps: int) -> list[Row]:
    """The events of a split, without their tensors, in the order of time."""
    events = read_table(root, EVENT_TENSORS, ["event_id", "onset", "fps"], where=among("split", [split]))
    return [event for event in events.sort_by("onset").to_pylist() if event["fps"] == fps]


def _score(lake: Lake, ranked: list[Row], event_ids: list[str], settings: TrainSettings) -> list[Row]:
    training_id, names = ranked[0]["training_id"], [row["model"] for row in ranked]
    task = partial(_score_events, lake.root, training_id, names, settings)
    totals = merge(lake.cluster.map(event_ids, task))
    return list(figures(totals, read_models(lake.root, training_id, names), ranked[0]["n_train_events"]))


def _store(lake: Lake, best: Row, rows: list[Row]) -> None:
    training = {name: best[name] for name in ("training_id", "trained_at")}
    scores = pa.Table.from_pylist([row | training for row in rows], EVALUATIONS.schema)
    lake.replace(EVALUATIONS, scores, among("training_id", [best["training_id"]]))


def _score_events(
    root: str, training_id: str, names: list[str], settings: TrainSettings, event_ids: Iterable[str]
) -> Iterator[Totals]:
    models = read_models(root, training_id, names)
    for event in read_tensors(root, list(event_ids)):
        yield add_up(score_event(event, models, settings))


def _no_trial(best: Row, recorded: list[Row], config: Config) -> str | None:
    """Why the best model gets no trial in the filler, if it does not."""
    if recorded:
        return f"{best['model']} has had its trial in the filler"
    if best["model"] == HOLD:
        return "no model is promoted: no network beats holding the last value"
    return None if config.fill.method == "boosted" else "no model is promoted: only the boosted filler takes one"


def _try(lake: Lake, best: Row, events: list[Row], config: Config) -> dict[ModelKey, Gain]:
    """What the filler gains by the best model, and after it by the one promoted so far."""
    keys = [(best["training_id"], best["model"]), promoted_model(lake.root)]
    contenders = [key for key in dict.fromkeys(keys) if key]
    blocks = by_block(events)[-TRIAL_BLOCKS:]
    squared = lake.cluster.map(blocks, partial(try_in_filler, lake.root, contenders, config))
    gains = trial_gains(np.reshape(squared, (-1, 1 + len(contenders), len(CHANNELS))))
    return dict(zip(contenders, gains, strict=True))


def _gain_rows(name: str, gain: Gain) -> list[Row]:
    return [
        Figure(name, metric)._asdict() | {"value": value, "n_events": gain.n_events}
        for metric, value in zip(GAIN_METRICS, (gain.value, gain.low, gain.high), strict=True)
        if np.isfinite(value)
    ]


def _promote(lake: Lake, gains: dict[ModelKey, Gain]) -> str:
    """Promote the winner, if there is one, and no other. The first of the `gains` is the challenger's."""
    contenders, index = list(gains), choose_winner(list(gains.values()))
    challenger, winner = contenders[0], None if index is None else contenders[index]
    gain = gains[challenger]
    theirs = any_of([among("training_id", [training]) & among("model", [name]) for training, name in contenders])
    rows = lake.rows(MODELS, theirs).to_pylist()
    for row in rows:
        row["promoted"] = (own := (row["training_id"], row["model"])) == winner
        row["blackout_error_ratio"] = gain.pooled_ratio if own == challenger else row["blackout_error_ratio"]
    lake.replace(MODELS, pa.Table.from_pylist(rows, MODELS.schema), theirs)
    interval = f"{CONFIDENCE:.0%} interval {-gain.high:+.1%} to {-gain.low:+.1%}"
    return (
        f"{challenger[1]} changes the filler's error in a blackout by {-gain.value:+.1%} "
        f"({gain.n_events} validation events; {interval if np.isfinite(gain.low) else 'too few for an interval'}), "
        f"and is {'promoted' if winner == challenger else 'not promoted'}"
    )


def by_block(events: list[Row]) -> list[tuple[int, list[str]]]:
    """The start of each Block that holds any of the events, with their names."""
    blocks = groupby(events, key=lambda event: int(event["onset"].timestamp()) // BLOCK_S * BLOCK_S)
    return [(start_s, [event["event_id"] for event in own]) for start_s, own in blocks]


def try_in_filler(
    root: str, contenders: list[ModelKey], config: Config, blocks: Iterable[tuple[int, list[str]]]
) -> Iterator[Floats]:
    """Per event, the `blackout_errors` of no forecaster and of each contender, on the scored frames."""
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
                yield from blackout_errors(
                    replace(block, core=core), measured, blackouts, [None, *forecasters], filler("boosted"), config
                )
