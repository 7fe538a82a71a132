"""Lasting changes of the system's frequency: lost generation or load."""

import numpy as np
import pandas as pd

from pmuclean.frames.arrays import Floats, Mask, runs

_LEVEL_S = 3.0  # frequency is compared as medians over this long, which swings and phase jumps do not move
_FALL_S = 2.5  # left out between the two
_BEND_S = 2.0  # governors take longer than this to answer, so a trip still falls at its first rate
_SAME_EVENT_S = 10.0
_RECOVERY_S = 60.0

_QUARTILE_SIGMAS = 0.319  # the lower quartile of |x| for Gaussian x: events must fill 75% of the time to spoil it
_WANDER_SIGMAS = 6.0  # Gaussian wander would get this far about once in decades
_WANDER_S = 60.0  # less data than this may be all event
_BEND_SIGMAS = 8.0  # more, as every load that switches bends frequency a little
_BEND_SHARE = 0.25  # of the whole change: a smaller bend does not explain it

_CALM_S = 3.0  # before the earliest possible knee, to show the level and drift that it leaves
_SETTLING_S = (1.0, 2.0, 4.0, 16.0)  # time constants of a fall, from a small island to an interconnection
_LEAST_FITTED = 4  # frames, for a level, a drift, a knee and a rate
_KNEE_STEP_S = 0.03  # knees are tried this far apart, or at every frame


def lasting_change(system_hz: Floats, fps: int) -> Floats:
    """(frame,) the level of frequency a few seconds after each frame less that before it; NaN if unknown."""
    before = _level(system_hz, round(_LEVEL_S * fps))
    return (before.shift(-round((_LEVEL_S + _FALL_S) * fps)) - before).to_numpy()


def find_shifts(system_hz: Floats, fps: int, least_hz: float, certain_hz: float, vouched: bool = False) -> list[int]:
    """The frames at which frequency starts to move by more than `least_hz`, and unlike its own wander.

    A move is unlike the wander if it is far larger, or starts far more abruptly. One by `certain_hz` counts
    regardless if a log has `vouched` for an event, or if there is too little data to show the wander.
    """
    bridged = pd.Series(system_hz).interpolate(limit=round(_SAME_EVENT_S * fps), limit_area="inside").to_numpy()
    change = lasting_change(bridged, fps)
    size = np.abs(change)
    measured = ~np.isnan(system_hz)
    if np.isnan(size[measured]).all():
        return []
    beyond_hz = _WANDER_SIGMAS * _sigma(change[measured])
    if vouched or measured.sum() < _WANDER_S * fps:
        beyond_hz = min(beyond_hz, certain_hz)
    moving = (size > least_hz) & ((size > beyond_hz) | _abrupt(bridged, measured, change, fps))
    peaks = [int(start + size[start:stop].argmax()) for start, stop in zip(*runs(moving), strict=True)]

    def is_aftermath(peak: int, other: int) -> bool:
        apart_s = (peak - other) / fps
        recovers = change[peak] * change[other] < 0 and 0 < apart_s < _RECOVERY_S
        return (size[other], -other) > (size[peak], -peak) and (recovers or abs(apart_s) < _SAME_EVENT_S)

    def first_half(peak: int) -> int:
        """A brief dip may come back by more than it fell. Its event is the fall."""
        first = max(0, peak - round(_SAME_EVENT_S * fps))
        opposite = np.nan_to_num(-np.sign(change[peak]) * change[first : peak + 1])
        return first + int(opposite.argmax()) if opposite.max() > max(size[peak], beyond_hz) / 2 else peak

    events = [first_half(peak) for peak in peaks if not any(is_aftermath(peak, other) for other in peaks)]
    return [_knee(system_hz * np.sign(change[peak]), fps, peak, size[peak]) for peak in events]


def _level(system_hz: Floats, width: int) -> pd.Series:
    """The median of the `width` frames up to each."""
    return pd.Series(system_hz).rolling(max(1, width), min_periods=max(1, width // 3)).median()


def _sigma(changes: Floats) -> float:
    """The standard deviation that the changes would have without events; infinite if there are none."""
    known = np.abs(changes[~np.isnan(changes)])
    return float(np.quantile(known, 0.25)) / _QUARTILE_SIGMAS if len(known) else np.inf


def _abrupt(system_hz: Floats, measured: Mask, change: Floats, fps: int) -> Mask:
    """(frame,) whether frequency bends sharply into the `change` that follows the frame.

    The wander is smooth, and so is the recovery from an earlier event, however far either goes.
    """
    width = max(1, round(_BEND_S * fps))
    level = _level(system_hz, width).shift(-width // 2)
    bend = level.shift(-width) - 2 * level + level.shift(width)
    near = bend.rolling(2 * width + 1, center=True, min_periods=1)
    sharpest = np.where(change > 0, near.max(), -near.min())
    return sharpest > np.maximum(_BEND_SIGMAS * _sigma(bend.to_numpy()[measured]), _BEND_SHARE * np.abs(change))


def _knee(rising: Floats, fps: int, peak: int, size: float) -> int:
    """The frame at which a rise begins: where a line, and a rise that levels off, fit the measured values best."""
    frames = np.flatnonzero(~np.isnan(rising))
    # Counted in measured frames, so that a gap on either side makes the fit reach past it.
    at = np.searchsorted(frames, peak)
    frames = frames[max(0, at - round((_LEVEL_S + _CALM_S) * fps)) : at + round((_LEVEL_S + _FALL_S) * fps)]
    frames = frames[np.abs(frames - peak) < 2 * _SAME_EVENT_S * fps]
    if len(frames) < _LEAST_FITTED:
        return peak
    smooth = pd.Series(rising[frames]).rolling(fps // 3 | 1, center=True, min_periods=1).median().to_numpy()
    # The fit ends a second past halfway up, or at the top: what governors do afterwards has no simple shape.
    top = int((smooth - np.minimum.accumulate(smooth)).argmax())
    halfway = int(np.flatnonzero(smooth[: top + 1] <= max(smooth[top] - size / 2, smooth[: top + 1].min()))[-1])
    n_fitted = max(min(halfway + fps, top) + 1, _LEAST_FITTED)
    frames, smooth = frames[:n_fitted], smooth[:n_fitted]

    knees = np.arange(frames[0], frames[-1], max(1, round(_KNEE_STEP_S * fps)))
    ages_s = np.maximum(frames - knees[:, None], 0) / fps
    rises = -np.expm1(-ages_s / np.reshape(_SETTLING_S, (-1, 1, 1)))
    line = np.linalg.qr(np.vander(frames - frames[0], 2))[0]
    rises -= rises @ line @ line.T
    fit = rises @ smooth / np.maximum(np.linalg.norm(rises, axis=2), 1e-9)
    return int(knees[fit.max(axis=0).argmax()]) + 1
