"""What the guard knows of a suspect: its own series, its sister channels, and the other PMUs. NaN where nothing."""

from typing import NamedTuple

import numpy as np

from pmuclean.detect.levels import CHUNK, FARTHEST, Levels, Singles, apart, chunk_of, deviation, spread
from pmuclean.detect.screen import LONGEST_RUN, SIGMAS, Suspects
from pmuclean.detect.witnesses import N_WITNESS, witness_features
from pmuclean.frames.arrays import Floats, Ints, Mask
from pmuclean.frames.channels import MAIN_CHANNELS, quantity
from pmuclean.frames.compiled import kernel
from pmuclean.frames.medians import median_of_few

_SIDE = 6  # trusted neighbours on either side that show a suspect's shape; the longest filter spreads a step so far
_WIDTHS = (19, 31, 13, 36, 3, 26, 3, N_WITNESS)  # of the groups of features, in the order of `_features`
_STARTS = np.cumsum((0, *_WIDTHS))
N_FEATURES = sum(_WIDTHS)
_V_ANG, _FREQ, _ROCOF = map(MAIN_CHANNELS.index, ("v_ang", "freq", "rocof"))


class Context(NamedTuple):
    """What surrounds the suspects of a Block."""

    values: Floats  # these five as in `Levels`
    periods: Floats
    residuals: Singles
    quiet: Singles
    local: Singles
    flagged: Mask  # (series, frame) taken out by earlier passes
    quanta: Floats
    quantities: Ints  # (channel,) indices into MAIN_CHANNELS
    sisters: Ints  # (channel, quantity) the channel that measures it on the same phase, or the own on another; or −1
    site: Ints  # (pmu,)
    faulty: Mask  # (pmu, frame)
    shares: Floats  # (series, 9) of lone spikes, mild suspects and plain ones, in the series, its PMU and the Block
    fps: int


def context(levels: Levels, channels: tuple[str, ...], site: Ints, faulty: Mask, fps: int, first: Suspects) -> Context:
    """`first` are the suspects of the first pass."""
    return Context(
        *(levels.values, levels.periods, levels.residuals, levels.noise.quiet, levels.noise.local),
        flagged=np.zeros(levels.values.shape, bool),
        quanta=levels.quanta,
        quantities=np.array([MAIN_CHANNELS.index(quantity(name)) for name in channels]),
        sisters=np.array([[_sister(channels, name, other) for other in MAIN_CHANNELS] for name in channels]),
        site=site,
        faulty=faulty,
        shares=_shares(levels, len(site), first),
        fps=fps,
    )


