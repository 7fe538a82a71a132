"""Whole nights against real servers on loopback: S3, HDFS under YARN, and JDBC through the Thrift server."""

import json
import os
import subprocess
import sys
from contextlib import closing
from pathlib import Path

import boto3
import pyarrow as pa
import pyarrow.compute as pc
import pyspark
import pytest
from pyarrow import fs
from pyhive import hive

from pmuclean.lake.catalog import TABLES
from pmuclean.simulate import Scenario, simulate
from pmuclean.spark.hadoop import connect
from pmuclean.storage.systems import locate
from tests.pipeline.lakes import DATA_TABLES, assert_same, cli, comments, delta, table
from tests.pipeline.processes import ROOT, command, kill_tree, own_env, wait_for
from tests.servers import Server, free_port

pytestmark = pytest.mark.cluster

SETTINGS = ['train.models=["hold", "dense"]', "train.max_epochs=3", "train.min_events=5", "train.ranks=1"]
OPTIONS = [f"--set={setting}" for setting in SETTINGS]


@pytest.fixture(scope="module")
def landing(tmp_path_factory):
    """Ten minutes with events enough to train on, in two formats."""
    folder = tmp_path_factory.mktemp("landing")
    frames = simulate(Scenario(n_pmus=4, duration_s=600, fps=15, n_events=16)).frames()
    frames[::2].to_parquet(folder / "even rows.parquet")
    frames[1::2].to_csv(folder / "odd.csv.gz", index=False)
    return folder


@pytest.fixture(scope="module")
def local(spark, landing, tmp_path_factory):
    folder = tmp_path_factory.mktemp("local") / "lake"
    assert cli("run", landing, "--lake", folder, *OPTIONS) == 0
    return folder


def upload(landing, uri):
    system, path = locate(uri)
    system.create_dir(path)
    for file in landing.iterdir():
        fs.copy_files(str(file), f"{path}/{file.name}", destination_filesystem=system)


def succeed(words, folder, **variables):
    run = subprocess.run(words, cwd=folder, env=own_env(**variables), capture_output=True, text=True, timeout=1200)
    assert run.returncode == 0, run.stdout + run.stderr[-5000:]
    return run.stdout


def assert_same_night(lake, local):
    assert_same(lake, local, [*DATA_TABLES, "events"])
    for name, column in (("models", "validation_rmse"), ("evaluations", "value")):
        ours, theirs = (sorted(table(one, name)[column].dropna()) for one in (lake, local))
        assert theirs and ours == pytest.approx(theirs, rel=1e-4)


@pytest.fixture
def bucket(landing, tmp_path, monkeypatch):
    """With the recordings in it. The AWS variables lead there, and nowhere else."""
    with Server("s3", tmp_path / "s3") as server:
        for name in [name for name in os.environ if name.startswith("AWS_")]:
            monkeypatch.delenv(name)
        monkeypatch.setenv("AWS_ENDPOINT_URL", f"http://{server.address}")
        monkeypatch.setenv("AWS_ACCESS_KEY_ID", "dummy")
        monkeypatch.setenv("AWS_SECRET_ACCESS_KEY", "dummy-secret")
        monkeypatch.setenv("AWS_EC2_METADATA_DISABLED", "true")
        monkeypatch.setenv("AWS_METADATA_ENDPOINT", f"http://127.0.0.1:{free_port()}")  # `deltalake`'s own look-up
        boto3.client("s3", "us-east-1", endpoint_url=f"http://{server.address}").create_bucket(Bucket="grid")
        upload(landing, "s3a://grid/landing")
        yield "s3a://grid"


def holds_data(uri):
    system, path = locate(uri)
    files = system.get_file_info(fs.FileSelector(path, allow_not_found=True, recursive=True))
    return any(file.extension == "parquet" for file in files)


def test_on_s3_a_killed_night_is_finished_by_one_of_two_that_start_at_once(bucket, local, tmp_path):
    lake = f"{bucket}/lake"
    night = command("run", f"{bucket}/landing", "--lake", lake, *OPTIONS)
    with subprocess.Popen(night, cwd=tmp_path, env=own_env()) as run:
        wait_for(lambda: holds_data(f"{lake}/normalized"), run, 0.5)
        kill_tree(run.pid)
    rivals = [subprocess.Popen(night, cwd=tmp_path, env=own_env()) for _ in range(2)]
    assert sorted(rival.wait() for rival in rivals) == [0, 5]
    assert table(lake, "runs")["entry"].is_unique
    assert "held-out events" in (tmp_path / "report.html").read_text(encoding="utf-8")
    assert "files deleted" in succeed(command("maintain", "--lake", lake, "--retain-hours", 0), tmp_path)
    assert_same_night(lake, local)


def test_on_s3_a_profile_serves_beside_an_endpoint(bucket, tmp_path, monkeypatch):
    (tmp_path / "credentials").write_text("[grid]\naws_access_key_id = dummy\naws_secret_access_key = dummy-secret\n")
    for name in ("AWS_ACCESS_KEY_ID", "AWS_SECRET_ACCESS_KEY"):
        monkeypatch.delenv(name)
    profile = {"AWS_PROFILE": "grid", "AWS_SHARED_CREDENTIALS_FILE": str(tmp_path / "credentials")}
    succeed(command("stage", "ingest", f"{bucket}/landing", "--lake", f"{bucket}/lake"), tmp_path, **profile)
    assert "done" in succeed(command("status", "--lake", f"{bucket}/lake"), tmp_path, **profile)


