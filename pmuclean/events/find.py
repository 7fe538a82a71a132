"""Find the events of a Block, and say of what kind each is."""

from dataclasses import dataclass

import numpy as np

from pmuclean.events.dating import date_step
from pmuclean.events.oscillations import find_oscillations
from pmuclean.events.shifts import find_shifts
from pmuclean.events.signals import frequencies, system_frequency, tensor_channels, voltages
from pmuclean.events.steps import Step, find_steps
from pmuclean.events.tensor import FREQUENCY, OSCILLATION, VOLTAGE
from pmuclean.frames.arrays import Floats, Mask
from pmuclean.frames.block import Block
from pmuclean.frames.clock import frame_time_us
from pmuclean.frames.medians import median
from pmuclean.settings.window import WindowSettings

MARGIN_S = 90  # what the search needs on either side of an onset

_APART_S = 3.0  # onsets closer than this are one event
_FAULT_PU = 0.2  # so deep a step is a voltage event, whatever frequency does afterwards
_LEAST_SWING_HZ, _LEAST_SWING_PU = 0.001, 0.001
_FAINT_SHARE = 0.05  # of the thresholds: a change that counts only where the log has an entry near it


@dataclass(frozen=True, order=True)
class Onset:
    time_us: int
    kind: str
    pmu_id: str  # the PMU that saw it best
    faint: bool = False  # below the thresholds, though well above the noise
    oscillation_hz: float | None = None


def holds_shift(block: Block, settings: WindowSettings, measured: Mask) -> bool:
    """Whether there is a frequency event, margins included. Without a log, only its onset needs the currents."""
    return bool(_knees(system_frequency(frequencies(_without_fills(block, measured))), block.fps, settings))


def find_onsets(cleaned: Block, settings: WindowSettings, measured: Mask | None = None) -> list[Onset]:
    """The onsets in the Block's core, in the order of time. Faint ones are looked for only if there is a log.

    `measured` is False for fills. A fill knows what came after its gap and would date an event early, so only the
    spectra, which need every frame, read them.
    """
    block = cleaned if measured is None else _without_fills(cleaned, measured)
    fps, volts, freq = block.fps, voltages(block), frequencies(block)
    system_hz = system_frequency(freq)
    steps = _steps(volts, fps, settings.min_voltage_change_pu)
    faint_steps = _faint_steps(block, volts, settings.min_voltage_change_pu * _FAINT_SHARE) if settings.log else []
    found: dict[int, Onset] = {}

    def claim(frame: int, kind: str, pmu: int, faint: bool = False, hz: float | None = None) -> None:
        """Kinds are claimed in the order of their precedence, so the first claim on an instant wins."""
        if all(abs(frame - taken) > _APART_S * fps for taken in found):
            found[frame] = Onset(frame_time_us(block.first_frame + frame, fps), kind, block.pmu_ids[pmu], faint, hz)

    def claim_shifts(faint: bool) -> None:
        for knee in _knees(system_hz, fps, settings, faint):
            frame = date_step(block, knee)
            claim(frame, FREQUENCY, _first_to_move(freq, frame, fps), faint)

    for step in steps:
        if step.size >= _FAULT_PU:
            claim(step.frame, VOLTAGE, step.series)
    claim_shifts(faint=False)
    for step in steps:
        claim(step.frame, VOLTAGE, step.series)
    swings = np.hstack([frequencies(cleaned) / _LEAST_SWING_HZ, median(voltages(cleaned), 2) / _LEAST_SWING_PU])
    for oscillation in find_oscillations(swings, fps, least=1.0):
        claim(oscillation.frame, OSCILLATION, oscillation.series % len(block.pmu_ids), hz=oscillation.hz)
    if settings.log:
        for step in faint_steps:
            claim(step.frame, VOLTAGE, step.series, faint=True)
        claim_shifts(faint=True)
    return sorted(onset for frame, onset in found.items() if block.core.start <= frame < block.core.stop)


def _without_fills(block: Block, measured: Mask) -> Block:
    return block.with_values(np.where(measured, block.values, np.nan))


def _knees(system_hz: Floats, fps: int, settings: WindowSettings, faint: bool = False) -> list[int]:
    least_hz = settings.min_frequency_change_hz
    return find_shifts(system_hz, fps, least_hz * (_FAINT_SHARE if faint else 1), 2 * least_hz, vouched=faint)


def _steps(signals: Floats, fps: int, least: float) -> list[Step]:
    """The steps of (frame, pmu, channel) signals, each with its PMU as its series."""
    steps = find_steps(signals.reshape(len(signals), -1), fps, least)
    return [step._replace(series=step.series // signals.shape[2]) for step in steps]


def _faint_steps(block: Block, volts: Floats, least: float) -> list[Step]:
    """A tripped line may hardly move any voltage, but it moves the flows."""
    flows = tensor_channels(block)[:, :, :2]
    usual = median(np.hypot(flows[:, :, :1], flows[:, :, 1:]), axis=0)
    return _steps(np.concatenate([volts, flows / np.where(usual > 0, usual, np.nan)], axis=2), block.fps, least)


def _first_to_move(freq: Floats, frame: int, fps: int) -> int:
    moved = median(freq[frame : frame + fps // 2 + 1], 0) - median(freq[max(0, frame - fps) : frame + 1], 0)
    return int(np.nan_to_num(np.abs(moved)).argmax())
