"""`explain`, `show` and `plot` find a value's original, or say that it is gone."""

import csv
import hashlib
import io
import json
import shutil
from datetime import UTC, datetime

import pandas as pd
import pytest

import pmuclean
from pmuclean.simulate import Scenario, simulate
from tests.lake.nights import clean, later, write
from tests.pipeline.lakes import cli, table

NAME, SENT = "Bus 1", "=old;=x"
WHY = '=test set\n"on" <b>bay</b> 2'
AT = "2024-03-01T12:00:01.033333Z"  # frame 31, which is stamped .033
START = datetime(2024, 3, 1, 12, tzinfo=UTC)


@pytest.fixture(scope="module")
def rows():
    scenario = Scenario(n_pmus=3, duration_s=10, fps=30, start=START, n_events=0, lost=0, bad=0, repeated=0)
    rows = simulate(scenario).frames().replace({"pmu_id": {"PMU001": SENT}}).sort_values(["pmu_id", "ts"])
    rows = rows.assign(ts=rows["ts"].dt.floor("ms")).reset_index(drop=True)
    rows.loc[31, "freq"] = 9999
    return rows


@pytest.fixture(scope="module")
def traced(rows, tmp_path_factory):
    """Frame 31 has a sentinel, a copy and a rival; frame 60 is marked bad. PMU003 is excluded."""
    site = tmp_path_factory.mktemp("traced")
    write(pd.concat([later(rows, days) for days in range(5)]), site / "landing/a.parquet")
    write(rows.loc[[31]], site / "landing/b.parquet")
    write(rows.loc[[31]].assign(v_mag=5.0), site / "landing/c.parquet")
    (site / "a.toml").write_text(f"[pmu]\n'{NAME}' = {{aliases = ['{SENT}'], scale.i_mag = 2}}\nPMU003.exclude = true")
    assert clean(site, "--config", site / "a.toml") == 0
    span = ["--from", "2024-03-01T12:00:02", "--to", "2024-03-01T12:00:02.1"]
    assert cli("mark", "bad", "--lake", site / "lake", "--pmu", NAME, "--channel", "v_mag", *span, "--why", WHY) == 0
    assert clean(site) == 0
    return site


def explain(capsys, lake, at, pmu=NAME):
    capsys.readouterr()
    assert cli("explain", "--lake", lake, "--pmu", pmu, "--at", at, "--json") == 0
    found = json.loads(capsys.readouterr().out)
    assert cli("explain", "--lake", lake, "--pmu", pmu, "--at", at) == 0
    return found | {"values": {one["channel"]: one for one in found["values"]}, "text": capsys.readouterr().out}


def test_a_repair_is_traced_to_its_file_and_its_run(traced, rows, capsys):
    found = explain(capsys, traced / "lake", "2024-03-01T12:00:01.04", pmu=SENT)
    assert (found["pmu_id"], pd.Timestamp(found["ts"])) == (NAME, pd.Timestamp(AT))
    assert [(one["path"], one["role"]) for one in found["originals"]] == [
        (f"{traced}/landing/{name}.parquet", role)
        for name, role in zip("abc", ("kept", "duplicate", "overruled"), strict=True)
    ]
    kept = found["originals"][0]
    assert kept["digest"] == hashlib.sha256((traced / "landing/a.parquet").read_bytes()).hexdigest()
    assert (kept["pmu_id"], pd.Timestamp(kept["ts"])) == (SENT, rows.at[31, "ts"])
    assert kept["values"] == rows.loc[31, list(found["values"])].to_dict()
    freq, cleaned = found["values"]["freq"], table(traced / "lake", "cleaned").set_index(["pmu_id", "ts"])
    assert (freq["received"], freq["quality"], freq["method"]) == (9999, "impossible", "line")
    assert freq["cleaned"] == cleaned.at[(NAME, pd.Timestamp(AT)), "freq"]
    assert found["values"]["i_mag"]["cleaned"] == 2 * rows.at[31, "i_mag"]
    fills = table(traced / "lake", "runs").query("stage == 'fill' and status == 'done'").sort_values("entry")
    run = found["runs"][-1]
    assert (run["run_id"], run["version"]) == (fills["run_id"].iloc[-1], pmuclean.__version__)
    assert run["settings"] == {
        "detect.method": "rules",
        "fill.method": "line",
        f"pmu.{NAME}.aliases": [SENT],
        f"pmu.{NAME}.scale": {"i_mag": 2},
    }
    assert all(part in found["text"] for part in (kept["digest"], "It was 9999.0", "filled by line", run["run_id"]))


