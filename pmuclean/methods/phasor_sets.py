"""The channels of all PMUs as sets of complex series, one set for each kind of quantity.

A frame is flattened to `width` = PMUs × channels columns. A magnitude and its angle make one series. Frequency, ROCOF
and a magnitude without an angle lie on the real axis; an angle without a magnitude lies on the unit circle.
"""

from typing import NamedTuple

import numpy as np

from pmuclean.frames.arrays import Floats, Ints, Mask
from pmuclean.frames.channels import is_magnitude
from pmuclean.frames.compiled import kernel

MAGNITUDE, ANGLE = 0, 1
ABSENT = -1
LARGEST = 1e15  # no measurement is larger, and sums of squares stay finite

# ROCOF hovers around zero, where an error relative to the whole means nothing. Lifted, it is a steady level with
# small wiggles, as every other series is.
ROCOF_LIFT = 1000.0

# The least noise assumed, relative to the level; the threshold is 5 to 24 times the noise. The voltage's gives the
# paper's 0.003 p.u.; the others are 0.2% of a current, 2 mHz and 0.1 Hz/s.
NOISE_FLOOR = {"v": 0.003 / 5, "i": 0.002, "freq": 0.002 / 60, "rocof": 0.1 / ROCOF_LIFT}


class PhasorSet(NamedTuple):
    columns: Ints  # (part, series) column of the magnitude and of the angle in a flat frame, or ABSENT
    lift: float  # added to the magnitude
    noise_floor: float


def phasor_sets(channels: tuple[str, ...], n_pmus: int) -> list[PhasorSet]:
    pairs: dict[str, list[tuple[int, int]]] = {}
    for name in dict.fromkeys(channel.replace("_ang", "_mag") for channel in channels):
        parts = (name, name.replace("_mag", "_ang") if is_magnitude(name) else None)
        magnitude, angle = (channels.index(part) if part in channels else ABSENT for part in parts)
        pairs.setdefault(name.split("_")[0], []).append((magnitude, angle))
    first_columns = np.arange(n_pmus) * len(channels)
    sets = []
    for kind, indices in pairs.items():
        within = np.array(indices).T[:, :, None]
        columns = np.where(within == ABSENT, ABSENT, within + first_columns).reshape(2, -1)
        sets.append(PhasorSet(np.ascontiguousarray(columns), ROCOF_LIFT * (kind == "rocof"), NOISE_FLOOR[kind]))
    return sets


@kernel
def gather(frames: Floats, phasors: PhasorSet, seen: Floats) -> None:
    """Copy flat (frame, width) values into (frame, part, series), with angles in radians."""
    for frame in range(len(frames)):
        for series in range(phasors.columns.shape[1]):
            magnitude, angle = phasors.columns[MAGNITUDE, series], phasors.columns[ANGLE, series]
            seen[frame, MAGNITUDE, series] = np.nan if magnitude == ABSENT else frames[frame, magnitude] + phasors.lift
            seen[frame, ANGLE, series] = np.nan if angle == ABSENT else np.radians(frames[frame, angle])


@kernel
def scatter(polar: Floats, rejected: Mask, phasors: PhasorSet, estimates: Floats, outliers: Mask) -> None:
    """The reverse of `gather`, for estimates and for the verdict (frame, series) on each phasor."""
    for frame in range(len(polar)):
        for series in range(phasors.columns.shape[1]):
            magnitude, angle = phasors.columns[MAGNITUDE, series], phasors.columns[ANGLE, series]
            if magnitude != ABSENT:
                estimates[frame, magnitude] = polar[frame, MAGNITUDE, series] - phasors.lift
                outliers[frame, magnitude] = rejected[frame, series]
            if angle != ABSENT:
                estimates[frame, angle] = np.degrees(polar[frame, ANGLE, series])
                outliers[frame, angle] = rejected[frame, series]
