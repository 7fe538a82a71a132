"""The lock, in a folder and on a file system that has none of its own."""

import os
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor

import pytest

from pmuclean.errors import LakeBusyError
from pmuclean.lake import lock
from pmuclean.lake.bookkeeping import RUNS
from pmuclean.lake.commits import hold_lake


def test_it_excludes_others_until_it_is_released(mounted, tmp_path):
    with hold_lake(mounted), pytest.raises(LakeBusyError), hold_lake(mounted):
        pass
    assert not list(tmp_path.glob("_lock*"))


def test_of_many_that_ask_at_once_one_has_it_at_a_time(tmp_path, monkeypatch):
    monkeypatch.setattr(lock.random, "uniform", lambda *_: lock.random.random() / 50)
    inside = []

    def work(_):
        with lock._on_store(str(tmp_path), 60, "busy"):
            inside.append(1)
            lock.time.sleep(0.005)
            return len(inside), inside.pop()

    with ThreadPoolExecutor(4) as pool:
        assert {n_inside for n_inside, _ in pool.map(work, range(24))} == {1}


def test_it_is_taken_from_another_machine_only_when_it_is_old(mounted, tmp_path):
    (tmp_path / "_lock").write_text("elsewhere 1 a")
    with pytest.raises(LakeBusyError), hold_lake(mounted):
        pass
    os.utime(tmp_path / "_lock", (0, 0))
    with hold_lake(mounted):
        assert [path.read_text().split()[1] for path in tmp_path.glob("_lock*")] == [str(os.getpid())]


def test_it_is_taken_at_once_from_a_dead_process_of_this_machine(mounted, tmp_path):
    with subprocess.Popen([sys.executable, "-c", ""]) as gone:
        pass
    (tmp_path / "_lock").write_text(f"{lock._process_space()} {gone.pid} a")
    with hold_lake(mounted):
        assert [path.read_text().split()[1] for path in tmp_path.glob("_lock*")] == [str(os.getpid())]


@pytest.mark.parametrize("is_folder", [True, False])
def test_a_run_that_lost_it_writes_nothing_and_leaves_it_to_the_other(mounted, tmp_path, is_folder):
    with hold_lake(tmp_path if is_folder else mounted) as lake:
        next(tmp_path.glob("_lock*")).unlink()
        (tmp_path / "_lock-other").write_text("elsewhere 1 a")
        with pytest.raises(LakeBusyError, match="lost its lock"):
            lake.replace(RUNS, RUNS.schema.empty_table())
    assert [(path.name, path.read_text()) for path in tmp_path.glob("[!.]*")] == [("_lock-other", "elsewhere 1 a")]
