"""Undo a fault in the values."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass, replace

import numpy as np

from pmuclean.devices.evidence import (
    CLOCK_DRIFT,
    FREQUENCY_BIAS,
    PHASE_ORDER,
    SAWTOOTH,
    SCALE,
    TIME_SHIFT,
    WANDER,
)
from pmuclean.devices.faults import Fault
from pmuclean.devices.phases import REVERSED
from pmuclean.frames.arrays import Floats, Ints, Mask
from pmuclean.frames.channels import is_angle
from pmuclean.frames.clock import MICROS
from pmuclean.frames.phasors import to_complex, wrap
from pmuclean.frames.spans import Spans

_ROUNDING_US = 2000  # a stamp that was cut to milliseconds lies this little before its frame


@dataclass(frozen=True, order=True)
class Correction:
    """One formula for one PMU's frames whose stamps lie in a half-open time."""

    pmu_id: str
    kind: str
    start_us: int
    end_us: int
    size: float
    channel: str = ""
    detail: str = ""
    offset_deg: float = 0.0  # a drift's error at the start

    @property
    def late_us(self) -> int:
        return round(self.size * MICROS) if self.kind == TIME_SHIFT else 0

    @property
    def stamped(self) -> Spans:
        return Spans([((self.start_us - _ROUNDING_US) // MICROS, -(-self.end_us // MICROS))])

    def covers(self, times_us: Ints) -> Mask:
        return (times_us >= self.start_us - _ROUNDING_US) & (times_us < self.end_us - _ROUNDING_US)

    def moved(self, spans: Spans) -> Spans:
        """Where those of its frames that are stamped in these spans belong."""
        late_s = self.late_us / MICROS
        return Spans((np.floor(start - late_s), np.ceil(stop - late_s)) for start, stop in spans & self.stamped)

    def touches(self, channel: str) -> bool:
        if self.kind == PHASE_ORDER:
            return channel[0] == self.channel and (channel[-2] != "_" or channel[-1] in self.detail.split()[0])
        if self.kind in (SCALE, FREQUENCY_BIAS):
            return channel == self.channel
        return self.kind == TIME_SHIFT or is_angle(channel)


def corrections(faults: Iterable[Fault]) -> tuple[Correction, ...]:
    """A wander follows no formula, so it gets none."""
    return tuple(sorted(one for fault in faults if fault.parts[0].detail != WANDER for one in _corrections(fault)))


def destinations(corrections: Iterable[Correction], spans: Spans) -> Spans:
    """Where the shifted frames that are stamped in these spans belong."""
    return Spans(span for one in corrections if one.late_us for span in one.moved(spans))


def origins(corrections: Iterable[Correction], spans: Spans) -> Spans:
    """Where the shifted frames that belong in these spans are stamped."""
    return Spans(
        span
        for one in corrections
        if (late_s := one.late_us / MICROS)
        for span in one.stamped & Spans((np.floor(start + late_s), np.ceil(stop + late_s)) for start, stop in spans)
    )


def _corrections(fault: Fault) -> Iterator[Correction]:
    if fault.kind == TIME_SHIFT:  # one size for all of it, or frames would be lost and doubled where parts meet
        yield Correction(fault.pmu_id, fault.kind, fault.start_us, fault.end_us, fault.size or 0)
        return
    last: dict[str, Correction] = {}
    for part in fault.parts:
        one = Correction(part.pmu_id, part.kind, part.start_us, part.end_us, part.size or 0, part.channel, part.detail)
        before = last.get(part.channel)
        if part.offset_deg is not None:
            one = replace(one, offset_deg=part.offset_deg)
        elif before and part.kind == CLOCK_DRIFT:
            one = replace(one, offset_deg=before.offset_deg + before.size * (one.start_us - before.start_us) / MICROS)
        elif before and part.kind == PHASE_ORDER and before.detail.split()[1] == part.detail.split()[1] != REVERSED:
            one = replace(one, detail=before.detail)  # the first part saw the step, which tells best what is swapped
        if before:
            yield replace(before, end_us=one.start_us)
        last[part.channel] = one
    yield from last.values()


def changed(old: Iterable[Correction], new: Iterable[Correction]) -> Spans:
    """The time whose values differ between two sets of corrections."""
    sides: dict[Correction, tuple[set[Correction], set[Correction]]] = {}
    for side, listed in enumerate((old, new)):
        for one in listed:
            formula = replace(one, end_us=0, start_us=one.start_us if one.kind == CLOCK_DRIFT else 0)
            sides.setdefault(formula, (set(), set()))[side].add(one)
    spans = []
    for was, now in sides.values():
        # In and out of exactly one side: between every other pair of edges.
        edges = sorted(time_us for one in was ^ now for time_us in (one.start_us, one.end_us))
        for start_us, end_us in zip(edges[::2], edges[1::2], strict=True):
            if start_us < end_us:
                part = replace(next(iter(was | now)), start_us=start_us, end_us=end_us)
                spans += [*part.stamped, *part.moved(part.stamped)]
    return Spans(spans)


def corrected(correction: Correction, values: Floats, channels: tuple[str, ...], times_us: Ints) -> Floats:
    """(channel, frame) values without the fault, and their angles within ±180°. The caller moves shifted frames."""
    if correction.kind == PHASE_ORDER:
        return _rewired(correction, values, channels)
    rows = [row for row, name in enumerate(channels) if correction.touches(name)]
    own = right = values[rows]
    with np.errstate(invalid="ignore"):
        if correction.kind == SCALE:
            right = own / correction.size
        elif correction.kind == FREQUENCY_BIAS:
            right = own - correction.size
        elif correction.kind != TIME_SHIFT:
            right = wrap(own - _angle_error_deg(correction, times_us))
    values = values.copy()
    values[rows] = np.where((own == 0) | np.isinf(own), own, right)  # no measurements; the detector must still see them
    return values


def _angle_error_deg(correction: Correction, times_us: Ints) -> Floats | float:
    if correction.kind != CLOCK_DRIFT:
        return correction.size
    seconds = correction.offset_deg / correction.size + (times_us - correction.start_us) / MICROS
    if correction.detail == SAWTOOTH:
        seconds = seconds - np.floor(seconds + _ROUNDING_US / MICROS)
    return correction.size * seconds


def _rewired(correction: Correction, values: Floats, channels: tuple[str, ...]) -> Floats:
    kind, row = correction.channel, {name: number for number, name in enumerate(channels)}
    if not {f"{kind}_{part}_{phase}" for part in ("mag", "ang") for phase in "abc"} <= set(row):
        return values
    values, (phases, how) = values.copy(), correction.detail.split()
    sizes, angles = ([row[f"{kind}_{part}_{phase}"] for phase in "abc"] for part in ("mag", "ang"))
    wrong = ["abc".index(phase) for phase in phases]
    with np.errstate(invalid="ignore", over="ignore"):
        if how == REVERSED:
            values[angles[wrong[0]]] = wrap(values[angles[wrong[0]]] + 180)
        else:
            for rows in (np.take(sizes, wrong), np.take(angles, wrong)):
                values[rows] = values[rows[::-1]]
        if f"{kind}_mag" in row and f"{kind}_ang" in row:
            (a, b, c), turn = to_complex(values[sizes], values[angles]), np.exp(2j * np.pi / 3)
            forward, backward = (a + turn * b + turn**2 * c) / 3, (a + turn**2 * b + turn * c) / 3
            sequence = np.where(np.abs(backward) > np.abs(forward), backward, forward)  # as the grid turns
            values[row[f"{kind}_mag"]], values[row[f"{kind}_ang"]] = np.abs(sequence), np.angle(sequence, deg=True)
    return values
