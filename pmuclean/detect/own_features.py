"""The guard's features from the suspect's own series. Each kernel writes its group into `out`."""

import numpy as np

from pmuclean.detect.context import FREQ, SIDE, Context
from pmuclean.detect.levels import FARTHEST, apart, chunk_of, deviation
from pmuclean.detect.screen import LONGEST_RUN, SIGMAS
from pmuclean.frames.arrays import Floats, Ints, Singles
from pmuclean.frames.compiled import lean_kernel
from pmuclean.frames.medians import median_of_few


@lean_kernel
def neighbours(values: Floats, period: float, frame: int, off: float, frames: Ints, course: Floats) -> None:
    """The nearest trusted frames, or −1, and their values less what the suspect should be. It is in the middle."""
    frames[:], course[:] = -1, np.nan
    frames[SIDE], course[SIDE] = frame, off
    for side in (-1, 1):
        k, at, last, level = SIDE, frame + side, values[frame] - off, 0.0
        while 0 <= at < len(values) and 0 < k < 2 * SIDE and abs(at - frames[k]) <= FARTHEST:
            if values[at] == values[at]:
                level += apart(values[at], last, period)
                k, last = k + side, values[at]
                frames[k], course[k] = at, level
            at += side


@lean_kernel
def size_features(c: Context, s: int, f: int, d: float, out: Singles) -> None:
    chunk, kind = chunk_of(f, c.quiet.shape[1]), c.quantities[s % len(c.quantities)]
    out[0], out[1], out[2], out[3] = abs(d) / c.quiet[s, chunk], abs(d) / c.local[s, chunk], abs(d), np.sign(d)
    out[4], out[5], out[6], out[7] = kind, kind % 2 if kind < FREQ else kind, c.fps, c.quanta[s] / abs(d)
    if kind < FREQ and not c.periods[s]:
        out[8], out[9] = c.values[s, f] - d, c.values[s, f]
    for k in range(c.shares.shape[1]):
        out[10 + k] = c.shares[s, k]


@lean_kernel
def shape_features(c: Context, s: int, f: int, d: float, t: Ints, v: Floats, work: Floats, out: Singles) -> None:
    """Steps and bends around the suspect, in units of its own deviation."""
    m, n = SIDE, 0
    for k in range(2 * m):
        if k != m - 1 and k != m and t[k] >= 0 and t[k + 1] >= 0:
            work[n] = (v[k + 1] - v[k]) / (t[k + 1] - t[k])
            n += 1
    slope = median_of_few(work[:n])
    for k in range(2 * m):
        out[k] = (v[k + 1] - v[k] - slope * (t[k + 1] - t[k])) / d
    for place, k in enumerate((1, 2, m)):
        out[12 + place] = abs((v[m + k] - v[m - k] - slope * (t[m + k] - t[m - k])) / d)

    n = 0
    for k in range(1, 2 * m):
        a, b = k - 1 - (k == m + 1), k + 1 + (k == m - 1)
        if k != m and t[a] >= 0 and t[b] >= 0:
            bend = (v[k] - v[a] - (v[b] - v[a]) * (t[k] - t[a]) / (t[b] - t[a])) / d
            if abs(k - m) <= 2:
                out[15 + k - m + 2 - (k > m)] = bend
            work[n] = abs(bend)
            n += 1
    if n:
        out[19], out[20] = work[:n].max(), median_of_few(work[:n])

    cubic = 0.0
    for k in (m - 2, m - 1, m + 1, m + 2):
        weight = 1.0
        for j in (m - 2, m - 1, m + 1, m + 2):
            weight *= 1.0 if j == k else (f - t[j]) / (t[k] - t[j])
        cubic += weight * v[k]
    out[21] = 1 - cubic / d
    from_left, from_right = (
        1 - (v[m - 1] + (v[m - 1] - v[m - 2]) * (f - t[m - 1]) / (t[m - 1] - t[m - 2])) / d,
        1 - (v[m + 1] + (v[m + 1] - v[m + 2]) * (f - t[m + 1]) / (t[m + 1] - t[m + 2])) / d,
    )
    out[22], out[23] = np.fmin(from_left, from_right), np.fmax(from_left, from_right)
    out[24] = f - t[m - 1] if t[m - 1] >= 0 else 2 * FARTHEST
    out[25] = t[m + 1] - f if t[m + 1] >= 0 else 2 * FARTHEST

    out[26:31] = 0
    limit = SIGMAS * c.quiet[s, chunk_of(f, c.quiet.shape[1])]
    for at in range(max(f - LONGEST_RUN, 0), min(f + LONGEST_RUN + 1, c.values.shape[1])):
        size = abs(c.residuals[s, at])
        if c.flagged[s, at]:
            out[26] += abs(at - f) == 1
            out[27] += abs(at - f) <= m
        elif size > limit and abs(at - f) > 1:
            out[28 + (at > f)] += 1
            out[30] = max(out[30], size / abs(d))


@lean_kernel
def wave_features(c: Context, s: int, f: int, out: Singles) -> None:
    """In an oscillation each residual is a fixed multiple of its neighbours' bend. Does the suspect's keep to it?"""
    residual, n, xx, xy, yy = c.residuals[s], 0, 0.0, 0.0, 0.0
    if not 2 <= f < len(residual) - 2:
        return
    for at in range(max(f - FARTHEST, 1), min(f + FARTHEST + 1, len(residual) - 1)):
        bend = residual[at - 1] + residual[at] + residual[at + 1]  # which the value at `at` has no part in
        if abs(at - f) > 2 and bend == bend:
            n, xx, xy, yy = n + 1, xx + bend * bend, xy + bend * residual[at], yy + residual[at] ** 2
    left = residual[f] - xy / xx * (residual[f - 1] + residual[f] + residual[f + 1])
    out[0], out[1], out[2] = xy * xy / xx / yy, left / residual[f], abs(left) / np.sqrt(abs(yy - xy * xy / xx) / n)


@lean_kernel
def run_features(c: Context, s: int, f: int, left: int, right: int, d: float, abruptness: float, out: Singles) -> None:
    """The run that the suspect is part of: how long, how flat or ragged, and how sharp its edges."""
    out[0], out[1], out[2] = abruptness, right - left - 1, min(f - left, right - f)
    if right - left <= 2 or not abruptness:
        return
    n, n_turns, least, most = 0, 0, np.inf, -np.inf
    total = path = last = step = first = second = 0.0
    for at in range(left + 1, right):
        off = deviation(c.values[s], at, left, right, c.periods[s]) / d
        if off == off:
            n_turns += n > 0 and (off - last) * step < 0
            step, path = off - last, path + (n > 0) * abs(off - last)
            first, second = (off, 0.0) if n == 0 else (first, step if n == 1 else second)
            n, total, least, most, last = n + 1, total + abs(off), min(least, off), max(most, off), off
    mean = total / n
    out[3], out[4], out[5], out[6], out[7] = n, mean, least / mean, most / mean, min(abs(first), abs(last)) / mean
    if n > 1:
        out[8], out[9], out[10], out[11] = path / (n - 1) / mean, n_turns / (n - 1), second / first, -step / last
        out[12] = path / (n - 1) * abs(d) / c.quiet[s, chunk_of(f, c.quiet.shape[1])]
