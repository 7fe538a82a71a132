"""Array types, and runs of true values."""

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.float64]
Singles = NDArray[np.float32]
Ints = NDArray[np.int64]
Mask = NDArray[np.bool_]
Codes = NDArray[np.uint8]


def runs(mask: Mask) -> tuple[Ints, Ints]:
    """Start and stop (exclusive) of each run of True in a one-dimensional mask."""
    padded = np.zeros(len(mask) + 2, bool)
    padded[1:-1] = mask
    (edges,) = (padded[1:] != padded[:-1]).nonzero()
    return edges[0::2], edges[1::2]


def where_true(mask: Mask) -> tuple[Ints, Ints]:
    """Row and column of each True in a two-dimensional mask, as `np.nonzero` gives them in several times as long."""
    return np.divmod(np.flatnonzero(mask), mask.shape[1])


def cover(starts: Ints, stops: Ints, length: int) -> Mask:
    """The mask that is True from each start to its stop (exclusive): the inverse of `runs`. Runs may overlap."""
    opened = np.bincount(np.clip(starts, 0, length), minlength=length + 1)
    closed = np.bincount(np.clip(stops, 0, length), minlength=length + 1)
    return np.cumsum(opened - closed)[:length] > 0
