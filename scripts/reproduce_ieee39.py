"""Take the events of simulate_ieee39.py through the whole pipeline, and print the tables of docs/forecasting.md.

    python scripts/reproduce_ieee39.py EVENTS_DIR WORK_DIR [--seeds 3] [--set KEY=VALUE ...]

The events get measurement noise, and a log that is off by up to 10 s. A stopped run resumes.
"""

import argparse
import json
from collections.abc import Sequence
from pathlib import Path

import numpy as np
import pandas as pd

from pmuclean.cli import main as pmuclean
from pmuclean.config import load
from pmuclean.events.tensor import TEST
from pmuclean.forecast.promotion import error_ratios
from pmuclean.frames.channels import CHANNELS
from pmuclean.frames.clock import frame_time_us
from pmuclean.lake.cleaning import REPAIRS
from pmuclean.lake.events import EVENTS
from pmuclean.lake.models import EVALUATIONS, MODELS, promoted_model
from pmuclean.lake.reader import read_table
from pmuclean.settings import Config
from pmuclean.stages.evaluate import TRIAL_BLOCKS, by_block, held_out, try_in_filler

FPS = 30
START = pd.Timestamp("2025-01-06T00:00Z")
QUIET_S, EVERY_S = 10, 35  # the pauses between events are too long to be filled
BASE_V, BASE_A = 345e3 / np.sqrt(3), 100e6 / (np.sqrt(3) * 345e3)
NOISE_V, NOISE_I, NOISE_HZ = 2e-4, 1e-3, 1e-3  # phasors: of the magnitude, along it and across it
LOG_ERROR_S = 10


def measure(path: Path) -> pd.DataFrame:
    """The frames that PMUs would send around one simulated event."""
    number, simulated = int(path.stem), np.load(path)
    rng = np.random.default_rng([1, number])
    voltage, current = (
        np.pad(simulated[name], ((QUIET_S * FPS - 1, 0), (0, 0)), "edge") for name in ("voltage", "current")
    )
    angle = np.unwrap(np.angle(voltage), axis=0)
    freq = 60 + np.diff(angle, axis=0, prepend=angle[:1]) * FPS / (2 * np.pi) + rng.normal(0, NOISE_HZ, angle.shape)
    voltage, current = (
        base * phasor * (1 + rng.normal(0, noise, (*phasor.shape, 2)) @ [1, 1j])
        for phasor, base, noise in ((voltage, BASE_V, NOISE_V), (current, BASE_A, NOISE_I))
    )
    frames, pmus = np.indices(voltage.shape)
    first = (int(START.timestamp()) + number * EVERY_S) * FPS
    return pd.DataFrame(
        {
            "ts": pd.to_datetime(frame_time_us(first + frames.ravel(), FPS), unit="us", utc=True),
            "pmu_id": [f"PMU{pmu + 1:02d}" for pmu in pmus.ravel()],
            "v_mag": np.abs(voltage).ravel(),
            "v_ang": np.angle(voltage, deg=True).ravel(),
            "i_mag": np.abs(current).ravel(),
            "i_ang": np.angle(current, deg=True).ravel(),
            "freq": freq.ravel(),
        }
    )


def true_log(paths: Sequence[Path]) -> pd.DataFrame:
    onsets = [START + pd.Timedelta(seconds=int(path.stem) * EVERY_S + QUIET_S) for path in paths]
    return pd.DataFrame({"time": onsets, "kind": [str(np.load(path)["cause"]) for path in paths]})


def write_archive(paths: Sequence[Path], work: Path) -> None:
    (work / "archive").mkdir(parents=True, exist_ok=True)
    for first in range(0, len(paths), 40):
        pd.concat(map(measure, paths[first : first + 40])).to_parquet(
            work / f"archive/{first:04d}.parquet", index=False
        )
    log = true_log(paths)
    log["time"] += pd.to_timedelta(np.random.default_rng(2).integers(-LOG_ERROR_S, LOG_ERROR_S + 1, len(log)), "s")
    log.to_csv(work / "log.csv", index=False)


