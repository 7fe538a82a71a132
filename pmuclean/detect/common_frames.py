"""Frames in which many sites were flagged at once, as when the data path fails.

The other sites' values there are suspects too. Their neighbours in time may be as wrong as they are, so they are
measured against the nearest frames that are not of this kind.
"""

import numpy as np

from pmuclean.detect.levels import FARTHEST, Levels, anchors, chunk_of, deviation, spread
from pmuclean.detect.screen import LONGEST_RUN, SIGMAS, Suspects
from pmuclean.frames.arrays import Floats, Ints, Mask, Singles
from pmuclean.frames.compiled import kernel

_MANY = 0.25  # of the sites, and at least two; independent errors are seldom so dense


def common_frames(flagged: Mask, values: Floats, site: Ints, share: float = _MANY) -> Mask:
    """(channel, frame) where over this share of the sites is flagged. Arrays are (series, frame)."""
    firsts, shape = np.unique(site), (len(site), -1, values.shape[1])
    n_flagged = flagged.reshape(shape)[firsts].sum(axis=0, dtype=np.int16)
    channel, frame = np.nonzero(common := n_flagged > 1)
    n_kept = (~np.isnan(values.reshape(shape)[firsts[:, None], channel, frame])).sum(axis=0)
    common[channel, frame] = n_flagged[channel, frame] > share * (n_flagged[channel, frame] + n_kept)
    return np.asarray(common)


def screen_common(levels: Levels, common: Mask, wanted: Mask) -> Suspects:
    """The suspects among the `wanted` values in these frames."""
    places, off = _screen(levels.values, levels.periods, levels.noise.quiet, common, wanted)
    return Suspects._make([*places, off, np.zeros(len(off))])


@kernel
def _screen(values: Floats, periods: Floats, noise: Singles, common: Mask, wanted: Mask) -> tuple[Ints, Floats]:
    n_channels, n_frames = common.shape
    channels, frames = np.nonzero(common)
    most, count, reach = len(frames) * len(values) // n_channels, 0, FARTHEST + LONGEST_RUN
    places, offs, near = np.empty((4, most), np.int64), np.empty(most), np.empty(2 * reach + 1, np.int64)
    for k in range(len(frames)):
        channel, frame = int(channels[k]), int(frames[k])
        for row in range(channel, len(values), n_channels):
            if np.isnan(values[row, frame]) or not wanted[row, frame]:
                continue
            n = own = 0
            for at in range(max(frame - reach, 0), min(frame + reach + 1, n_frames)):
                own = n if at == frame else own
                near[n] = at
                n += at == frame or not (common[channel, at] or np.isnan(values[row, at]))
            left, right = anchors(near, n, own)
            if left < 0:
                continue
            off = deviation(values[row], frame, left, right, periods[row])
            if abs(off) > SIGMAS * noise[row, chunk_of(frame, noise.shape[1])] * spread(frame, left, right):
                places[0, count], places[1, count], places[2, count], places[3, count] = row, frame, left, right
                offs[count] = off
                count += 1
    return places[:, :count], offs[:count]
