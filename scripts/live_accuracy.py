"""Damage a recording's first five minutes, clean it live and as at night, and compare the errors.

python scripts/live_accuracy.py FILE [--case gaps+spikes] [--seeds 3] [--set KEY=VALUE]...
"""

import argparse

import numpy as np
import pandas as pd
import pyarrow as pa

import pmuclean
from pmuclean.config import load
from pmuclean.engine.blocks import blocks
from pmuclean.engine.local import clean_frames, normalize_frames
from pmuclean.frames.arrays import Floats
from pmuclean.frames.block import Block
from pmuclean.frames.channels import is_angle
from pmuclean.frames.clock import MICROS, frame_time_us, nearest_frame
from pmuclean.frames.phasors import wrap
from pmuclean.lake.schema import TIME
from pmuclean.settings import Config
from pmuclean.simulate.damage import damage, parse_case
from pmuclean.stream.trailing import Trailing


def frames_of(block: Block) -> pa.Table:
    frame, pmu = np.nonzero(~np.isnan(block.values).all(axis=2))
    keys = {"ts": pa.array(frame_time_us(block.first_frame + frame, block.fps), TIME)}
    keys["pmu_id"] = pa.array(block.pmu_ids).take(pmu)
    return pa.table(keys | dict(zip(block.channels, block.values[frame, pmu].T, strict=True)))


def live(frames: pa.Table, config: Config) -> pa.Table:
    """Frames that arrive as they are measured, in a batch every `stream.interval_s`."""
    trailing, interval_s = Trailing(config), config.stream.interval_s
    batch = frames["ts"].cast(pa.int64()).to_numpy() // round(interval_s * MICROS)
    given = []
    for number in range(batch.min(), batch.max() + 1):
        trailing.add(frames.filter(batch == number), number * interval_s)
        given.append(trailing.take(number * interval_s, is_last=number == batch.max()))
        if trailing.failure:
            raise trailing.failure
    return pa.concat_tables(given, promote_options="default")


def laid_out(cleaned: pa.Table, block: Block, suffix: str = "") -> Floats:
    """(frame, pmu, channel) of the values, or with `_quality` of their codes. NaN where there is no row."""
    frame = nearest_frame(cleaned["ts"].cast(pa.int64()).to_numpy(), block.fps) - block.first_frame
    pmu = pd.Index(block.pmu_ids).get_indexer(cleaned["pmu_id"].to_pandas())
    values = np.full(block.values.shape, np.nan)
    values[frame, pmu] = np.stack([cleaned[name + suffix].to_numpy() for name in block.channels], axis=1)
    return values


def compare(path: str, config: Config, case: str, seed: int) -> tuple[dict[str, float], Block, np.ndarray]:
    """The figures; the recording; and (frame, pmu, channel) where the live cleaning replaced a true value."""
    series = normalize_frames(pa.Table.from_pandas(pmuclean.read(path, config)), config)
    truth, _ = next(blocks(start_s := series[0].stretch_s, [s for s in series if s.stretch_s < start_s + 300]))
    is_true = laid_out(clean_frames(frames_of(truth), config).cleaned, truth, "_quality") == 0  # it has its own faults
    damaged = damage(truth, parse_case(case), np.random.default_rng(seed))
    frames = frames_of(damaged.block)
    results = {"live": live(frames, config), "night": clean_frames(frames, config).cleaned}
    errors = {name: laid_out(rows, truth) - truth.values for name, rows in results.items()}
    harmed = {
        name: (laid_out(rows, truth, "_quality") > 0) & ~damaged.touched & is_true for name, rows in results.items()
    }
    scored = is_true & ~np.isnan(errors["live"] + errors["night"])
    figures = {}
    for column, channel in enumerate(truth.channels):
        live_error, night_error = (error[..., column][scored[..., column]] for error in errors.values())
        if is_angle(channel):
            live_error, night_error = wrap(live_error), wrap(night_error)
        figures[channel] = float(np.linalg.norm(live_error) / np.linalg.norm(night_error))
    figures["all"] = float(np.exp(np.mean(np.log(list(figures.values())))))
    for name in results:
        figures[f"empty_{name}"] = int((is_true & np.isnan(errors[name])).sum())
        figures[f"replaced_{name}"] = int(harmed[name].sum())
    return figures, truth, harmed["live"]


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("file")
    parser.add_argument("--case", default="gaps+spikes", help="as for `pmuclean assess`")
    parser.add_argument("--seeds", type=int, default=3)
    parser.add_argument("--set", action="append", default=[], metavar="KEY=VALUE")
    args = parser.parse_args()
    rows = [compare(args.file, load(None, args.set), args.case, seed)[0] for seed in range(args.seeds)]
    print("RMSE live over RMSE at night, by channel and as their geometric mean; true values left empty or replaced")
    print(pd.DataFrame(rows).rename_axis("seed").round(2).to_string())
