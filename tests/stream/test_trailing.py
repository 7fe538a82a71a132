"""`cleaned_live` has each frame once and soon, whatever the other PMUs do."""

import runpy

import numpy as np
import pandas as pd
import pyarrow as pa
import pytest

import pmuclean
from pmuclean.config import resolve
from pmuclean.simulate import Scenario, simulate
from pmuclean.stream.trailing import Trailing
from tests.pipeline.processes import ROOT

PLAIN = resolve({"detect.method": "rules", "fill.method": "line"})
START = Scenario.start - pd.Timedelta(hours=12, seconds=20)  # a day, and so a Block, ends within it


@pytest.fixture(scope="module")
def rows():
    rows = simulate(Scenario(n_pmus=3, duration_s=45, start=START, lost=0.02, bad=0)).frames()
    return rows.assign(sent_s=(rows["ts"] - START).dt.total_seconds())


def follow(rows, config=PLAIN):
    """The live rows, each with the second at which it was given; how many frames were late; and the cleaner."""
    trailing, given, n_late = Trailing(config), [], 0
    rows = rows.sort_values("sent_s", kind="stable")
    ticks = np.arange(3, rows["sent_s"].max() + 12, 3)
    for now_s in ticks:
        batch = rows[(rows["sent_s"] >= now_s - 3) & (rows["sent_s"] < now_s)].drop(columns="sent_s")
        n_late += trailing.add(pa.Table.from_pandas(batch, preserve_index=False), now_s)
        live = trailing.take(now_s)
        assert trailing.failure is None
        given += [live.to_pandas().assign(given_s=now_s)] * bool(len(live))
    live = pd.concat(given).sort_values(["ts", "pmu_id"], ignore_index=True)
    assert not live.duplicated(["ts", "pmu_id"]).any()
    return live.assign(delay_s=live["given_s"] - (live["ts"] - START).dt.total_seconds()), n_late, trailing


def test_with_a_local_method_the_rows_are_the_nights(rows):
    live, _, _ = follow(rows)
    night = pmuclean.clean(rows, PLAIN).drop(columns="stat")
    pd.testing.assert_frame_equal(live[night.columns], night)
    assert live["delay_s"].min() >= PLAIN.stream.delay_s
    assert live["delay_s"].quantile(0.9) < 5.5


def test_the_default_methods_repair_a_spike(rows):
    rows = rows[rows["sent_s"] < 14].copy()
    at = rows.index[(rows["pmu_id"] == "PMU002") & (rows["sent_s"] > 7)][0]
    rows.loc[at, "freq"] += 0.4
    live, _, _ = follow(rows, resolve(None))
    [repaired] = live[live["freq_quality"] > 1].itertuples()
    assert repaired.freq == pytest.approx(rows.loc[at, "freq"] - 0.4, abs=0.01)


def test_frames_out_of_order_within_the_delay_are_not_filled_and_later_ones_are_counted(rows):
    jitter = np.random.default_rng(0).uniform(0, 1.5, len(rows))
    too_late = (rows["pmu_id"] == "PMU001") & rows["sent_s"].between(10, 10.5)
    live, n_late, _ = follow(rows.assign(sent_s=rows["sent_s"] + jitter + 20 * too_late))
    assert n_late == too_late.sum()
    assert (live["freq_quality"] == 0).sum() == len(rows[~too_late].drop_duplicates(["ts", "pmu_id"]))


HOUR = pd.Timedelta(hours=1)
WILD = {
    "an hour ahead": lambda own: own["ts"] + HOUR,
    "an hour behind": lambda own: own["ts"] - HOUR,
    "at random": lambda own: own["ts"] + HOUR * np.random.default_rng(0).uniform(-1, -0.1, len(own)),
    "stuck": lambda own: own["ts"].min(),
}


@pytest.mark.parametrize("kind", [*WILD, "silent"])
def test_one_pmu_holds_nobody_up_and_is_back_when_its_clock_is(rows, kind):
    rows, is_wild = rows.copy(), (rows["pmu_id"] == "PMU001") & rows["sent_s"].between(8, 28)
    if kind in WILD:
        rows.loc[is_wild, "ts"] = pd.Series(WILD[kind](rows[is_wild]), rows.index[is_wild]).dt.round("ms")
    live, _, _ = follow(rows if kind in WILD else rows[~is_wild])
    second = live["given_s"] - live["delay_s"]
    others, own = live[(live["pmu_id"] != "PMU001") & (second < 42)], live[live["pmu_id"] == "PMU001"]
    assert len(others) >= 2 * 41 * 30 and others["delay_s"].max() < 7
    assert own[second[own.index].between(30, 40, "left")]["delay_s"].lt(7).sum() == 300
    assert not second[own.index].between(9, 27).any()


def test_a_single_stamp_far_ahead_makes_no_frame_late(rows):
    stray = rows.iloc[[900]].assign(ts=lambda row: row["ts"] + np.timedelta64(12, "s"))
    live, n_late, _ = follow(pd.concat([rows, stray]))
    assert n_late == 0 and len(live) == len(pmuclean.clean(rows, PLAIN))


def test_state_is_bounded():
    trailing, sizes = Trailing(PLAIN), []
    for step in range(24):
        now_us = (1_700_000_000 + 20 * step) * 10**6 + np.arange(100) * 200_000
        jumping = now_us + (step * 7919 % 60) * 10**9
        scattered = np.random.default_rng(step).integers(1.6e15, 1.7e15, 100)
        ts = pa.array(np.concatenate([now_us, jumping, scattered]), pa.timestamp("us", "UTC"))
        trailing.add(pa.table({"ts": ts, "pmu_id": np.repeat(["A", "B", "C"], 100), "freq": [60.0] * 300}), 20 * step)
        trailing.take(20 * step)
        sizes.append(len(trailing.held))
    assert max(sizes) < 2_000
    assert max(len(spans.ranges) for spans in trailing.given.values()) == 16


@pytest.mark.cluster
def test_on_a_real_recording_live_is_nearly_as_good_as_the_night(shared):
    compare = runpy.run_path(str(ROOT / "scripts/live_accuracy.py"))["compare"]
    config = resolve({"input.start": "2017-07-20T14:00:00Z"})
    figures, truth, replaced = compare(shared / "data/isone/case3.csv", config, "gaps+spikes", seed=0)
    assert figures["all"] <= 1.5
    swinging = [pmu_id.startswith("Sub:2:") for pmu_id in truth.pmu_ids]
    assert any(swinging) and not replaced[60 * truth.fps : 120 * truth.fps, swinging].any()
