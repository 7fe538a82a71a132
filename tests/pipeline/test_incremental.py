"""Night after night on one lake."""

import json

import pandas as pd
import pytest

from tests.pipeline.lakes import START, Killed, assert_same, cli, die_after, table, versions, write


def status(lake, capsys, *words):
    capsys.readouterr()
    assert cli("status", "--lake", lake, "--json", *words) == 0
    return json.loads(capsys.readouterr().out)


def test_nothing_new_writes_nothing(own_lake, source, capsys):
    before = versions(own_lake)
    assert cli("clean", source, "--lake", own_lake) == 0
    assert "Nothing new" in capsys.readouterr().out
    assert versions(own_lake) == before


def test_late_changed_and_broken_files_end_in_the_tables_of_one_delivery(lake, rows, tmp_path, capsys):
    landing, ours = tmp_path / "landing", tmp_path / "lake"
    seconds = (rows["ts"] - START).dt.total_seconds()
    late = ((rows["pmu_id"] == "PMU004") & seconds.between(100, 130)) | seconds.between(10, 12)
    early_hour = seconds.between(3_600, 6 * 3_600)
    write(rows[~late & ~early_hour & (seconds < 200)], landing / "a.parquet")
    wrong = rows[~early_hour & (seconds >= 200)]
    write(pd.concat([wrong.assign(freq=59.0), wrong.assign(pmu_id="GHOST")]), landing / "b.parquet")
    whole = write(rows[late | early_hour], landing / "c.parquet").read_bytes()
    (landing / "c.parquet").write_bytes(whole[: len(whole) // 2])

    assert cli("clean", landing, "--lake", ours) == 3
    assert "c.parquet" in capsys.readouterr().err
    assert [file["path"] for file in status(ours, capsys)["failed_files"]] == [str(landing / "c.parquet")]
    stand_ins = (
        table(ours, "cleaned").query("pmu_id == 'PMU004'").set_index("ts").loc[rows["ts"][seconds == 120].iloc[0]]
    )
    assert stand_ins["freq_quality"] == 1

    write(wrong, landing / "b.parquet")
    (landing / "c.parquet").write_bytes(whole)
    assert cli("clean", landing, "--lake", ours) == 0
    assert_same(ours, lake)
    assert table(ours, "files")["rows_in"].sum() == len(rows)
    assert table(ours, "rejects")["n_rows"].sum() == 2


def test_the_same_rows_under_another_name_change_only_the_count_of_duplicates(own_lake, lake, rows, tmp_path):
    assert cli("clean", write(rows, tmp_path / "again.parquet"), "--lake", own_lake) == 0
    assert_same(own_lake, lake, ignore=("n_duplicate", "duplicate"))
    assert table(own_lake, "pmus")[["n_kept", "n_duplicate"]].sum().sum() == 2 * (len(rows) - 2)


def test_redoing_one_day_of_one_stage(own_lake, lake, capsys):
    before = versions(own_lake)
    assert cli("stage", "detect", "--lake", own_lake, "--from", "2023-11-04", "--to", "2023-11-04") == 0
    changed = {name for name, version in versions(own_lake).items() if version != before[name]}
    assert changed == {"flagged", "device_evidence", "runs"}
    first_day = status(own_lake, capsys)["days"]["2023-11-04"]
    assert (first_day["detect"], first_day["fill"], first_day["window"]) == ("done", "stale", "new")
    assert status(own_lake, capsys, "--set", "detect.method=rules")["days"]["2023-11-05"]["detect"] == "stale"

    assert cli("clean", "--lake", own_lake) == 0
    assert_same(own_lake, lake)
    assert {states["fill"] for states in status(own_lake, capsys)["days"].values()} == {"done"}


def test_a_run_that_dies_after_a_commit_in_each_stage_is_finished_by_the_next(
    lake, source, tmp_path, monkeypatch, capsys
):
    ours = tmp_path / "lake"
    for name in ("ingested", "cleaned"):  # as a kill in the first write of a table leaves it
        (ours / name / "_delta_log").mkdir(parents=True)
        (ours / name / "date=2023-11-04").mkdir()
        (ours / name / "date=2023-11-04/part-0.parquet").write_bytes(b"PAR1")
    for fatal in ("ingested", "normalized", "flagged", "repairs"):
        monkeypatch.undo()
        die_after(monkeypatch, fatal)
        with pytest.raises(Killed):
            cli("clean", source, "--lake", ours)
        assert "failed" in status(ours, capsys)["days"]["2023-11-04"].values()
        if fatal == "flagged":
            assert cli("stage", "fill", "--lake", ours) == 1
            assert "fill needs detect" in capsys.readouterr().err
    monkeypatch.undo()
    assert cli("clean", source, "--lake", ours) == 0
    assert_same(ours, lake)
    assert table(ours, "ingested")["n_rows"].sum() == table(lake, "ingested")["n_rows"].sum()


def test_a_folder_of_other_files_does_not_become_a_table(spark, source, tmp_path, capsys):
    (tmp_path / "lake/runs").mkdir(parents=True)
    (tmp_path / "lake/runs/notes.txt").write_text("mine")
    assert cli("clean", source, "--lake", tmp_path / "lake") == 1
    assert "runs: a table belongs here, but there are other files, such as notes.txt" in capsys.readouterr().err
    assert [path.name for path in (tmp_path / "lake/runs").iterdir()] == ["notes.txt"]


def test_a_gate_sets_the_exit_code_also_on_a_retry_and_beside_an_unreadable_file(own_lake, tmp_path, capsys):
    (broken := tmp_path / "broken.parquet").write_bytes(b"PAR1")
    assert cli("clean", broken, "--lake", own_lake, "--set", "gates.min_completeness=0.9") == 4
    said = capsys.readouterr().err
    assert "2023-11-05: completeness is" in said and "broken.parquet" in said
    assert cli("clean", "--lake", own_lake, "--set", "gates.min_correctness=0.001") == 0


def test_phases_join_a_lake_that_had_none(own_lake, rows, tmp_path):
    before_midnight = rows[(rows["ts"] - START).dt.total_seconds().between(0, 85)]  # enough for a task's own file
    phase = before_midnight[["ts", "pmu_id", "v_mag"]].rename(columns={"v_mag": "v_mag_a"})
    later = phase.assign(ts=phase["ts"] + pd.Timedelta(days=3))
    assert cli("clean", write(later, tmp_path / "phase.parquet"), "--lake", own_lake) == 0
    n_values = table(own_lake, "cleaned")["v_mag_a"].count()
    assert n_values == table(own_lake, "cleaned_1min")["v_mag_a_count"].sum() >= 4 * 85 * 30