def _shares(levels: Levels, n_pmus: int, first: Suspects) -> Floats:
    """Noise with a heavy tail has many mild suspects for each plain one. Errors need not."""
    chunk = np.minimum(first.frame // CHUNK, levels.noise.local.shape[1] - 1)
    is_mild = np.abs(first.deviation) < 2 * SIGMAS * levels.noise.local[first.series, chunk]
    is_lone = (first.right - first.left == 2) & (first.abruptness > SIGMAS)
    present = (~np.isnan(levels.values)).sum(axis=1).reshape(n_pmus, -1)
    shares = []
    for which in (is_lone, is_mild, ~is_mild):
        counts = np.bincount(first.series[which], minlength=present.size).reshape(present.shape)
        for axes in ((), (1,), (0, 1)):
            others = np.maximum(counts.sum(axes, keepdims=True) - 1, 0)  # one may be the suspect itself
            shares.append(np.broadcast_to(others / (present.sum(axes, keepdims=True) + 1), present.shape).ravel())
    return np.stack(shares, axis=1)


def _sister(channels: tuple[str, ...], name: str, wanted: str) -> int:
    phase = name.removeprefix(quantity(name))
    others = (wanted + suffix for suffix in (phase, "", "_a", "_b", "_c"))
    return next((channels.index(other) for other in others if other in channels and other != name), -1)


def features(around: Context, suspects: Suspects) -> Singles:
    """(suspect, N_FEATURES)"""
    rows = np.full((len(suspects.frame), N_FEATURES), np.nan, np.float32)
    _features(around, *suspects, rows)
    return np.clip(rows, -1e9, 1e9, out=rows)


@kernel
def _features(
    c: Context, series: Ints, frame: Ints, left: Ints, right: Ints, off: Floats, abruptness: Floats, rows: Singles
) -> None:
    frames, course, scratch = np.empty(2 * _SIDE + 1, np.int64), np.empty(2 * _SIDE + 1), np.empty((4, 2 * _SIDE + 1))
    for k in range(len(frame)):
        row, s, f, d = rows[k], series[k], frame[k], off[k]
        _neighbours(c.values[s], c.periods[s], f, d, frames, course)
        _size(c, s, f, d, row[_STARTS[0] : _STARTS[1]])
        _shape(c, s, f, d, frames, course, scratch[0], row[_STARTS[1] : _STARTS[2]])
        _run(c, s, f, left[k], right[k], d, abruptness[k], row[_STARTS[2] : _STARTS[3]])
        _sisters(c, s, f, left[k], right[k], d, row[_STARTS[3] : _STARTS[4]])
        _derivative(c, s, f, d, row[_STARTS[4] : _STARTS[5]])
        _fleet(c, s, f, left[k], right[k], d, row[_STARTS[5] : _STARTS[6]])
        _wave(c, s, f, row[_STARTS[6] : _STARTS[7]])
        witness_features(c.values, c.periods, c.site, c.faulty, s, frames, scratch, row[_STARTS[7] :])


@kernel
def _neighbours(values: Floats, period: float, frame: int, off: float, frames: Ints, course: Floats) -> None:
    """The nearest trusted frames, or −1, and their values less what the suspect should be. It is in the middle."""
    frames[:], course[:] = -1, np.nan
    frames[_SIDE], course[_SIDE] = frame, off
    for side in (-1, 1):
        k, at, last, level = _SIDE, frame + side, values[frame] - off, 0.0
        while 0 <= at < len(values) and 0 < k < 2 * _SIDE and abs(at - frames[k]) <= FARTHEST:
            if values[at] == values[at]:
                level += apart(values[at], last, period)
                k, last = k + side, values[at]
                frames[k], course[k] = at, level
            at += side


@kernel
def _size(c: Context, s: int, f: int, d: float, out: Singles) -> None:
    chunk, kind = chunk_of(f, c.quiet.shape[1]), c.quantities[s % len(c.quantities)]
    out[0], out[1], out[2], out[3] = abs(d) / c.quiet[s, chunk], abs(d) / c.local[s, chunk], abs(d), np.sign(d)
    out[4], out[5], out[6], out[7] = kind, kind % 2 if kind < _FREQ else kind, c.fps, c.quanta[s] / abs(d)
    if kind < _FREQ and not c.periods[s]:
        out[8], out[9] = c.values[s, f] - d, c.values[s, f]
    out[10:] = c.shares[s]


@kernel
def _shape(c: Context, s: int, f: int, d: float, t: Ints, v: Floats, work: Floats, out: Singles) -> None:
    """Steps and bends around the suspect, in units of its own deviation."""
    m, n = _SIDE, 0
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


@kernel
def _wave(c: Context, s: int, f: int, out: Singles) -> None:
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


@kernel
def _run(c: Context, s: int, f: int, left: int, right: int, d: float, abruptness: float, out: Singles) -> None:
    """The run that the suspect is part of: how long, how flat or ragged, and how sharp its edges."""
    out[0], out[1], out[2] = abruptness, right - left - 1, min(f - left, right - f)
    if right - left <= 2 or not abruptness:
        return
    n, n_turns, total, least, most, path, last, step, first, second = (
        0,
        0,
        0.0,
        np.inf,
        -np.inf,
        0.0,
        0.0,
        0.0,
        0.0,
        0.0,
    )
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


@kernel
def _motion(c: Context, s: int, f: int, left: int, right: int) -> tuple[float, float, float, float]:
    """Another series at the suspect: its deviation, that over its noise, and in units of noise what it does beside
    the suspect that a spike would not explain, and what it does a little farther off."""
    residual, noise, last = c.residuals[s], c.quiet[s, chunk_of(f, c.quiet.shape[1])], c.values.shape[1] - 1
    off, size = residual[f] * 1.0, abs(residual[f]) / noise
    if right - left != 2:
        across = deviation(c.values[s], f, left, right, c.periods[s])
        if across == across:
            off, size = across, abs(across) / noise / np.sqrt(abs((f - left) * (right - f)))
    beside = np.fmax(abs(residual[max(f - 1, 0)] + residual[f] / 2), abs(residual[min(f + 1, last)] + residual[f] / 2))
    farther = np.fmin(
        np.fmax(abs(residual[max(f - 2, 0)]), abs(residual[min(f + 2, last)])),
        np.fmax(abs(residual[max(f - 4, 0)]), abs(residual[min(f + 4, last)])),
    )
    return off, size, beside / noise, farther / noise


@kernel
def _soft(size: float) -> float:
    """From 0 to 1, so that one wild witness cannot outweigh the others. 0 for NaN."""
    return size * size / (size * size + SIGMAS * SIGMAS) if size == size else 0.0


@kernel
def _sisters(c: Context, s: int, f: int, left: int, right: int, d: float, out: Singles) -> None:
    n_channels = len(c.quantities)
    channel = s % n_channels
    kind, n = c.quantities[channel], 0
    out[24:33] = 0
    for other in range(len(MAIN_CHANNELS)):
        if c.sisters[channel, other] < 0:
            continue
        sister = s - channel + c.sisters[channel, other]
        out[24] += c.flagged[sister, f]
        off, size, beside, farther = _motion(c, sister, f, left, right)
        out[4 * other], out[4 * other + 1] = np.copysign(size, off * d), off / d
        out[4 * other + 2], out[4 * other + 3] = beside, farther
        if other == kind ^ 1:  # the other half of the phasor, or frequency and its rate
            out[33], out[34], out[35] = -1 if c.flagged[sister, f] else size, beside, farther
        if size == size:
            n += 1
            out[25], out[26], out[27] = out[25] + _soft(size), out[26] + _soft(beside), out[27] + _soft(farther)
            out[28], out[29], out[30] = max(out[28], size), np.fmax(out[29], beside), np.fmax(out[30], farther)
            out[31] += size < SIGMAS
    out[32] = n
    out[25:28] /= n


@kernel
def _derivative(c: Context, s: int, f: int, d: float, out: Singles) -> None:
    """Frequency is the rate of the angle, and ROCOF that of frequency: does the other channel bear the suspect out?"""
    channel = s % len(c.quantities)
    kind, sisters = c.quantities[channel], c.sisters[channel]
    if not 3 <= f < c.values.shape[1] - 3:
        return
    source, rate = sisters[_V_ANG if kind == _FREQ else _FREQ], sisters[_ROCOF if kind == _FREQ else _FREQ]
    if kind >= _FREQ and source >= 0:
        x, period = c.values[s - channel + source], c.periods[s - channel + source]
        gain = c.fps / (period or 1) / d
        usual = (apart(x[f - 2], x[f - 3], period) + apart(x[f + 3], x[f + 2], period)) / 2
        out[0], out[1] = (apart(x[f], x[f - 1], period) - usual) * gain, (apart(x[f + 1], x[f], period) - usual) * gain
    if (c.periods[s] or kind == _FREQ) and rate >= 0:
        x = c.values[s - channel + rate]
        out[2] = (x[f - 1] + x[f] - 2 * x[f + 1]) * (c.periods[s] or 1) / c.fps / d


@kernel
def _fleet(c: Context, s: int, f: int, left: int, right: int, d: float, out: Singles) -> None:
    """The same channel at the other sites, whether their other channels move, and a twin terminal's word."""
    n_channels, chunk = len(c.quantities), chunk_of(f, c.quiet.shape[1])
    own, channel = s // n_channels, s % n_channels
    n, n_flagged = 0, 0
    out[:22] = out[24:] = 0
    for pmu in range(len(c.site)):
        peer = pmu * n_channels + channel
        if pmu == own or c.faulty[pmu, f]:
            continue
        if c.site[pmu] == c.site[own]:
            out[22] = _motion(c, peer, f, left, right)[0] / d
            continue
        if c.site[pmu] != pmu and not 2 <= c.quantities[channel] < _FREQ:  # only currents differ within a site
            continue
        n_flagged += c.flagged[peer, f]
        off, size, beside, farther = _motion(c, peer, f, left, right)
        if size != size:
            continue
        n += 1
        ratio, moved, others = off / d, _soft(size), 0.0
        for sister in range(pmu * n_channels, pmu * n_channels + min(n_channels, len(MAIN_CHANNELS))):
            others += _soft(c.residuals[sister, f] / c.quiet[sister, chunk]) if sister != peer else 0.0
        out[0], out[1], out[2], out[3] = (
            out[0] + moved,
            out[1] + _soft(beside),
            out[2] + _soft(farther),
            out[3] + others,
        )
        out[4] += size > SIGMAS
        out[5] += moved * np.sign(ratio)
        out[6] += abs(ratio - 1) < 0.02
        out[7] += abs(ratio - 1) < 0.2
        out[8] += min(abs(ratio), 2)
        out[9] += max(min(ratio, 2), -2)
        out[10] += _soft(c.residuals[peer, max(f - 2 * _SIDE, 0)] / c.quiet[peer, chunk])
        out[11] += min(abs(ratio - 1), 1) ** 0.5
        out[12], out[13] = max(out[12], size), max(out[13], min(out[12], size))
        out[14], out[15], out[16] = np.fmax(out[14], beside), max(out[15], others + moved), max(out[16], abs(ratio))
        out[17] += size > SIGMAS
        unlike = abs(off - d) / np.hypot(c.quiet[peer, chunk], c.quiet[s, chunk]) / spread(f, left, right)
        out[24], out[25] = out[24] + (unlike < SIGMAS < size), out[25] + _soft(unlike / SIGMAS)
        out[18] += beside > SIGMAS
    out[:12] /= n
    out[24:] /= n
    out[19], out[20], out[21] = n, n_flagged, n_flagged / (n + n_flagged)
    out[23] = out[0] - out[10]
