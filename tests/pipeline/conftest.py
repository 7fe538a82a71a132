import shutil
import uuid

import pytest

from pmuclean.spark.hadoop import connect
from tests.pipeline.lakes import archive, cli, write


@pytest.fixture(scope="session")
def rows():
    return archive()


@pytest.fixture(scope="session")
def source(rows, tmp_path_factory):
    return write(rows, tmp_path_factory.mktemp("landing") / "it's ${all} 100%.parquet")


@pytest.fixture(scope="session")
def lake(spark, source, tmp_path_factory):
    """The archive in one delivery. Tests only read it."""
    folder = tmp_path_factory.mktemp("one") / "a lake's ${name} `100%`"
    assert cli("clean", source, "--lake", folder) == 0
    return folder


@pytest.fixture
def own_lake(lake, tmp_path):
    """A copy to change."""
    return shutil.copytree(lake, tmp_path / "lake")


@pytest.fixture
def mounted(spark, tmp_path):
    """A URI of `tmp_path` that only Hadoop can read, and only with a setting that Spark was given."""
    name = f"far{uuid.uuid4().hex[:8]}"  # Hadoop remembers a mount table by its name
    spark.conf.set(f"fs.viewfs.mounttable.{name}.link./away", tmp_path.as_uri())
    connect(spark, uri := f"viewfs://{name}/away")
    return uri
