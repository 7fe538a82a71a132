"""The methods that can be compared, each as one function from a damaged Block to its cleaned values."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import partial
from pkgutil import resolve_name
from typing import Literal

import numpy as np

from pmuclean.engine.registry import DETECTORS, FILLERS
from pmuclean.errors import PmucleanError
from pmuclean.frames.arrays import Floats, Mask
from pmuclean.frames.contracts import Flags
from pmuclean.frames.quality import Quality
from pmuclean.settings import Config
from pmuclean.simulate.damage import Damaged

DEFAULT, BASELINE = "default", "line"


@dataclass(frozen=True)
class Outcome:
    """Arrays are (frame, pmu, channel)."""

    values: Floats  # NaN if left empty
    flagged: Mask | None  # None for a method that only fills, and so was told which values are bad
    band: Floats  # half-width of the stated 90% band; NaN where there is none


def _in_two_steps(detector: str | None, filler: str, damaged: Damaged, config: Config) -> Outcome:
    block = damaged.block
    flagged = None
    if detector is not None:
        flagged = (Flags.of(resolve_name(detector)(block, config)).codes != Quality.GOOD) & ~np.isnan(block.values)
    bad = damaged.corrupted if flagged is None else flagged
    # The user's own gaps have no truth to be scored against, so no time is spent on them.
    values, wanted = np.where(bad, np.nan, block.values), bad | damaged.hidden
    band = np.full(values.shape, np.nan)
    if wanted.any():
        fills = resolve_name(filler)(block.with_values(values), wanted, config, None)
        values[wanted], band[wanted] = fills.values, fills.error
    return Outcome(values, flagged, band)


def _as_configured(damaged: Damaged, config: Config) -> Outcome:
    return _in_two_steps(DETECTORS[config.detect.method], FILLERS[config.fill.method], damaged, config)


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
    BASELINE: partial(_in_two_steps, None, FILLERS["line"]),
    "rules": partial(_in_two_steps, DETECTORS["rules"], FILLERS["line"]),
    "published": partial(_in_two_steps, DETECTORS["published"], FILLERS["published"]),
    "lof": partial(_in_two_steps, "pmuclean.assess.baselines:detect_lof", FILLERS["line"]),
    "dbscan": partial(_in_two_steps, "pmuclean.assess.baselines:detect_dbscan", FILLERS["line"]),
    "gbdt": partial(_in_two_steps, None, FILLERS["published"]),
    "regression": partial(_in_two_steps, None, "pmuclean.assess.baselines:fill_regression"),
    "tree": partial(_in_two_steps, None, "pmuclean.assess.baselines:fill_tree"),
    "hankel": partial(_in_two_steps, DETECTORS["hankel"], FILLERS["hankel"]),
    "olap": partial(_in_two_steps, None, FILLERS["olap"]),
    "page": partial(_in_two_steps, None, FILLERS["page"]),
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
