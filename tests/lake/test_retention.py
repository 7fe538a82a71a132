"""`maintain --retain-hours` is obeyed, longer or shorter than Delta's week."""

import json
import os
import time

import pyarrow as pa
import pytest

from pmuclean.lake.bookkeeping import RUNS
from tests.pipeline.lakes import cli, delta, held

DAY_S = 86_400


def backdate(commit, days):
    actions = [json.loads(line) for line in commit.read_text().splitlines()]
    for action in actions:
        if "remove" in action:
            action["remove"]["deletionTimestamp"] = int(time.time() - days * DAY_S) * 1000
    commit.write_text("".join(f"{json.dumps(action)}\n" for action in actions))
    commit.with_name(f".{commit.name}.crc").unlink(missing_ok=True)


def test_files_stay_for_the_hours_since_they_were_replaced(spark, tmp_path):
    """Three files are 50 days old. One was replaced 40 days ago, one 10 days ago, and one 2 days ago."""
    root = tmp_path / "a lake's `100%`"
    lake, folder, files = held(root), root / RUNS.name, []
    row = dict.fromkeys(RUNS.schema.names) | {"stage": "ingest", "status": "done", "spans": "[]"}
    for entry in range(4):
        lake.replace(RUNS, pa.Table.from_pylist([row | {"entry": 0, "seconds": entry}], RUNS.schema))
        files += set(folder.glob("*.parquet")) - set(files)
    (orphan := folder / "part-of-a-killed-run.parquet").write_bytes(b"PAR1")
    for file in (*files, orphan):
        os.utime(file, (time.time() - 50 * DAY_S,) * 2)
    for version, days in ((2, 40), (3, 10), (4, 2)):
        backdate(folder / f"_delta_log/{version:020}.json", days)
    logs = spark._jvm.org.apache.spark.sql.delta.DeltaLog
    logs.clearCache()
    logs.forTable(spark._jsparkSession, f"file:{folder}").checkpoint()  # forgets what was replaced over a week ago

    def kept_after(*words):
        assert cli("maintain", "--lake", root, *words) == 0
        return [file.exists() for file in files]

    assert kept_after("--retain-hours", 800) == [False, True, True, True]
    assert not orphan.exists()
    properties = delta(root, RUNS.name).metadata().configuration
    assert properties["delta.logRetentionDuration"] == "interval 800 hours"
    assert kept_after() == [False, True, True, True]
    assert kept_after("--retain-hours", 72) == [False, False, True, True]
    assert kept_after("--retain-hours", 24) == [False, False, False, True]
    assert delta(root, RUNS.name).metadata().configuration == properties


@pytest.mark.parametrize(("retention", "is_kept"), [("365 days", True), ("INTERVAL 1 week 2 DAYS", False)])
def test_the_log_is_kept_as_long_as_spark_would_keep_it(spark, tmp_path, retention, is_kept):
    lake, log = held(tmp_path), tmp_path / "runs/_delta_log"
    row = pa.Table.from_pylist([{"entry": 0, "stage": "ingest", "status": "done", "spans": "[]"}], RUNS.schema)
    lake.replace(RUNS, row)
    spark.sql(f"ALTER TABLE delta.`{log.parent}` SET TBLPROPERTIES ('delta.logRetentionDuration' = '{retention}')")
    for _ in range(2):
        for file in log.iterdir():
            os.utime(file, (time.time() - 100 * DAY_S,) * 2)
        for _ in range(11):
            lake.replace(RUNS, row)
    assert (log / f"{0:020}.json").exists()
    assert cli("maintain", "--lake", tmp_path) == 0
    assert (log / f"{0:020}.json").exists() == is_kept
    assert len(lake.rows(RUNS)) == 1
