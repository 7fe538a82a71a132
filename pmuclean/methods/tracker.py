"""Algorithm 1 of the Hankel paper, frame by frame: predict, judge, refit, look for an event.

The Page predictor runs inside the same loop, in place of the Hankel one. Beyond the paper, a series warms up on its
own whenever it starts or returns from a gap, and its noise is tracked.
"""

import numpy as np

from pmuclean.frames.arrays import Floats
from pmuclean.frames.compiled import kernel
from pmuclean.methods.osvt import predict_next
from pmuclean.methods.phasor_sets import ANGLE, MAGNITUDE
from pmuclean.methods.restarts import is_event, restart_where_due
from pmuclean.methods.settle import wrap_radians
from pmuclean.methods.subspace import Phasors, column_basis, last_frame
from pmuclean.methods.trace import Trace, Tuning, write

# The paper's f(t): the threshold in units of noise, raised by an event and decaying with the seconds since.
CALM_FACTOR, EVENT_FACTOR, DECAY_PER_S = 5.0, 24.0, 0.6
MEMORY = 1 / 30  # weight of the newest frame in the running means
JITTER_SHARE = 0.2  # a series is scaled down until its jitter is this small, or a dead line's noise would set the rank
# Modes fitted to a few noisy frames are often unstable, and an estimate feeds the next one. So it stays within a
# multiple of the recent level, and moves by no more than a multiple of the recent jitter in a frame.
MAX_GROWTH, MAX_SLEW = 2.0, 2.5


@kernel
def advance(trace: Trace, state: np.ndarray, tuning: Tuning, noise_floor: float, start: int, stop: int) -> int:
    """Repair the frames from `start` to `stop` of `trace.seen`. Returns how many rejections were taken back."""
    n_restored = 0
    weight = np.empty(len(state))
    for now in range(start, stop):
        incomplete = _arrive(trace, state, tuning, now, weight)
        if not (tuning.judge or incomplete):
            _judge(trace, state, tuning, noise_floor, now)
        elif tuning.use_page:
            _predict_by_page(trace, state, tuning, now)
            _judge(trace, state, tuning, noise_floor, now)
        else:
            basis = column_basis(trace.phasor[now - tuning.window : now], weight, tuning.depth, tuning.rank_error)
            first = now - tuning.depth + 1
            if first < now:
                _estimate(
                    trace, state, now, last_frame(basis, trace.phasor[first:now], trace.trusted[first:now], weight)
                )
            if _judge(trace, state, tuning, noise_floor, now):
                column, trusted = trace.phasor[first : now + 1], trace.trusted[first : now + 1]
                _estimate(trace, state, now, last_frame(basis, column, trusted, weight))
        event = tuning.judge and is_event(trace, state, tuning, noise_floor, now, weight)
        n_restored += restart_where_due(trace, state, tuning, noise_floor, now, event)
    return n_restored


@kernel
def threshold_factor(since_event_s: float) -> float:
    return max(CALM_FACTOR, EVENT_FACTOR * float(np.exp(-DECAY_PER_S * min(since_event_s, 60.0))))


@kernel
def _arrive(trace: Trace, state: np.ndarray, tuning: Tuning, now: int, weight: Floats) -> bool:
    """Open the frame by holding the last one, and set each series' weight. True if a live series lacks a value."""
    incomplete = False
    for index in range(len(state)):
        series = state[index]
        trace.phasor[now, index] = trace.phasor[now - 1, index]
        trace.trusted[now, index] = trace.rejected[now, index] = False
        for part in range(2):
            trace.polar[now, part, index] = trace.polar[now - 1, part, index]
            silence = series["since_seen"][part]
            if np.isnan(trace.seen[now, part, index]):
                incomplete |= series["live"] and silence <= tuning.max_gap
            elif series["warming"] == 0 and silence > (tuning.window if tuning.judge else tuning.max_gap):
                # After a long gap the estimates have drifted: they are no measure for the data that return.
                series["live"], series["warming"] = False, 1
        if min(series["since_seen"][MAGNITUDE], series["since_seen"][ANGLE]) > max(tuning.max_gap, tuning.window):
            series["live"] = False
        elif not series["live"] and series["warming"] == 0:
            series["warming"] = 1
        scale = max(series["level"], series["jitter"] / JITTER_SHARE)
        weight[index] = 1 / scale**2 if series["live"] and scale > 1e-100 else 0.0
    return incomplete


