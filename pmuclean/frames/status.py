"""What a C37.118 status word says of its frame's values."""

import numpy as np
from numpy.typing import NDArray

from pmuclean.frames.arrays import Mask
from pmuclean.frames.channels import (
    NO_STAT,
    STAT_CONFIGURATION_CHANGE,
    STAT_ERROR,
    STAT_SORTED_BY_ARRIVAL,
    STAT_TIME_QUALITY,
    STAT_UNSYNCHRONISED,
    is_angle,
)

Words = NDArray[np.integer]

# 1% of total vector error is 26 µs at 60 Hz. The next code of either scale allows 100 µs, which turns an angle by 2°.
_WORST_GOOD_PMU_TIME = 3 << 6  # "within 10 µs" in bits 8-6 of the status word
_WORST_GOOD_CLOCK = 5  # "within 10 µs" in the low four bits of a message's time quality


def has_error(stat: Words) -> Mask:
    """Whether no value of the frame is a measurement."""
    return (stat != NO_STAT) & (stat & STAT_ERROR != 0)


def has_bad_time(stat: Words) -> Mask:
    """Whether the frame's time, and so each of its angles, is in doubt."""
    is_guessed = stat & (STAT_UNSYNCHRONISED | STAT_SORTED_BY_ARRIVAL) != 0
    return (stat != NO_STAT) & (is_guessed | (stat & STAT_TIME_QUALITY > _WORST_GOOD_PMU_TIME))


def announces_change(stat: Words) -> Mask:
    """Whether the PMU's configuration changes. A word with an error may be a filler, with any bits."""
    return stat & (STAT_ERROR | STAT_CONFIGURATION_CHANGE) == STAT_CONFIGURATION_CHANGE


def marked_invalid(stat: Words, channels: tuple[str, ...]) -> Mask:
    """(channel, word) the values that each of the status words speaks against."""
    angles = np.array([is_angle(name) for name in channels], bool)
    return has_error(stat) | (angles[:, None] & has_bad_time(stat))


def is_bad_clock(time_quality: Words | int) -> Mask:
    """Whether the time quality of a C37.118 message, or of a COMTRADE record, is too poor for angles."""
    return np.asarray(time_quality) & 0xF > _WORST_GOOD_CLOCK


def with_clock(stat: Words, bad_clock: Mask) -> NDArray[np.int32]:
    """The words, marked as unsynchronised where the sender's clock is bad.

    The sender may be a concentrator, whose clock stamped nothing. So a PMU that states its own time quality is left be.
    """
    return (stat | STAT_UNSYNCHRONISED * (bad_clock & (stat & STAT_TIME_QUALITY == 0))).astype(np.int32)
