"""Lasting faults of single devices, planted before the frames meet their other damage."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass

import numpy as np

from pmuclean.devices.evidence import (
    ANGLE_OFFSET,
    CLOCK_DRIFT,
    FAULT_KINDS,
    FREQUENCY_BIAS,
    PHASE_ORDER,
    SCALE,
    TIME_SHIFT,
)
from pmuclean.errors import PmucleanError
from pmuclean.frames.arrays import Floats, Mask
from pmuclean.frames.channels import CHANNELS, MAIN_CHANNELS
from pmuclean.frames.phasors import to_complex, wrap

SAWTOOTH = "sawtooth"  # a clock drift that snaps back every second
KINDS = (*FAULT_KINDS, SAWTOOTH)

_USUAL_SIZES = {TIME_SHIFT: 1, CLOCK_DRIFT: 0.5, SAWTOOTH: 1, ANGLE_OFFSET: 30, SCALE: 3**0.5, FREQUENCY_BIAS: 0.015}
_ANGLES = [MAIN_CHANNELS.index(name) for name in ("v_ang", "i_ang")]
_UNBALANCE = 0.008  # negative over positive sequence


@dataclass(frozen=True)
class DeviceFault:
    kind: str
    pmu: int
    start_s: float  # since the start of the archive
    end_s: float
    size: float | None  # as in `device_faults`

    def during(self, seconds: Floats) -> Mask:
        return (seconds >= self.start_s) & (seconds < self.end_s)


def parse_fault(text: str, n_pmus: int, duration_s: float) -> DeviceFault:
    """From KIND:PMU:START_S:END_S:SIZE, of which the last parts may be left out. PMUs count from 1."""
    kind, *words = text.split(":")
    if kind not in KINDS:
        raise PmucleanError(f"--fault {text}: there is no such kind. Choose from {', '.join(KINDS)}.")
    usual = [1, duration_s / 3, 2 * duration_s / 3, _USUAL_SIZES.get(kind, 0)]
    try:
        pmu, start_s, end_s, size = numbers = [*map(float, words), *usual[len(words) :]]
    except ValueError:
        raise PmucleanError(f"--fault {text}: cannot be read. Write it as KIND:PMU:START_S:END_S:SIZE.") from None
    if not np.isfinite(numbers).all() or pmu not in range(1, n_pmus + 1) or not 0 <= start_s < min(end_s, duration_s):
        raise PmucleanError(
            f"--fault {text}: lies outside the archive. Choose a PMU from 1 to {n_pmus}, "
            f"and a start from 0 to {duration_s:g} s that is before the end."
        )
    return DeviceFault(kind, int(pmu) - 1, start_s, min(end_s, duration_s), None if kind == PHASE_ORDER else size)


def plant(values: Floats, seconds: Floats, faults: Iterable[DeviceFault], grid_at: Callable[[Floats], Floats]) -> None:
    """Change (frame, pmu, channel) values of `MAIN_CHANNELS`. `grid_at` gives those of any other time."""
    for fault in faults:
        if fault.size is None or not (frames := fault.during(seconds)).any():
            continue
        own, age_s = values[frames, fault.pmu], seconds[frames, None] - fault.start_s
        if fault.kind == TIME_SHIFT:
            own = grid_at(seconds[frames] - fault.size)[:, fault.pmu]
        elif fault.kind == SCALE:
            own[:, MAIN_CHANNELS.index("v_mag")] *= fault.size
        elif fault.kind == FREQUENCY_BIAS:
            own[:, MAIN_CHANNELS.index("freq")] += fault.size
        else:
            factor = {ANGLE_OFFSET: np.ones(1), CLOCK_DRIFT: age_s, SAWTOOTH: np.round(age_s, 6) % 1}[fault.kind]
            own[:, _ANGLES] = wrap(own[:, _ANGLES] + fault.size * factor)
        values[frames, fault.pmu] = own


def with_phases(values: Floats, seconds: Floats, faults: Iterable[DeviceFault] = ()) -> Floats:
    """Values of `MAIN_CHANNELS` as those of all `CHANNELS`, with voltages B and C swapped in a fault of phase order."""
    columns = dict(zip(MAIN_CHANNELS, np.moveaxis(values, 2, 0).copy(), strict=True))
    turns = np.exp(-2j * np.pi / 3 * np.arange(3))
    for kind in "vi":
        phases = to_complex(columns[f"{kind}_mag"], columns[f"{kind}_ang"])[..., None] * (turns + _UNBALANCE / turns)
        for fault in faults:
            if fault.kind == PHASE_ORDER and kind == "v":
                at = fault.during(seconds), fault.pmu
                phases[at] = phases[at][:, [0, 2, 1]]
                columns["v_mag"][at] *= _UNBALANCE  # the device now takes the negative sequence for the positive
        for name, phase in zip("abc", np.moveaxis(phases, 2, 0), strict=True):
            columns |= {f"{kind}_mag_{name}": np.abs(phase), f"{kind}_ang_{name}": np.angle(phase, deg=True)}
    return np.stack([columns[name] for name in CHANNELS], axis=2)
