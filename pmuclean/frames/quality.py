"""Why a value is not the measured one, and how it was replaced. Users' lakes store these: never renumber."""

from enum import IntEnum


class Quality(IntEnum):
    """NumPy compares an array of codes with a member as 64-bit integers, so the busy places use its `value`."""

    GOOD = 0
    MISSING = 1
    STATUS = 2
    ZERO = 3
    IMPOSSIBLE = 4
    FROZEN = 5
    OUTLIER = 6
    COMMON_JUMP = 7
    DENOISED = 8
    NOT_MEASURED = 9
    PAUSE = 10
    NO_SIGNAL = 11
    CORRECTED = 12
    MARKED_BAD = 13


MEANINGS = {
    Quality.GOOD: "Measured and untouched.",
    Quality.MISSING: "The frame, or this value in it, never arrived.",
    Quality.STATUS: "The PMU's status word marked the value as invalid or unsynchronised.",
    Quality.ZERO: "The device sent zero in place of a measurement.",
    Quality.IMPOSSIBLE: "A sentinel, or a value that no grid can have.",
    Quality.FROZEN: "The device repeated an earlier value while the grid moved on.",
    Quality.OUTLIER: "Far from what its neighbours in time and other PMUs predict, and no event explains it.",
    Quality.COMMON_JUMP: "The same jump on every PMU at once: a fault of the data path, not of the grid.",
    Quality.DENOISED: "A good value, replaced by its low-rank estimate because denoising was asked for.",
    Quality.NOT_MEASURED: "The PMU sends no such channel at this time.",
    Quality.PAUSE: "The PMU sent nothing for longer than the fill limit. Only in `repairs`: there are no such rows.",
    Quality.NO_SIGNAL: "An angle or frequency of a dead line: there was nothing to measure, so it is not filled.",
    Quality.CORRECTED: "A measured value, corrected for a lasting fault of its device because that was asked for.",
    Quality.MARKED_BAD: "The operator marked the value as bad; `marks` says why.",
}


class Method(IntEnum):
    """What made a fill. `repairs.method` holds the lower-case name."""

    NONE = 0  # left empty
    LINE = 1
    BOOSTED = 2
    FORECASTER = 3  # boosted, with the promoted forecaster among the candidates
    PUBLISHED = 4
    REGRESSION = 5
    TREE = 6
    HANKEL = 7
    OLAP = 8
    PAGE = 9
