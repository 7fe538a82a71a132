"""Taking rejections back, so that an event survives: the paper's Subroutine 2, and two rules of ours.

The paper tests only when many series are rejected together, and a flat step fails its test. A series that changed
alone, or without a ring-down, would be rejected for ever.
"""

import numpy as np

from pmuclean.frames.arrays import Floats
from pmuclean.frames.compiled import kernel
from pmuclean.methods.phasor_sets import ANGLE, MAGNITUDE
from pmuclean.methods.settle import settle, wrap_radians
from pmuclean.methods.subspace import is_coherent
from pmuclean.methods.trace import Trace, Tuning, write

SMOOTH_FRAMES = 4  # rejected values needed to tell how smooth they are
SMOOTH_JITTERS = 3.0  # and how far from each other they may lie, in the series' usual changes a frame
SMOOTH_SHARE = 0.7  # of their steps, so that one bad value among them does not decide


@kernel
def is_event(trace: Trace, state: np.ndarray, tuning: Tuning, noise_floor: float, now: int, weight: Floats) -> bool:
    """Subroutine 2. If true, the series of the event are those whose `wait` is 1."""
    half = tuning.window // 2
    wait, n_live, n_waiting, n_suspects = 0, 0, 0, 0
    for series in state:
        series["wait"] = max(series["wait"] - 1, 0)
        wait, n_waiting = max(wait, series["wait"]), n_waiting + (series["wait"] > 0)
        n_live += series["live"]
        n_suspects += series["since_trusted"] >= half and series["n_rejected"] >= 2
    if wait == 0 and n_suspects >= max(1, tuning.event_share * n_live):
        for series in state:
            if series["since_trusted"] >= half and series["n_rejected"] >= 2:
                series["wait"] = half + 1
    if wait != 1:
        return False

    first, filled = now + 1 - tuning.window, 0
    window, scale = np.empty((tuning.window, n_waiting), np.complex128), np.empty(n_waiting)
    for index in range(len(state)):
        if state[index]["wait"] == 1:
            magnitude, angle, _, _ = _settled(trace, first, now + 1, index, noise_floor)
            for frame in range(tuning.window):
                window[frame, filled] = magnitude[frame] * complex(np.cos(angle[frame]), np.sin(angle[frame]))
            scale[filled], filled = weight[index], filled + 1
    return is_coherent(window, scale, tuning.depth, tuning.shuffles, tuning.event_ratio)


@kernel
def _settled(trace: Trace, start: int, stop: int, index: int, noise_floor: float) -> tuple:
    """Magnitude and angle of a series from what arrived alone, its isolated outliers, and each part's noise."""
    level = abs(trace.polar[stop - 1, MAGNITUDE, index])
    floor = noise_floor * level if np.isfinite(noise_floor) else noise_floor
    magnitude, outlier, magnitude_noise = settle(trace.seen[start:stop, MAGNITUDE, index].copy(), False, floor)
    angle, turned, angle_noise = settle(trace.seen[start:stop, ANGLE, index].copy(), True, noise_floor)
    before = trace.polar[start - 1, ANGLE, index]
    branch = before + wrap_radians(angle[0] - before) - angle[0]
    for frame in range(stop - start):
        outlier[frame] |= turned[frame]
        angle[frame] += branch
        if np.isnan(magnitude[frame]):
            magnitude[frame] = trace.polar[start + frame, MAGNITUDE, index]
        if np.isnan(angle[frame]):
            angle[frame] = trace.polar[start + frame, ANGLE, index]
    return magnitude, angle, outlier, (magnitude_noise, angle_noise)


@kernel
def restart_where_due(
    trace: Trace, state: np.ndarray, tuning: Tuning, noise_floor: float, now: int, event: bool
) -> int:
    """Start afresh from its own data each series that has warmed up, or whose rejected values prove to be true.

    They do if they belong to an event, outlast the patience, or follow each other as smoothly as good values do.
    Returns how many rejections were taken back.
    """
    n_restored = 0
    for index in range(len(state)):
        series = state[index]
        warmed = series["warming"] >= tuning.lookback
        series["warming"] += series["warming"] > 0
        outlasted = series["since_trusted"] >= tuning.patience and series["n_rejected"] >= 2
        changed = series["live"] and (outlasted or (event and series["wait"] == 1))
        run = min(series["since_trusted"], tuning.patience)
        if not (warmed or changed):
            if series["n_rejected"] < SMOOTH_FRAMES or not trace.rejected[now, index]:
                continue
            usual = max(series["jitter"], noise_floor * series["level"])
            if not _is_smooth(trace, now + 1 - run, now + 1, index, SMOOTH_JITTERS * usual, series["level"]):
                continue

        start = now + 1 - (tuning.lookback if warmed else max(run, tuning.window))
        magnitude, angle, outlier, noise = _settled(
            trace, start, now + 1, index, noise_floor if tuning.judge else np.inf
        )
        for frame in range(start, now + 1):
            if trace.rejected[frame, index] and not outlier[frame - start]:
                trace.rejected[frame, index], trace.trusted[frame, index] = False, True
                n_restored += 1
            elif warmed and outlier[frame - start]:
                trace.rejected[frame, index], trace.trusted[frame, index] = True, False
            write(trace, frame, index, magnitude[frame - start], angle[frame - start])
        series["live"], series["level"] = True, abs(magnitude[-1])
        series["warming"] = series["since_trusted"] = series["n_rejected"] = 0
        if warmed or changed:
            series["jitter"] = np.hypot(noise[MAGNITUDE], noise[ANGLE] * series["level"])
            series["noise"][MAGNITUDE], series["noise"][ANGLE] = noise
        if changed:
            series["since_event"] = 0
    return n_restored


@kernel
def _is_smooth(trace: Trace, start: int, stop: int, index: int, allowed: float, level: float) -> bool:
    """Whether most rejected values lie within `allowed` a frame of the one before."""
    n_steps, n_small, previous = 0, 0, -1
    for frame in range(start, stop):
        if trace.rejected[frame, index]:
            if previous >= 0:
                radial = trace.seen[frame, MAGNITUDE, index] - trace.seen[previous, MAGNITUDE, index]
                across = level * wrap_radians(trace.seen[frame, ANGLE, index] - trace.seen[previous, ANGLE, index])
                step = np.hypot(0.0 if np.isnan(radial) else radial, 0.0 if np.isnan(across) else across)
                n_steps, n_small = n_steps + 1, n_small + (step <= allowed * (frame - previous))
            previous = frame
    return n_small >= SMOOTH_SHARE * n_steps
