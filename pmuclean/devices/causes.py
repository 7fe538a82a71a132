"""What to tell the technician."""

import math

from pmuclean.devices.evidence import ANGLE_OFFSET, CLOCK_DRIFT, FREQUENCY_BIAS, SAWTOOTH, SCALE, TIME_SHIFT, WANDER
from pmuclean.devices.faults import Fault
from pmuclean.devices.phases import REVERSED

_NEAR = 0.03  # a size this close to a telling one, as a share of it, is that one
_GPS_AHEAD_S, _TAI_AHEAD_S = 18, 37  # of UTC, since 2017


def describe(fault: Fault) -> tuple[str, str]:
    """What is wrong, and the likely cause."""
    size, first = fault.size or 0.0, fault.parts[0]
    if fault.kind == TIME_SHIFT:
        return f"Frames are stamped {abs(size):.4g} s {'late' if size > 0 else 'early'}", _shift(size)
    if fault.kind == CLOCK_DRIFT:
        turn = f"All angles turn by {size:+.2g}° a second"
        if first.detail == SAWTOOTH:
            return f"{turn}, and snap back every second", "The sampling clock is reset by each pulse, but not steered."
        if first.detail == WANDER:
            return f"{turn}, and return", "The clock lost its lock for a moment. Check the antenna and the time signal."
        return turn, "The clock has lost its satellites. Check the antenna, its cable and the time signal."
    if fault.kind == ANGLE_OFFSET:
        return f"All angles are turned by {size:+.1f}°", _offset(abs(size))
    if fault.kind == SCALE:
        return f"{' and '.join(channels(fault))} × {size:.4g}", _ratio(max(size, 1 / size))
    if fault.kind == FREQUENCY_BIAS:
        return f"Frequency is {1000 * size:+.1f} mHz off", "The oscillator, or a setting of the frequency estimator."
    phases, how = first.detail.split()
    inputs = " and ".join(dict.fromkeys({"v": "voltage", "i": "current"}[part.channel] for part in fault.parts))
    if how == REVERSED:
        return f"Phase {phases.upper()} of the {inputs} is reversed", "A transformer is wired with the wrong polarity."
    return f"Phases {' and '.join(phases.upper())} of the {inputs} are swapped", "Two leads are on each other's inputs."


def channels(fault: Fault) -> list[str]:
    """The channels that show the fault best."""
    if fault.kind == SCALE:
        return list(dict.fromkeys(part.channel for part in fault.parts))
    if fault.kind in (TIME_SHIFT, FREQUENCY_BIAS):
        return ["freq"]
    if fault.kind in (CLOCK_DRIFT, ANGLE_OFFSET):
        return ["v_ang"]
    return [f"{fault.parts[0].channel}_ang_{phase}" for phase in "abc"]


def _shift(late_s: float) -> str:
    if round(late_s) in (_GPS_AHEAD_S, _TAI_AHEAD_S):
        return "The clock gives GPS time or TAI, not UTC."
    if abs(abs(late_s) - 1) < _NEAR:
        return "A leap second was missed, or the time code is paired with the wrong pulse."
    if abs(late_s) > 60 and abs(late_s) % 900 == 0:
        return "The clock is set to a time zone, or to summer time."
    return "The clock is set wrongly, or frames are stamped on arrival. Check the time source and the concentrator."


def _offset(degrees: float) -> str:
    for telling, cause in (
        (30, "A wye input is set up as delta, or the reverse."),
        (120, "The three phases are rolled by one input."),
        (180, "The polarity of all inputs is reversed."),
    ):
        if abs(degrees - telling) < 2:
            return cause
    return "The clock has jumped by a part of a cycle, or a phase compensation was changed."


def _ratio(factor: float) -> str:
    if math.isclose(factor, math.sqrt(3), rel_tol=_NEAR):
        return "Line-to-line and line-to-neutral values are mixed up."
    if math.isclose(factor, 1000, rel_tol=_NEAR):
        return "The unit was changed, as from kV to V."
    return "A transformer's ratio is set wrongly, or its tap was moved. A step of a current may also be switching."
