"""Run the contenders on damaged copies of some Blocks."""

import time
import zlib
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np
from threadpoolctl import threadpool_limits

from pmuclean.assess.contenders import BASELINE, CONTENDERS
from pmuclean.assess.scores import MethodScore, Tally, swing_of
from pmuclean.detect.rules import detect_rules
from pmuclean.frames.block import Block
from pmuclean.frames.quality import Quality
from pmuclean.settings import Config
from pmuclean.simulate.damage import Case, damage, parse_case
from pmuclean.simulate.twins import devices

WARM_UP_FRAMES, WARM_UP_PMUS = 64, 2


@dataclass(frozen=True)
class Stretch:
    """One Block of the sample."""

    start: str  # ISO 8601, UTC
    duration_s: float
    fps: int
    n_pmus: int
    n_devices: int  # PMUs, counting twins once
    n_values: int  # good enough to serve as the truth
    n_excluded: int  # certainly bad already, by the rules


@dataclass(frozen=True)
class CaseScore:
    damage: str
    shares: Case
    methods: list[MethodScore]


@dataclass(frozen=True)
class Assessment:
    seed: int
    detector: str
    filler: str
    sample: list[Stretch]
    cases: list[CaseScore]


def assess(
    blocks: Iterable[Block], cases: Mapping[str, Case], methods: Sequence[str], config: Config, seed: int
) -> Assessment:
    """Score each method, and always the straight line, on each case of damage. All meet the very same damage."""
    methods = list(dict.fromkeys([*methods, BASELINE]))
    tallies = {text: {method: Tally() for method in methods} for text in cases}
    sample: list[Stretch] = []
    for block in blocks:
        truth = _without_certain_faults(block, config)
        if not sample:
            _warm_up(truth, methods, config)
        swing = swing_of(truth)
        for text, case in cases.items():
            # Seeded by the case itself, so that its figures do not depend on what else was asked for.
            rng = np.random.default_rng([seed, len(sample), zlib.crc32(repr(sorted(case.items())).encode())])
            damaged = damage(truth, case, rng)
            for method, tally in tallies[text].items():
                with threadpool_limits(1):
                    started = time.process_time()
                    outcome = CONTENDERS[method](damaged, config)
                    tally.cpu_s += time.process_time() - started
                tally.add(truth, swing, damaged, outcome)
        sample.append(_describe(block, truth))
    scores = [
        CaseScore(text, cases[text], [tally.score(method, own[BASELINE]) for method, tally in own.items()])
        for text, own in tallies.items()
    ]
    return Assessment(seed, config.detect.method, config.fill.method, sample, scores)


def _without_certain_faults(block: Block, config: Config) -> Block:
    """Only the rules choose the truth: letting a detector do it would hide that detector's false alarms."""
    good = (detect_rules(block, config) == Quality.GOOD) & np.isfinite(block.values)
    return block.with_values(np.where(good, block.values, np.nan))


def _warm_up(truth: Block, methods: Sequence[str], config: Config) -> None:
    """Run each method on a corner of the Block, so that loading its code stays out of its time."""
    corner = np.s_[:WARM_UP_FRAMES, :WARM_UP_PMUS]
    values = truth.values[corner].copy()
    small = replace(
        truth,
        values=values,
        stat=truth.stat[corner].copy(),
        pmu_ids=truth.pmu_ids[:WARM_UP_PMUS],
        nominal_hz=truth.nominal_hz[:WARM_UP_PMUS],
        core=slice(0, len(values)),
    )
    damaged = damage(small, parse_case("gaps+faults"), np.random.default_rng(0))
    for method in methods:
        CONTENDERS[method](damaged, config)


def _describe(block: Block, truth: Block) -> Stretch:
    n_values = int((~np.isnan(truth.values)).sum())
    return Stretch(
        start=f"{np.datetime64(int(block.times_us[0]), 'us')}Z",
        duration_s=len(block.values) / block.fps,
        fps=block.fps,
        n_pmus=len(block.pmu_ids),
        n_devices=int(devices(truth).max()) + 1,
        n_values=n_values,
        n_excluded=int((~np.isnan(block.values)).sum()) - n_values,
    )
