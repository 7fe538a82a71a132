import shutil

import pytest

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