@kernel
def _predict_by_page(trace: Trace, state: np.ndarray, tuning: Tuning, now: int) -> None:
    n_series = len(state)
    turns = np.zeros(2 * n_series)
    turns[n_series:] = 1.0
    window = trace.polar[now - tuning.lookback : now].reshape(tuning.lookback, 2 * n_series)
    ahead = predict_next(window, turns, tuning.page_rows, tuning.page_stride, tuning.page_scales_by_noise)
    for index in range(n_series):
        if state[index]["live"]:
            magnitude = min(max(ahead[index], 0.0), MAX_GROWTH * state[index]["level"])
            write(trace, now, index, magnitude, ahead[n_series + index])


@kernel
def _estimate(trace: Trace, state: np.ndarray, now: int, frame: Phasors) -> None:
    """Give every live series that is not trusted now its value in `frame`."""
    for index in range(len(state)):
        if state[index]["live"] and not trace.trusted[now, index]:
            last, before = trace.phasor[now - 1, index], trace.polar[now - 1, ANGLE, index]
            change, fastest = frame[index] - last, MAX_SLEW * state[index]["jitter"]
            speed = np.sqrt(change.real**2 + change.imag**2)
            value = frame[index] if speed <= fastest else last + change * (fastest / speed)
            magnitude, highest = np.sqrt(value.real**2 + value.imag**2), MAX_GROWTH * state[index]["level"]
            trace.phasor[now, index] = value if magnitude <= highest else value * (highest / magnitude)
            trace.polar[now, MAGNITUDE, index] = min(magnitude, highest)
            trace.polar[now, ANGLE, index] = before + wrap_radians(np.arctan2(value.imag, value.real) - before)


@kernel
def _judge(trace: Trace, state: np.ndarray, tuning: Tuning, noise_floor: float, now: int) -> bool:
    """Step 4: trust what arrived close to its prediction. True if a live series is left untrusted."""
    untrusted = False
    for index in range(len(state)):
        series = state[index]
        magnitude, angle = trace.polar[now, MAGNITUDE, index], trace.polar[now, ANGLE, index]
        errors = (trace.seen[now, MAGNITUDE, index] - magnitude, wrap_radians(trace.seen[now, ANGLE, index] - angle))
        factor = threshold_factor(series["since_event"] / tuning.fps)
        arrived, is_bad = False, False
        for part in range(2):
            if np.isnan(errors[part]):
                series["since_seen"][part] += 1
                continue
            noise = max(series["noise"][part], noise_floor * (series["level"] if part == MAGNITUDE else 1.0))
            is_bad |= abs(errors[part]) > factor * noise * np.sqrt(1 + series["since_seen"][part])
            arrived, series["since_seen"][part] = True, 0
        series["since_event"] += 1
        if not arrived or (is_bad and tuning.judge and series["live"]):
            trace.rejected[now, index] = arrived
            series["n_rejected"] += arrived
            series["since_trusted"] += 1
            untrusted |= series["live"]
            continue

        for part in range(2):
            if not np.isnan(errors[part]):
                series["noise"][part] += MEMORY * (abs(errors[part]) - series["noise"][part])
        magnitude = magnitude if np.isnan(errors[MAGNITUDE]) else trace.seen[now, MAGNITUDE, index]
        write(trace, now, index, magnitude, angle if np.isnan(errors[ANGLE]) else angle + errors[ANGLE])
        trace.trusted[now, index] = True
        series["since_trusted"] = series["n_rejected"] = 0
        change = trace.phasor[now, index] - trace.phasor[now - 1, index]
        series["jitter"] += MEMORY * (np.sqrt(change.real**2 + change.imag**2) - series["jitter"])
        series["level"] = max(abs(magnitude), (1 - MEMORY) * series["level"])
    return untrusted
