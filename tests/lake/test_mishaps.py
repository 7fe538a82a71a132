"""Whatever touches a lake, the next night ends with the rows of an untouched one, or says what it takes."""

import json
import os
import shutil
import subprocess

import pytest

from tests.lake.nights import (
    DAYS,
    NIGHTS,
    QUICK,
    clean,
    cut_short,
    flip_a_bit,
    garble_last_commit,
    later,
    live_files,
    lose_last_commit,
    remove,
    restore,
    states,
    write,
)
from tests.pipeline.lakes import DATA_TABLES, assert_same, cli, delta, table, versions
from tests.pipeline.processes import command, own_env

TABLES = [
    "ingested",
    "files",
    "normalized",
    "pmus",
    "flagged",
    "cleaned",
    "repairs",
    "cleaned_1s",
    "quality_daily",
    "runs",
]
FOUND_BY_A_RUN = {
    "removed": remove,
    "restored": lambda lake, name: restore(lake, name, 4 if name == "runs" else 1),
    "last commit lost": lambda lake, name: [lose_last_commit(lake, name) for _ in range(4 if name == "runs" else 1)],
    "file cut short": lambda lake, name: cut_short(live_files(lake, name)[-1]),
    "file deleted": lambda lake, name: live_files(lake, name)[0].unlink(),
}
FOUND_BY_VERIFY = {
    "bit flipped": lambda lake, name: flip_a_bit(live_files(lake, name)[-1]),
    "commit garbled": garble_last_commit,
}


def verify(site, *words):
    return cli("verify", "--lake", site / "lake", *words, *QUICK)


def assert_whole(site, untouched):
    assert_same(site / "lake", untouched)
    assert (
        table(site / "lake", "ingested")["n_rows"].sum()
        == table(site / "lake", "files")["rows_in"].sum()
        == sum(map(len, NIGHTS))
    )
    assert verify(site) == 0


@pytest.mark.parametrize("name", TABLES)
@pytest.mark.parametrize("mishap", FOUND_BY_A_RUN)
def test_the_next_run_says_so_and_makes_the_rows_again(site, untouched, capsys, mishap, name):
    FOUND_BY_A_RUN[mishap](site / "lake", name)
    capsys.readouterr()
    if name == "runs" and mishap.startswith("file"):  # without the journal, a run cannot begin
        assert clean(site) == 1 and "pmuclean verify --repair" in capsys.readouterr().err
        assert verify(site, "--repair") == 0
    assert clean(site) == 0
    assert name in capsys.readouterr().err
    assert_whole(site, untouched)


@pytest.mark.parametrize("name", TABLES)
@pytest.mark.parametrize("mishap", FOUND_BY_VERIFY)
def test_verify_names_the_damage_and_repairs_it(site, untouched, capsys, mishap, name):
    FOUND_BY_VERIFY[mishap](site / "lake", name)
    assert verify(site) == 1
    assert f"lake/{name}" in (said := capsys.readouterr().err)
    assert DAYS[1] in said or mishap == "commit garbled" or not delta(site / "lake", name).metadata().partition_columns
    assert verify(site, "--repair") == clean(site) == 0
    assert_whole(site, untouched)


@pytest.mark.parametrize("name", ["ingested", "normalized", "flagged"])
def test_a_run_that_meets_a_flipped_bit_stops(site, untouched, capsys, name):
    for file in live_files(site / "lake", name):
        flip_a_bit(file)
    assert clean(site) == 1
    assert "checksum does not match" in capsys.readouterr().err
    assert verify(site, "--repair") == clean(site) == 0
    assert_whole(site, untouched)


@pytest.mark.parametrize("name", ["ingested", "normalized", "flagged"])
@pytest.mark.parametrize("day", DAYS)
def test_a_deleted_day_erases_nothing(site, untouched, capsys, name, day):
    before = table(site / "lake", "cleaned")
    delta(site / "lake", name).delete(f"date = '{day}'")
    assert "edited" in states(site, capsys)[day].values()
    assert clean(site) in (0, 3)
    assert "taken as meant" in capsys.readouterr().err
    for stage in ("normalize", "detect", "fill"):
        assert cli("stage", stage, "--lake", site / "lake", *QUICK) == 0
    assert "taken as meant" not in capsys.readouterr().err
    if (name, day) == ("ingested", DAYS[1]):  # it is sealed, and the third night's first rows lie in its last Block
        assert len(before.merge(table(site / "lake", "cleaned"))) == len(before)
    else:
        assert_same(site / "lake", untouched, ["cleaned"])


