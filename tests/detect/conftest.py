import numpy as np
import pytest

from pmuclean.detect.ensemble import detect_ensemble
from pmuclean.frames.block import Block
from pmuclean.frames.contracts import Flags
from pmuclean.frames.phasors import wrap
from pmuclean.settings import Config


class Grid:
    """Healthy PMUs with a swing and noise. Tests edit the (frame, pmu) arrays, such as `grid["v_mag"]`, in place."""

    def __init__(self, n_pmus=6, n_frames=1000, fps=30, nominal_hz=60.0, channels=None, seed=0):
        self.rng, self.fps, self.nominal_hz = np.random.default_rng(seed), fps, nominal_hz
        seconds, pmu = np.arange(n_frames)[:, None] / fps, np.arange(n_pmus)
        swing = np.sin(2 * np.pi * 0.4 * seconds + pmu) * (1 + pmu / n_pmus)

        def noise(sigma):
            return self.rng.normal(0, sigma, (n_frames, n_pmus))

        angle = 360 * 0.02 * seconds + 17 * pmu + 0.3 * swing
        self.series = {
            "v_mag": 132_000 * (1 + 0.003 * pmu + 3e-4 * swing + noise(5e-5)),
            "v_ang": angle + noise(0.004),
            "i_mag": (300 + 40 * pmu) * (1 + 0.01 * swing + noise(8e-4)),
            "i_ang": angle - 20 + 0.4 * swing + noise(0.04),
            "freq": nominal_hz + 0.02 + 0.002 * swing + noise(4e-4),
            "rocof": noise(0.01),
        }
        if channels:
            self.series = {name: self.series[name] for name in channels}

    def __getitem__(self, name):
        return self.series[name]

    def set_all(self, frames, pmus, value):
        for values in self.series.values():
            values[frames, pmus] = values[frames.start - 1, pmus] if value == "held" else value

    def add_error(self, name, where, size):
        """An error of about `size` times the smallest that matters."""
        floor = {"v_mag": 0.002, "v_ang": 0.4, "i_mag": 0.02, "i_ang": 1.2, "freq": 0.015, "rocof": 0.3}[name[:5]]
        if "_mag" in name:
            self[name][where] *= np.exp(size * floor)
        else:
            self[name][where] += size * floor

    def scatter_spikes(self, share):
        """Returns the (frame, pmu, channel) mask of the spikes."""
        struck = self.rng.random((*next(iter(self.series.values())).shape, len(self.series))) < share
        for name, where in zip(self.series, np.moveaxis(struck, 2, 0), strict=True):
            n = where.sum()
            self.add_error(name, where, self.rng.choice([-1, 1], n) * np.exp(self.rng.uniform(1, 3.5, n)))
        return struck

    def scatter_bad_phasors(self, share, spared=slice(0)):
        """Gaussian errors of 5% and 10° on whole phasors. Returns the (frame, pmu, channel) mask of them."""
        struck = np.zeros((*self["v_mag"].shape, len(self.series)), bool)
        for row, name in ((0, "v"), (2, "i")):
            where = self.rng.random(struck.shape[:2]) < share
            where[spared] = False
            self[f"{name}_mag"][where] *= self.rng.normal(1, 0.05, where.sum())
            self[f"{name}_ang"][where] += self.rng.normal(0, 10, where.sum())
            struck[where, row : row + 2] = True
        return struck

    def block(self):
        values = np.stack([wrap(v) if "_ang" in name else v for name, v in self.series.items()], axis=2)
        return Block.of(values, tuple(self.series), self.fps, self.nominal_hz)

    def codes(self, detector=detect_ensemble, **settings):
        return Flags.of(detector(self.block(), Config(detect=settings))).codes

    def flagged(self, **settings):
        """The set of (frame, pmu, channel name) that the default detector flags."""
        names = list(self.series)
        return {(int(frame), int(pmu), names[row]) for frame, pmu, row in np.argwhere(self.codes(**settings))}


@pytest.fixture
def make_grid():
    return Grid


@pytest.fixture
def grid():
    return Grid()
