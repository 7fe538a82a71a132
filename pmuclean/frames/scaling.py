"""Series scaled into [−1, 1], with −2 for what is missing: what normalize stores and the soft vote learns from."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from pmuclean.frames.arrays import Floats

MISSING = -2.0
_STEPS = 2**19  # from 0 to 1. That is far finer than any noise, and the bits beyond it would not compress.


@dataclass(frozen=True)
class Scaled:
    """One PMU's scaled series in one stretch, and where they lie in a Block."""

    pmu: int
    frames: slice
    channels: list[int]
    values: NDArray[np.float32]  # (channel, frame)


def scale(values: Floats) -> NDArray[np.float32]:
    """Each row of (channel, frame) mapped from its own range into [−1, 1], with −2 for what is missing."""
    usable = np.clip(values, -1e300, 1e300)
    low, high = np.fmin.reduce(usable, axis=1, keepdims=True), np.fmax.reduce(usable, axis=1, keepdims=True)
    usable -= (low + high) / 2
    usable /= np.where(high > low, (high - low) / 2, 1.0)
    scaled = (np.rint(np.clip(usable, -1, 1, out=usable) * _STEPS) / _STEPS).astype(np.float32)
    scaled[np.isnan(values)] = MISSING
    return scaled
