"""One balanced PMU's channels, under any headings."""

import numpy as np
import pandas as pd

BASIC = ["v_mag", "v_ang", "i_mag", "i_ang", "freq", "rocof"]
PHASES = [f"{kind}_{part}_{phase}" for kind in "vi" for phase in "abc" for part in ("mag", "ang")]


def balanced(n_frames=400, fps=10, shift_deg=0):
    rng, seconds = np.random.default_rng(5), np.arange(n_frames) / fps
    freq = 60.03 + 0.01 * np.sin(seconds)
    turn = shift_deg + 360 * np.cumsum(freq - 60) / fps
    pmu = pd.DataFrame({"ts": pd.Timestamp("2021-03-14T10:00Z") + pd.to_timedelta(np.rint(seconds * 1e6), "us")})
    for kind, level, lag in (("v", 76_000, 0), ("i", 240, 18)):
        magnitude = level * rng.normal(1, 3e-4, n_frames)
        for phase, behind in (("", 0), ("_a", 0), ("_b", 120), ("_c", 240)):
            pmu[f"{kind}_mag{phase}"], pmu[f"{kind}_ang{phase}"] = magnitude, (turn - lag - behind + 180) % 360 - 180
    return pmu.assign(freq=freq, rocof=np.gradient(freq) * fps)


PMU = balanced()


def headed(headings, channels):
    """Each of `channels` is the name of one of PMU's, or values."""
    headings = headings.split("|") if isinstance(headings, str) else headings
    columns = [PMU[channel] if isinstance(channel, str) else pd.Series(channel) for channel in channels]
    return pd.concat([PMU.ts, *columns], axis=1).set_axis(["Time", *headings], axis=1)


def assert_is_the_pmu(frames, channels, rtol=1e-9, atol=1e-9):
    assert frames.pmu_id.nunique() == 1 and frames.ts.tolist() == PMU.ts.tolist()
    np.testing.assert_allclose(frames[channels].astype(float), PMU[channels], rtol=rtol, atol=atol)
