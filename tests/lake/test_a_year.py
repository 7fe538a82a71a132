"""What the owner of a nightly job tells the lake, and what the lake makes of it."""

import json
import os
import re
import shlex
import subprocess
import sys

import pandas as pd
import pytest

from pmuclean.frames.quality import Quality
from tests.lake.nights import DAYS, NIGHTS, QUICK, clean, remove, states, write
from tests.pipeline.lakes import DATA_TABLES, assert_same, cli, delta, table, versions
from tests.pipeline.processes import own_env

SETTINGS = """
input.timezone = "+05:00"
detect.method = "rules"
fill = { method = "line", max_gap_s = 20 }
spark.conf."spark.hadoop.fs.s3a.secret.key" = "hunter2"
stream.kafka.sasl.jaas.config = "hunter2"
"""
INVENTORY = """
[pmu."Oak.1"]
aliases = ["PMU001", "Oak new"]
site = "Oak"
nominal_kv = 345
[pmu.PMU002]
scale = { i_mag = 2 }
[pmu.BENCH]
exclude = true
"""
ODD = '=1+1 "x" <b>\'\nnext'
ZERO = NIGHTS[0].query("freq == 0 and pmu_id == 'PMU002'")["ts"].iloc[0]
TEST_SET = ["--from", "2024-03-02T00:03:00", "--to", "2024-03-02T00:03:03"]


def local(rows):
    return rows.assign(ts=rows["ts"].dt.tz_localize(None) + pd.Timedelta(hours=5))


def marks(lake):
    near = ["--from", ZERO.isoformat(), "--to", (ZERO + pd.Timedelta(milliseconds=1)).isoformat()]
    assert cli("mark", "keep", "--lake", lake, "--pmu", "PMU002", *near, "--channel", "freq", "--why", ODD) == 0
    assert cli("mark", "bad", "--lake", lake, "--pmu", "PMU00*", *TEST_SET, "--why", "test set") == 0


def test_it_ends_as_a_new_lake_that_was_given_the_last_word(tmp_path, capsys):
    landing, lake, config = tmp_path / "landing", tmp_path / "lake", tmp_path / "pmuclean.toml"

    def night(*words):
        capsys.readouterr()
        assert cli("clean", landing, "--lake", lake, *words) == 0
        return "".join(capsys.readouterr())

    config.write_text(SETTINGS)
    write(local(NIGHTS[0]), landing / "first.parquet")
    night("--config", config)

    # Without --config, the lake's own settings hold. A file comes in kV, and then its correction.
    wrong = write(local(NIGHTS[1]).assign(v_mag=NIGHTS[1]["v_mag"] / 1000), landing / "second.parquet")
    assert "settings that the lake has stored" in night()
    write(local(NIGHTS[1][5:]), landing / "second, corrected.parquet")
    assert f"{landing}/second, corrected.parquet and {wrong} disagree on" in night()
    assert cli("withdraw", wrong, "--lake", lake) == cli("withdraw", wrong, "--lake", lake, "--undo") == 0
    assert "disagree" in night()
    assert cli("withdraw", wrong, "--lake", lake, "--why", "in kV") == 0
    marks(lake)
    assert cli("mark", "bad", "--lake", lake, "--pmu", "*", "--from", DAYS[0], "--to", DAYS[0], "--why", "slip") == 0
    assert [own["detect"] for own in states(tmp_path, capsys).values()] == ["stale", "stale"]
    night()
    assert cli("mark", "revoke", 3, "--lake", lake) == 0

    # The landing folder moves, and is not read again. A correction still takes.
    landing = landing.rename(tmp_path / "moved")
    for file in landing.iterdir():
        os.utime(file)
    assert "moved files 3" in (said := night()) and "files 0" not in said and "rows in" not in said
    write(local(NIGHTS[1]), landing / "second, corrected.parquet")

    # A PMU is renamed, and one from the test bench turns up.
    third = NIGHTS[2].replace({"pmu_id": {"PMU001": "Oak new"}})
    write(local(pd.concat([third, third[:40].assign(pmu_id="BENCH")])), landing / "third.parquet")
    assert "disagree" not in night()
    gate = ["--set", "gates.min_pmu_completeness=0.8"]
    assert cli("check", "--lake", lake, *gate) == cli("clean", "--lake", lake, *gate) == 4
    assert capsys.readouterr().err.count("PMU001 (") == 2
    config.write_text(SETTINGS + INVENTORY)
    before = versions(lake)
    said = night("--config", config, "--dry-run")
    assert 'pmu.Oak.1.aliases was unset and is now ["PMU001", "Oak new"]' in said and " to ".join(DAYS) in said
    assert "site" not in said and versions(lake) == before
    night("--config", config)
    assert cli("check", "--lake", lake, *gate) == 0
    said = night("--set", "fill.max_gap_s=0")
    assert "fill.max_gap_s was 20.0 and is now 0.0" in said and "set fill.max_gap_s=0.0\n" in said
    night()
    for stage in ("normalize", "detect", "fill"):
        assert cli("stage", stage, "--lake", lake) == 0

    new = tmp_path / "new"
    final = [file for file in landing.iterdir() if file.name != wrong.name]
    assert cli("clean", *final, "--lake", new, "--config", config) == 0
    marks(new)
    assert cli("clean", "--lake", new) == cli("verify", "--lake", lake) == 0
    assert_same(lake, new, [*DATA_TABLES, "inventory", "rejects", "pmu_problems"])
    cleaned = table(lake, "cleaned").set_index(["pmu_id", "ts"])
    assert cleaned.index.unique("pmu_id").tolist() == ["Oak.1", "PMU002"] and cleaned["v_mag"].min() > 1e4
    assert cleaned.loc[("PMU002", ZERO), ["freq", "freq_quality"]].tolist() == [0, 0]
    marked = cleaned[cleaned["v_mag_quality"] == Quality.MARKED_BAD]
    assert len(marked) == NIGHTS[1]["ts"].between(*(f"{t}Z" for t in TEST_SET[1::2]), inclusive="left").sum() > 0
    assert marked["v_mag"].notna().all() and table(lake, "quality_daily")["flagged_marked_bad"].sum() > 0
    true = pd.concat(NIGHTS).query("pmu_id == 'PMU002'").merge(cleaned.query("i_mag_quality == 0"), on=["pmu_id", "ts"])
    assert len(true) > 3000 and (true["i_mag_y"] == 2 * true["i_mag_x"]).all()
    counted = table(lake, "pmus")[["n_kept", "n_duplicate"]].sum().sum() + table(lake, "rejects")["n_rows"].sum()
    assert table(lake, "files")["rows_in"].sum() == counted == sum(map(len, NIGHTS)) + 40
    assert table(lake, "marks").sort_values("mark_id")["why"].iloc[0] == ODD
    assert cli("explain", "--lake", lake, "--pmu", "Oak.1", "--at", TEST_SET[1]) == 0
    assert "test set" in (said := capsys.readouterr().out) and f"{landing}/second, corrected.parquet" in said
    assert cli("explain", "--lake", lake, "--pmu", "PMU002", "--at", ZERO.isoformat()) == 0
    assert f"{landing}/first.parquet" in capsys.readouterr().out
    assert not [file for file in lake.rglob("*") if file.is_file() and b"hunter2" in file.read_bytes()]
    assert "hunter2" not in table(lake, "settings").to_csv() + table(lake, "runs").to_csv()


