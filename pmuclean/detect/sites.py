"""Groups the terminals of one substation, which repeat each other's voltage and so are one witness, not several."""

import numpy as np

from pmuclean.detect.levels import SAMPLED
from pmuclean.frames.arrays import Floats, Ints, Mask
from pmuclean.frames.channels import quantity
from pmuclean.frames.phasors import wrap

_SAME_MAGNITUDE = 0.01  # instrument transformers on one bus differ by about this much
_SAME_ANGLE_DEG = 0.2  # and by this in angle; a line between two buses turns it further
_MOST = 0.7  # of the frames; the rest may be bad


def find_sites(series: Floats, channels: tuple[str, ...]) -> Ints:
    """For each PMU of a (pmu, channel, frame) array of values, the first PMU on the same bus."""
    n_pmus, _, n_frames = series.shape
    sample = series[:, :, :: max(1, 4 * n_frames // SAMPLED)]
    angles = [row for row, name in enumerate(channels) if quantity(name) == "v_ang"]
    magnitudes = [row for row, name in enumerate(channels) if quantity(name) == "v_mag"]
    site = np.arange(n_pmus)
    for pmu in range(1, n_pmus):
        firsts = np.flatnonzero(site[:pmu] == np.arange(pmu))
        apart = sample[firsts] - sample[pmu]
        if angles and magnitudes:
            angle, magnitude = apart[:, angles], apart[:, magnitudes]
            same = np.abs(wrap(angle)) < _SAME_ANGLE_DEG
            near = np.abs(magnitude) < _SAME_MAGNITUDE * sample[pmu, magnitudes]
            twins = _mostly(same, angle) & _mostly(near, magnitude)
        else:
            twins = _mostly(apart == 0, apart)
        if twins.any():
            site[pmu] = firsts[twins.argmax()]
    return site


def _mostly(agree: Mask, apart: Floats) -> Mask:
    return agree.sum(axis=(1, 2)) > _MOST * (~np.isnan(apart)).sum(axis=(1, 2))
