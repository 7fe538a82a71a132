"""`pmuclean forecast`: every PMU's next frames, from the lake, without Spark."""

import math
from argparse import ArgumentParser, Namespace
from dataclasses import replace
from datetime import UTC, datetime

import numpy as np
import pandas as pd
import pyarrow.compute as pc

from pmuclean.cli.options import add_lake, moment
from pmuclean.cli.slices import print_frames
from pmuclean.errors import PmucleanError
from pmuclean.events.signals import tensor_channels
from pmuclean.events.tensor import TENSOR_CHANNELS
from pmuclean.forecast.blackouts import continue_block
from pmuclean.forecast.model import HOLD, Model
from pmuclean.forecast.scaling import carry_over_gaps
from pmuclean.frames.block import Block
from pmuclean.frames.clock import MICROS, frame_time_us, nearest_frame
from pmuclean.lake.cleaned_blocks import CleanedBlocks
from pmuclean.lake.cleaning import PMUS
from pmuclean.lake.models import latest_models, promoted_model, read_models
from pmuclean.lake.reader import read_table, require_lake
from pmuclean.settings import Config


def configure(parser: ArgumentParser) -> None:
    add_lake(parser)
    parser.add_argument("--at", type=moment, metavar="TIME", help="first frame to predict; default: after the last one")
    parser.add_argument("--seconds", type=float, default=2.0, metavar="S", help="how far to predict (default: 2)")
    parser.add_argument(
        "--model", metavar="NAME", help="one of the latest training; default: the promoted, or the best"
    )
    parser.add_argument("--out", metavar="FILE", help="write the CSV here instead of to standard output")


def execute(args: Namespace, config: Config) -> int:
    require_lake(args.lake)
    model = _choose_model(args.lake, args.model)
    horizon_s = model.layout.n_output_frames / model.fps
    if not 0 < args.seconds <= horizon_s:
        raise PmucleanError(f"--seconds: {model.name} predicts up to {horizon_s:.1f} s. Choose a length within that.")
    first = _frame(args.at, model.fps) if args.at else _frame(_last_time(args.lake), model.fps) + 1
    history = _history(args.lake, model, first)
    print_frames(_forecast(model, history, max(1, round(args.seconds * model.fps))), args.out, float_format="%.8g")
    return 0


def _choose_model(lake: str, name: str | None) -> Model:
    ranked = latest_models(lake)
    names = [row["model"] for row in ranked]
    if not ranked:
        raise PmucleanError(
            f"{lake}: no model has been trained. Run `pmuclean run`, whose train stage says what it lacks."
        )
    if name is None:
        training_id, name = promoted_model(lake) or (ranked[0]["training_id"], names[0])
    elif name in names:
        training_id = ranked[0]["training_id"]
    else:
        raise PmucleanError(f'--model: the latest training has no "{name}". Choose one of {", ".join(names)}.')
    return read_models(lake, training_id, [name])[0]


def _frame(time: datetime, fps: int) -> int:
    return nearest_frame(round(time.timestamp() * MICROS), fps)


def _last_time(lake: str) -> datetime:
    return pc.max(read_table(lake, PMUS, ["last_ts"])["last_ts"]).as_py()


def _history(lake: str, model: Model, first: int) -> Block:
    """The measured values of the model's input frames before frame `first`. Fills may know what came later."""
    frames = np.arange(first - model.layout.n_input_frames, first)
    found = CleanedBlocks(lake).read(int(frames[0]) // model.fps, math.ceil(first / model.fps), fps=model.fps)
    if found:
        block, measured = found
        rows = frames - block.first_frame
        known = measured.take(rows, axis=0, mode="clip") & ((rows >= 0) & (rows < len(measured)))[:, None, None]
        if known.any():
            values = np.where(known, block.values.take(rows, axis=0, mode="clip"), np.nan)
            return replace(block, values=values, first_frame=int(frames[0]))
    time = datetime.fromtimestamp(first / model.fps, UTC)
    raise PmucleanError(
        f"{lake}: nothing was measured in the second before {time:%Y-%m-%dT%H:%M:%SZ}. Choose another time with --at."
    )


def _forecast(model: Model, history: Block, n_frames: int) -> pd.DataFrame:
    """A row per frame and PMU. A PMU that the model was not trained on holds its last value, and says so."""
    values = continue_block(model, history)[:n_frames]
    n_frames, n_pmus, n_channels = values.shape
    recent = tensor_channels(history).reshape(1, len(history.values), -1)
    unknown = np.isnan(values).all(axis=(0, 2))
    values[:, unknown] = carry_over_gaps(recent)[0, -1].reshape(n_pmus, n_channels)[unknown]
    frames = history.first_frame + len(history.values) + np.arange(n_frames)
    columns = {
        "ts": pd.to_datetime(frame_time_us(frames, model.fps).repeat(n_pmus), unit="us", utc=True),
        "pmu_id": np.tile(history.pmu_ids, n_frames),
        **dict(zip(TENSOR_CHANNELS, values.reshape(-1, n_channels).T, strict=True)),
        "model": np.tile(np.where(unknown, HOLD, model.name), n_frames),
    }
    return pd.DataFrame(columns).dropna(how="all", subset=list(TENSOR_CHANNELS))