def test_one_setting_is_set_and_unset_with_its_history(site, capsys):
    def settings(*words):
        capsys.readouterr()
        code = cli("settings", "--lake", site / "lake", *words)
        return code, "".join(capsys.readouterr())

    pairs = ["fill.method=line", "detect.method=rules", "fill.max_gap_s=5", "pmu.A.b.scale.v_mag=1000"]
    code, said = settings("set", *pairs)
    assert code == 0 and f"was 60.0 and is now 5.0, so fill and the stages after it are redone for {DAYS[0]}" in said
    assert states(site, capsys)[DAYS[0]]["fill"] == "stale"
    assert settings("unset", "fill.max_gap_s", "pmu.A.b")[0] == 0
    assert states(site, capsys)[DAYS[0]]["fill"] == "done"
    shown = json.loads(settings("--json")[1])
    assert shown["settings"] == {"detect.method": "rules", "fill.method": "line"}
    assert [row["value"] for row in shown["history"] if row["key"] == "fill.max_gap_s"] == [5, None]
    for words, cause in (
        (["set", "stream.kafka.password=hunter2"], "never stored"),
        (["set", "fill.max_gap=5"], "Did you mean"),
        (["set", 'pmu.A.aliases=["C"]', 'pmu.B.aliases=["C"]'], "names both"),
        (["unset", "input.fps"], "is not stored"),
    ):
        code, said = settings(*words)
        assert code == 1 and cause in said and "hunter2" not in said
    assert json.loads(settings("--json")[1]) == shown


