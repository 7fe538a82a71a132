"""Rebuild pmuclean/fill/trees, the filler's pretrained model, from simulated scenes alone.

    python scripts/train_filler.py [--scenes N] [--out DIR]

Every draw is seeded. It prints each feature's error on held-out scenes over that of the prior blend.
"""

import argparse
from collections.abc import Iterator
from pathlib import Path
from typing import NamedTuple

import numpy as np
import xgboost
from numpy.random import Generator
from threadpoolctl import threadpool_limits

from pmuclean.fill.boosted import all_candidates, first_draft, own_bridges
from pmuclean.fill.disturbed import Disturbed
from pmuclean.fill.draft import SHORT_FRAMES
from pmuclean.fill.layout import I_ANG, V_ANG
from pmuclean.fill.pretrained import TREES, Pretrained, to_shares, to_weights, weigh
from pmuclean.fill.series import cells, draw_lines, to_series
from pmuclean.frames.arrays import Floats, Ints, Mask, Singles
from pmuclean.frames.block import Block
from pmuclean.frames.channels import MAIN_CHANNELS, is_angle, is_magnitude
from pmuclean.frames.phasors import wrap
from pmuclean.simulate.course import log_uniform
from pmuclean.simulate.damage import damage, parse_case
from pmuclean.simulate.scenes import draw_scene

SEED = 13
LOSSES = (
    *("frames=20", "frames=30", "frames=10+spikes=2", "frames=4+zeros=2", "M1=10"),
    *("outage=10", "outage=12", "outage=10+frames=3", "M3=8+spikes=3", "blackout=4+M2=3"),
)
MOST_ROWS = 120  # from one feature of one damaged scene, whose values err together
N_FOLDS, HELD_OUT_FOLD, BAND_FOLDS = 10, 0, (1, 2)  # of scenes: the band is fitted where the weights were not
SHARED = {"nthread": 1, "seed": SEED, "max_bin": 32, "base_score": 0.0, "colsample_bytree": 0.5}
WEIGHTS = SHARED | {
    "multi_strategy": "multi_output_tree",
    "max_depth": 6,
    "eta": 0.4,
    "min_child_weight": 5,
    "lambda": 5,
}
BANDS = SHARED | {"objective": "reg:quantileerror", "quantile_alpha": 0.9, "max_depth": 5, "eta": 0.3}
N_TREES = 80
SURPRISE = 3.0  # beyond this error, in units of scale, the squared loss goes on as a straight line
ABSOLUTE_SHARE = 0.1  # of the loss is absolute error, so that an exact candidate is followed exactly
ABSOLUTE_FROM = 0.05  # in units of scale
LEAST_SQUARE = 0.005  # of the prior blend's error: a scene that it fills better than this counts no more
# In a long gap, each candidate's share costs this much of its squared distance from the prior blend, against 1 for the
# squared error: the simulator mimics swings of seconds least, and the bridges are fitted on the real ones. A candidate
# that is always right then gets three quarters of the weight, and a doubtful one none.
LONG_GAP_PENALTY = 0.5
LEAST_CURVATURE = 0.003  # of the loss for each margin, so that no step is huge where the candidates agree


class Rows(NamedTuple):
    scene: Ints
    even: Mask  # drawn evenly from the scene's values, and not by their scale
    truth: Floats  # in the candidates' units
    importance: Floats  # so that harming a scene which the prior blend fills well costs as much as helping any other
    values: Disturbed

    @classmethod
    def joined(cls, parts: list["Rows"]) -> "Rows":
        *columns, values = zip(*parts, strict=True)
        return cls._make([*map(np.concatenate, columns), Disturbed.joined(list(values))])

    def at(self, which: Mask) -> "Rows":
        return Rows._make(column[which] for column in (self.scene, self.even, self.truth, self.importance, self.values))


def draw_block(number: int, rng: Generator) -> Block:
    """A scene without its dead values, which the filler never sees. Half of the smaller ones are `coupled`."""
    scene = draw_scene([SEED, number])
    block = scene.block.with_values(np.where(scene.dead[:, :, None], np.nan, scene.block.values))
    whole = not np.isnan(block.values).all(axis=0).any()
    return coupled(block, rng) if whole and len(block.pmu_ids) <= 12 and rng.random() < 0.5 else block