def test_where_the_input_is_gone_for_good_no_cleaned_row_goes(site, untouched, capsys):
    first = (site / "landing/0.parquet").replace(site / "0.parquet")
    shutil.rmtree(site / f"lake/ingested/date={DAYS[0]}")
    assert clean(site) == 3
    assert "0.parquet: `ingested` has lost rows of 2024-03-01" in capsys.readouterr().err
    assert clean(site) == cli("stage", "normalize", "--lake", site / "lake", *QUICK) == clean(site) == 0
    assert_same(site / "lake", untouched, ["cleaned"])
    first.replace(site / "landing/0.parquet")
    assert verify(site, "--repair") == 0
    assert_whole(site, untouched)


def test_an_edit_of_cleaned_stays_and_is_shown(site, capsys):
    assert clean(site) == 0
    delta(site / "lake", "cleaned").update({"freq": "50"}, predicate=f"date = '{DAYS[0]}'")
    assert clean(site) == verify(site) == 0
    assert [own["fill"] for own in states(site, capsys).values()] == ["edited", "done"]
    assert set(table(site / "lake", "cleaned").query("ts < '2024-03-02T00:00Z'")["freq"]) == {50}


def test_maintain_deletes_nothing_from_a_restored_table(site, untouched, capsys):
    restore(site / "lake", "cleaned")
    files = set((site / "lake/cleaned").rglob("*.parquet"))
    assert states(site, capsys)[DAYS[1]]["fill"] == "damaged"
    for _ in range(2):
        assert cli("maintain", "--lake", site / "lake", "--retain-hours", 0, "--keep-days", 1) == 1
        assert set((site / "lake/cleaned").rglob("*.parquet")) == files
    assert clean(site) == 0
    assert_whole(site, untouched)


def test_a_sealed_day_that_is_lost_waits_for_its_rows(site, untouched, capsys):
    lake = site / "lake"
    assert clean(site) == cli("maintain", "--lake", lake, "--keep-days", 1) == 0
    good = delta(lake, "cleaned").version()
    delta(lake, "cleaned").restore(0)
    assert clean(site) == 0
    assert verify(site, "--repair") == cli("maintain", "--lake", lake, "--retain-hours", 0) == 1
    assert f"lost on {DAYS[0]} cannot be redone" in capsys.readouterr().err
    given_up = shutil.copytree(site, site / "other")
    delta(lake, "cleaned").restore(good)
    assert verify(site, "--repair") == verify(site) == 0
    assert_same(lake, untouched, ["cleaned"])
    assert verify(given_up, "--repair", "--accept-loss") == verify(given_up) == 0


def test_a_seal_outlasts_the_journal(site, untouched):
    assert clean(site) == cli("maintain", "--lake", site / "lake", "--keep-days", 1) == 0
    remove(site / "lake", "runs")
    assert clean(site) == 0
    assert_same(site / "lake", untouched, ["cleaned", "repairs", "pmus"])


def test_no_day_is_sealed_on_a_damaged_file(site, capsys):
    flip_a_bit(live_files(site / "lake", "cleaned", DAYS[0])[0])
    assert cli("maintain", "--lake", site / "lake", "--keep-days", 1) == 1
    assert "so no day is sealed" in capsys.readouterr().err


