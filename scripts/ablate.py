"""Switch each part of the detector and of the filler off in turn, and print the tables of the manual.

    python scripts/ablate.py [detect | fill] [--scenes 150] [--held-out MODEL] [--recording FILE]

The scenes are simulated, from seeds that no model has learned from. MODEL is what `train_guard.py --hold-out` wrote.
A recording has noise that no simulation has, and it is there that the vote counts. Its first five minutes get spikes.
"""

import argparse
from collections import Counter
from collections.abc import Callable, Sequence
from concurrent.futures import ProcessPoolExecutor
from contextlib import AbstractContextManager, nullcontext
from functools import partial
from multiprocessing import get_context
from pathlib import Path
from typing import Any
from unittest.mock import patch

import ablate_fill
import numpy as np
import pyarrow as pa
from threadpoolctl import threadpool_limits
from train_guard import HELD_OUT

import pmuclean
from pmuclean.config import load
from pmuclean.detect import abnormal, ensemble, rules
from pmuclean.detect.common_frames import common_frames
from pmuclean.detect.dead_lines import DeadLines
from pmuclean.detect.guard import guard_of
from pmuclean.detect.vote import Ballots
from pmuclean.engine.blocks import blocks
from pmuclean.engine.local import normalize_frames
from pmuclean.frames.arrays import Mask
from pmuclean.frames.quality import Quality
from pmuclean.frames.spans import BLOCK_S
from pmuclean.frames.trees import load_trees
from pmuclean.settings import Config
from pmuclean.simulate import damage as modes
from pmuclean.simulate.bad_values import ERRORS, damage
from pmuclean.simulate.disturbances import KINDS
from pmuclean.simulate.scenes import draw_scene

SEED = 100  # the rounds of training are numbered from 0
SHARE = 0.01  # of the values, for each kind of error
PLAIN = 8  # times the noise: the errors that count as there to be found


def _nothing(values: Any, *_: object) -> Mask:
    return np.zeros(values.shape, bool)


def _nothing_by_pmu(series: Any, *_: object) -> Mask:
    return np.zeros(series.shape[::2], bool)


def _without(member: str, neutral: float) -> AbstractContextManager[Any]:
    return patch("pmuclean.detect.vote.Ballots", lambda **ballots: Ballots(**ballots | {member: np.array(neutral)}))


def _keep_all(dead_lines: DeadLines, pmu: int, judge: Any = DeadLines.judge) -> tuple[Mask, Mask]:
    return (nothing := _nothing(judge(dead_lines, pmu)[0])), nothing


PARTS: dict[str, Callable[[], AbstractContextManager[Any]]] = {
    "nothing": nullcontext,
    "the guard": lambda: patch.object(ensemble, "shipped_guard", lambda: lambda rows: np.ones(len(rows), "f4")),
    "the vote": lambda: patch.object(abnormal.Vote, "fit", lambda *_: abnormal.Vote(None)),
    "K-means, in the vote": lambda: _without("kmeans", 2.0),
    "the mixture, in the vote": lambda: _without("mixture", 1.0),
    "the forest, in the vote": lambda: _without("forest", 0.5),
    "the later passes": lambda: patch.object(ensemble, "THRESHOLDS", ensemble.THRESHOLDS[-1:]),
    "the common frames": lambda: patch.object(ensemble, "common_frames", partial(common_frames, share=1)),
    "the other sites' verdicts": lambda: patch.object(ensemble, "is_seconded", lambda *given: _nothing(given[-1])),
    "status bits": lambda: patch.object(rules, "disowned", lambda block, pmu: _nothing(block.values[:, pmu].T)),
    "impossible values": lambda: patch.object(rules, "impossible_values", _nothing),
    "impossible frequencies": lambda: patch.object(rules, "impossible_frequencies", _nothing_by_pmu),
    "zeros and dead lines": lambda: patch.object(DeadLines, "judge", _keep_all),
    "frozen values": lambda: patch.object(rules, "frozen_values", _nothing),
}


