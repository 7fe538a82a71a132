"""`pmuclean doctor`, in the tests' Spark and as the very first `spark-submit`."""

import subprocess
import sys
import time
from pathlib import Path

from pmuclean.cli import doctor
from pmuclean.spark import checks
from tests.pipeline.lakes import cli, versions
from tests.pipeline.processes import ROOT, own_env


def test_it_passes_a_sound_lake_and_changes_nothing(lake, capsys):
    before = versions(lake)
    assert cli("doctor", "--lake", lake, "--timeout", 300) == 0
    said = capsys.readouterr().out.splitlines()
    assert [line.split()[:2] for line in said] == [
        ["ok", f"{name}:"] for name in ("java", "spark", "session", "delta", "lake", "executors")
    ]
    assert "reads the lake" in said[-1]
    assert versions(lake) == before


def test_it_names_every_cure(spark, source, monkeypatch, capsys):
    monkeypatch.setattr(checks, "LIBRARIES", checks.LIBRARIES | {"absent": "absent"})
    assert cli("doctor", "--lake", source / "lake", "--timeout", 300) == 1
    lake, executors = capsys.readouterr().out.splitlines()[-2:]
    assert lake.startswith("FAILED  lake:") and "Choose another --lake" in lake
    assert executors.startswith("FAILED  executors:") and "cannot import absent. Install" in executors


def test_without_java_it_starts_nothing(tmp_path, monkeypatch, capsys):
    monkeypatch.setenv("JAVA_HOME", str(tmp_path))
    assert cli("doctor") == 1
    java, _ = capsys.readouterr().out.splitlines()
    assert java.startswith("FAILED  java:") and "install Java 17" in java


def test_it_gives_up_on_a_cluster_that_does_not_answer(monkeypatch, capsys):
    monkeypatch.setattr(doctor, "start_spark", lambda *_: time.sleep(60))
    assert cli("doctor", "--timeout", 0.5) == 1
    assert "FAILED  session: no answer in 0.5 s. Check spark.master" in capsys.readouterr().out


def test_the_first_spark_submit_fetches_its_jars(tmp_path):
    scripts = Path(sys.executable).parent
    words = [scripts / "spark-submit", "--properties-file", ROOT / "conf/spark-local.conf", ROOT / "jobs/doctor.py"]
    env = own_env(XDG_CACHE_HOME=str(tmp_path), PYSPARK_PYTHON=sys.executable, PMUCLEAN_JARS="")
    run = subprocess.run([*words, "--timeout", "600"], env=env, capture_output=True, text=True)
    assert run.returncode == 0, run.stdout + run.stderr[-2000:]
    assert list(tmp_path.glob("pmuclean/*/io.delta_delta-spark_*.jar"))
