"""One awkward archive, and ways to look at the lakes made from it."""

import json
from dataclasses import replace
from datetime import UTC, datetime
from pathlib import Path

import numpy as np
import pandas as pd

from pmuclean.cli import main
from pmuclean.lake.commits import Lake
from pmuclean.simulate import Scenario, simulate
from pmuclean.spark.cluster import SparkCluster, spark_path
from pmuclean.storage.delta import open_delta

ODD_NAME = "<b>A&B\"'/..</b>"
START = datetime(2023, 11, 4, 23, 58, tzinfo=UTC)
DATA_TABLES = [
    "normalized",
    "pmus",
    "flagged",
    "cleaned",
    "repairs",
    "cleaned_1s",
    "cleaned_1min",
    "quality_5min",
    "quality_daily",
]


class Killed(BaseException):
    """Nothing handles this, so nothing tidies up after it."""


def archive():
    """Four minutes across midnight, and two seconds in each of New York's two hours called 01:30.

    ODD_NAME pauses for 70 s over midnight, PMU002 slows from 60 to 30 frames/s, PMU003 has no current,
    and two rows of PMU004 are dated 1970 and 2236.
    """
    scenario = Scenario(n_pmus=4, duration_s=240, fps=60, start=START, n_events=1, lost=0.03, repeated=0.01)
    rows = simulate(scenario).frames().replace({"pmu_id": {"PMU001": ODD_NAME}})
    seconds = (rows["ts"] - START).dt.total_seconds()
    fast = (rows["pmu_id"] == "PMU002") & (seconds < 45)
    paused = (rows["pmu_id"] == ODD_NAME) & seconds.between(90, 159.99)
    rows = rows[(fast | (np.rint(seconds * 60) % 2 == 0)) & ~paused]
    rows.loc[rows["pmu_id"] == "PMU003", ["i_mag", "i_ang"]] = np.nan
    short = replace(scenario, n_pmus=1, duration_s=2, fps=30, n_events=0, lost=0, bad=0, repeated=0)
    hours = [simulate(replace(short, start=datetime(2023, 11, 5, hour, 30, tzinfo=UTC))).frames() for hour in (5, 6)]
    strays = rows[rows["pmu_id"] == "PMU004"].head(2).assign(ts=pd.to_datetime(["1970-01-01", "2236-02-07"], utc=True))
    return pd.concat([rows, *hours, strays], ignore_index=True).astype({"ts": "datetime64[us, UTC]"})


def write(rows, path):
    path.parent.mkdir(parents=True, exist_ok=True)
    rows.to_parquet(path, index=False)
    return path


def cli(*words):
    return main([str(word) for word in words])


def held(root, spark=None):
    """A lake to write, as if its lock were held."""
    return Lake(root, lambda: True, spark and SparkCluster(lambda: spark))


def in_spark(spark, lake, name):
    return spark.read.format("delta").load(spark_path(f"{lake}/{name}"))


def die_after(monkeypatch, name):
    """Kill the run once it has replaced rows of this table."""
    replace_rows = Lake.replace

    def dying(self, written, *arguments):
        n_rows = replace_rows(self, written, *arguments)
        if written.name == name:
            raise Killed
        return n_rows

    monkeypatch.setattr(Lake, "replace", dying)


def delta(lake, name):
    return open_delta(f"{lake}/{name}")


def comments(stored):
    return {field.name: field.metadata["comment"] for field in stored.schema().fields}


def stored_columns(spark, schema, name):
    """The columns and comments in the metastore itself, from which JDBC answers. Spark SQL asks the table instead."""
    entry = spark._jsparkSession.sharedState().externalCatalog().getTable(schema, name)
    return {field["name"]: field["metadata"]["comment"] for field in json.loads(entry.schema().json())["fields"]}


def table(lake, name):
    """A table in a fixed order."""
    rows = delta(lake, name).to_pyarrow_dataset().to_table().to_pandas()
    keys = [key for key in ("ts", "first_ts", "start_ts", "date", "pmu_id", "channel", "path") if key in rows]
    return rows.sort_values(keys, ignore_index=True) if keys else rows


def assert_same(lake, other, names=DATA_TABLES, ignore=()):
    for name in names:
        ours, theirs = (table(one, name).drop(columns=list(ignore), errors="ignore") for one in (lake, other))
        pd.testing.assert_frame_equal(ours, theirs, check_exact=True, obj=name)


def versions(lake):
    return {folder.name: delta(lake, folder.name).version() for folder in Path(lake).iterdir() if folder.is_dir()}
