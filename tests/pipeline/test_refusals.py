"""Bad input ends in a sentence and an exit code, and writes nothing."""

import os

import pandas as pd
import pytest
from deltalake import write_deltalake

from pmuclean import PmucleanError
from pmuclean.errors import LakeBusyError
from pmuclean.spark.jars import delta_jars, require_java
from pmuclean.spark.lock import lease, lock_folder
from pmuclean.tables.reader import check_format
from tests.pipeline.lakes import cli


@pytest.mark.parametrize(
    ("name", "text"),
    [(None, None), ("shopping.csv", "item,price\nmilk,2\neggs,3\n"), ("timeless.csv", "pmu_id,freq\nA,60\nA,60.01\n")],
)
def test_input_that_is_no_pmu_data(spark, tmp_path, capsys, name, text):
    landing = tmp_path / "landing"
    landing.mkdir()
    if name:
        (landing / name).write_text(text)
    assert cli("clean", landing, "--lake", tmp_path / "lake") == 1
    said = capsys.readouterr().err
    assert (name or "landing") in said
    assert "Traceback" not in said
    assert not (tmp_path / "lake").exists()


@pytest.mark.parametrize(
    "command", [["clean"], ["stage", "fill"], ["status"], ["maintain"], ["report"], ["plot", "--pmu", "A"]]
)
def test_a_lake_that_is_not_there(tmp_path, capsys, command):
    assert cli(*command, "--lake", tmp_path / "lake") == 1
    assert "there is no lake here" in capsys.readouterr().err
    assert not (tmp_path / "lake").exists()


def test_a_second_run_stops(source, tmp_path, capsys):
    with lock_folder(tmp_path / "lake", 0):
        assert cli("clean", source, "--lake", tmp_path / "lake") == 5
    assert "another run" in capsys.readouterr().err


def test_a_lease_excludes_others_until_it_is_released_or_old(spark, tmp_path):
    root = tmp_path.as_uri()
    with lease(spark, root, 0), pytest.raises(LakeBusyError), lease(spark, root, 0):
        pass
    assert not (tmp_path / "_lock").exists()
    (tmp_path / "_lock").touch()
    os.utime(tmp_path / "_lock", (0, 0))
    with lease(spark, root, 0):
        assert (tmp_path / "_lock").stat().st_mtime > 0


def test_someone_elses_table_is_left_alone(spark, source, tmp_path, capsys):
    write_deltalake(tmp_path / "lake" / "files", pd.DataFrame({"theirs": [1]}))
    assert cli("clean", source, "--lake", tmp_path / "lake") == 1
    assert "not written by pmuclean" in capsys.readouterr().err


def test_a_newer_format_is_refused():
    with pytest.raises(PmucleanError, match="Upgrade pmuclean"):
        check_format("lake/cleaned", {"pmuclean.formatVersion": "2"})


def test_missing_java_and_missing_jars_say_what_to_do(tmp_path, monkeypatch):
    with pytest.raises(PmucleanError, match="run `pmuclean jars"):
        delta_jars(str(tmp_path))
    monkeypatch.setenv("JAVA_HOME", str(tmp_path))
    with pytest.raises(PmucleanError, match="install Java 17"):
        require_java()