def coupled(block: Block, rng: Generator) -> Block:
    """The scene with swings that last, or seen by more PMUs through a linear network, or both.

    In a plain scene, calm times say nothing of how PMUs move in an event. In a real grid they often do.
    """
    series = to_series(block)
    draw_lines(series)
    values: Floats = series.T.reshape(block.values.shape)
    n_frames, n_pmus, n_channels = block.values.shape
    magnitude, angle = (np.array([test(name) for name in block.channels]) for test in (is_magnitude, is_angle))
    values = values / np.where(magnitude, np.abs(values).mean(axis=0) + 1e-30, 1)
    bends = np.abs(np.diff(values, 2, axis=0))
    noise = np.median(np.median(bends, axis=0) + 1e-3 * bends.mean(axis=0), axis=0)
    for _ in range(rng.integers(1, 4) if rng.random() < 0.6 else 0):
        turn = 2j * np.pi * min(log_uniform(rng, 0.2, 2.5) / block.fps, 0.2) * np.arange(n_frames)
        away = np.abs(np.linspace(0, 1, n_frames) - rng.random()) / rng.uniform(0.05, 0.2)
        shape = noise * log_uniform(rng, 3, 1000) * (rng.normal(size=(n_pmus, n_channels, 2)) @ [1, 1j])
        shape *= np.minimum(1, np.where(magnitude, 0.1, 10) / (np.abs(shape).max(axis=0) + 1e-30))
        values = values + (np.exp(turn - away ** rng.uniform(1, 4))[:, None, None] * shape).real
    if n_pmus > 1 and rng.random() < 0.7:
        network = rng.dirichlet(np.full(n_pmus, 0.4), min(int(n_pmus * log_uniform(rng, 1.5, 10)), 64))
        values = np.einsum("fpc,np->fnc", values, network)
        values += rng.normal(size=values.shape) * noise * log_uniform(rng, 0.01, 1)
    return Block.of(np.where(angle, wrap(values), values), block.channels, block.fps, block.nominal_hz[0])


def describe(truth: Block, lost: Mask) -> tuple[Disturbed, Floats] | None:
    """The `lost` values in a disturbance as the filler shows them to the model, and their truth in its units."""
    row, frame = cells(lost)
    fitted, estimator = own_bridges(*first_draft(truth, row, frame), row, frame)
    if estimator is None:
        return None
    row, frame, gaps = row[fitted], frame[fitted], estimator.gaps
    _, in_disturbance, values = all_candidates(estimator, row, frame, estimator.second_share)
    if values is None:
        return None
    miss = truth.values.reshape(len(truth.values), -1)[frame, row][in_disturbance] - values.prior
    miss = np.where(np.isin(values.feature, (V_ANG, I_ANG)), wrap(miss), miss) / values.scale
    # A gap that holds more than the lost values touches a dead line, and is never filled.
    gap = gaps.holding(row, frame)
    is_filled = (np.bincount(gap, minlength=len(gaps)) == gaps.length)[gap[in_disturbance]]
    return values[is_filled], miss[is_filled]


