"""How inner loops are compiled."""

from numba import njit

# Divisions go unchecked, so that loops vectorise.
# With fastmath, results would depend on where they were compiled.
kernel = njit(cache=True, error_model="numpy")