@pytest.mark.parametrize("tool", ["deltalake", "spark"])
def test_another_programs_compaction_changes_nothing(site, untouched, capsys, spark, tool):
    spark.conf.set("spark.sql.parquet.outputTimestampType", "INT96")  # its default
    spark.conf.set("spark.databricks.delta.optimize.zorder.checkStatsCollection.enabled", "false")
    try:
        for name in ("ingested", "files", "runs", "device_evidence", *DATA_TABLES):
            if tool == "spark":
                order = "ZORDER BY (pmu_id)" if name in ("ingested", "normalized", "flagged", "cleaned") else ""
                spark.sql(f"OPTIMIZE delta.`{site}/lake/{name}` {order}")
            else:
                delta(site / "lake", name).optimize.z_order(
                    ["path" if name == "files" else "stage" if name == "runs" else "pmu_id"]
                )
    finally:
        spark.conf.set("spark.sql.parquet.outputTimestampType", "TIMESTAMP_MICROS")
    assert not any(file.name.startswith("pmuclean") for file in live_files(site / "lake", "ingested"))
    assert set(states(site, capsys)[DAYS[0]].values()) == {"done", "new"}
    assert clean(site) == cli("stage", "normalize", "--lake", site / "lake", *QUICK) == clean(site) == 0
    assert cli("maintain", "--lake", site / "lake", "--retain-hours", 0) == 0
    assert capsys.readouterr().err == ""
    for name in DATA_TABLES:
        assert len(table(site / "lake", name)) == len(table(untouched, name))
    assert_same(site / "lake", untouched, ["cleaned", "repairs"])


def test_one_stray_date_seals_nothing(site, untouched, capsys):
    write(later(NIGHTS[0], 700), site / "landing/stray.parquet")
    (third := site / "landing/2.parquet").rename(site / "2.parquet")
    assert clean(site) == cli("maintain", "--lake", site / "lake", "--keep-days", 30) == 0
    assert "2026-01-30 stands apart" in capsys.readouterr().err
    (site / "2.parquet").rename(third)
    assert clean(site) == 0 and table(site / "lake", "rejects").empty
    assert table(site / "lake", "cleaned").query("ts < '2025-01-01T00:00Z'").equals(table(untouched, "cleaned"))


def test_a_dry_run_says_what_would_go_and_changes_nothing(site, capsys):
    before = versions(site / "lake"), set((site / "lake").rglob("*"))
    assert cli("maintain", "--lake", site / "lake", "--keep-days", 1, "--retain-hours", 0, "--dry-run") == 0
    said = capsys.readouterr().out
    assert f"would be final; new: {DAYS[0]}" in said and "files deleted" in said and "table 3 of" in said
    assert (versions(site / "lake"), set((site / "lake").rglob("*"))) == before


def test_an_unknown_feature_gets_its_cure(site, capsys):
    protocol = {"minReaderVersion": 3, "minWriterVersion": 7, "readerFeatures": ["novel"], "writerFeatures": ["novel"]}
    commit = site / f"lake/cleaned/_delta_log/{delta(site / 'lake', 'cleaned').version() + 1:020}.json"
    commit.write_text(json.dumps({"protocol": protocol}))
    assert clean(site) == verify(site, "--repair") == 1
    assert capsys.readouterr().err.count("DROP FEATURE novel;") == 2 and commit.exists()


@pytest.mark.skipif(not shutil.which("gcc"), reason="the stand-in for such a mount is compiled")
def test_a_mount_without_hard_links_takes_commits(tmp_path):
    (tmp_path / "no.c").write_text(
        "#include <errno.h>\nint link(){errno=EPERM;return -1;}\nint linkat(){errno=EPERM;return -1;}"
    )
    subprocess.run(["gcc", "-shared", "-fPIC", "-o", "no.so", "no.c"], cwd=tmp_path, check=True)
    lake, env = tmp_path / "a 100% lake", own_env(LD_PRELOAD=str(tmp_path / "no.so"))
    source = write(NIGHTS[0], tmp_path / "0.parquet")
    doctor = subprocess.run(
        command("doctor", "--lake", lake, "--timeout", 600), env=env, capture_output=True, text=True
    )
    assert "it has no hard links" in doctor.stdout and not os.path.lexists(lake)
    assert subprocess.run(command("clean", source, "--lake", lake, *QUICK), env=env).returncode == 0
    assert len(table(lake, "cleaned")) >= len(NIGHTS[0])
