"""The lock of a lake that is no folder."""

import os
import subprocess
import sys

import pytest

from pmuclean.errors import LakeBusyError
from pmuclean.lake.bookkeeping import RUNS
from pmuclean.spark import lock
from pmuclean.spark.lake import Lake
from pmuclean.spark.lock import lease


@pytest.fixture(autouse=True)
def no_settling(monkeypatch):
    monkeypatch.setattr(lock, "_SETTLING_S", 0)


def test_it_excludes_others_until_it_is_released(spark, mounted, tmp_path):
    with lease(spark, mounted, 0), pytest.raises(LakeBusyError), lease(spark, mounted, 0):
        pass
    assert not (tmp_path / "_lock").exists()


def test_it_is_taken_from_another_machine_only_when_it_is_old(spark, mounted, tmp_path):
    (tmp_path / "_lock").write_text("elsewhere 1 a")
    with pytest.raises(LakeBusyError), lease(spark, mounted, 0):
        pass
    os.utime(tmp_path / "_lock", (0, 0))
    with lease(spark, mounted, 0):
        assert f" {os.getpid()} " in (tmp_path / "_lock").read_text()


def test_it_is_taken_at_once_from_a_dead_process_of_this_machine(spark, mounted, tmp_path):
    with subprocess.Popen([sys.executable, "-c", ""]) as gone:
        pass
    (tmp_path / "_lock").write_text(f"{lock._process_space()} {gone.pid} a")
    with lease(spark, mounted, 0):
        assert f" {os.getpid()} " in (tmp_path / "_lock").read_text()


def test_a_run_that_lost_it_writes_nothing_and_leaves_it_to_the_other(spark, mounted, tmp_path):
    lake = Lake(spark, mounted)
    with lease(spark, lake.root, 0):
        (tmp_path / "_lock").write_text("elsewhere 1 a")
        (tmp_path / "._lock.crc").unlink(missing_ok=True)  # Hadoop's checksum of what it replaces
        with pytest.raises(LakeBusyError, match="took this lake over"):
            lake.append(RUNS, RUNS.schema.empty_table())
    assert [(path.name, path.read_text()) for path in tmp_path.glob("[!.]*")] == [("_lock", "elsewhere 1 a")]
