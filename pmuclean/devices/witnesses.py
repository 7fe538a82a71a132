"""Did the device make a change, or the grid? The grid cannot move one quantity at one place and leave all others."""

from dataclasses import dataclass

import numpy as np

from pmuclean.devices.fleet import MIN_PMUS, Fleet
from pmuclean.frames.arrays import Floats
from pmuclean.frames.channels import is_angle, quantity
from pmuclean.frames.medians import median
from pmuclean.frames.phasors import wrap

# How far a PMU's other channels may move with each unit of a change, in the terms of the levels. A true change moves
# them several times as far: an angle shifts the flow on the line, and a voltage or current is felt in the other one.
_PER_UNIT = {
    "v_ang": {"v_mag": 4e-4, "i_mag": 0.01, "i_ang": 0.25},
    "v_mag": {"v_ang": 3.0, "i_mag": 0.2, "i_ang": 8.0},
    "i_mag": {"v_ang": 0.1, "v_mag": 5e-4, "i_ang": 1.5},
}
_LARGEST = {"v_ang": 30.0, "v_mag": 0.3, "i_mag": 0.5}  # a larger change excuses no more than this one
_OTHERS_SHARE = 0.1  # of the change: the most that another PMU may move with it
_GRID_JUMP_SHARE = 0.3  # of the change: the most that the grid as a whole may jerk with it
_ALIKE_SHARE = 0.03  # terminals that share a clock or a transformer move alike to within this
_NOISES = 4.0  # a move of up to this many usual ones is no move
# A change of angle is a device's only beyond this many usual ones. Eight are 5.4 standard deviations of the grid's own
# swings, and half as many again allow for 40 s showing the usual one only roughly.
STANDS_OUT = 12.0
_USUAL_LAG_S, _USUAL_REACH_S = 4, 20  # the usual move is the median over this lag, this far around


@dataclass(frozen=True)
class Testimony:
    alone: bool  # nothing else moved
    by_current: bool  # the PMU's current is steady enough to have shown a true change
    noise: float  # the usual move of the level that changed

    def stands_out(self, size_deg: float) -> bool:
        """Whether the PMU's angle does not swing so far of itself."""
        return abs(size_deg) > STANDS_OUT * self.noise


def difference(channel: str, after: Floats, before: Floats) -> Floats:
    return wrap(after - before) if is_angle(channel) else after - before


def typical(channel: str, levels: Floats) -> Floats:
    """The median along time, on the circle for angles."""
    if not is_angle(channel) or not levels.size:
        return median(levels)
    anchor = np.fmax.reduce(levels, axis=-1)
    return anchor + median(wrap(levels - anchor[..., None]))


def hear(fleet: Fleet, pmu: int, channel: str, before: slice, after: slice) -> Testimony:
    """What the PMU's other channels, and that channel of the other PMUs, did between two times."""
    changes, noises = _moves(fleet.levels[channel], channel, before, after)
    size, own = changes[pmu], quantity(channel)
    bounded = min(abs(size), _LARGEST[own])
    alike = np.abs(difference(channel, changes, size)) <= _ALIKE_SHARE * bounded + noises
    still = ~alike & (np.abs(changes) <= _OTHERS_SHARE * bounded + _NOISES * noises)
    n_heard = np.count_nonzero(~np.isnan(changes + noises))
    alone = n_heard >= MIN_PMUS and alike.sum() + still.sum() == n_heard and alike.sum() < still.sum()
    if own == "v_ang":  # angles are measured from the grid's, which hides a jump of them all
        turn = fleet.grid_turn[before.stop - 1 : after.start + 1]
        alone &= not np.abs(np.diff(turn, 2)).max(initial=0) > _GRID_JUMP_SHARE * max(bounded, _LARGEST[own] / 3)
    by_current = False
    for name, per_unit in _PER_UNIT[own].items() if alone else ():
        change, noise = _moves(fleet.levels[name][pmu], name, before, after)
        alone &= not abs(change) > per_unit * bounded + _NOISES * noise
        by_current |= name == "i_ang" and bool(noise + 0 * change < per_unit * bounded)
    return Testimony(bool(alone), by_current, float(noises[pmu]))


def _moves(levels: Floats, channel: str, before: slice, after: slice) -> tuple[Floats, Floats]:
    """The change between two times, and the usual change around them."""
    change = difference(channel, typical(channel, levels[..., after]), typical(channel, levels[..., before]))
    around = levels[..., max(before.stop - _USUAL_REACH_S, 0) : after.start + _USUAL_REACH_S]
    usual = median(np.abs(difference(channel, around[..., _USUAL_LAG_S:], around[..., :-_USUAL_LAG_S])))
    return change, usual * np.sqrt(max(1, (after.start - before.stop) / _USUAL_LAG_S))  # loads walk at random
