"""Whether a series is measured. A measurement has noise, and so never comes to rest as a simulation does."""

import numpy as np

from pmuclean.frames.arrays import Floats
from pmuclean.frames.compiled import kernel

_JITTER = 0.4  # of third differences change sign: 0.77 in white noise, and hardly any in a smooth curve


@kernel
def third_differences(steps: Floats) -> Floats:
    return steps[2:] - 2 * steps[1:-1] + steps[:-2]


@kernel
def jitters(steps: Floats) -> bool:
    """Whether these steps have noise beyond the rounding. It shows in third differences, which then change sign."""
    if len(steps) < 4:
        return False
    third = third_differences(steps)
    size = np.abs(third)
    real = size[size > np.abs(steps).max() * np.finfo(np.float32).eps]
    return len(real) > 0 and (third[1:] * third[:-1] < 0).mean() > _JITTER and size.mean() > 2 * real.min()
