"""The median, for arrays with gaps and for compiled loops."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from pmuclean.frames.arrays import Floats
from pmuclean.frames.compiled import kernel


def median(values: NDArray[Any], axis: int = -1) -> NDArray[Any]:
    """As `np.nanmedian`, but several times faster on short rows, and silent on empty ones, which give NaN."""
    ordered = np.sort(np.moveaxis(values, axis, -1), axis=-1)
    length = ordered.shape[-1]
    if not ordered.size:
        return np.full(ordered.shape[:-1], np.nan)
    count = (ordered == ordered).view(np.uint8) @ np.ones(length, np.uint8 if length < 256 else np.intp)
    first = np.arange(0, ordered.size, length).reshape(count.shape)
    flat = ordered.reshape(-1)
    return np.asarray((flat[first + (np.maximum(count, 1) - 1) // 2] + flat[first + count // 2]) / 2)


@kernel
def median_of_few(few: Floats) -> float:
    """Of values without NaN, which it sorts in place; 0 if there are none. It allocates nothing, unlike NumPy's."""
    for seen in range(1, len(few)):
        value, place = few[seen], seen
        while place and few[place - 1] > value:
            few[place], place = few[place - 1], place - 1
        few[place] = value
    return (few[(len(few) - 1) // 2] + few[len(few) // 2]) / 2 if len(few) else 0.0
