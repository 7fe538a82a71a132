"""Offsets and wrong ratios, which look like good data: each lasts from a step to the step that undoes it."""

from collections.abc import Iterator
from dataclasses import dataclass, field, replace

import numpy as np

from pmuclean.devices.evidence import ANGLE_OFFSET, JOINS, PAUSE, RESUME, SCALE, STEP, Evidence
from pmuclean.devices.steps import LEAST_STEP
from pmuclean.devices.witnesses import difference, typical
from pmuclean.frames.channels import is_angle, quantity
from pmuclean.frames.clock import DAY_S, MICROS

_LEAST_S = 5  # a shorter one is a run of bad values
_UNDONE_SHARE = 0.3  # a step undoes another if it leaves less than this of it
_LARGEST = {"v_ang": 30.0, "v_mag": 0.3, "i_mag": 0.5}  # or of this, if it was larger
_LONE = 0.8  # on the confidence of a step that was never undone: either side of it may be the wrong one
_PENDING_US = DAY_S * MICROS  # how long a step that the grid may have made can still prove to be the device's
_ACROSS_SILENCE = 0.7  # the confidence in a step that nobody saw
_LEAST_UNSEEN = {"v_ang": 25.0, "v_mag": 0.3}  # the grid changes less than this between one day and another
_WIRING_DEG, _WIRING_SLACK_DEG = 30.0, 5.0  # wiring turns an angle by multiples of 30°


@dataclass
class _Ledger:
    """One channel of one PMU, read in the order of time."""

    channel: str
    since_us: int  # from when on the level has been followed
    opened: Evidence | None = None  # the step since which it is wrong; its size is the whole error
    pending: list[Evidence] = field(default_factory=list)

    def undoes(self, step: Evidence, other: Evidence) -> bool:
        left = difference(self.channel, np.array(step.size), -np.array(other.size))
        return bool(abs(left) < _UNDONE_SHARE * min(abs(other.size or 0), _LARGEST[quantity(self.channel)]))

    def enter(self, step: Evidence) -> Iterator[Evidence]:
        if opened := self.opened:
            if self.undoes(step, opened):
                yield _fault(opened, step.start_us, max(opened.confidence, step.confidence))
                self.opened, self.since_us = None, step.end_us
            elif step.confidence:
                yield _fault(opened, step.start_us, opened.confidence)
                total = difference(self.channel, np.array(step.size), -np.array(opened.size))
                self.opened = replace(step, size=float(total), detail="")
            return
        undone = [one for one in self.pending if step.end_us - one.end_us < _PENDING_US and self.undoes(step, one)]
        if undone:
            self.pending.remove(undone[-1])
            if step.confidence:
                yield _fault(replace(undone[-1], size=-(step.size or 0)), step.start_us, step.confidence)
                self.since_us = step.end_us
        elif step.confidence:
            self.opened = step
        else:
            self.pending = [*(one for one in self.pending if step.end_us - one.end_us < _PENDING_US), step]

    def close(self, end_us: int) -> Iterator[Evidence]:
        """The level can be followed no further."""
        if (step := self.opened) and step.detail == JOINS:  # a repair, then, of a fault that was there before
            mended = replace(step, end_us=self.since_us, size=-(step.size or 0))
            yield _fault(mended, step.start_us, _LONE * step.confidence)
        elif step:
            yield _fault(step, end_us, _LONE * step.confidence)
        self.opened, self.pending = None, []


def _fault(step: Evidence, end_us: int, confidence: float) -> Evidence:
    kind, size = (ANGLE_OFFSET, step.size) if is_angle(step.channel) else (SCALE, float(np.exp(step.size or 0)))
    return Evidence(step.pmu_id, kind, step.end_us, end_us, size, confidence, step.channel)


def level_faults(observations: list[Evidence]) -> Iterator[Evidence]:
    """The offsets and wrong ratios of one PMU, from its steps, pauses and resumptions."""
    ordered = sorted(observations, key=lambda one: (one.end_us, one.kind, one.channel))
    levels = {(one.kind, one.end_us, one.channel): one for one in ordered if one.kind != STEP}
    for channel in sorted({one.channel for one in ordered} - {""}):
        ledger, paused_us, faults = _Ledger(channel, ordered[0].start_us), None, list[Evidence]()
        for one in ordered:
            if one.kind == STEP and one.channel == channel:
                faults += ledger.enter(one)
            elif one.kind == PAUSE and not one.channel:
                paused_us = one.end_us
            elif one.kind == RESUME and not one.channel and paused_us is not None:
                step = _across(levels.get((PAUSE, paused_us, channel)), levels.get((RESUME, one.end_us, channel)))
                if step is None:
                    faults += ledger.close(paused_us)
                    ledger.since_us = one.end_us
                elif abs(step.size or 0) >= LEAST_STEP[quantity(channel)]:
                    faults += ledger.enter(step)
                paused_us = None
        faults += ledger.close(ordered[-1].end_us)
        yield from (fault for fault in faults if fault.seconds >= _LEAST_S)


def _across(pause: Evidence | None, resume: Evidence | None) -> Evidence | None:
    """The step across a silence, which is when devices are rewired; None if the levels cannot be compared."""
    if not pause or not resume:
        return None
    if is_angle(pause.channel):
        before = dict(zip(pause.peers, pause.values, strict=True))
        pairs = [(now, before[peer]) for peer, now in zip(resume.peers, resume.values, strict=True) if peer in before]
        if len(pairs) < 2:
            return None
        changes = difference(pause.channel, *np.array(pairs).T)
        size = float(difference(pause.channel, typical(pause.channel, changes), np.zeros(())))
        agreed = np.mean(np.abs(difference(pause.channel, changes, np.array(size))) < _WIRING_SLACK_DEG) > 0.75
        plain = agreed and abs(size - _WIRING_DEG * round(size / _WIRING_DEG)) < _WIRING_SLACK_DEG
    else:
        size, plain = (resume.size or 0) - (pause.size or 0), True
    sure = _ACROSS_SILENCE if plain and abs(size) >= _LEAST_UNSEEN[quantity(pause.channel)] else 0.0
    return Evidence(pause.pmu_id, STEP, pause.end_us, resume.end_us, size, sure, pause.channel)