def run(*words: str | Path) -> None:
    if code := pmuclean([str(word) for word in words]):
        raise SystemExit(code)


def trainings(lake: Path) -> pd.DataFrame:
    models = read_table(lake, MODELS, [name for name in MODELS.schema.names if name != "weights"]).to_pandas()
    return models.assign(seed=[json.loads(text)["seed"] for text in models.settings])


def show(title: str, table: pd.DataFrame | pd.Series) -> None:
    print(f"\n{title}\n{table.to_string(float_format='{:.4g}'.format)}")


def flagged(paths: Sequence[Path], repairs: pd.DataFrame) -> str:
    """The archive has noise but no bad value, so every flag is a true value lost."""
    flags = repairs[~repairs.reason.isin(["missing", "pause"])]
    n_events = ((flags.start_ts - START).dt.total_seconds() // EVERY_S).nunique()
    return f"{flags.n_frames.sum()} true values flagged, in {n_events} of {len(paths)} events"


def report(lake: Path, paths: Sequence[Path], config: Config) -> None:
    events, truth = read_table(lake, EVENTS).to_pandas().query("located"), true_log(paths)
    errors_s = np.abs(events.onset.array.asi8[:, None] / 1e6 - truth.time.array.asi8 / 1e9).min(axis=1)
    print(f"\n{len(events)} of {len(paths)} events located, {np.sum(errors_s < 0.1)} within 0.1 s")
    show("Events", pd.crosstab(events.logged_kind, events.split))
    models = trainings(lake)
    show("Validation RMSE", models.pivot(index="model", columns="seed", values="validation_rmse"))
    show(
        "Trials in the filler", models.dropna(subset="blackout_error_ratio")[["seed", "model", "blackout_error_ratio"]]
    )

    scores = read_table(lake, EVALUATIONS).to_pandas().merge(models[["training_id", "seed"]].drop_duplicates())
    pooled = scores.query("kind == 'all' and channel == 'all'")
    show("Test RMSE by seed", pooled.query("metric == 'rmse'").pivot_table("value", "model", "seed", margins=True))
    for metric in ("rmse", "mae", "sign_accuracy"):
        show(f"Test {metric}", scores[scores.metric == metric].pivot_table("value", "model", ["kind", "channel"]))
    mape = scores.query("metric == 'mape' and kind == 'all'")
    show("MAPE by share of PMUs missing", mape.pivot_table("value", ["channel", "model"], "missing_pct"))

    if promoted := promoted_model(lake):
        blocks = by_block(held_out(str(lake), TEST, FPS))[-TRIAL_BLOCKS:]
        squared = np.sum(list(try_in_filler(str(lake), [promoted], config, blocks)), axis=0)
        ratios = {name: np.sqrt(used / plain) for name, (plain, used) in zip(CHANNELS, squared.T, strict=True) if plain}
        show(f"Blackout error on test events with {promoted[1]}", pd.Series(ratios | {"all": error_ratios(squared)[0]}))


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("events", type=Path)
    parser.add_argument("work", type=Path)
    parser.add_argument("--seeds", type=int, default=3)
    parser.add_argument("--set", action="append", default=[], metavar="KEY=VALUE")
    args = parser.parse_args()

    paths, lake = sorted(args.events.glob("*.npz")), args.work / "lake"
    if not (args.work / "log.csv").exists():
        write_archive(paths, args.work)
    settings = [f"window.log={args.work / 'log.csv'}", f"window.max_log_error_s={2 * LOG_ERROR_S}", *args.set]
    options = ["--lake", lake, *(f"--set={setting}" for setting in settings)]
    if not read_table(lake, EVENTS).num_rows:
        run("clean", args.work / "archive", *options)
        run("stage", "window", *options)
    print(flagged(paths, read_table(lake, REPAIRS).to_pandas()))
    for seed in range(args.seeds):
        if trainings(lake).query(f"seed == {seed}").blackout_error_ratio.isna().all():
            for stage in ("train", "evaluate"):
                run("stage", stage, *options, f"--set=train.seed={seed}")
    if args.seeds:
        report(lake, paths, load(None, settings))


if __name__ == "__main__":
    main()
