"""Stamps of any spacing end in their own rows and no others, or in a refusal that says why."""

import numpy as np
import pandas as pd
import pytest

import pmuclean
from pmuclean.errors import PmucleanError

START = pd.Timestamp("2021-03-14T10:04:00Z")
RNG = np.random.default_rng(3)


def rows(seconds):
    ts = START + pd.to_timedelta(np.rint(np.asarray(seconds) * 1e6), "us")
    freq = 60 + 0.01 * np.sin(np.arange(len(ts)) / 40) + np.random.default_rng(0).normal(0, 3e-4, len(ts))
    return pd.DataFrame({"ts": ts.as_unit("us"), "pmu_id": "north", "freq": freq})


KEPT = {
    "a frame in 2 s": np.arange(200) * 2,
    "a frame in 2 s, some lost": np.delete(np.arange(200), [7, 50, 51]) * 2,
    "three frames, 5 s apart": [0, 5, 10],
    "a frame in 1.5 s": np.arange(100) * 1.5,
    "every 60th frame": np.arange(100) * 2 + 0.4,
    "a frame a minute": np.arange(30) * 60,
    "7.5 frames/s": np.arange(900) / 7.5,
    "12.5 frames/s": np.arange(900) / 12.5,
    "2.5 frames/s": np.arange(300) / 2.5,
    "slowing to a frame in 3 s": np.r_[np.arange(300) / 10, 30 + np.arange(20) * 3],
}
UNSTEADY = {
    "on arrival": np.arange(900) / 30 + RNG.uniform(0, 0.032, 900),
    "on arrival, in hundredths": np.round(np.arange(900) / 30 + RNG.uniform(0, 0.032, 900), 2),
    "by a clock that ticks 64 times a second": np.ceil(np.arange(900) / 30 * 64) / 64 + np.arange(900) * 1e-5,
    "in packets of three": np.arange(900) // 3 / 10 + np.arange(900) % 3 * 2e-4 + 0.004,
    "a short step": np.arange(1_800) * 0.0333,
    "a long step": np.arange(1_800) * 0.0167,
    "a step of whole milliseconds": np.arange(900) * 0.033,
    "a wrong time base": np.arange(1_500) // 50 + np.arange(1_500) % 50 / 50 * 2**24 / 1e6,
    "at random": np.cumsum(RNG.exponential(0.05, 900)),
}


@pytest.mark.parametrize("name", KEPT)
def test_slow_and_thinned_rates_are_kept_as_they_are(name):
    given = rows(KEPT[name])
    cleaned = pmuclean.clean(given)
    assert (cleaned.ts.tolist(), cleaned.freq.tolist()) == (given.ts.tolist(), given.freq.tolist())


@pytest.mark.parametrize("name", UNSTEADY)
def test_unsteady_stamps_are_refused_unless_each_has_its_frame(name):
    given = rows(UNSTEADY[name])
    try:
        assert pmuclean.clean(given).freq.tolist() == given.freq.tolist()
    except PmucleanError as error:
        assert "no steady frame rate" in str(error) and "input.fps" in str(error)


def test_60_frames_a_second_in_hundredths_are_not_100():
    assert pmuclean.clean(rows(np.round(np.arange(600) / 60, 2))).ts.tolist() == rows(np.arange(600) / 60).ts.tolist()


def test_lost_frames_of_a_steady_rate_are_still_filled():
    assert len(pmuclean.clean(rows(np.delete(np.arange(120), [30, 32, 34, 80])))) == 120


@pytest.mark.parametrize("delay_s", [0.03, 0.09])
def test_with_the_rate_named_late_stamps_get_their_frames(delay_s, parse):
    true = np.delete(np.arange(900), np.s_[400:420]) / 30
    late = np.sort(true + np.random.default_rng(1).uniform(0, delay_s, len(true)))
    frames = parse(rows(late), fps=30)
    assert (frames.ts.diff().dt.total_seconds()[1:] * 30).round().value_counts()[1] >= len(true) - 4
    assert frames.ts.is_unique and (frames.ts - rows(true).ts).abs().max() < pd.Timedelta("0.07s")


def test_rows_that_are_merged_are_told_of():
    with pytest.warns(UserWarning, match="merged as duplicates"):
        assert len(pmuclean.clean(rows(np.sort(np.r_[np.arange(300) / 30, 5.01])))) == 300
    with pytest.warns(UserWarning, match="merged as duplicates"):
        assert len(pmuclean.clean(rows(np.arange(300) / 30), {"input.fps": 10})) < 110
