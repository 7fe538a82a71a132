"""Date a frequency event to the frame.

Frequency takes seconds to fall, but the lost power is drawn from the rest of the grid at once: angles, currents and
flows step in the frame of the trip.
"""

import numpy as np
import pandas as pd

from pmuclean.events.signals import last_present, without_lone_values
from pmuclean.frames.arrays import Floats
from pmuclean.frames.block import Block
from pmuclean.frames.channels import is_angle
from pmuclean.frames.medians import median
from pmuclean.frames.phasors import wrap

# How far a step is apt to lie before and after the knee, as standard deviations. The fall reaches far PMUs late.
_EARLY_S, _LATE_S = 1.2, 0.4
_SEARCH_SIGMAS = 3
_CALM_S = 15.0  # before the search: shows each series' noise
_RISE_S = 0.1  # a PMU's filter spreads a step over about this long
_RECENT_S = 1.0  # a step must also stand out from this much before it, which a swing does not
_STEP_SIGMAS = 4.0  # a smaller move is no evidence
_LEAST_EVIDENCE = np.log(2)  # one series at 8 standard deviations, or two at 5.7
_RESOLUTION = 1e-6  # of a series' level, per frame: the noise of one that stands still


def date_step(block: Block, knee: int) -> int:
    """The frame of the step that came with the knee of frequency, or the knee if none shows. Fills must be NaN."""
    fps = block.fps
    off_s = (np.arange(len(block.values)) - knee) / fps
    earliest_s, latest_s = -_SEARCH_SIGMAS * _EARLY_S, _SEARCH_SIGMAS * _LATE_S
    first, search, stop = (int(at) for at in np.searchsorted(off_s, [earliest_s - _CALM_S, earliest_s, latest_s]))
    signals, off_s = _signals(block.with_values(block.values[first:stop])), off_s[first:stop]
    rise = max(1, round(_RISE_S * fps))
    sigmas = _surprise(signals, fps, rise, search - first)

    # A series that comes back from a gap already moving says nothing about when it began to.
    was_quiet = pd.DataFrame(sigmas < _STEP_SIGMAS).rolling(rise + 1, min_periods=1).max().to_numpy(bool)
    evidence = np.where(was_quiet, np.log(np.fmax(sigmas / _STEP_SIGMAS, 1)), 0)
    evidence[: search - first] = 0
    pooled = evidence.sum(axis=1)
    nearness = np.exp(-((off_s / np.where(off_s < 0, _EARLY_S, _LATE_S)) ** 2) / 2)
    best = int(np.argmax(np.where(pooled > _LEAST_EVIDENCE, pooled * nearness, 0)))
    if pooled[best] <= _LEAST_EVIDENCE:
        return knee

    # Each series votes for the frame in which it got a third of the way, since a filter's step begins before the cause.
    around = slice(max(0, best - 2 * rise), best + rise + 1)
    course = np.nan_to_num(sigmas[around])
    begun = np.argmax(course >= course.max(axis=0) / 3, axis=0)
    votes = np.bincount(begun, evidence[best]).cumsum()
    return first + around.start + int(np.searchsorted(votes, votes[-1] / 3))


def _signals(block: Block) -> Floats:
    """(frame, series) every channel with angles unwrapped, and each current's lag and active part."""
    parts = []
    for name in block.channels:
        if name.startswith("i_ang") and (voltage := name.replace("i_", "v_")) in block.channels:
            lag_deg = block.channel(voltage) - block.channel(name)
            parts += [_unwrapped(lag_deg), block.channel(name.replace("ang", "mag")) * np.cos(np.radians(lag_deg))]
        else:
            parts.append(_unwrapped(block.channel(name)) if is_angle(name) else block.channel(name))
    signals = np.concatenate(parts, axis=1)
    return without_lone_values(signals[:, ~np.isnan(signals).all(axis=0)], block.fps)


def _unwrapped(angle_deg: Floats) -> Floats:
    """Unwrapped, and less its usual turning, on which a median of three would move a step by a frame."""
    usual = np.nan_to_num(median(wrap(np.diff(angle_deg, axis=0, prepend=np.nan)), axis=0))
    held = last_present(angle_deg - usual * np.arange(len(angle_deg))[:, None])[0]
    turned = np.nancumsum(wrap(np.diff(held, axis=0, prepend=np.nan)), axis=0)
    return np.where(np.isnan(angle_deg), np.nan, turned)


def _surprise(signals: Floats, fps: int, rise: int, n_calm: int) -> Floats:
    """(frame, series) how far the rate of change over `rise` frames lies from its recent mean, in standard deviations.

    The first `n_calm` frames hold no event. NaN where nothing was measured, or nothing shortly before.
    """
    held, age = (pd.DataFrame(each).shift(rise).to_numpy() for each in last_present(signals))
    rates = np.where(age <= 2 * rise, (signals - held) / (age + rise), np.nan)
    n_recent = max(round(_RECENT_S * fps), 5)
    recent = pd.DataFrame(rates).rolling(n_recent, min_periods=1)
    mean, spread = (each.ffill().shift(rise).to_numpy() for each in (recent.mean(), recent.std()))
    departures = rates - mean
    noise = np.sqrt(pd.DataFrame(departures[:n_calm] ** 2).mean().to_numpy())
    floor = np.fmax(noise, _RESOLUTION * (median(np.abs(signals), axis=0) + 1))
    return np.abs(departures) / np.maximum(spread, floor)