def test_on_s3_hadoops_settings_serve_in_place_of_the_variables(bucket, local, tmp_path):
    access = {"endpoint": os.environ["AWS_ENDPOINT_URL"], "endpoint.region": "us-east-1", "path.style.access": "true"}
    access |= {"access.key": "dummy", "secret.key": "dummy-secret"}
    access |= {"aws.credentials.provider": "org.apache.hadoop.fs.s3a.SimpleAWSCredentialsProvider"}
    lines = [f'"spark.hadoop.fs.s3a.{key}" = "{value}"' for key, value in access.items()]
    (tmp_path / "s3.toml").write_text("\n".join(["[spark.conf]", *lines]))
    # A client that went by the variables would find nothing at this server.
    with Server("s3", tmp_path / "empty") as empty:
        options, elsewhere = ["--lake", f"{bucket}/lake", "--config", "s3.toml"], f"http://{empty.address}"
        succeed(command("stage", "ingest", f"{bucket}/landing/*", *options), tmp_path, AWS_ENDPOINT_URL=elsewhere)
        said = succeed(command("status", "--json", *options), tmp_path, AWS_ENDPOINT_URL=elsewhere)
    assert [states["ingest"] for states in json.loads(said)["days"].values()] == ["done"]
    assert table(f"{bucket}/lake", "files")["rows_in"].sum() == table(local, "files")["rows_in"].sum()
    assert "dummy-secret" not in table(f"{bucket}/lake", "runs").to_csv()


def test_on_hdfs_under_yarn_with_dynamic_allocation(spark, landing, local, tmp_path):
    properties = {
        "yarn.jars": f"local:{Path(pyspark.__file__).parent}/jars/*",
        "dynamicAllocation.enabled": "true",
        "dynamicAllocation.maxExecutors": 2,
        "executor.memory": "1g",
        "executor.extraJavaOptions": "-XX:TieredStopAtLevel=1",
        "executorEnv.HOME": os.devnull,
        "sql.shuffle.partitions": 2,
        "databricks.delta.snapshotPartitions": 1,
        "driver.host": "127.0.0.1",
        "driver.bindAddress": "127.0.0.1",
        "executorEnv.SPARK_LOCAL_IP": "127.0.0.1",
        "yarn.appMasterEnv.SPARK_LOCAL_IP": "127.0.0.1",
        "ui.enabled": "false",
    }
    # A container inherits no variables, and these choose the arithmetic as another processor would.
    properties |= {f"executorEnv.{name}": value for name, value in os.environ.items() if name.startswith("OPENBLAS_")}
    submit = ["spark-submit", "--master", "yarn", *(f"--conf=spark.{key}={value}" for key, value in properties.items())]
    with (
        Server("hdfs", tmp_path / "hdfs") as hdfs,
        Server("yarn", tmp_path / "yarn", HADOOP_CONF_DIR=str(hdfs.folder / "conf")) as yarn,
    ):
        connect(spark, root := f"hdfs://{hdfs.address}")
        upload(landing, f"{root}/landing")
        site = {"HADOOP_CONF_DIR": str(yarn.folder / "conf"), "PYSPARK_PYTHON": sys.executable}
        night = [*submit, ROOT / "jobs/nightly.py", "hdfs:/landing", "--lake", "hdfs:/lake", *OPTIONS]
        assert "trained on one rank" in succeed(night, tmp_path, **site)
        upkeep = [*submit, ROOT / "jobs/maintain.py", "--lake", "hdfs:/lake", "--retain-hours", "0"]
        assert "files deleted" in succeed(upkeep, tmp_path, **site)
        succeed(command("report", "--lake", "hdfs:/lake", "--out", "again.html"), tmp_path, **site)
        assert all("held-out events" in (tmp_path / name).read_text("utf-8") for name in ("report.html", "again.html"))
        assert_same_night(f"{root}/lake", local)


def rows_of(result, *columns):
    while result.next():
        yield [result.getString(column) for column in columns]


def test_jdbc_clients_see_every_column_and_the_numbers_that_deltalake_sees(spark, local, tmp_path):
    (tmp_path / "thrift").mkdir()
    (tmp_path / "bi.toml").write_text(
        '[lake]\ncatalog_schema = "pmu"\n[spark.conf]\n"spark.sql.catalogImplementation" = "hive"\n'
    )
    succeed(command("clean", "--lake", local, "--config", tmp_path / "bi.toml"), tmp_path / "thrift")
    jvm = spark._jvm
    with (
        Server("thrift", tmp_path / "thrift") as server,
        closing(
            jvm.org.apache.hive.jdbc.HiveDriver().connect(f"jdbc:hive2://{server.address}", jvm.java.util.Properties())
        ) as jdbc,
        closing(hive.connect("127.0.0.1", server.port)) as superset,
    ):
        for name in [declared.name for declared in TABLES if declared.for_bi and (local / declared.name).exists()]:
            columns = jdbc.getMetaData().getColumns(None, "pmu", name, None)
            assert dict(rows_of(columns, "COLUMN_NAME", "REMARKS")) == comments(delta(local, name))
            stored = delta(local, name).to_pyarrow_table()
            numbers = [f.name for f in stored.schema if pa.types.is_integer(f.type) or pa.types.is_floating(f.type)]
            expected = pytest.approx([len(stored), *(pc.sum(stored[n]).as_py() for n in numbers)], nan_ok=True)
            query = f"SELECT count(*){''.join(f', sum({number})' for number in numbers)} FROM pmu.{name}"
            (found,) = rows_of(jdbc.createStatement().executeQuery(query), *range(1, len(numbers) + 2))
            assert [text and float(text) for text in found] == expected
            cursor = superset.cursor()
            cursor.execute(query)
            assert list(cursor.fetchone()) == expected
