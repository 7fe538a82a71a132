"""How inner loops are compiled."""

from numba import njit

# Divisions go unchecked, so that loops vectorise. There is no fastmath: `frames.sums` says why.
kernel = njit(cache=True, error_model="numpy")
