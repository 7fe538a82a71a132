"""Rebuild pmuclean/fill/trees, the start of the filler's boosting, from simulated scenes alone.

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

from pmuclean.fill.boosted import FEWEST_KNOWN, first_draft
from pmuclean.fill.candidates import Estimator
from pmuclean.fill.disturbed import Disturbed, disturbed_gaps
from pmuclean.fill.draft import KNOWN, Gaps
from pmuclean.fill.layout import I_ANG, V_ANG
from pmuclean.fill.series import cells, draw_lines, to_series
from pmuclean.fill.start import BAND, TREES, band_inputs, to_weights
from pmuclean.frames.arrays import Floats, Ints, Mask, Singles
from pmuclean.frames.block import Block
from pmuclean.frames.channels import MAIN_CHANNELS, is_angle, is_magnitude
from pmuclean.frames.phasors import wrap
from pmuclean.frames.trees import save_trees
from pmuclean.simulate.course import log_uniform
from pmuclean.simulate.damage import damage, parse_case
from pmuclean.simulate.scenes import draw_scene

SEED = 13
LOSSES = (
    *("frames=20", "frames=30", "frames=10+spikes=2", "frames=4+zeros=2", "M1=10"),
    *("outage=10", "outage=12", "outage=10+frames=3", "M3=8+spikes=3", "blackout=4+M2=3"),
)
MOST_ROWS = 120  # from one feature of one damaged scene, whose values err together
N_FOLDS, BAND_FOLDS = 10, (1, 2)  # of scenes: fold 0 is held out, and the band is fitted where the weights were not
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


class Rows(NamedTuple):
    scene: Ints
    feature: Ints
    even: Mask  # drawn evenly from the scene's values, and not by their scale
    inputs: Singles
    candidates: Singles
    truth: Singles  # in the candidates' units
    importance: Singles  # so that harming a scene which the prior blend fills well costs as much as helping any other

    def at(self, which: Mask) -> "Rows":
        return Rows._make(column[which] for column in self)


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


def rows_of(number: int, truth: Block, rng: Generator) -> Iterator[Rows]:
    """Lose some values, find their candidates as the filler does, and draw from those in a disturbance."""
    row, frame = cells(damage(truth, parse_case(rng.choice(LOSSES)), rng).touched)
    draft, layout = first_draft(truth, row, frame)
    able = ((draft.state == KNOWN).sum(axis=1) >= FEWEST_KNOWN)[row]
    row, frame, gaps = row[able], frame[able], Gaps.of(draft.state != KNOWN)
    if not len(row):
        return
    estimator = Estimator(draft, gaps[gaps.holding_any(row, frame)], layout)
    gaps, place = estimator.gaps, estimator.gaps.places(row, frame)
    estimator.follow_peers(place, estimator.second_share)
    unfilled = np.bincount(gaps.holding(row, frame), minlength=len(gaps)) < gaps.length  # it touches a dead line
    chosen = (disturbed_gaps(estimator) & ~unfilled)[gaps.holding(row, frame)]
    if not chosen.any():
        return
    found = Disturbed.of(estimator, place[chosen])
    miss = truth.values.reshape(len(truth.values), -1)[frame[chosen], row[chosen]] - found.prior
    miss = np.where(np.isin(found.feature, (V_ANG, I_ANG)), wrap(miss), miss) / found.scale
    for feature in np.unique(found.feature):
        own = np.flatnonzero(found.feature == feature)
        count = min(len(own) // 4 + 1, MOST_ROWS)
        # The largest moves make most of the error, so they are drawn more often. The last input is their size.
        largest = own[np.argsort(-found.inputs[own, -1] / rng.random(len(own)))[:count]]
        at = np.concatenate([largest, rng.choice(own, count // 2 + 1)])
        candidates, target = found.candidates[at].astype(np.float32), miss[at].astype(np.float32)
        yield Rows(
            np.full(len(at), number),
            found.feature[at],
            np.arange(len(at)) >= count,
            found.inputs[at],
            candidates,
            target,
            np.full(len(at), 1 / (np.mean(target.clip(-SURPRISE, SURPRISE) ** 2) + LEAST_SQUARE), np.float32),
        )


def draw_rows(n_scenes: int) -> Rows:
    parts: list[Rows] = []
    for number in range(n_scenes):
        rng = np.random.default_rng([SEED, number, 1])
        block = draw_block(number, rng)
        for _ in range(3 if len(block.pmu_ids) < 4 else 1):
            parts += rows_of(number, block, rng)
    return Rows(*map(np.concatenate, zip(*parts, strict=True)))


def fit_weights(rows: Rows) -> xgboost.Booster:
    """Trees with one output for each candidate, by Gauss-Newton steps on the error of the weighted mean."""
    importance = rows.importance[:, None] / rows.importance.mean()

    def objective(margins: Singles, _: xgboost.DMatrix) -> tuple[Floats, Floats]:
        weights = to_weights(margins.reshape(rows.candidates.shape))
        mean = (weights * rows.candidates).sum(axis=1, keepdims=True)
        miss, apart = mean - rows.truth[:, None], rows.candidates - mean
        curve = (1 - ABSOLUTE_SHARE) / np.maximum(np.abs(miss) / SURPRISE, 1)
        curve = importance * (curve + ABSOLUTE_SHARE / np.hypot(miss, ABSOLUTE_FROM))
        return curve * weights * apart * miss, curve * weights * apart**2 / 2 + 0.003

    matrix = xgboost.QuantileDMatrix(rows.inputs, np.zeros_like(rows.candidates), max_bin=32, nthread=1)
    return xgboost.train(WEIGHTS, matrix, N_TREES, obj=objective)


def fit(rows: Rows, out: Path) -> None:
    out.mkdir(parents=True, exist_ok=True)
    held_out, for_band = rows.scene % N_FOLDS == 0, np.isin(rows.scene % N_FOLDS, BAND_FOLDS)
    weights = np.empty_like(rows.candidates)
    for feature, name in enumerate(MAIN_CHANNELS):
        own = rows.feature == feature
        trees = fit_weights(rows.at(own & ~held_out & ~for_band))
        weights[own] = to_weights(trees.inplace_predict(rows.inputs[own]))
        save_trees(trees, out / f"{name}.ubj.xz")
    miss = np.abs((weights * rows.candidates).sum(axis=1) - rows.truth)
    inputs, log_miss = band_inputs(rows.inputs, rows.candidates, rows.feature, weights), np.log(miss + 1e-6)
    training = rows.even & for_band
    band = xgboost.train(BANDS, xgboost.QuantileDMatrix(inputs[training], log_miss[training], max_bin=32), N_TREES // 2)
    save_trees(band, out / f"{BAND}.ubj.xz")
    covered = log_miss <= band.inplace_predict(inputs)
    for feature, name in enumerate(MAIN_CHANNELS):
        own = (rows.feature == feature) & held_out
        after, before = (np.mean(np.minimum(np.abs(error[own]), SURPRISE) ** 2) for error in (miss, rows.truth))
        print(
            f"{name}: {(rows.feature == feature).sum()} rows; held out, the clipped RMSE is "
            f"{np.sqrt(after / before):.2f} of the prior blend's, "
            f"and the band holds {covered[own & rows.even].mean():.0%}"
        )


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("--scenes", type=int, default=3000)
    parser.add_argument("--out", type=Path, default=TREES)
    args = parser.parse_args()
    with threadpool_limits(1):
        fit(draw_rows(args.scenes), args.out)


if __name__ == "__main__":
    main()
