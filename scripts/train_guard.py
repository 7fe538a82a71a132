"""Rebuild the event guard from simulated scenes. Seeded: the same libraries give the same model.

Each round runs the detector, with the guard of the round before, on new scenes, and keeps mostly the suspects that this
guard got wrong. So the guard learns from what it will meet in later passes, its own mistakes included.
"""

import argparse
import time
from collections.abc import Callable, Iterable, Sequence
from concurrent.futures import ProcessPoolExecutor
from contextlib import ExitStack
from functools import partial
from multiprocessing import get_context
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import xgboost
from guard_scenes import random_damage, true_scene
from threadpoolctl import threadpool_limits

from pmuclean.detect.abnormal import Vote
from pmuclean.detect.ensemble import detect_ensemble
from pmuclean.detect.features import FEATURES
from pmuclean.detect.guard import MODEL, VERSION, Guard, guard_of
from pmuclean.detect.screen import Suspects
from pmuclean.frames.arrays import Floats, Mask, Singles
from pmuclean.frames.trees import save_model
from pmuclean.settings import Config
from pmuclean.simulate.damage import error_sizes
from pmuclean.simulate.disturbances import KINDS

# Scenes, trees, and how steeply the cost of a miss grows as errors get rarer: a power, and its most. The earlier guards
# only choose the examples of the last.
ROUNDS = ((400, 80, (2 / 3, 4.0)), (1400, 160, (2 / 3, 4.0)), (5400, 420, (4 / 3, 16.0)))
TREES = {"objective": "binary:logistic", "max_depth": 8, "eta": 0.12, "min_child_weight": 2, "lambda": 10}
SAMPLING = {"colsample_bytree": 0.5, "colsample_bynode": 0.6, "max_bin": 96, "seed": 0}
VISIBLE = 4  # times the noise; a smaller error is labelled neither bad nor good
HARM = 3  # flagging a true value costs as much as missing so many bad ones
HARM_IN_EVENT = 5  # and so many inside an event
PLAIN = 12  # times the noise; missing a smaller error costs less, as its square, since real noise has such blips too
USUAL_SHARE = 0.006  # of bad values
LEAST_MISS = 0.4  # what a miss costs where errors are dense
ROWS_PER_SCENE = 300  # a scene with more suspects counts as if it had only about so many of each kind
HELD_OUT = tuple(KINDS)[1::3]
BATCH = 50  # scenes


class Examples(NamedTuple):
    """One entry per suspect."""

    features: Singles
    error: Floats  # in units of the series' noise; 0 for a true value
    in_event: Mask
    density: Floats  # the share of each kind of error in its scene
    stands_for: Floats  # so many suspects

    @classmethod
    def joined(cls, parts: Iterable["Examples"]) -> "Examples":
        return cls._make(map(np.concatenate, zip(*parts, strict=True)))

    def weights(self, power: float, most: float) -> Floats:
        """What a wrong verdict costs. Dense errors count less each, or events would be the less safe among them."""
        miss = np.minimum(self.error / PLAIN, 1) ** 2 * np.clip((USUAL_SHARE / self.density) ** power, LEAST_MISS, most)
        harm = np.where(self.in_event, HARM_IN_EVENT, HARM) * (self.error == 0)
        return np.asarray(np.where(self.error > VISIBLE, miss, harm) * self.stands_for)


