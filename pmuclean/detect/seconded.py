"""A move that most other sites share, and that the guard holds for true there, is true here too.

Without this, one wrong flag in an event makes its neighbours look worse, and pass after pass eats into the event.
"""

import numpy as np

from pmuclean.detect.context import Context
from pmuclean.detect.levels import Singles
from pmuclean.frames.arrays import Ints, Mask

_CLEARED = 0.3  # the guard's probability below which it holds a suspect for true
_ALIKE = 2.0  # deviations that differ by less than this factor are one move


def is_seconded(around: Context, probability: Singles, series: Ints, frame: Ints) -> Mask:
    """For each of these suspects. `probability` is (series, frame), and 0 where there is no verdict."""
    n_channels, sites = len(around.quantities), np.unique(around.site)
    peers, at = sites[:, None] * n_channels + series % n_channels, frame[None]
    is_other = (sites[:, None] != around.site[series // n_channels]) & ~around.faulty[sites[:, None], at]
    has_value = ~np.isnan(around.values[peers, at]) | around.flagged[peers, at]
    own, theirs, verdicts = (
        np.abs(around.errors[series, frame]),
        np.abs(around.errors[peers, at]),
        probability[peers, at],
    )
    cleared = (verdicts > 0) & (verdicts < _CLEARED) & (theirs < _ALIKE * own) & (own < _ALIKE * theirs)
    n_cleared = (is_other & cleared).sum(axis=0)
    return np.asarray((n_cleared > 1) & (2 * n_cleared > (is_other & has_value).sum(axis=0)))
