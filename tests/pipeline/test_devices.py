"""Faults of devices in a lake, across midnight and several deliveries."""

import json
from datetime import UTC, datetime

import pandas as pd
import pytest

import pmuclean
from pmuclean.engine.packing import unpack_series
from pmuclean.frames.quality import Quality
from pmuclean.lake.cleaning import FLAGGED, NORMALIZED
from pmuclean.lake.reader import read_table
from pmuclean.simulate import Scenario, simulate
from pmuclean.simulate.device_faults import DeviceFault
from tests.pipeline.lakes import ODD_NAME, cli, table, write

START = datetime(2024, 3, 1, 23, 56, tzinfo=UTC)  # midnight is 240 s in
FAULTS = (
    DeviceFault("angle_offset", 0, 100, 600, 30),
    DeviceFault("clock_drift", 2, 180, 290, 0.6),
    DeviceFault("time_shift", 4, 60, 200, -330),  # its frames belong in a later delivery
)
QUICK = ("--set", "fill.method=line")


@pytest.fixture(scope="module")
def frames():
    rows = simulate(Scenario(7, 600, fps=10, start=START, seed=3, faults=FAULTS)).frames()
    return rows.replace({"pmu_id": {"PMU001": ODD_NAME}})


def deliver(frames, folder, *settings):
    """The night after midnight comes first, and the one before it late."""
    late = frames["ts"] < datetime(2024, 3, 2, tzinfo=UTC)
    for name, rows in (("a", frames[~late]), ("b", frames[late])):
        assert cli("clean", write(rows, folder / f"{name}.parquet"), "--lake", folder / "lake", *QUICK, *settings) == 0
    return folder / "lake"


def faults_in(lake):
    return table(lake, "device_faults").sort_values("start", ignore_index=True)


def assert_as_in_one_piece(lake, frames, correct):
    found = pmuclean.diagnose(frames)
    pd.testing.assert_frame_equal(faults_in(lake)[found.columns], found, check_exact=True)
    cleaned = pmuclean.clean(frames, {"fill.method": "line", "devices.correct": correct})
    columns = [name for name in cleaned if name not in ("date", "stat")]
    pd.testing.assert_frame_equal(table(lake, "cleaned")[columns], cleaned[columns], check_exact=True)


@pytest.fixture(scope="module")
def faulty_lake(spark, frames, tmp_path_factory):
    return deliver(frames, tmp_path_factory.mktemp("faults"))


def test_each_fault_is_one_row(faulty_lake, frames):
    faults = faults_in(faulty_lake)
    assert faults[["pmu_id", "kind", "ongoing"]].values.tolist() == [
        ["PMU005", "time_shift", False],
        [ODD_NAME, "angle_offset", True],
        ["PMU003", "clock_drift", False],
    ]
    assert faults["size"].tolist() == pytest.approx([-330, 30, 0.6], rel=0.1)
    assert_as_in_one_piece(faulty_lake, frames, correct=False)


def test_the_filler_is_told_which_frames_are_faulty(faulty_lake):
    batches = [batch for packed in (NORMALIZED, FLAGGED) for batch in read_table(faulty_lake, packed).to_batches()]
    marked = [(row.pmu_id, row.faulty.sum()) for row in unpack_series(batches) if row.faulty is not None]
    assert sum(count for name, count in marked if name == "PMU003") == pytest.approx(1100, abs=100)
    assert {name for name, _ in marked} <= set(faults_in(faulty_lake)["pmu_id"])


def test_the_technician_is_told(faulty_lake, tmp_path, capsys):
    assert cli("status", "--lake", faulty_lake) == 0
    assert f"device fault: {ODD_NAME} since 2024-03-01 23:57:4" in capsys.readouterr().out
    assert cli("status", "--lake", faulty_lake, "--json") == 0
    assert len(json.loads(capsys.readouterr().out)["device_faults"]) == 3
    assert cli("report", "--lake", faulty_lake, "--out", tmp_path / "report.html") == 0
    page = (tmp_path / "report.html").read_text(encoding="utf-8")
    assert "The clock has lost its satellites" in page
    assert page.count("the other PMUs") == 3
    assert ODD_NAME not in page


def test_a_late_delivery_corrects_what_was_already_cleaned_and_the_setting_can_be_taken_back(spark, frames, tmp_path):
    lake = deliver(frames, tmp_path, "--set", "devices.correct=true")
    assert_as_in_one_piece(lake, frames, correct=True)
    assert table(lake, "cleaned").query("pmu_id == @ODD_NAME")["v_ang_quality"].iloc[-1] == Quality.CORRECTED
    assert "corrected" in set(table(lake, "repairs")["reason"])
    assert cli("clean", "--lake", lake, *QUICK) == 0
    assert_as_in_one_piece(lake, frames, correct=False)
    assert table(lake, "device_corrections").empty
