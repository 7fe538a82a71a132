"""What one Block shows of its devices. Only the evidence of all Blocks together says what the faults are."""

from dataclasses import dataclass, replace
from typing import Self

from pmuclean.frames.clock import MICROS

TIME_SHIFT = "time_shift"
CLOCK_DRIFT = "clock_drift"
ANGLE_OFFSET = "angle_offset"
SCALE = "scale"
FREQUENCY_BIAS = "frequency_bias"
PHASE_ORDER = "phase_order"
FAULT_KINDS = (TIME_SHIFT, CLOCK_DRIFT, ANGLE_OFFSET, SCALE, FREQUENCY_BIAS, PHASE_ORDER)

STEP = "step"  # a level changed by `size` between `start_us` and `end_us`
PAUSE = "pause"  # the last level before a long silence
RESUME = "resume"  # the first level after one
STRAY = "stray"  # the trace of a PMU that does not follow the others
REFERENCE = "reference"  # the trace of the others
TRACES = (STRAY, REFERENCE)

# Details of a drift, a shift and a step.
SAWTOOTH = "sawtooth"  # it snaps back every second
WANDER = "wander"  # it leaves its level for some seconds, and returns
FAR = "far"  # it was matched beyond the Block
JOINS = "joins"  # it brings the PMU from a level of its own to that of another

MIN_LASTING_S = 15  # swings, inrush and reclosing are over sooner


@dataclass(frozen=True)
class Evidence:
    """A part of a fault, if `kind` is among `FAULT_KINDS`, or an observation. Times are half-open."""

    pmu_id: str
    kind: str
    start_us: int
    end_us: int
    size: float | None = None  # in the fault's unit, but a magnitude's step or level is a natural logarithm
    confidence: float = 0.0  # a step has none if the grid may have made it
    channel: str = ""
    detail: str = ""
    offset_deg: float | None = None  # a drift's error at the start; None if it goes on from the part before
    peers: tuple[str, ...] = ()
    values: tuple[float, ...] = ()  # a trace in degrees a second, or the angle to each of `peers`

    @property
    def seconds(self) -> float:
        return (self.end_us - self.start_us) / MICROS

    def within(self, start_us: int, end_us: int) -> Self | None:
        """The share of the Block between these times: a part of a fault is cut, an observation is in or out.

        A shift is kept whole, because the Block beside may see too little of it.
        """
        if self.kind in TRACES or (self.kind == TIME_SHIFT and self.start_us < end_us and start_us < self.end_us):
            return self
        if self.kind not in FAULT_KINDS:
            return self if start_us <= self.end_us - (self.kind == PAUSE) < end_us else None
        part = replace(self, start_us=max(self.start_us, start_us), end_us=min(self.end_us, end_us))
        if self.offset_deg is not None and self.size:
            part = replace(part, offset_deg=self.offset_deg + self.size * (part.start_us - self.start_us) / MICROS)
        return part if part.seconds > 0 else None


def confidence_of(size: float, scatter: float) -> float:
    """From 0.5 to 1: how far a deviation stands out of the scatter that it leaves unexplained."""
    return float(max(0.5, abs(size) / (abs(size) + scatter)))