def scene_examples(kinds: Sequence[str], guard: Guard | None, seed: tuple[int, int]) -> Examples:
    scene, rng = true_scene(seed, kinds), np.random.default_rng([*seed, 2])
    in_event = np.zeros(len(scene.dead), bool)
    for event in scene.events:
        in_event[event.frames] = True
    damaged, density = random_damage(scene, rng)
    errors = error_sizes(scene.block, damaged).transpose(1, 2, 0).reshape(-1, len(in_event))
    seen: list[tuple[Any, ...]] = [(np.empty((0, len(FEATURES)), "f4"), np.empty(0), np.empty(0, int), np.empty(0))]
    # Without the vote, so that the guard learns from all that any vote could pass.
    detect_ensemble(damaged.block, Config(), partial(_judge, guard, errors, seen, rng), Vote(None))
    rows, error, frame, chance = map(np.concatenate, zip(*seen, strict=True))
    each = np.ones(len(error))
    every = Examples(rows, error, in_event[frame], density * each, each / np.sqrt(1 + len(each) / ROWS_PER_SCENE))
    wrongness = np.abs((error > VISIBLE) - chance) if guard else 0.05
    # Only a sample is kept, weighted to stand for all: what the guard got wrong, and chiefly what is true.
    importance = (
        np.where(error > VISIBLE, np.minimum(error / PLAIN, 1) ** 2 / 2, HARM * (error == 0)) * every.stands_for
    )
    share = np.minimum((0.006 + 3 * wrongness) * np.minimum(importance, 1), 1)
    keep = rng.random(len(share)) < share
    kept = Examples._make(column[keep] for column in map(np.asarray, every))
    return kept._replace(stands_for=kept.stands_for / share[keep])


def _judge(
    guard: Guard | None, errors: Floats, seen: list[Any], rng: np.random.Generator, suspects: Suspects, rows: Singles
) -> Singles:
    error = errors[suspects.series, suspects.frame]
    # The first round has no guard yet, and flags most of the bad values by their labels.
    chance = guard(rows) if guard else ((error > VISIBLE) & (rng.random(len(error)) < 0.7)).astype("f4")
    seen.append((rows, error, suspects.frame, chance))
    return chance


def batch_examples(kinds: Sequence[str], model: bytearray | None, seeds: list[tuple[int, int]]) -> Examples:
    guard = guard_of(xgboost.Booster({"nthread": 1}, model_file=model)) if model else None
    with threadpool_limits(1):
        return Examples.joined(scene_examples(kinds, guard, seed) for seed in seeds)


def fit(examples: Examples, n_trees: int, by_rarity: tuple[float, float]) -> xgboost.Booster:
    """On one thread, so that the order of sums, and with it the model, is the same whatever the count of cores."""
    labels, bins = examples.error > VISIBLE, int(SAMPLING["max_bin"])
    data = xgboost.QuantileDMatrix(
        examples.features, labels, weight=examples.weights(*by_rarity), max_bin=bins, nthread=1
    )
    return xgboost.train(TREES | SAMPLING | {"nthread": 1}, data, n_trees)


def train(kinds: Sequence[str], scale: float, mapper: Callable[..., Iterable[Examples]], out: Path) -> None:
    parts: list[Examples] = []
    model, started = None, time.monotonic()
    for number, (n_scenes, n_trees, by_rarity) in enumerate(ROUNDS):
        seeds = [(number, scene) for scene in range(max(int(n_scenes * scale), 1))]
        batches = [seeds[start : start + BATCH] for start in range(0, len(seeds), BATCH)]
        # The verdicts among the first round's features were labels, so no later guard learns from that round.
        parts = (parts if number > 1 else []) + list(mapper(partial(batch_examples, kinds, model), batches))
        examples = Examples.joined(parts)
        print(f"round {number + 1}: {len(examples.error):,} rows after {time.monotonic() - started:.0f} s", flush=True)
        trees = fit(examples, n_trees, by_rarity)
        model = trees.save_raw("ubj")
    save_model(trees, out, FEATURES, VERSION, examples.features[0])
    print(f"{out}: {out.stat().st_size / 1e6:.1f} MB after {time.monotonic() - started:.0f} s")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--out", type=Path, default=MODEL)
    parser.add_argument("--hold-out", action="store_true", help="leave every third kind of event out, for ablate.py")
    parser.add_argument("--scale", type=float, default=1.0, help="multiplies the number of scenes")
    parser.add_argument("--jobs", type=int, default=2)
    args = parser.parse_args()
    with ExitStack() as stack:
        pool = stack.enter_context(ProcessPoolExecutor(args.jobs, get_context("spawn"))) if args.jobs > 1 else None
        kinds = [kind for kind in KINDS if not (args.hold_out and kind in HELD_OUT)]
        train(kinds, args.scale, pool.map if pool else map, args.out)


if __name__ == "__main__":
    main()
