"""Join the evidence of all Blocks into faults. The result does not depend on the order in which it was found."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass, replace
from itertools import groupby, pairwise

import numpy as np

from pmuclean.devices.evidence import (
    CLOCK_DRIFT,
    FAR,
    FAULT_KINDS,
    PAUSE,
    PHASE_ORDER,
    RESUME,
    SCALE,
    STEP,
    TIME_SHIFT,
    TRACES,
    WANDER,
    Evidence,
)
from pmuclean.devices.ledger import level_faults
from pmuclean.devices.phases import SWAPPED
from pmuclean.frames.clock import MICROS
from pmuclean.frames.spans import BLOCK_S, STRETCH_S, Spans

# A fault that is unseen for longer, while its PMU reports, has ended: by how many of the two edges are those of Blocks,
# and so no observed end or start. An event or a calm can hide a fault in whole Blocks.
_BREAK_S = (15, BLOCK_S + 60, 3600)
_SAME_SIZE = 0.35  # parts of one fault agree in size to within this share
_EDGE_US = 3 * MICROS  # a step this near to the edge of a fault is that edge
_FAR_EDGE_US = 20 * MICROS  # two parts of a grid's frequency can look alike for this long


@dataclass(frozen=True)
class Fault:
    parts: tuple[Evidence, ...]  # in the order of time; of one PMU and kind
    ongoing: bool = False  # it lasted to the PMU's latest frame

    @property
    def pmu_id(self) -> str:
        return self.parts[0].pmu_id

    @property
    def kind(self) -> str:
        return self.parts[0].kind

    @property
    def start_us(self) -> int:
        return self.parts[0].start_us

    @property
    def end_us(self) -> int:
        return max(part.end_us for part in self.parts)

    @property
    def size(self) -> float | None:
        """The median over its time; of several channels with a wrong ratio, the worst."""
        if self.kind == PHASE_ORDER:
            return None
        sizes = np.array([part.size for part in self.parts], float)
        if self.kind == SCALE:
            return float(sizes[np.abs(np.log(sizes)).argmax()])
        return float(np.quantile(sizes, 0.5, method="inverted_cdf", weights=[part.seconds for part in self.parts]))

    @property
    def confidence(self) -> float:
        return float(np.average([part.confidence for part in self.parts], weights=[p.seconds for p in self.parts]))


def find_faults(evidence: Iterable[Evidence]) -> list[Fault]:
    """By start and PMU."""
    ordered = sorted((one for one in evidence if one.kind not in TRACES), key=_order)
    faults = [fault for _, own in groupby(ordered, key=lambda one: one.pmu_id) for fault in _of_pmu(list(own))]
    return sorted(faults, key=lambda fault: (fault.start_us, fault.pmu_id, fault.kind))


def _order(one: Evidence) -> tuple[str, int, int, str, str, str, float, float]:
    return one.pmu_id, one.start_us, one.end_us, one.kind, one.channel, one.detail, one.size or 0, one.confidence


def _of_pmu(evidence: list[Evidence]) -> Iterator[Fault]:
    marks = [one for one in evidence if one.kind in (PAUSE, RESUME)]
    steps = [one for one in evidence if one.kind == STEP]
    edges = [mark for mark in marks if not mark.channel]
    silent = Spans(
        (pause.end_us // MICROS, resume.end_us // MICROS) for pause, resume in pairwise(edges) if pause.kind == PAUSE
    )
    parts = [one for one in evidence if one.kind in FAULT_KINDS]
    # A wrong clock imitates every lesser fault, so those count only outside of it.
    faults: list[Fault] = []
    for rank in range(4):
        taken = _time_of(fault for fault in faults if fault.kind != PHASE_ORDER)
        taken = taken.widened(_EDGE_US // MICROS * (rank == 3))  # the snap that ends a drift can pass for a slip
        own = [one for one in parts if _rank(one) == rank and (_time_of([one]) & taken).seconds <= one.seconds / 2]
        faults += _joined(own, silent)
    faults = [_on_steps(fault, steps) if fault.parts[0].detail == FAR else fault for fault in faults]

    upsetting = [fault for fault in faults if fault.kind in (TIME_SHIFT, CLOCK_DRIFT, PHASE_ORDER)]
    levels = [one for one in (*marks, *steps) if not any(_explains(fault, one) for fault in upsetting)]
    faults += _joined_channels(sorted(level_faults(levels), key=_order) if levels else [])
    last_us = edges[-1].end_us if edges else 0
    return (replace(fault, ongoing=fault.end_us > last_us - _EDGE_US) for fault in faults)


def _rank(part: Evidence) -> int:
    if part.kind == TIME_SHIFT:
        return 0 if part.detail == FAR else 1
    return 3 if part.detail == WANDER else 2


def _time_of(things: Iterable[Fault | Evidence]) -> Spans:
    return Spans((one.start_us // MICROS, -(-one.end_us // MICROS)) for one in things)


def _explains(fault: Fault, one: Evidence) -> bool:
    """Whether a step or a level is the work of this fault. A clock leaves magnitudes as they are."""
    inside = fault.start_us - _EDGE_US <= one.end_us and one.start_us <= fault.end_us + _EDGE_US
    return inside and bool(one.channel) and (one.channel == "v_ang" or fault.kind == PHASE_ORDER)


def _joined(parts: list[Evidence], silent: Spans) -> Iterator[Fault]:
    chains: dict[str, list[list[Evidence]]] = {}
    for part in parts:
        own = chains.setdefault(part.kind, [])
        if own and _continues(own[-1], part, silent):
            own[-1].append(part)
        else:
            own.append([part])
    return (Fault(tuple(chain)) for own in chains.values() for chain in own)


def _continues(chain: list[Evidence], part: Evidence, silent: Spans) -> bool:
    last = max(chain[-2:], key=lambda one: one.end_us)  # voltages and currents can be miswired at once
    if part.start_us <= last.end_us and part.kind == PHASE_ORDER:
        return True
    unseen_s = (Spans([(last.end_us // MICROS, part.start_us // MICROS)]) - silent).seconds
    if WANDER in (last.detail, part.detail):
        return last.detail == part.detail and part.start_us <= last.end_us
    margin_us = STRETCH_S * MICROS if part.kind == TIME_SHIFT else 0
    n_cut = sum(_on_border(time_us) for time_us in (last.end_us - margin_us, part.start_us + margin_us))
    if unseen_s > _BREAK_S[n_cut]:
        return False
    if part.size is None or last.size is None:
        return part.detail == last.detail or (part.detail.endswith(SWAPPED) and last.detail.endswith(SWAPPED))
    slack = min(_SAME_SIZE * abs(last.size), 0.5) if part.kind == TIME_SHIFT else _SAME_SIZE * abs(last.size)
    return part.detail == last.detail and abs(part.size - last.size) <= slack


def _on_border(time_us: int) -> bool:
    return (time_us + MICROS) % (BLOCK_S * MICROS) <= 2 * MICROS


def _on_steps(fault: Fault, steps: list[Evidence]) -> Fault:
    """Traces place an edge to some seconds. The largest jump of the angle there places it to the frame."""
    start_us, end_us = fault.start_us, fault.end_us
    for step in sorted((step for step in steps if step.channel == "v_ang"), key=lambda step: abs(step.size or 0)):
        if -_FAR_EDGE_US <= step.end_us - fault.start_us <= _EDGE_US:
            start_us = step.end_us
        elif -_EDGE_US <= step.start_us - fault.end_us <= _FAR_EDGE_US:
            end_us = step.start_us
    return Fault(
        (replace(fault.parts[0], start_us=start_us, end_us=end_us, size=fault.size, confidence=fault.confidence),)
    )


def _joined_channels(parts: list[Evidence]) -> Iterator[Fault]:
    """One wrong ratio shows in several channels: the phases, and their positive sequence."""
    chains: list[list[Evidence]] = []
    for part in parts:
        first = chains[-1][0] if chains else None
        if first and first.kind == part.kind == SCALE and part.start_us - first.start_us <= _EDGE_US:
            chains[-1].append(part)
        else:
            chains.append([part])
    return (Fault(tuple(chain)) for chain in chains)
