"""The unit of work."""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np
from numpy.typing import NDArray

from pmuclean.frames.arrays import Floats, Ints, Mask
from pmuclean.frames.channels import NO_STAT
from pmuclean.frames.clock import frame_time_us
from pmuclean.frames.scaling import Scaled


@dataclass(frozen=True)
class Block:
    """PMUs of one frame rate over a few minutes, with a margin of neighbouring time so that no seam shows.

    Kernels may learn from every frame, answer for the frames in `core`, and never write into the arrays.
    """

    values: Floats  # (frame, pmu, channel) in the channels' units; NaN where there is no value
    stat: NDArray[np.int32]  # (frame, pmu) status words; NO_STAT where there is none
    pmu_ids: tuple[str, ...]
    channels: tuple[str, ...]
    fps: int
    first_frame: int  # index of values[0] on the frame grid
    nominal_hz: Floats  # (pmu,) 50 or 60; NaN for a PMU that sends no frequency
    core: slice  # with explicit start and stop
    faulty: Mask | None = None  # (frame, pmu) the device has a lasting fault: it is no witness for, or peer of, another
    scaled: tuple[Scaled, ...] = ()  # the same series as normalize stored them; none if the Block is not from there

    @classmethod
    def of(cls, values: Floats, channels: tuple[str, ...], fps: int, nominal_hz: float = 60.0) -> Self:
        """A Block without margins or status words around a bare (frame, pmu, channel) array."""
        n_frames, n_pmus, _ = values.shape
        return cls(
            values=np.ascontiguousarray(values, dtype=np.float64),
            stat=np.full((n_frames, n_pmus), NO_STAT, np.int32),
            pmu_ids=tuple(f"P{pmu:03d}" for pmu in range(n_pmus)),
            channels=channels,
            fps=fps,
            first_frame=0,
            nominal_hz=np.full(n_pmus, nominal_hz),
            core=slice(0, n_frames),
        )

    @property
    def times_us(self) -> Ints:
        """(frame,) microseconds since 1970."""
        return frame_time_us(self.first_frame + np.arange(len(self.values), dtype=np.int64), self.fps)

    def channel(self, name: str) -> Floats:
        """(frame, pmu) view of one channel; all NaN if the Block lacks it."""
        if name in self.channels:
            return self.values[:, :, self.channels.index(name)]
        return np.full(self.values.shape[:2], np.nan)

    def with_values(self, values: Floats) -> Self:
        return replace(self, values=values, scaled=())