def test_the_advised_command_works_and_what_a_file_overwrites_is_named(site, capsys):
    lake, pairs = site / "lake", ["pmu.Oak 345.aliases=PMU001", "pmu.Oak 345.scale.v_mag=1000"]
    assert clean(site, "--dry-run", *(f"--set={pair}" for pair in pairs)) == 0
    for advice in re.findall("To store the new value: pmuclean (.*)", capsys.readouterr().out):
        assert cli(*shlex.split(advice)) == 0
    assert "no PMU" not in capsys.readouterr().err
    assert cli("settings", "--lake", lake, "set", "pmu.PMU02.site=Elm", "gates.max_age_h=26") == 0
    assert 'no PMU "PMU02" yet. Did you mean "PMU002"?' in capsys.readouterr().err
    (site / "empty.toml").touch()
    assert clean(site, "--dry-run", "--config", site / "empty.toml") == 0
    said = capsys.readouterr().err
    assert "gates.max_age_h = 26.0, which" in said and 'pmu.Oak 345.scale = {"v_mag" = 1000.0}' in said


@pytest.mark.parametrize("name", ["marks.csv", "marks.xlsx"])
def test_marks_are_loaded_whole_or_not_at_all_and_the_later_one_wins(site, capsys, name):
    rows = [["bad", "PMU001", DAYS[1] + " 00:03:00", DAYS[1] + " 00:03:04", "NA", "v_*"]]
    rows += [["Keep", "PMU001", DAYS[1] + " 00:03:02", DAYS[1] + " 00:03:09", ODD[1:], ""]]

    def load(listed):
        frame = pd.DataFrame(listed, columns=["Verdict", "PMU", "From", "To", "Why", "Channel"])
        (frame.to_csv if name.endswith("csv") else frame.to_excel)(site / name, index=False)
        return cli("mark", "load", site / name, "--lake", site / "lake")

    assert load([*rows, ["bad", "PMU01", *rows[0][2:]]]) == 1
    assert 'row 4: the lake has no PMU "PMU01". Did you mean "PMU001"?' in capsys.readouterr().err
    assert load(rows) == load(rows) == clean(site) == 0
    capsys.readouterr()
    assert cli("mark", "list", "--lake", site / "lake", "--json") == 0
    assert [mark["why"] for mark in json.loads(capsys.readouterr().out)] == ["NA", ODD[1:]]
    marked = table(site / "lake", "repairs").query("reason == 'marked_bad'")
    assert set(marked["channel"]) == {"v_mag", "v_ang"} and marked["end_ts"].max() < pd.Timestamp(rows[1][2], tz="UTC")


def test_a_run_does_not_undo_marks_that_were_lost(site, untouched, capsys):
    marks(site / "lake")
    assert clean(site) == 0
    remove(site / "lake", "marks")
    assert clean(site) == 1 and "--accept-loss" in capsys.readouterr().err
    assert cli("verify", "--lake", site / "lake", "--repair", "--accept-loss") == 0
    assert_same(site / "lake", untouched)


def test_old_days_leave_cleaned_and_keep_their_roll_ups(site, untouched, capsys):
    lake = site / "lake"
    assert clean(site) == cli("maintain", "--lake", lake, "--keep-cleaned-days", 1) == 0
    assert "of space return with the first `maintain` after" in capsys.readouterr().out
    assert cli("mark", "bad", "--lake", lake, "--pmu", "*", "--from", DAYS[0], "--to", DAYS[0], "--why", "late") == 1
    assert cli("withdraw", site / "landing/0.parquet", "--lake", lake) == 1
    assert capsys.readouterr().err.count("sealed") == 2
    assert cli("stage", "fill", "--lake", lake, *QUICK) == cli("verify", "--lake", lake) == 0
    assert set(table(lake, "cleaned")["date"].astype(str)) == {DAYS[1]}
    assert_same(lake, untouched, ["cleaned_1s", "cleaned_1min", "repairs", "quality_daily"])


def test_a_file_without_a_digest_is_known_by_its_rows_when_it_moves(site, untouched, capsys):
    """As in a lake of format 2."""
    for name in ("files", "ingested"):
        rows = table(site / "lake", name)
        delta(site / "lake", name).update({"digest": "NULL"})
        assert rows["digest"].notna().all()
    remove(site / "lake", "runs")
    assert cli("clean", "--lake", site / "lake", *QUICK) == 0
    moved = (site / "landing").rename(site / "moved")
    os.utime(moved / "0.parquet")
    assert cli("clean", moved, "--lake", site / "lake", *QUICK) == 0
    assert "moved files 2" in capsys.readouterr().out
    assert_same(site / "lake", untouched)


@pytest.mark.parametrize(
    "words", [["settings", "set", "fill.max_gap_s=5"], ["mark", "bad", "--pmu", "*", *TEST_SET, "--why", "x"]]
)
def test_no_jvm_is_started(site, words):
    command = [sys.executable, "-m", "pmuclean", *words, "--lake", site / "lake"]
    run = subprocess.run(command, env=own_env(JAVA_HOME=str(site)), capture_output=True, text=True)
    assert (run.returncode, run.stderr) == (0, "")
