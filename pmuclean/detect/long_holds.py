"""Freezes that began before the Block and its margin, so that no earlier steps show the healthy series."""

import numpy as np

from pmuclean.detect.impossible import ZERO
from pmuclean.frames.arrays import Floats, Ints, Mask
from pmuclean.frames.channels import is_angle, is_magnitude
from pmuclean.frames.spans import BLOCK_S, STRETCH_S

_ROUND_DIGITS = 4  # a value with no more, such as 1.025 or 345,000, may be a setting or a coarse reading
_ROUND_HZ = 0.05  # and so may a frequency that is a multiple of this
_SELDOM = 0.25  # a channel that repeats less often is finely rounded


def long_holds(values: Floats, stops: Ints, channels: tuple[str, ...], fps: int, may_rest: bool) -> Mask:
    """Which of one PMU's (channel, frame) values are frozen. Each channel holds its first value up to its `stops`.

    `may_rest`: the fleet looks like a simulation at rest.
    """
    frozen, present = np.zeros(values.shape, bool), values == values
    first = present.argmax(axis=1)
    held, held_s = values[np.arange(len(values)), first], (stops - first) / fps
    rows = np.flatnonzero(present.any(axis=1))
    is_reading = {row: _is_reading(channels[row], held[row]) for row in rows}
    if any(channels[row].startswith("v_mag") and held[row] < ZERO for row in rows):
        return frozen

    # Off the nominal frequency, angles turn. A margin is as much of a freeze as its last Block is sure to see.
    must_turn = any(channels[row] == "freq" and is_reading[row] for row in rows) and any(map(is_angle, channels))
    lasts = held_s[rows].min() >= (STRETCH_S if must_turn else BLOCK_S)
    if lasts and not may_rest and any(is_reading[row] for row in rows if not channels[row].startswith("i_")):
        frozen[:, : stops[rows].min()] = True
    for row in rows[held_s[rows] >= BLOCK_S]:
        frozen[row, : stops[row]] |= is_reading[row] and (
            channels[row] == "freq" or _other_half_moves(values[:, : stops[row]], channels, row)
        )
    return frozen


def _is_reading(channel: str, value: float) -> bool:
    """Whether the value has the digits of a measurement."""
    if channel == "freq":
        return abs(value / _ROUND_HZ - round(value / _ROUND_HZ)) > 1e-3
    return channel != "rocof" and not np.isclose(value, float(f"{value:.{_ROUND_DIGITS}g}"), rtol=1e-6, atol=ZERO)


def _other_half_moves(values: Floats, channels: tuple[str, ...], row: int) -> bool:
    """A PMU that resolves the noise of a phasor's angle resolves that of its magnitude too, and the other way round."""
    name = channels[row]
    other = name.replace("_mag", "_ang") if is_magnitude(name) else name.replace("_ang", "_mag")
    if other not in channels:
        return False
    steps = np.diff(values[channels.index(other)])
    return bool(np.count_nonzero(steps == 0) < _SELDOM * np.count_nonzero(steps == steps))