def rows_of(number: int, truth: Block, rng: Generator) -> Iterator[Rows]:
    """Lose some values, and draw from those in a disturbance."""
    if (described := describe(truth, damage(truth, parse_case(rng.choice(LOSSES)), rng).touched)) is None:
        return
    values, miss = described
    for feature in np.unique(values.feature):
        own = np.flatnonzero(values.feature == feature)
        count = min(len(own) // 4 + 1, MOST_ROWS)
        # The largest moves make most of the error, so they are drawn more often.
        largest = own[np.argsort(-values.input("relative_scale")[own] / rng.random(len(own)), kind="stable")[:count]]
        at = np.concatenate([largest, rng.choice(own, count // 2 + 1)])
        importance = 1 / (np.mean(miss[at].clip(-SURPRISE, SURPRISE) ** 2) + LEAST_SQUARE)
        even = np.arange(len(at)) >= count
        yield Rows(np.full(len(at), number), even, miss[at], np.full(len(at), importance), values[at])


def draw_rows(n_scenes: int) -> Rows:
    parts: list[Rows] = []
    for number in range(n_scenes):
        rng = np.random.default_rng([SEED, number, 1])
        block = draw_block(number, rng)
        for _ in range(3 if len(block.pmu_ids) < 4 else 1):
            parts += rows_of(number, block, rng)
    return Rows.joined(parts)


def fit_weights(rows: Rows, n_trees: int) -> xgboost.Booster:
    """Trees with one output for each candidate, by Gauss-Newton steps on the error of the model's own estimate.

    A weight of 0 has no slope, so the steps follow that of the shares behind the weights.
    """
    candidates = rows.values.candidates.astype(np.float32)
    importance = (rows.importance / rows.importance.mean()).astype(np.float32)[:, None]
    target = rows.truth.astype(np.float32)[:, None]
    is_long = rows.values.input("frames_edge_to_edge")[:, None] - 1 > SHORT_FRAMES
    costs = importance * is_long * candidates**2 * (LONG_GAP_PENALTY / 2)  # halved, as the squared error is

    def objective(margins: Singles, _: xgboost.DMatrix) -> tuple[Singles, Singles]:
        shares = to_shares(margins.reshape(candidates.shape))
        estimate = (to_weights(shares) * candidates).sum(axis=1, keepdims=True)
        miss, apart = estimate - target, candidates - (shares * candidates).sum(axis=1, keepdims=True)
        curve = (1 - ABSOLUTE_SHARE) / np.maximum(np.abs(miss) / SURPRISE, 1)
        curve = importance * (curve + ABSOLUTE_SHARE / np.hypot(miss, ABSOLUTE_FROM))
        extra_cost = costs - (shares * costs).sum(axis=1, keepdims=True)
        return shares * (curve * apart * miss + extra_cost), curve * shares * apart**2 / 2 + LEAST_CURVATURE

    matrix = xgboost.QuantileDMatrix(rows.values.inputs, np.zeros_like(candidates), max_bin=32, nthread=1)
    return xgboost.train(WEIGHTS, matrix, n_trees, obj=objective)


def fit(rows: Rows, n_trees: int = N_TREES) -> Pretrained:
    fold = rows.scene % N_FOLDS
    for_weights = (fold != HELD_OUT_FOLD) & ~np.isin(fold, BAND_FOLDS)
    weights = [
        fit_weights(rows.at(for_weights & (rows.values.feature == feature)), n_trees)
        for feature in range(len(MAIN_CHANNELS))
    ]
    for_band = rows.at(rows.even & np.isin(fold, BAND_FOLDS))
    move, inputs = weigh(weights, for_band.values)
    matrix = xgboost.QuantileDMatrix(inputs, np.log(np.abs(move - for_band.truth) + 1e-6), max_bin=32, nthread=1)
    return Pretrained(weights, xgboost.train(BANDS, matrix, n_trees // 2))


def report(model: Pretrained, rows: Rows) -> None:
    held_out = rows.at(rows.scene % N_FOLDS == HELD_OUT_FOLD)
    values = held_out.values
    estimate, band = model.estimate(values)
    miss = np.abs((estimate - values.prior) / values.scale - held_out.truth)
    for feature, name in enumerate(MAIN_CHANNELS):
        own = values.feature == feature
        after, before = (np.mean(np.minimum(np.abs(error[own]), SURPRISE) ** 2) for error in (miss, held_out.truth))
        print(
            f"{name}: {(rows.values.feature == feature).sum()} rows; held out, the clipped RMSE is "
            f"{np.sqrt(after / before):.2f} of the prior blend's, "
            f"and the band holds {(miss <= band / values.scale)[own & held_out.even].mean():.0%}"
        )


def train(n_scenes: int, out: Path, n_trees: int = N_TREES) -> None:
    with threadpool_limits(1):
        rows = draw_rows(n_scenes)
        fit(rows, n_trees).save(out, rows.values)
        report(Pretrained.load(out), rows)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("--scenes", type=int, default=3000)
    parser.add_argument("--out", type=Path, default=TREES)
    args = parser.parse_args()
    train(args.scenes, args.out)


if __name__ == "__main__":
    main()
