"""Dead lines as the fill sees them: they tell nothing of the grid, and nothing live is drawn in or next to them."""

import numpy as np

from pmuclean.engine.series import Series
from pmuclean.frames.arrays import Floats, Ints, Mask, cover, runs
from pmuclean.frames.channels import is_angle, is_magnitude
from pmuclean.frames.quality import Quality


def good_values(series: Series) -> Mask:
    """(channel, frame) the values that came and were not flagged."""
    present = ~np.isnan(series.values)
    return present if series.codes is None else present & (series.codes == Quality.GOOD.value)


def dead_values(series: Series) -> Mask:
    """(channel, frame) where the channel's phasor is dead, whether or not this value of it came.

    A phasor is dead if its magnitude is a good zero, or its angle has no signal. Frequency goes with the voltage.
    """
    signs = (series.values == 0) & np.array([is_magnitude(name) for name in series.channels])[:, None]
    if series.codes is not None:
        signs = signs & (series.codes == Quality.GOOD.value) | (series.codes == Quality.NO_SIGNAL.value)
    if not signs.any():
        return signs
    phasors = np.array([_magnitude_of(name) for name in series.channels])
    return np.array([signs[phasors == phasor].any(axis=0) for phasor in phasors])


def _magnitude_of(channel: str) -> str:
    return channel.replace("_ang", "_mag") if is_angle(channel) or is_magnitude(channel) else "v_mag"


def between_live(empty: Mask, dead: Mask) -> Mask:
    """(frame,) the gaps of one series that neither hold nor touch a dead frame."""
    if not dead.any():
        return empty
    starts, stops = runs(empty | dead)
    dead_before = np.concatenate([[0], np.cumsum(dead)])
    live = dead_before[starts] == dead_before[stops]
    return cover(starts[live], stops[live], len(empty))


def between_dead(empty: Mask, dead: Mask) -> Mask:
    """(frame,) the gaps of one series that have a dead value at both ends."""
    starts, stops = runs(empty)
    ends = np.pad(dead, 1)
    inside = ends[starts] & ends[stops + 1]
    return cover(starts[inside], stops[inside], len(empty))


def fill_dead(magnitude: Floats, frames: Ints) -> Floats:
    """A dead line's magnitude at `frames`: a straight line, so that zeros stay exactly zero."""
    known = np.flatnonzero(~np.isnan(magnitude))
    return np.interp(frames, known, magnitude[known])
