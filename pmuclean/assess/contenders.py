"""The methods that can be compared, each as one function from a damaged Block to its cleaned values."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import partial
from typing import Literal

import numpy as np
import pyarrow as pa

from pmuclean.engine.local import run_frames
from pmuclean.engine.steps import DETECT, STEPS, Context
from pmuclean.errors import PmucleanError
from pmuclean.frames.arrays import Floats, Mask
from pmuclean.frames.block import Block
from pmuclean.frames.quality import Quality
from pmuclean.lake.schema import TIME
from pmuclean.settings import Config
from pmuclean.simulate.damage import Damaged

DEFAULT, BASELINE = "default", "line"


@dataclass(frozen=True)
class Outcome:
    """Arrays are (frame, pmu, channel)."""

    values: Floats  # NaN if left empty
    flagged: Mask | None  # None for a method that only fills, and so was told which values are bad
    band: Floats  # half-width of the stated 90% band; NaN where there is none


def _by_the_steps(detector: str | None, filler: str, damaged: Damaged, config: Config) -> Outcome:
    """As a nightly run would clean these frames. Without a detector, the filler is told which values are bad."""
    block = damaged.block
    methods: dict[str, object] = {"detect": config.detect.model_copy(update={"method": detector})} if detector else {}
    methods |= {"fill": config.fill.model_copy(update={"method": filler})}
    methods |= {"input": config.input.model_copy(update={"fps": block.fps})}
    given = block if detector else block.with_values(np.where(damaged.corrupted, np.nan, block.values))
    steps = [step for step in STEPS if detector or step is not DETECT]
    values, band, flagged = given.values.copy(), np.full(block.values.shape, np.nan), np.zeros(block.values.shape, bool)
    for pmu in run_frames(_frames(given), steps, Context(config.model_copy(update=methods))):
        first = pmu.first_frame - block.first_frame
        at = slice(first, first + len(pmu.arrived)), block.pmu_ids.index(pmu.pmu_id)
        for row, name in enumerate(pmu.channels):
            cells = *at, block.channels.index(name)
            values[cells], band[cells] = pmu.values[row], pmu.error[row]
            flagged[cells] = ~np.isnan(pmu.received[row]) & (pmu.quality[row] != Quality.GOOD)
    return Outcome(values, flagged if detector else None, band)


def _frames(block: Block) -> pa.Table:
    """A row for each frame and PMU, even an empty one."""
    n_frames, n_pmus, _ = block.values.shape
    ids = pa.array(block.pmu_ids).take(np.tile(np.arange(n_pmus), n_frames))
    channels = {name: block.channel(name).ravel() for name in block.channels}
    times = pa.array(block.times_us.repeat(n_pmus), TIME)
    return pa.table({"ts": times, "pmu_id": ids, **channels, "stat": block.stat.ravel()})


def _as_configured(damaged: Damaged, config: Config) -> Outcome:
    return _by_the_steps(config.detect.method, config.fill.method, damaged, config)


def _online(method: Literal["hankel", "page"], damaged: Damaged, config: Config) -> Outcome:
    """Frame by frame, as a consumer that takes in the restored frames would hold the stream in the end."""
    from pmuclean.methods.online import OnlineCleaner  # like the registry's methods, loaded only when asked for

    block = damaged.block
    cleaner = OnlineCleaner(len(block.pmu_ids), block.channels, block.fps, method, config)
    values, quality = np.empty_like(block.values), np.empty(block.values.shape, np.uint8)
    for arrived in block.values:
        latest = cleaner.step(arrived)
        for frame in (*latest.restored, latest):
            values[frame.index], quality[frame.index] = frame.values, frame.quality
    return Outcome(values, (quality != Quality.GOOD) & ~np.isnan(block.values), np.full(values.shape, np.nan))


CONTENDERS: dict[str, Callable[[Damaged, Config], Outcome]] = {
    DEFAULT: _as_configured,
    BASELINE: partial(_by_the_steps, None, "line"),
    "rules": partial(_by_the_steps, "rules", "line"),
    "published": partial(_by_the_steps, "published", "published"),
    "lof": partial(_by_the_steps, "pmuclean.assess.baselines:detect_lof", "line"),
    "dbscan": partial(_by_the_steps, "pmuclean.assess.baselines:detect_dbscan", "line"),
    "gbdt": partial(_by_the_steps, None, "published"),
    "regression": partial(_by_the_steps, None, "pmuclean.assess.baselines:fill_regression"),
    "tree": partial(_by_the_steps, None, "pmuclean.assess.baselines:fill_tree"),
    "hankel": partial(_by_the_steps, "hankel", "hankel"),
    "olap": partial(_by_the_steps, None, "olap"),
    "page": partial(_by_the_steps, None, "page"),
    "online-hankel": partial(_online, "hankel"),
    "online-page": partial(_online, "page"),
}


def choose(names: Sequence[str]) -> list[str]:
    """The contenders that a user has named."""
    chosen = [name.strip().lower() for name in names]
    for name in chosen:
        if name != "all" and name not in CONTENDERS:
            raise PmucleanError(f'--methods: there is no method "{name}". Choose all, or from {", ".join(CONTENDERS)}.')
    return list(CONTENDERS) if "all" in chosen else chosen
