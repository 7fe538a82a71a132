import os
import subprocess
import sys
import uuid
from dataclasses import dataclass
from pathlib import Path

import pytest
from hypothesis import settings

settings.register_profile("seeded", derandomize=True, deadline=None, max_examples=60, database=None)
settings.load_profile("seeded")

ROOT = Path(__file__).resolve().parent.parent


@pytest.hookimpl(tryfirst=True)
def pytest_collection_modifyitems(items):
    """When tests run side by side, one process has all that need Spark, and no module's fixtures are built twice."""
    for item in items:
        item.add_marker(pytest.mark.xdist_group("spark" if "spark" in item.fixturenames else item.path.stem))


@pytest.fixture(scope="session")
def shared():
    """The folder of real recordings beside the checkout."""
    folder = ROOT.parent / "shared"
    if not (folder / "data").is_dir():
        pytest.skip("the real recordings in ../shared are not distributed with the project")
    return folder


@pytest.fixture(scope="session")
def spark():
    """The one Spark session of the tests. Commands that run in this process use it too."""
    from pmuclean.settings.operations import SparkSettings
    from pmuclean.spark.session import start_spark

    session = start_spark(SparkSettings(master="local[2]"))
    yield session
    session.stop()


@dataclass(frozen=True)
class Cluster:
    url: str
    folder: Path  # master.log, worker1.pid and so on

    def command(self, job, *arguments):
        """The words that run jobs/<job>.py here through spark-submit."""
        properties = ["spark.driver.host=127.0.0.1", "spark.driver.bindAddress=127.0.0.1", "spark.ui.enabled=false"]
        properties += ["spark.sql.shuffle.partitions=2", "spark.databricks.delta.snapshotPartitions=1"]
        properties += ["spark.executor.memory=1500m", "spark.executorEnv.GLOO_SOCKET_IFNAME=lo"]
        options = [word for setting in properties for word in ("--conf", setting)]
        submit = Path(sys.executable).with_name("spark-submit")
        return [str(word) for word in (submit, "--master", self.url, *options, ROOT / "jobs" / f"{job}.py", *arguments)]

    @property
    def env(self):
        path = os.pathsep.join([str(Path(sys.executable).parent), os.environ["PATH"]])
        return os.environ | {"PATH": path, "PYSPARK_PYTHON": sys.executable, "SPARK_LOCAL_IP": "127.0.0.1"}

    def submit(self, job, *arguments):
        return subprocess.run(self.command(job, *arguments), env=self.env, capture_output=True, text=True, timeout=1200)


@pytest.fixture
def cluster(tmp_path):
    """A standalone master and two workers on loopback."""
    folder = tmp_path / "cluster"
    env = os.environ | {"PYSPARK_PYTHON": sys.executable}
    with subprocess.Popen(
        [ROOT / "scripts/cluster.sh", folder, "0"], stdout=subprocess.PIPE, text=True, env=env
    ) as script:
        try:
            url = script.stdout.readline().strip()
            assert url.startswith("spark://127.0.0.1:"), f"the cluster did not start; see {folder}"
            yield Cluster(url, folder)
        finally:
            script.terminate()


@pytest.fixture
def mounted(spark, tmp_path):
    """A URI of `tmp_path` that only Hadoop can read, and only with a setting that Spark was given."""
    from pmuclean.spark.hadoop import connect

    name = f"far{uuid.uuid4().hex[:8]}"  # Hadoop remembers a mount table by its name
    spark.conf.set(f"fs.viewfs.mounttable.{name}.link./away", tmp_path.as_uri())
    connect(spark, uri := f"viewfs://{name}/away")
    return uri
