"""Where the guard holds the moves of most other sites for true, it must be sure to flag a value.

Without this, one wrong flag in an event makes its neighbours look worse, and pass after pass eats into the event.
"""

import numpy as np

from pmuclean.detect.context import Context
from pmuclean.detect.levels import PLAIN, at_frames
from pmuclean.frames.arrays import Ints, Mask, Singles

_CLEARED = 0.3  # the guard's probability below which it holds a suspect for true
_ALIKE = 2.0  # deviations that differ by less than this factor are one move


def is_seconded(around: Context, probability: Singles, series: Ints, frame: Ints) -> Mask:
    """For each of these suspects: most other sites truly move alike, or they and its own PMU are in an event.

    A PMU is in an event if two of its channels plainly and truly move.
    `probability` is (series, frame), and 0 without a verdict.
    """
    n_channels, sites = len(around.quantities), np.unique(around.site)
    pmu, channel = np.divmod(series, n_channels)
    verdicts = probability[:, frame].reshape(len(around.site), n_channels, len(frame))
    cleared, suspect = (verdicts > 0) & (verdicts < _CLEARED), np.arange(len(frame))
    noise = at_frames(around.local, slice(None), frame)
    is_plain = (np.abs(around.errors[:, frame]) > PLAIN * noise).reshape(cleared.shape)
    in_event = (cleared & is_plain).sum(axis=1) > 1

    peers = sites[:, None] * n_channels + channel
    is_witness = (sites[:, None] != around.site[pmu]) & ~around.faulty[sites[:, None], frame]
    is_witness &= ~np.isnan(around.values[peers, frame]) | around.flagged[peers, frame]
    own, theirs = np.abs(around.errors[series, frame]), np.abs(around.errors[peers, frame])
    alike = cleared[sites[:, None], channel, suspect] & (theirs < _ALIKE * own) & (own < _ALIKE * theirs)

    n_witnesses, n_alike, n_in_event = ((is_witness & which).sum(axis=0) for which in (True, alike, in_event[sites]))
    moves_alike = (n_alike > 1) & (2 * n_alike > n_witnesses)
    return np.asarray(moves_alike | (in_event[pmu, suspect] & (n_in_event > 0) & (2 * n_in_event >= n_witnesses)))
