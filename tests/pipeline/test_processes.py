"""The product as whole processes: on another host's clock, killed, and on a cluster."""

import subprocess

import pytest

from tests.pipeline.lakes import assert_same, delta, table, write
from tests.pipeline.processes import command, kill_tree, own_env, wait_for


def test_time_zone_row_order_file_split_and_core_count_change_nothing(lake, rows, tmp_path):
    shuffled = rows.sample(frac=1, random_state=1)
    for part in range(3):
        write(shuffled[part::3], tmp_path / "landing" / f"{part}.parquet")
    words = command("clean", "landing", "--lake", "lake", "--set", "spark.master=local[1]")
    run = subprocess.run(words, cwd=tmp_path, env=own_env(TZ="America/New_York"), capture_output=True, text=True)
    assert (run.returncode, run.stderr) == (0, "")
    assert f"summary: rows in {len(rows):,}, duplicates" in run.stdout
    assert sorted(path.name for path in tmp_path.iterdir()) == ["lake", "landing"]
    assert_same(tmp_path / "lake", lake)
    hours = table(tmp_path / "lake", "cleaned").query("pmu_id == 'PMU001'")["ts"].dt.hour
    assert hours.value_counts().to_dict() == {5: 60, 6: 60}


@pytest.mark.cluster
def test_a_run_killed_in_each_stage_is_finished_by_the_next(lake, source, tmp_path):
    ours = tmp_path / "lake"
    for name in ("ingested", "normalized", "flagged", "cleaned", "cleaned_1s"):
        with subprocess.Popen(command("clean", source, "--lake", ours), env=own_env()) as run:
            wait_for(lambda name=name: any((ours / name).rglob("*.parquet")), run)
            kill_tree(run.pid)
    assert subprocess.run(command("clean", source, "--lake", ours), env=own_env()).returncode == 0
    assert_same(ours, lake)


@pytest.mark.cluster
def test_two_workers_give_the_tables_of_one_machine_even_if_one_dies(lake, source, cluster, tmp_path):
    ours = tmp_path / "lake"
    whole = cluster.submit("nightly", source, "--lake", ours)
    assert whole.returncode == 0, whole.stdout + whole.stderr
    assert_same(ours, lake)
    assert all(any((cluster.folder / worker).glob("app-*/*/pmuclean/__init__.py")) for worker in ("worker1", "worker2"))

    version, files = delta(ours, "cleaned").version(), set((ours / "cleaned").glob("date=*/*.parquet"))
    with subprocess.Popen(cluster.command("fill", "--lake", ours), env=cluster.env) as run:
        wait_for(lambda: set((ours / "cleaned").glob("date=*/*.parquet")) - files, run)
        kill_tree(int((cluster.folder / "worker2.pid").read_text()))
    assert run.returncode == 0
    assert delta(ours, "cleaned").version() == version + 1
    assert_same(ours, lake)
