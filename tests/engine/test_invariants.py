"""The promises, on small archives of any shape."""

import numpy as np
import pandas as pd
import pytest

import pmuclean
from pmuclean.frames.channels import MAIN_CHANNELS, POWER_CHANNELS
from pmuclean.frames.quality import Quality
from pmuclean.simulate import Scenario, simulate

EDGE = pd.Timestamp("2024-03-02T00:00:00Z")


def odd_archive(seed):
    """A few PMUs at their own rates around a Block's edge, with holes, absent channels and wild values."""
    rng = np.random.default_rng(seed)
    parts = []
    for pmu in range(rng.integers(1, 4)):
        start = EDGE - pd.Timedelta(seconds=int(rng.choice([0, 1, 5, 35])))
        fps, duration_s = int(rng.choice([10, 25, 30, 60])), float(rng.choice([0.1, 2, 8, 40]))
        scenario = Scenario(1, duration_s, fps, start=start.to_pydatetime(), lost=0, bad=0, seed=seed + pmu)
        rows = simulate(scenario).frames(truth=True).assign(pmu_id=f"P{pmu}")
        hole = rng.integers(len(rows))
        rows = rows[(rng.random(len(rows)) > 0.1) & ~rows.index.isin(range(hole + 1, hole + rng.integers(400)))].copy()
        for name in MAIN_CHANNELS:
            wild = rng.random(len(rows)) < rng.choice([0, 0.02, 1], p=[0.5, 0.4, 0.1])
            rows.loc[wild, name] = rng.choice([np.nan, np.inf, 0, -2, 1e300])
        parts.append(rows)
    return pd.concat(parts, ignore_index=True)


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("seed", range(25))
def test_nothing_changes_silently_in_any_order(seed):
    given = odd_archive(seed)
    cleaned = pmuclean.clean(given)
    pd.testing.assert_frame_equal(pmuclean.clean(given.sample(frac=1, random_state=0)), cleaned, check_exact=True)
    assert not cleaned.duplicated(["ts", "pmu_id"]).any()
    assert not np.isinf(cleaned[[*MAIN_CHANNELS, "p", "q"]]).any().any()
    codes = cleaned[[f"{name}_quality" for name in POWER_CHANNELS]]
    assert (cleaned["pq_quality"] == codes.where(codes > 0).min(axis=1).fillna(0)).all()
    both = cleaned.merge(given, "outer", ["ts", "pmu_id"], suffixes=("", "_in"))
    for name in MAIN_CHANNELS:
        came, code = both[f"{name}_in"], both[f"{name}_quality"]
        assert (both[name] == came)[code == Quality.GOOD].all()
        assert (came.notna() == (code.notna() & ~code.isin([Quality.MISSING, Quality.NOT_MEASURED]))).all()
