"""The guard's features from sister channels and other PMUs. Each kernel writes its group into `out`."""

import numpy as np

from pmuclean.detect.context import FREQ, ROCOF, SIDE, V_ANG, Context
from pmuclean.detect.levels import apart, chunk_of, deviation, spread
from pmuclean.detect.screen import SIGMAS
from pmuclean.frames.arrays import Singles
from pmuclean.frames.channels import MAIN_CHANNELS
from pmuclean.frames.compiled import kernel, lean_kernel


@lean_kernel
def sister_features(c: Context, s: int, f: int, left: int, right: int, d: float, out: Singles) -> None:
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
    _divide(out[25:28], n)


@lean_kernel
def derivative_features(c: Context, s: int, f: int, d: float, out: Singles) -> None:
    """Frequency is the rate of the angle, and ROCOF that of frequency: does the other channel bear the suspect out?"""
    channel = s % len(c.quantities)
    kind, sisters = c.quantities[channel], c.sisters[channel]
    if not 3 <= f < c.values.shape[1] - 3:
        return
    source, rate = sisters[V_ANG if kind == FREQ else FREQ], sisters[ROCOF if kind == FREQ else FREQ]
    if kind >= FREQ and source >= 0:
        x, period = c.values[s - channel + source], c.periods[s - channel + source]
        gain = c.fps / (period or 1) / d
        usual = (apart(x[f - 2], x[f - 3], period) + apart(x[f + 3], x[f + 2], period)) / 2
        out[0], out[1] = (apart(x[f], x[f - 1], period) - usual) * gain, (apart(x[f + 1], x[f], period) - usual) * gain
    if (c.periods[s] or kind == FREQ) and rate >= 0:
        x = c.values[s - channel + rate]
        out[2] = (x[f - 1] + x[f] - 2 * x[f + 1]) * (c.periods[s] or 1) / c.fps / d


@lean_kernel
def turn_features(c: Context, s: int, f: int, out: Singles) -> None:
    """How the PMU's phasors move across the suspect. A clock turns both alike, but the grid changes the flow too."""
    channel = s % len(c.quantities)
    for kind in range(FREQ):
        other = channel if c.quantities[channel] == kind else c.sisters[channel, kind]
        if other >= 0 and 2 <= f < c.values.shape[1] - 2:
            row = s - channel + other
            step = apart(c.values[row, f + 2], c.values[row, f - 2], c.periods[row])
            out[kind] = np.radians(step) if c.periods[row] else step
    turn = out[V_ANG]
    out[0], out[1], out[2], out[3] = abs(out[0] / turn), abs(turn), abs(out[2] / turn), abs(out[3] / turn - 1)


@lean_kernel
def fleet_features(c: Context, s: int, f: int, left: int, right: int, d: float, out: Singles) -> None:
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
        if c.site[pmu] != pmu and not 2 <= c.quantities[channel] < FREQ:  # only currents differ within a site
            continue
        if c.flagged[peer, f]:
            unlike = abs(c.errors[peer, f] / d - 1)
            n_flagged, out[26], out[27] = n_flagged + 1, out[26] + (unlike < 0.02), out[27] + (unlike < 0.2)
        off, size, beside, farther = _motion(c, peer, f, left, right)
        if size != size:
            continue
        n += 1
        ratio, moved, others = off / d, _soft(size), 0.0
        for sister in range(pmu * n_channels, pmu * n_channels + min(n_channels, len(MAIN_CHANNELS))):
            others += _soft(c.residuals[sister, f] / c.quiet[sister, chunk]) if sister != peer else 0.0
        out[0], out[1] = out[0] + moved, out[1] + _soft(beside)
        out[2], out[3] = out[2] + _soft(farther), out[3] + others
        out[4] += size > SIGMAS
        out[5] += moved * np.sign(ratio)
        out[6] += abs(ratio - 1) < 0.02
        out[7] += abs(ratio - 1) < 0.2
        out[8] += min(abs(ratio), 2)
        out[9] += max(min(ratio, 2), -2)
        out[10] += _soft(c.residuals[peer, max(f - 2 * SIDE, 0)] / c.quiet[peer, chunk])
        out[11] += min(abs(ratio - 1), 1) ** 0.5
        out[12], out[13] = max(out[12], size), max(out[13], min(out[12], size))
        out[14], out[15], out[16] = np.fmax(out[14], beside), max(out[15], others + moved), max(out[16], abs(ratio))
        out[17] += size > SIGMAS
        unlike = abs(off - d) / np.hypot(c.quiet[peer, chunk], c.quiet[s, chunk]) / spread(f, left, right)
        out[24], out[25] = out[24] + (unlike < SIGMAS < size), out[25] + _soft(unlike / SIGMAS)
        out[18] += beside > SIGMAS
    _divide(out[:12], n)
    _divide(out[24:26], n)
    out[28] = out[27]
    _divide(out[26:28], n_flagged)
    out[19], out[20], out[21] = n, n_flagged, n_flagged / (n + n_flagged)
    out[23] = out[0] - out[10]


@lean_kernel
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


@lean_kernel
def _divide(sums: Singles, count: int) -> None:
    for k in range(len(sums)):
        sums[k] /= count


@kernel
def _soft(size: float) -> float:
    """From 0 to 1, so that one wild witness cannot outweigh the others. 0 for NaN."""
    return size * size / (size * size + SIGMAS * SIGMAS) if size == size else 0.0
