"""Switch off each part of the default filler in turn, on simulated scenes that its trees have not seen.

    python scripts/ablate_fill.py

The error is the RMSE over that of a straight line, as the geometric mean over scenes and channels. Beside it stands the
share of true values inside the 90% band.
"""

from collections.abc import Iterator
from contextlib import ExitStack
from typing import NamedTuple
from unittest.mock import patch

import numpy as np
from threadpoolctl import threadpool_limits

from pmuclean.fill.boosted import fill_boosted
from pmuclean.fill.line import fill_line
from pmuclean.frames.arrays import Floats, Mask
from pmuclean.frames.block import Block
from pmuclean.frames.channels import MAIN_CHANNELS, is_angle
from pmuclean.frames.contracts import Fills
from pmuclean.frames.phasors import wrap
from pmuclean.settings import Config
from pmuclean.simulate.damage import damage, parse_case
from pmuclean.simulate.disturbances import KINDS
from pmuclean.simulate.scenes import draw_scene

SEED = 1300  # not that of train_filler.py
FLEETS = (1, 2, 4, 8, 12)
LOSSES = ("frames=20", "outage=8")

NO_PRETRAINED: dict[str, object] = {"boosted.disturbed_gaps": lambda estimator: np.zeros(len(estimator.gaps), bool)}
NO_BLOCKS_MODEL: dict[str, object] = {"blend._Model.predict": lambda model, examples: np.zeros(len(examples))}
WITHOUT: dict[str, dict[str, object]] = {  # what replaces which name in pmuclean.fill
    "nothing": {},
    "boosting": NO_PRETRAINED | NO_BLOCKS_MODEL,
    "the pretrained model": NO_PRETRAINED,
    "the Block's model": NO_BLOCKS_MODEL,
    "masked validation": {"boosted._MOST_ROUNDS": 0},
    "the peers' bridge": {"candidates.Estimator.follow_peers": lambda *_: None},
    "the second pass": {"candidates.SECOND_PASS_TASKS": 0},
}


class Case(NamedTuple):
    truth: Block
    lost: Mask
    scored: Mask  # (lost value,)


def cases(losses: str, events: bool, n_scenes: int) -> Iterator[Case]:
    """Scenes without a dead line, next to which nothing is filled."""
    for number in range(n_scenes):
        kinds, n_pmus = tuple(KINDS) if events else (), FLEETS[number % len(FLEETS)]
        draws = (
            draw_scene([SEED, number, draw], kinds=kinds, n_pmus=n_pmus, n_frames=1200, channels=MAIN_CHANNELS[:5])
            for draw in range(100)
        )
        scene = next(scene for scene in draws if not scene.dead.any())
        lost = damage(scene.block, parse_case(losses), np.random.default_rng([SEED, number])).hidden
        scored = np.full(lost.shape, not events)
        for event in scene.events:
            scored[event.frames] = True
        yield Case(scene.block, lost, scored[lost])


def _misses(case: Case, fills: Fills) -> Floats:
    miss, channel = fills.values - case.truth.values[case.lost], np.nonzero(case.lost)[2]
    return np.abs(np.where(np.array([is_angle(name) for name in case.truth.channels])[channel], wrap(miss), miss))


def score(some: list[Case], without: str) -> tuple[float, float]:
    """The error, and the share of values in their band."""
    ratios, covered = [], []
    with ExitStack() as stack, threadpool_limits(1):
        for name, stand_in in WITHOUT[without].items():
            stack.enter_context(patch(f"pmuclean.fill.{name}", stand_in))
        for case in some:
            fills, line = (fill(case.truth, case.lost, Config()) for fill in (fill_boosted, fill_line))
            misses, channel = (_misses(case, fills), _misses(case, line)), np.nonzero(case.lost)[2]
            ours, lines = (np.bincount(channel, case.scored * miss**2) for miss in misses)
            ratios.append(ours[lines > 0] / lines[lines > 0])
            covered.append((misses[0] <= fills.error)[case.scored])
    return float(np.exp(np.log(np.concatenate(ratios)).mean() / 2)), float(np.concatenate(covered).mean())


def main(n_scenes: int = 20) -> None:
    columns = {
        f"{'In events' if events else 'Calm'}, `{losses}`": list(cases(losses, events, n_scenes))
        for events in (True, False)
        for losses in LOSSES
    }
    print(f"| Filler without | {' | '.join(columns)} |\n|{'---|' * (len(columns) + 1)}")
    for part in WITHOUT:
        cells = ("{:.3f}, {:.0%}".format(*score(some, part)) for some in columns.values())
        print(f"| {part} | {' | '.join(cells)} |", flush=True)


if __name__ == "__main__":
    main()
