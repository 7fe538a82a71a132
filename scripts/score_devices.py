"""Score `pmuclean.diagnose` and `devices.correct` on simulated faults, and count what true events set off."""

import argparse
from collections import Counter
from dataclasses import replace

import numpy as np
import pandas as pd

import pmuclean
from pmuclean.devices.examine import examine
from pmuclean.devices.faults import find_faults
from pmuclean.devices.fleet import Track
from pmuclean.frames.channels import is_angle
from pmuclean.frames.phasors import wrap
from pmuclean.simulate import Scenario, simulate
from pmuclean.simulate.device_faults import SAWTOOTH, DeviceFault
from pmuclean.simulate.disturbances import KINDS
from pmuclean.simulate.scenes import draw_scene

# The kind, its sizes, and the channel on which its error is measured.
CASES = {
    "shift": ("time_shift", (-1, -0.2, 0.4, 1, 18), "v_ang"),
    "shift by minutes": ("time_shift", (-120, 60, 180), "v_ang"),
    "drift": ("clock_drift", (-5, -0.3, 0.2, 1), "v_ang"),
    "sawtooth": (SAWTOOTH, (-2, 0.5, 1), "v_ang"),
    "offset": ("angle_offset", (-120, -7.5, 30, 180), "v_ang"),
    "scale": ("scale", (3**-0.5, 1.1, 3**0.5, 1000), "v_mag"),
    "bias": ("frequency_bias", (-0.03, -0.008, 0.015), "freq"),
    "phase order": ("phase_order", (None,), "v_ang_b"),
}
DURATION_S = 600


def scenario_of(case: str, seed: int) -> Scenario:
    """One fault of one to three minutes, among events, lost frames and bad values."""
    kind, sizes, _ = CASES[case]
    rng = np.random.default_rng(seed)
    start_s, n_pmus = round(rng.uniform(190, 280), 1), int(rng.choice([4, 6, 10]))
    end_s = start_s + round(rng.uniform(60, 180), 1)
    fault = DeviceFault(kind, int(rng.integers(n_pmus)), start_s, end_s, sizes[seed % len(sizes)])
    return Scenario(n_pmus, DURATION_S, n_events=3, seed=seed, faults=(fault,))


def is_found(scenario: Scenario, found: pd.DataFrame) -> bool:
    """The PMU's only row has the kind, both edges to 5 s, and the size to a tenth."""
    planted = scenario.fault_log().replace({"kind": {SAWTOOTH: "clock_drift"}}).iloc[0]
    rows = found[found["pmu_id"] == planted["pmu_id"]]
    if len(rows) != 1 or rows["kind"].iloc[0] != planted["kind"]:
        return False
    row, size = rows.iloc[0], planted["size"]
    on_time = all(abs((row[edge] - planted[edge]).total_seconds()) <= 5 for edge in ("start", "end"))
    off = 0 if size is None else wrap(row["size"] - size) if row["kind"] == "angle_offset" else row["size"] - size
    return on_time and (size is None or abs(off) <= abs(size - (row["kind"] == "scale")) / 10)


def error_removed(scenario: Scenario, channel: str) -> float:
    """Of the summed absolute error that the fault adds to the PMU's cleaned channel."""
    pmu_id, recording = scenario.fault_log()["pmu_id"][0], simulate(scenario)
    truth = recording.frames(truth=True).query("pmu_id == @pmu_id").set_index("ts")[channel]

    def error(frames: pd.DataFrame, correct: bool) -> float:
        cleaned = pmuclean.clean(frames, {"devices.correct": correct})
        apart = (cleaned[cleaned["pmu_id"] == pmu_id].set_index("ts")[channel] - truth).dropna().to_numpy()
        return float(np.abs(wrap(apart) if is_angle(channel) else apart).sum())

    never = tuple(replace(fault, end_s=0) for fault in scenario.faults)
    healthy = error(simulate(replace(scenario, faults=never)).frames(), False)
    return 1 - (error(recording.frames(), True) - healthy) / (error(recording.frames(), False) - healthy)


def score_faults(seeds: range, n_corrected: int) -> None:
    print(f"{'fault':18}{'found':>8}{'other PMUs':>12}{'error removed, least':>22}")
    for case, (_, _, channel) in CASES.items():
        scenarios = [scenario_of(case, seed) for seed in seeds]
        found = [pmuclean.diagnose(simulate(scenario).frames()) for scenario in scenarios]
        n_found = sum(map(is_found, scenarios, found))
        n_others = sum(
            (~f["pmu_id"].isin(s.fault_log()["pmu_id"])).sum() for s, f in zip(scenarios, found, strict=True)
        )
        removed = min((error_removed(scenario, channel) for scenario in scenarios[:n_corrected]), default=np.nan)
        print(f"{case:18}{n_found:5}/{len(seeds)}{n_others:12}{removed:22.1%}", flush=True)


def score_events(seeds: range) -> None:
    """Scenes of 100 s with events of one kind each, seen by 3 to 12 PMUs."""
    blamed: Counter[str] = Counter()
    for number, kind in enumerate(KINDS):
        for seed in seeds:
            block = draw_scene([seed, number], kinds=[kind], fps=10, n_pmus=3 + seed % 10, n_frames=1000).block
            tracks = [Track(name, 10, block.channels, block.values[:, k].T) for k, name in enumerate(block.pmu_ids)]
            blamed[kind] += bool(find_faults(examine(tracks, 0)))
    print(f"{blamed.total()} of {len(KINDS) * len(seeds)} scenes of true events give a finding: {dict(+blamed)}")


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seeds", type=int, default=20, help="for each fault and kind of event; default 20")
    parser.add_argument("--first", type=int, default=100, help="the first seed; default 100")
    parser.add_argument("--corrected", type=int, default=5, help="how many of each fault are also cleaned; default 5")
    args = parser.parse_args()
    score_events(range(args.first, args.first + args.seeds))
    score_faults(range(args.first, args.first + args.seeds), args.corrected)
