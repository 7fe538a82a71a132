"""The guard's features from the other suspects of the Block: how like this one they are, and what it made of them.

Without its earlier verdicts, one wrong flag in an event would make its neighbours look worse, pass after pass.
"""

import numpy as np

from pmuclean.detect.context import N_OCTAVES, SIDE, Context, octave
from pmuclean.detect.levels import PLAIN, chunk_of
from pmuclean.detect.screen import LONGEST_RUN
from pmuclean.frames.arrays import Singles
from pmuclean.frames.compiled import lean_kernel

KEPT = 0.3  # the probability below which the guard holds a suspect for true
_ALIKE = 2.0  # deviations that differ by less than this factor are one move

LIKENESS = ("lone_spikes_of_this_size", "lone_spikes_smaller", "lone_spikes_far_larger", "lone_spikes_of_this_ratio")
VERDICTS = (
    *("pass", "block_share_flagged"),
    *("pmu_kept_in_frame", "pmu_kept_nearby", "pmu_lowest_verdict", "pmu_open_nearby", "pmu_least_sure_flag"),
    *("series_kept_within_run", "sites_kept_alike", "sites_share_kept_alike", "sites_share_in_event"),
)


@lean_kernel
def likeness_features(c: Context, s: int, f: int, d: float, out: Singles) -> None:
    """Errors in a Block have their own range of sizes. A small blip among large spikes is probably none of them."""
    kind = c.quantities[s % len(c.quantities)]
    by_size, by_ratio = c.spike_shares[0, kind], c.spike_shares[1, kind]
    size, ratio = octave(d), octave(d / c.quiet[s, chunk_of(f, c.quiet.shape[1])])
    out[:] = 0
    for k in range(N_OCTAVES):
        out[0] += by_size[k] * (abs(k - size) <= 1)
        out[1] += by_size[k] * (k < size)
        out[2] += by_size[k] * (k > size + 1)
        out[3] += by_ratio[k] * (abs(k - ratio) <= 1)


@lean_kernel
def verdict_features(c: Context, s: int, f: int, d: float, out: Singles) -> None:
    """What earlier passes made of the suspects in its PMU, and of those of the other sites in its frame."""
    out[0], out[1] = c.progress[0], c.progress[1]
    if c.progress[0] == 0:
        return
    n_channels, n_frames = len(c.quantities), c.values.shape[1]
    own, channel = divmod(s, n_channels)
    out[2] = out[3] = out[5] = out[7] = 0
    for row in range(own * n_channels, (own + 1) * n_channels):
        for at in range(max(f - SIDE // 2, 0), min(f + SIDE // 2 + 1, n_frames)):
            verdict = c.verdicts[row, at]
            if verdict == 0 or (row == s and at == f):
                continue
            if c.flagged[row, at]:
                out[6] = np.fmin(out[6], verdict)
            else:
                out[2 + (at != f)] += _is_kept_move(c, row, at)
                out[4], out[5] = np.fmin(out[4], verdict), out[5] + (verdict >= KEPT)
    for at in range(max(f - LONGEST_RUN, 0), min(f + LONGEST_RUN + 1, n_frames)):
        out[7] += at != f and _is_kept_move(c, s, at)

    n_sites = n_alike = n_in_event = 0
    for pmu in range(len(c.site)):
        peer = pmu * n_channels + channel
        if c.site[pmu] != pmu or pmu == c.site[own] or c.faulty[pmu, f]:
            continue
        if c.values[peer, f] == c.values[peer, f] or c.flagged[peer, f]:
            n_kept = 0
            for row in range(pmu * n_channels, (pmu + 1) * n_channels):
                n_kept += _is_kept_move(c, row, f)
            is_alike = abs(d) / _ALIKE < abs(c.errors[peer, f]) < abs(d) * _ALIKE
            n_sites, n_in_event = n_sites + 1, n_in_event + (n_kept > 1)
            n_alike += is_alike and 0 < c.verdicts[peer, f] < KEPT
    out[8], out[9], out[10] = n_alike, n_alike / n_sites, n_in_event / n_sites


@lean_kernel
def _is_kept_move(c: Context, s: int, f: int) -> bool:
    """A plain move that the guard held for true."""
    return bool(0 < c.verdicts[s, f] < KEPT and abs(c.errors[s, f]) > PLAIN * c.quiet[s, chunk_of(f, c.quiet.shape[1])])
