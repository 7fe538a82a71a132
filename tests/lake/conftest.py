"""Three nights of a small fleet, through the real commands, with the tasks run in this process."""

import shutil
from types import SimpleNamespace

import pytest

from pmuclean.lake.commits import Cluster
from tests.lake.nights import NIGHTS, clean, write


@pytest.fixture(scope="module", autouse=True)
def without_spark():
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr("pmuclean.spark.cluster.SparkCluster", lambda start: Cluster())
        session = SimpleNamespace(sparkContext=SimpleNamespace(master="none"))
        patch.setattr("pmuclean.cli.running.spark_of", lambda lake: session)
        yield


@pytest.fixture(scope="module")
def untouched(tmp_path_factory):
    """All three nights."""
    folder = tmp_path_factory.mktemp("untouched")
    for night, rows in enumerate(NIGHTS):
        write(rows, folder / f"landing/{night}.parquet")
    assert clean(folder) == 0
    return folder / "lake"


@pytest.fixture(scope="module")
def first_nights(tmp_path_factory):
    folder = tmp_path_factory.mktemp("nights") / "site"
    for night, rows in enumerate(NIGHTS):
        write(rows, folder / f"landing/{night}.parquet")
        assert night == 2 or clean(folder) == 0
    return folder.rename(folder.with_name("kept"))


@pytest.fixture
def site(first_nights):
    """A lake after two nights, and a landing folder with the file of the third. The lake knows the folder's path."""
    yield (folder := shutil.copytree(first_nights, first_nights.with_name("site")))
    shutil.rmtree(folder)
