"""Bad input ends in a sentence and an exit code, and writes nothing."""

import pandas as pd
import pyspark
import pytest
from deltalake import write_deltalake
from pyspark.sql import SparkSession

from pmuclean import PmucleanError
from pmuclean.lake.commits import hold_lake
from pmuclean.lake.reader import check_format
from pmuclean.settings.operations import SparkSettings
from pmuclean.spark.jars import delta_jars, require_spark
from pmuclean.spark.session import start_spark
from pmuclean.storage.java import require_java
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
    "command", [["clean"], ["stage", "fill"], ["status"], ["maintain"], ["verify"], ["report"], ["plot", "--pmu", "A"]]
)
def test_a_lake_that_is_not_there(tmp_path, capsys, command):
    assert cli(*command, "--lake", tmp_path / "lake") == 1
    assert "there is no lake here" in capsys.readouterr().err
    assert not (tmp_path / "lake").exists()


def test_a_second_run_stops(source, tmp_path, capsys):
    with hold_lake(tmp_path / "lake", 0):
        assert cli("clean", source, "--lake", tmp_path / "lake") == 5
    assert "another run" in capsys.readouterr().err


def test_someone_elses_table_is_left_alone(spark, source, tmp_path, capsys):
    write_deltalake(tmp_path / "lake" / "files", pd.DataFrame({"theirs": [1]}))
    assert cli("clean", source, "--lake", tmp_path / "lake") == 1
    assert "not written by pmuclean" in capsys.readouterr().err


def test_a_newer_format_is_refused():
    with pytest.raises(PmucleanError, match="Upgrade pmuclean"):
        check_format("lake/cleaned", {"pmuclean.formatVersion": "4"})


def test_missing_java_and_missing_jars_say_what_to_do(tmp_path, monkeypatch):
    with pytest.raises(PmucleanError, match="run `pmuclean jars"):
        delta_jars(str(tmp_path))
    monkeypatch.setenv("JAVA_HOME", str(tmp_path))
    with pytest.raises(PmucleanError, match="install Java 17"):
        require_java()


@pytest.mark.parametrize("release", ["4.0.1", "5.0.0"])
def test_another_spark_is_refused(tmp_path, monkeypatch, release):
    assert require_spark() == pyspark.__version__
    (tmp_path / "jars").mkdir()
    (tmp_path / f"jars/spark-core_2.13-{release}.jar").touch()
    with monkeypatch.context() as patched:
        patched.setenv("SPARK_HOME", str(tmp_path))
        with pytest.raises(PmucleanError, match=f"this is Spark {release}, and pmuclean needs Spark 4.1 or 4.2"):
            require_spark()
    monkeypatch.setattr(pyspark, "__version__", release)
    monkeypatch.setattr(SparkSession, "getActiveSession", lambda: None)
    with pytest.raises(PmucleanError, match=f"this is Spark {release}"):
        start_spark(SparkSettings())


def test_an_output_at_a_uri_is_not_taken_for_a_folder(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    assert cli("simulate", "hdfs:/sample") == 1
    assert "only inputs and lakes can be at a URI" in capsys.readouterr().err
    assert not any(tmp_path.iterdir())
