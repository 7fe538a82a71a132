"""PMUs that carry copies of one measurement, as the terminals of a substation share its voltage and frequency."""

import numpy as np
from scipy.sparse.csgraph import connected_components

from pmuclean.frames.arrays import Ints
from pmuclean.frames.block import Block

N_PROBES = 400  # frames compared
AGREEMENT = 0.98  # coarsely rounded frequencies of separate PMUs agree often, but not this often
FEWEST_SHARED = 8


def devices(block: Block) -> Ints:
    """(pmu,) a number from 0 that is the same for PMUs that share any series.

    Hiding one copy while another stays in sight would make any method look perfect.
    """
    probes = block.values[:: max(1, len(block.values) // N_PROBES)]
    n_pmus = len(block.pmu_ids)
    linked = np.zeros((n_pmus, n_pmus), bool)
    for series in probes.transpose(2, 1, 0):
        present = (~np.isnan(series)).astype(float)
        shared = present @ present.T
        equal = np.array([(series == one).sum(axis=1) for one in series])
        varies = np.fmax.reduce(series, axis=1) > np.fmin.reduce(series, axis=1)
        linked |= (shared >= FEWEST_SHARED) & (equal >= AGREEMENT * shared) & varies & varies[:, None]
    return connected_components(linked, directed=False)[1].astype(np.int64)
