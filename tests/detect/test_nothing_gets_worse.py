"""Wherever cleaning changes a frame, what users derive from it is no worse than it came."""

from functools import cache

import numpy as np
import pandas as pd
import pytest

import pmuclean
from pmuclean.frames.block import Block
from pmuclean.frames.channels import MAIN_CHANNELS, NO_STAT
from pmuclean.frames.phasors import wrap
from pmuclean.simulate import Scenario, simulate
from pmuclean.simulate.damage import GENERATORS, damage

N_PMUS, FPS = 6, 30


@cache
def truth(off_hz):
    values = simulate(Scenario(n_pmus=N_PMUS, duration_s=40, fps=FPS, lost=0, bad=0, seed=3)).truth
    values[:, :, 1:4:2] = wrap(values[:, :, 1:4:2] + 360 * off_hz * np.arange(len(values))[:, None, None] / FPS)
    values[:, :, 4] += off_hz
    return Block.of(values, MAIN_CHANNELS, FPS)


def cleaned(block):
    frame, pmu = np.divmod(np.arange(block.stat.size), N_PMUS)
    rows = pd.DataFrame(block.values.reshape(len(frame), -1), columns=list(block.channels))
    rows["ts"] = pd.Timestamp("2024-03-01", tz="UTC") + pd.to_timedelta(block.times_us[frame], unit="us")
    rows["pmu_id"] = np.array(block.pmu_ids)[pmu]
    rows["stat"] = np.where(block.stat == NO_STAT, 0, block.stat).ravel()
    result = pmuclean.clean(rows.dropna(how="all", subset=list(block.channels)))
    places = rows[["ts", "pmu_id"]].astype(result.dtypes[["ts", "pmu_id"]].to_dict())
    return places.merge(result, how="left")[list(block.channels)].to_numpy(float).reshape(block.values.shape)


def errors(values, true):
    """(frame, pmu) of P and Q as shares of the apparent power, and (frame, pmu, pmu) of the angles between PMUs."""
    power, true_power = (v[..., 0] * v[..., 2] * np.exp(1j * np.radians(v[..., 1] - v[..., 3])) for v in (values, true))
    off, turn = (power - true_power) / np.abs(true_power), values[..., 1] - true[..., 1]
    return {"P": off.real, "Q": off.imag, "angle": wrap(turn[:, :, None] - turn[:, None])}


def rms(values):
    return np.sqrt(np.mean(values**2))


@pytest.mark.parametrize("off_hz", [0, -1.2])
@pytest.mark.parametrize("kind", GENERATORS)
def test_power_and_the_angles_between_pmus(kind, off_hz):
    true = truth(off_hz)
    case = {kind: 0.02} | ({"outage": 0.05} if kind == "garbled_edges" else {})
    given = damage(true, case, np.random.default_rng(0)).block
    result = cleaned(given)
    changed = (result != given.values).any(axis=2) & ~np.isnan(result).any(axis=2)
    # A straight line is kept, and evenly spaced rows are a lower rate.
    assert changed.any() or kind in ("lines", "slow_rows")

    # In place of a lost value, a user would take the last one that came.
    came = pd.DataFrame(given.values.reshape(len(result), -1)).ffill().to_numpy().reshape(result.shape)
    before, after = errors(came, true.values), errors(result, true.values)
    # An error on all PMUs leaves their angles' differences exact, and a clock's slip P and Q. No fill can have the very
    # noise of the true frame, so there the bound is what two true frames in a row differ by.
    noise = errors(true.values[1:], true.values[:-1])
    pairs = (changed[:, :, None] | changed[:, None]) & ~np.eye(N_PMUS, dtype=bool)
    for name, where in (("P", changed), ("Q", changed), ("angle", pairs)) if changed.any() else ():
        assert rms(after[name][where]) <= max(rms(before[name][where]), rms(noise[name])), name
