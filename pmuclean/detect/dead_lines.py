"""Dead lines, told from a device that sends zeros in place of a measurement.

The magnitudes of a dead line are true, and are kept. Its angles and its frequency are no measurement.
"""

import warnings
from functools import cached_property

import numpy as np

from pmuclean.detect.impossible import ZERO, off_nominal
from pmuclean.detect.levels import EDGE
from pmuclean.frames.arrays import Floats, Ints, Mask, runs
from pmuclean.frames.block import Block
from pmuclean.frames.channels import is_magnitude, quantity

_DEAD = 0.04  # of the live level; PMUs stop measuring the angle at about 0.05
_LONGEST_FAULT_S = 0.25  # a voltage that is down for longer is switched off, and no longer short-circuited
_CHANGED = 2.0  # a magnitude that is this many times smaller or larger than before is no longer the same flow
_COLLAPSING = 0.7  # of the voltage before; a PMU's filter shows a true collapse in a frame or more on the way down
_NOISY = 0.2  # a magnitude whose steps are this share of itself is the noise on a dead input
_STEP = 10  # usual changes; a peer that moves by more has felt a switching
_USUAL = 0.75  # the quantile of changes that counts as usual: the median of a rounded series may be zero


class DeadLines:
    """Judges the zero and near-zero voltages of a (pmu, channel, frame) array. `clamps` are (pmu, frame)."""

    def __init__(self, series: Floats, clamps: Mask, block: Block) -> None:
        self._series, self._clamps, self._block, self._channels = series, clamps, block, block.channels
        self._voltages = [row for row, name in enumerate(block.channels) if quantity(name) == "v_mag"]
        self._long = max(EDGE, int(_LONGEST_FAULT_S * block.fps))  # frames

    def judge(self, pmu: int) -> tuple[Mask, Mask]:
        """One PMU's false zeros, and its values that have no signal. Both are (channel, frame)."""
        values = self._series[pmu]
        zero = np.abs(values) < ZERO
        false, dead = np.zeros_like(zero), np.zeros_like(zero)
        with warnings.catch_warnings(action="ignore", category=RuntimeWarning):  # medians of nothing are NaN, as meant
            for row in self._voltages:
                false[row], dead[row] = self._voltage(pmu, row, zero[row])
        if not (zero.any() or dead.any()):
            return false, dead

        no_signal, absent = np.zeros_like(zero), np.isnan(values[self._voltages])
        all_false = (false[self._voltages] | absent).all(axis=0) & false.any(axis=0)
        all_dead = (dead[self._voltages] | absent).all(axis=0) & dead.any(axis=0)
        for row, name in enumerate(self._channels):
            voltage, current = (self._row(kind + name.removeprefix(quantity(name))) for kind in ("v_mag", "i_mag"))
            if name in ("freq", "rocof"):
                no_signal[row] = all_dead
            elif voltage is not None and quantity(name) == "v_ang":
                no_signal[row], false[row] = dead[voltage], false[voltage] & zero[row]
            elif voltage is not None and current is not None and quantity(name) == "i_ang":
                load = self._live(values[current, ~dead[voltage]]) or np.inf  # unknown, on a line that is always dead
                no_signal[row] = dead[voltage] & ~(values[current] > _DEAD * load)
        if (freq := self._row("freq")) is not None:
            false[freq] = zero[freq]
            all_false |= zero[freq] & absent.all(axis=0)
        # With every phasor at a false zero, the frequency is a default too: an integer frame of zeros reads nominal.
        phasors = [row for row, name in enumerate(self._channels) if name not in ("freq", "rocof")]
        blank = (zero | np.isnan(values))[phasors].all(axis=0) & (len(phasors) > 1) & ~absent.all(axis=0)
        return false | (all_false & (zero | blank)), no_signal

    def _row(self, name: str) -> int | None:
        return self._channels.index(name) if name in self._channels else None

    def _live(self, magnitude: Floats) -> float:
        """The highest level that lasts, so that no spike sets it."""
        known = magnitude[~np.isnan(magnitude)]
        parts = known[: len(known) // self._long * self._long].reshape(-1, self._long)
        return float(parts.min(axis=1).max(initial=0))

    def _voltage(self, pmu: int, row: int, zero: Mask) -> tuple[Mask, Mask]:
        """(frame,) where one voltage is a false zero, and where it is dead."""
        voltage, clamps = self._series[pmu, row], self._clamps[pmu]
        false, dead = np.zeros((2, len(voltage)), bool)
        if np.fmin.reduce(voltage) > max(_DEAD * np.fmax.reduce(voltage), ZERO) and not clamps.any():
            return false, dead
        present, live = np.flatnonzero(~np.isnan(voltage)), self._live(voltage[~clamps])
        roughness = _roughness(voltage[voltage > _COLLAPSING * live])
        is_noise = _roughness(voltage[voltage >= ZERO]) > _NOISY and self._block.fps * _LONGEST_FAULT_S > 1
        is_live = (voltage > _COLLAPSING * live) & (live > 0)
        low = zero | (voltage < _DEAD * live) | is_noise | (clamps & ~is_live)
        for start, stop in zip(*runs(low[present]), strict=True):
            frames = present[start:stop]
            zeros, rest = frames[zero[frames]], frames[~zero[frames]]
            is_long = len(frames) >= self._long
            # A wrong ratio makes the noise smaller with the voltage. On a dead line it stays.
            is_dead = len(rest) >= self._long and (
                is_noise or clamps[rest].any() or _roughness(voltage[rest]) > _CHANGED**2 * roughness
            )
            if is_dead or (len(zeros) and self._is_true(pmu, row, present, start, stop)):
                dead[frames if is_long else zeros] = is_long or self._reports_zero_angle(pmu, row, zeros)
            else:
                false[zeros] = True
        return false, dead

    def _reports_zero_angle(self, pmu: int, row: int, frames: Ints) -> bool:
        angle = self._row(self._channels[row].replace("_mag", "_ang"))
        return angle is not None and not self._series[pmu, angle, frames].any()

    def _is_true(self, pmu: int, row: int, present: Ints, start: int, stop: int) -> bool:
        """Whether zero voltages, from the `start` to the `stop` of the `present` frames, were really so."""
        values, frames, reach = self._series[pmu], present[start:stop], 2 * self._long
        sides = [
            side for side in (present[max(start - reach, 0) : start][::-1], present[stop : stop + reach]) if len(side)
        ]
        for side in sides:
            live = values[row, side][values[row, side] >= ZERO]
            if live[0] < _COLLAPSING * np.median(live[len(live) // 2 :]):
                return True
        if (current := self._row(self._channels[row].replace("v_", "i_"))) is not None and sides:
            usual, during = np.nanmedian(values[current, np.concatenate(sides)]), np.nanmedian(values[current, frames])
            if during > _CHANGED * usual > 0:
                return True  # a fault's current
            if during > usual / _CHANGED > 0:
                return False  # the load flows as before
        if len(frames) < EDGE - 1 or self._all_are_zero(frames):
            return False
        return self._goes_on_reporting(pmu, frames) or self._peers_step(frames[0], frames[-1] + 1)

    def _goes_on_reporting(self, pmu: int, frames: Ints) -> bool:
        """A concentrator's padding zeroes the frequency too. A PMU on a dead line holds it, or reports its clamp."""
        if (row := self._row("freq")) is None:
            return False
        freq = self._series[pmu, row, frames]
        return bool(np.nanmedian(off_nominal(freq[None], self._block.nominal_hz[[pmu]])) < 1 / _CHANGED)

    def _all_are_zero(self, frames: Ints) -> bool:
        """Several PMUs, and none with a voltage: an outage of the data path, unless a collapse was seen."""
        voltages = self._series[:, self._voltages, frames[len(frames) // 2]]
        return bool(not (voltages >= ZERO).any() and (voltages < ZERO).any(axis=1).sum() > 1)

    @cached_property
    def _magnitudes(self) -> tuple[Floats, Floats]:
        """(series, frame) the live magnitudes of all PMUs, and (series,) their usual change over an edge."""
        rows = [row for row, name in enumerate(self._channels) if is_magnitude(name)]
        magnitudes = self._series[:, rows].reshape(-1, self._series.shape[2])
        magnitudes[magnitudes < ZERO] = np.nan
        sample = magnitudes[:, :: 2 * EDGE]
        changes = np.abs(np.diff(sample)) if sample.shape[1] > 1 else sample
        return magnitudes, np.nanquantile(changes, _USUAL, axis=1)

    def _peers_step(self, first: int, stop: int) -> bool:
        """Whether another PMU's flow steps where the zeros begin, and back where they end."""
        magnitudes, usual = self._magnitudes

        def level(frame: int) -> Floats:
            return np.sort(magnitudes[:, frame : frame + EDGE - 1], axis=1)[:, 1]

        steps = [
            sign * (level(edge + 1) - level(edge - EDGE)) / usual
            for edge, sign in ((first, 1), (stop, -1))
            if EDGE <= edge <= magnitudes.shape[1] - EDGE
        ]
        lasting = np.isfinite(steps).all(axis=0) & (usual > 0) if steps else np.False_
        return bool(
            lasting.any() and (lasting & ((np.min(steps, axis=0) > _STEP) | (np.max(steps, axis=0) < -_STEP))).any()
        )


def _roughness(magnitude: Floats) -> float:
    """The usual step, as a share of the usual value."""
    return float(np.median(np.abs(np.diff(magnitude))) / np.median(magnitude)) if len(magnitude) > 1 else 0.0
