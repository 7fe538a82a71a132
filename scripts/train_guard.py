"""Rebuild the event guard from simulated scenes. Seeded: the same libraries give the same model.

Each round runs the detector, with the guard of the round before, on new scenes, and keeps mostly the suspects that this
guard got wrong. So the guard learns from what it will meet in later passes, its own mistakes included.
"""

import argparse
import time
from collections.abc import Sequence
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from multiprocessing import get_context
from pathlib import Path
from typing import Any

import numpy as np
import xgboost
from threadpoolctl import threadpool_limits

from pmuclean.detect.abnormal import Vote
from pmuclean.detect.ensemble import detect_ensemble
from pmuclean.detect.features import N_FEATURES
from pmuclean.detect.guard import MODEL, Guard
from pmuclean.detect.screen import Suspects
from pmuclean.frames.arrays import Singles
from pmuclean.frames.trees import save_trees
from pmuclean.settings import Config
from pmuclean.simulate.bad_values import ERRORS, GAPS, DamagedScene, damage
from pmuclean.simulate.bare_events import with_bare_events
from pmuclean.simulate.course import log_uniform
from pmuclean.simulate.disturbances import KINDS
from pmuclean.simulate.scenes import draw_scene

ROUNDS = ((600, 80), (2400, 200), (9000, 550))  # scenes and trees
TREES = {"objective": "binary:logistic", "max_depth": 8, "eta": 0.1, "min_child_weight": 2, "lambda": 10}
SAMPLING = {"colsample_bytree": 0.5, "colsample_bynode": 0.6, "max_bin": 96, "seed": 0}
VISIBLE = 4  # times the noise; a smaller error is labelled neither bad nor good
HARM = 3  # flagging a true value costs as much as missing so many bad ones
PLAIN = 12  # times the noise; missing a smaller error costs less, as its square, since real noise has such blips too
USUAL_SHARE = 0.004  # of bad values
ROWS_PER_SCENE = 300  # a scene with more suspects counts as if it had only about so many of each kind
HELD_OUT = tuple(KINDS)[1::3]

Rows = tuple[Singles, Singles, Singles]  # features, labels and weights


def draw(seed: Sequence[int], kinds: Sequence[str]) -> tuple[DamagedScene, float]:
    """A damaged scene, and its share of each error. A quarter have none; spikes are the commonest, as in archives."""
    rng = np.random.default_rng([*seed, 1])
    kinds = kinds if rng.random() < 0.9 else ()
    if rng.random() < 0.08:  # a network of frequency recorders, where only other sites can bear witness
        scene = draw_scene(seed, kinds=kinds, n_pmus=int(log_uniform(rng, 2, 100)), channels=("freq",))
    else:  # slow rates are rare in archives, but there an event is most like a spike
        scene = draw_scene(seed, kinds=kinds, fps=int(rng.choice([1, 2, 5])) if rng.random() < 0.04 else None)
    if rng.random() < 0.2:
        scene = with_bare_events(scene, rng)
    chances = {"spikes": 0.55, "faint_spikes": 0.35, "common_jumps": 0.25, "clock_slips": 0.2}
    errors = [name for name in ERRORS if rng.random() < chances.get(name, 0.1)] if rng.random() < 0.75 else []
    gaps = [name for name in GAPS if rng.random() < 0.25]
    share = log_uniform(rng, 5e-4, 0.05)
    return damage(scene, errors, gaps, share, rng), share


def scene_rows(kinds: Sequence[str], guard: Guard | None, seed: tuple[int, int]) -> Rows:
    (damaged, density), rng = draw(seed, kinds), np.random.default_rng([*seed, 2])
    error = damaged.error.transpose(1, 2, 0).reshape(-1, len(damaged.error))
    seen: list[tuple[Any, ...]] = [(np.empty((0, N_FEATURES), "f4"), np.empty(0), np.empty(0, "f4"))]

    def judge(suspects: Suspects, rows: Singles) -> Singles:
        size = error[suspects.series, suspects.frame]
        # The first round has no guard yet, and flags most of the bad values by their labels.
        chance = guard(rows) if guard else ((size > VISIBLE) & (rng.random(len(size)) < 0.7)).astype("f4")
        seen.append((rows, size, chance))
        return chance

    detect_ensemble(damaged.block, Config(), judge, Vote(None))  # so it learns from all that any vote could pass
    rows, size, chance = map(np.concatenate, zip(*seen, strict=True))
    bad = size > VISIBLE
    # Dense errors count less each, or an event would be the less safe the more errors lie around it.
    miss = np.minimum(size / PLAIN, 1) ** 2 * np.clip((USUAL_SHARE / density) ** (2 / 3), 0.55, 2.5)
    weight = np.where(bad, miss, HARM) * (bad | (size == 0)) / np.sqrt(1 + len(bad) / ROWS_PER_SCENE)
    wrongness = np.abs(bad - chance) if guard else np.full(len(bad), 0.05)
    share = np.minimum((0.01 + 5 * wrongness) * np.minimum(weight, 1), 1)
    keep = rng.random(len(bad)) < share
    return rows[keep], bad[keep].astype("f4"), (weight[keep] / share[keep]).astype("f4")


def rows_of(kinds: Sequence[str], model: bytearray | None, seeds: list[tuple[int, int]]) -> list[Rows]:
    guard = xgboost.Booster({"nthread": 1}, model_file=model).inplace_predict if model else None
    with threadpool_limits(1):
        return [scene_rows(kinds, guard, seed) for seed in seeds]


def train(kinds: Sequence[str], scale: float, n_jobs: int) -> xgboost.Booster:
    parts: list[Rows] = []
    trees, started = None, time.monotonic()
    with ProcessPoolExecutor(n_jobs, get_context("spawn")) as pool:
        for number, (n_scenes, n_trees) in enumerate(ROUNDS):
            seeds = [(number, scene) for scene in range(int(n_scenes * scale))]
            batches = [seeds[start : start + 50] for start in range(0, len(seeds), 50)]
            for rows in pool.map(partial(rows_of, kinds, trees.save_raw("ubj") if trees else None), batches):
                parts += rows
            features, labels, weights = map(np.concatenate, zip(*parts, strict=True))
            print(f"round {number + 1}: {len(labels):,} rows after {time.monotonic() - started:.0f} s", flush=True)
            data = xgboost.QuantileDMatrix(features, labels, weight=weights, max_bin=int(SAMPLING["max_bin"]))
            trees = xgboost.train(TREES | SAMPLING | {"nthread": n_jobs}, data, n_trees)
    assert trees is not None
    return trees


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--out", type=Path, default=MODEL)
    parser.add_argument("--hold-out", action="store_true", help="leave every third kind of event out, for ablate.py")
    parser.add_argument("--scale", type=float, default=1.0, help="multiplies the number of scenes")
    parser.add_argument("--jobs", type=int, default=2)
    args = parser.parse_args()
    started = time.monotonic()
    save_trees(
        train([kind for kind in KINDS if not (args.hold_out and kind in HELD_OUT)], args.scale, args.jobs), args.out
    )
    print(f"{args.out}: {args.out.stat().st_size / 1e6:.1f} MB after {time.monotonic() - started:.0f} s")


if __name__ == "__main__":
    main()