def score(n_scenes: int, kinds: Sequence[str] = tuple(KINDS)) -> Counter[str]:
    """Each scene is judged clean, and with spikes and one other kind of error."""
    total: Counter[str] = Counter()
    for number in range(n_scenes):
        scene, other = draw_scene([SEED, number], kinds=kinds), list(ERRORS)[number % len(ERRORS)]
        for name, errors in (("clean", []), ("damaged", ["spikes", other])):
            damaged = damage(scene, errors, [], SHARE, np.random.default_rng([SEED, number]))
            codes = ensemble.detect_ensemble(damaged.block, Config()).codes
            flagged = (codes != Quality.GOOD) & ~(scene.dead[..., None] & (codes == Quality.NO_SIGNAL))
            harmed, plain = flagged & ~damaged.wrong, damaged.error > PLAIN
            total[name] += sum(harmed[event.frames].any() for event in scene.events)
            total["harmed"] += int(harmed.sum())
            total["good"] += int((damaged.error == 0).sum())
            total["bad"] += int(plain.sum())
            total["found"] += int((plain & (codes != Quality.GOOD)).sum())
        total["events"] += len(scene.events)
    return total


def row(label: str, total: Counter[str]) -> str:
    events = " | ".join(f"{total[name] / total['events']:.1%}" for name in ("clean", "damaged"))
    return (
        f"| {label} | {events} | {1e6 * total['harmed'] / total['good']:,.0f} | {total['found'] / total['bad']:.1%} |"
    )


def ablated(n_scenes: int, part: str) -> str:
    with PARTS[part](), threadpool_limits(1):
        return row(part, score(n_scenes))


def turned_down(n_scenes: int) -> str:
    counts, vote = np.zeros(2), abnormal.Vote.abnormal

    def counting(self: abnormal.Vote, levels: Any, suspects: Any, floor_scale: float) -> Any:
        passed = vote(self, levels, suspects, floor_scale)
        counts[:] += len(suspects.frame), len(passed.frame)
        return passed

    with patch.object(abnormal.Vote, "abnormal", counting), threadpool_limits(1):
        total = score(n_scenes)
    share = 1 - counts[1] / counts[0]
    return f"{row('nothing', total)}\n({total['events']:,} events; the vote turned down {share:.0%} of the suspects)"


def held_out(n_scenes: int, model: Path | None) -> str:
    guard = guard_of(load_trees(model)) if model else ensemble.shipped_guard()
    with patch.object(ensemble, "shipped_guard", lambda: guard), threadpool_limits(1):
        return row(f"{len(HELD_OUT)} kinds, {'left out of' if model else 'in the'} training", score(n_scenes, HELD_OUT))


def on_recording(path: Path) -> None:
    """True values that are flagged once there are spikes about, with and without the vote and each of its members."""
    config = load(None, ['input.start="2020-01-01T00:00:00Z"'])
    series = normalize_frames(pa.Table.from_pandas(pmuclean.read(path, config)), config)
    truth, _ = next(blocks(start_s := series[0].stretch_s, [s for s in series if s.stretch_s < start_s + BLOCK_S]))
    is_true = ensemble.detect_ensemble(truth, config).codes == Quality.GOOD  # it may have faults of its own
    copies = [modes.damage(truth, {"spikes": 3 * SHARE}, np.random.default_rng(seed)) for seed in range(3)]
    print("| Without | True values flagged, per million | Found |")
    for part in ["nothing", *(part for part in PARTS if "vote" in part)]:
        with PARTS[part](), threadpool_limits(1):
            flagged = np.array([ensemble.detect_ensemble(copy.block, config).codes > 0 for copy in copies])
        bad = np.array([copy.corrupted for copy in copies])
        print(f"| {part} | {1e6 * flagged[~bad & is_true].mean():.0f} | {flagged[bad].mean():.2%} |")


def ablate_detector(n_scenes: int, model: Path | None) -> None:
    print("| Without | Events harmed, clean | Events harmed, damaged | True values flagged, per million | Found |")
    with ProcessPoolExecutor(2, get_context("spawn")) as pool:
        whole = pool.submit(turned_down, n_scenes)
        parts = pool.map(partial(ablated, n_scenes), list(PARTS)[1:])
        unseen = pool.map(partial(held_out, n_scenes), [None, model] if model else [])
        print(whole.result(), *parts, *unseen, sep="\n")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("only", nargs="?", choices=["detect", "fill"])
    parser.add_argument("--scenes", type=int, default=150)
    parser.add_argument("--held-out", type=Path, metavar="MODEL")
    parser.add_argument("--recording", type=Path, metavar="FILE", help="judge only the vote, on this")
    args = parser.parse_args()
    if args.recording:
        on_recording(args.recording)
        return
    if args.only != "fill":
        ablate_detector(args.scenes, args.held_out)
    if args.only != "detect":
        ablate_fill.main()


if __name__ == "__main__":
    main()
