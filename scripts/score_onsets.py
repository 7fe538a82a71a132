"""Score the onsets of simulated generator trips that two terminals see through gaps.

    python scripts/score_onsets.py [EVENTS_DIR] [--trips 100] [--seed 0]

The trips come from pmuclean's own simulator, or from the EVENTS_DIR of simulate_ieee39.py. A tenth of the rows is lost,
and three gaps of 2 to 6 s fall within 10 s of the trip, each on one terminal or both. The frames are then cleaned.
"""

import argparse
from collections.abc import Iterator
from itertools import islice
from pathlib import Path

import numpy as np
import pandas as pd
from reproduce_ieee39 import FPS, measure, true_log

import pmuclean
from pmuclean.events.find import find_onsets
from pmuclean.events.tensor import FREQUENCY
from pmuclean.frames.block import Block
from pmuclean.frames.channels import in_order
from pmuclean.frames.quality import Quality
from pmuclean.settings.window import WindowSettings
from pmuclean.simulate import Scenario, simulate

LOST_SHARE = 0.1
N_GAPS, GAP_S, NEAR_S = 3, (2, 6), 10
TOLERANCE_S = 0.2

Trip = tuple[pd.DataFrame, pd.Timestamp]  # whole frames, and the true onset


def own_trips(seed: int) -> Iterator[Trip]:
    for number in range(10**6):
        scenario = Scenario(n_pmus=4, duration_s=90, fps=FPS, n_events=2, lost=0, bad=0, seed=seed * 10**6 + number)
        yield simulate(scenario).frames(truth=True), scenario.event_log().query("kind == @FREQUENCY").time.item()


def andes_trips(folder: Path) -> Iterator[Trip]:
    paths = sorted(folder.glob("*.npz"))
    for path, (onset, cause) in zip(paths, true_log(paths).itertuples(index=False), strict=True):
        if cause == "generator trip":
            yield measure(path), onset


def with_gaps(frames: pd.DataFrame, onset: pd.Timestamp, rng: np.random.Generator) -> tuple[pd.DataFrame, bool]:
    """What is left of two of the terminals, and whether gaps hide the trip itself from both."""
    terminals = rng.choice(frames.pmu_id.unique(), 2, replace=False)
    frames = frames[frames.pmu_id.isin(terminals)]
    age_s, in_gap = (frames.ts - onset).dt.total_seconds(), np.zeros(len(frames), bool)
    for _ in range(N_GAPS):
        length_s, hit = rng.uniform(*GAP_S), [terminals[:1], terminals[1:], terminals][rng.integers(3)]
        start_s = rng.uniform(-NEAR_S, NEAR_S - length_s)
        in_gap |= (frames.pmu_id.isin(hit) & age_s.between(start_s, start_s + length_s)).to_numpy()
    hidden = frames.pmu_id[in_gap & (age_s.abs() <= TOLERANCE_S)].nunique() == len(terminals)
    return frames[~in_gap & (rng.random(len(frames)) >= LOST_SHARE)], hidden


def error_s(frames: pd.DataFrame, onset: pd.Timestamp) -> float:
    """How late the nearest frequency event is dated; NaN if there is none."""
    cleaned = pmuclean.clean(frames)
    channels, start = in_order(cleaned.columns), cleaned.ts.min()
    cleaned["frame"] = ((cleaned.ts - start).dt.total_seconds() * FPS).round().astype(int)
    wide = cleaned.pivot(index="frame", columns="pmu_id").reindex(range(cleaned.frame.max() + 1))
    values, qualities = (
        np.stack([wide[name + suffix].to_numpy(float) for name in channels], axis=2) for suffix in ("", "_quality")
    )
    onsets = find_onsets(Block.of(values, channels, FPS), WindowSettings(), qualities == Quality.GOOD)
    errors = [each.time_us / 1e6 - (onset - start).total_seconds() for each in onsets if each.kind == FREQUENCY]
    return min(errors, key=abs, default=np.nan)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("events", type=Path, nargs="?")
    parser.add_argument("--trips", type=int, default=100)
    parser.add_argument("--seed", type=int, default=0)
    args = parser.parse_args()

    rng, errors = np.random.default_rng(args.seed), {False: list[float](), True: list[float]()}
    for frames, onset in islice(andes_trips(args.events) if args.events else own_trips(args.seed), args.trips):
        left, hidden = with_gaps(frames, onset, rng)
        errors[hidden].append(abs(error_s(left, onset)))
    for hidden, label in ((False, "a terminal reports at the trip"), (True, "gaps hide the trip from both")):
        off_s = pd.Series(errors[hidden], dtype=float)
        print(
            f"{label}: {len(off_s)} trips, {off_s.count()} found, {(off_s <= TOLERANCE_S).sum()} within "
            f"{TOLERANCE_S} s; median error {off_s.median():.3f} s, largest {off_s.max():.2f} s"
        )


if __name__ == "__main__":
    main()