def test_a_mark_is_given_with_its_reason_as_text(traced, capsys):
    found = explain(capsys, traced / "lake", "2024-03-01T12:00:02")
    assert (found["values"]["v_mag"]["quality"], found["values"]["v_mag"]["mark"]["why"]) == ("marked_bad", WHY)
    assert found["values"]["freq"]["mark"] is None
    assert r': =test set\n"on" <b>bay</b> 2' in found["text"]


def test_a_time_without_a_frame_names_the_last_one(traced, capsys):
    found = explain(capsys, traced / "lake", "2024-03-01T12:04:00")
    assert found["originals"] == [] and "Its last frame before is of 2024-03-01T12:00:09.966667Z" in found["text"]


@pytest.mark.parametrize(
    ("pmu", "at", "message"),
    [("Bus1", AT, f'Did you mean "{NAME}"'), ("PMU003", AT, "excludes"), (NAME, "2024-03-01T17:00", "is UTC")],
)
def test_what_cannot_be_explained_is_refused(pmu, at, message, traced, capsys):
    assert cli("explain", "--lake", traced / "lake", "--pmu", pmu, "--at", at) == 1
    assert message in capsys.readouterr().err


@pytest.mark.parametrize(("pmu", "shown"), [(NAME, f"'{SENT}"), ("PMU003", "PMU003")])
def test_show_begins_with_the_frame_asked_for_under_the_name_that_was_sent(pmu, shown, traced, capsys):
    capsys.readouterr()
    assert cli("show", "ingested", "--lake", traced / "lake", "--pmu", pmu, "--from", AT) == 0
    text = capsys.readouterr().out
    assert list(csv.reader(io.StringIO(text)))[1][:2] == ["2024-03-01T12:00:01.033000Z", shown]
    assert f",'{SENT}" not in text  # unquoted, a spreadsheet may split it


def test_sealed_and_dropped_days_are_said_to_be_so(traced, tmp_path, capsys):
    lake, page = shutil.copytree(traced / "lake", tmp_path / "lake"), tmp_path / "a.html"
    assert cli("maintain", "--lake", lake, "--keep-days", 2, "--keep-cleaned-days", 4) == 0
    sealed = AT.replace("03-01", "03-02")
    found = explain(capsys, lake, sealed)
    assert "2024-03-02: sealed, so the originals are gone" in found["text"] and found["values"]["freq"]["cleaned"]
    for words in (["show", "ingested"], ["plot", "--out", page]):
        assert cli(*words, "--lake", lake, "--pmu", NAME, "--from", sealed) == 0
        assert "originals are gone" in capsys.readouterr().err
    assert "originals are gone" in page.read_text(encoding="utf-8")

    assert "has dropped the frames of `cleaned`" in explain(capsys, lake, AT)["text"]
    for words in (["plot", "--out", page], ["export", tmp_path / "a.csv"]):
        assert cli(*words, "--lake", lake, "--pmu", NAME, "--from", AT, "--to", "2024-03-01T12:01") == 1
        assert "has dropped the frames of `cleaned`" in capsys.readouterr().err
    assert cli("report", "--lake", lake, "--out", page) == 0
    assert "has dropped the frames of `cleaned`" in page.read_text(encoding="utf-8")
