"""One PMU's frames in one stretch of time: what a packed row holds."""

from collections.abc import Iterable
from dataclasses import dataclass
from typing import TypeVar

import numpy as np
from numpy.typing import NDArray

from pmuclean.frames.arrays import Codes, Floats, Ints, Mask
from pmuclean.frames.spans import STRETCH_S


@dataclass(frozen=True)
class Delivery:
    """Rows as they came: in any order, off the grid, perhaps repeated."""

    pmu_id: str
    stretch_s: int
    channels: tuple[str, ...]
    times_us: Ints  # (row,)
    values: Floats  # (channel, row); NaN if missing
    stat: NDArray[np.int32] | None  # (row,)


@dataclass(frozen=True)
class Series:
    """Consecutive frames of the grid, from one that arrived to one that arrived."""

    pmu_id: str
    fps: int
    first_frame: int
    channels: tuple[str, ...]
    arrived: Mask  # (frame,) a row came, even if it was empty
    values: Floats  # (channel, frame); NaN if missing
    stat: NDArray[np.int32] | None  # (frame,)
    nominal_hz: float | None
    n_duplicate: int
    n_conflict: int
    codes: Codes | None = None  # (channel, frame) the detector's verdicts; None if it flagged nothing
    faulty: Mask | None = None  # (frame,) the device has a lasting fault; None if it never has
    scaled: NDArray[np.float32] | None = None  # (channel, frame) `values` scaled, −2 if missing; None if not read
    confidence: Codes | None = None  # (channel, frame) percent, for each of `codes`; 0 or None if it is not known

    @property
    def stretch_s(self) -> int:
        return self.first_frame // self.fps // STRETCH_S * STRETCH_S

    @property
    def stop_frame(self) -> int:
        return self.first_frame + len(self.arrived)


Row = TypeVar("Row", Delivery, Series)


def by_pmu(rows: Iterable[Row]) -> dict[str, list[Row]]:
    """Rows per PMU, in the order of the names."""
    grouped: dict[str, list[Row]] = {}
    for row in rows:
        grouped.setdefault(row.pmu_id, []).append(row)
    return dict(sorted(grouped.items()))
