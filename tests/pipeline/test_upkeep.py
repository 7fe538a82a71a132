"""After a rerun and `maintain`, other tools read what Spark reads."""

import shutil
from datetime import UTC, datetime

import duckdb
import polars as pl
import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.dataset as ds
import pytest
from pyspark.sql import functions as F

from pmuclean.spark.lake import Lake
from pmuclean.tables.catalog import TABLES, WRITTEN_BY
from pmuclean.tables.cleaning import CLEANED
from tests.pipeline.lakes import assert_same, cli, delta, table, write

BI_TABLES = [t for t in TABLES if t.for_bi and t not in WRITTEN_BY["window"] + WRITTEN_BY["evaluate"]]


@pytest.fixture(scope="module")
def maintained(lake, tmp_path_factory):
    folder = shutil.copytree(lake, tmp_path_factory.mktemp("upkeep") / "lake")
    assert cli("stage", "fill", "--lake", folder, "--from", "2023-11-05", "--set", "lake.catalog_schema=pmu") == 0
    assert cli("maintain", "--lake", folder, "--retain-hours", 0, "--keep-days", 1) == 0
    return folder


def test_upkeep_leaves_one_file_a_day_and_the_same_rows(maintained, lake):
    assert_same(maintained, lake, ["cleaned", "repairs", "cleaned_1s", "quality_daily", "pmus"])
    assert len(list((lake / "cleaned").rglob("date=*/*.parquet"))) > 2
    assert len(list((maintained / "cleaned").rglob("date=*/*.parquet"))) == 2


@pytest.mark.parametrize("declared", BI_TABLES, ids=lambda declared: declared.name)
def test_other_readers_agree_with_spark(maintained, spark, declared):
    stored = delta(maintained, declared.name)
    dataset = stored.to_pyarrow_dataset()
    assert stored.protocol().min_reader_version == 1
    assert not any(pa.types.is_nested(field.type) for field in dataset.schema)
    numbers = [f.name for f in dataset.schema if pa.types.is_floating(f.type) or f.name.startswith(("n_", "rows_"))][:8]
    expected = Lake(spark, maintained).read(declared).agg(F.count("*"), *(F.sum(name) for name in numbers)).first()
    arrow, polars = dataset.to_table(), pl.read_delta(str(maintained / declared.name))
    sums = "".join(f", sum({name})" for name in numbers)
    for found in (
        [len(arrow), *(pc.sum(arrow[name]).as_py() for name in numbers)],
        [len(polars), *(polars[name].sum() for name in numbers)],
        duckdb.sql(f"SELECT count(*){sums} FROM dataset").fetchall()[0],
    ):
        assert list(found) == pytest.approx(list(expected), rel=1e-9)


def test_the_last_frame_of_a_file_is_found_by_its_time(maintained, spark):
    last = datetime(2023, 11, 5, 6, 30, 1, 966_667, tzinfo=UTC)
    dataset = delta(maintained, "cleaned").to_pyarrow_dataset()
    assert Lake(spark, maintained).read(CLEANED).where(F.col("ts") == last).count() == 1
    assert dataset.count_rows(filter=ds.field("ts") == last) == 1
    assert len(pl.scan_delta(str(maintained / "cleaned")).filter(pl.col("ts") == last).collect()) == 1
    assert duckdb.sql("SELECT count(*) FROM dataset WHERE ts = '2023-11-05 06:30:01.966667+00'").fetchall() == [(1,)]


def test_the_tables_are_registered_by_name(maintained, spark):
    assert spark.table("pmu.quality_daily").count() == len(table(maintained, "quality_daily"))


def test_a_sealed_day_is_never_cleaned_again_from_what_is_left(maintained, lake, rows, tmp_path, capsys):
    ours = shutil.copytree(maintained, tmp_path / "lake")
    assert cli("stage", "fill", "--lake", ours, "--to", "2023-11-04") == 1
    assert "sealed" in capsys.readouterr().err
    assert cli("clean", write(rows.head(50), tmp_path / "late.parquet"), "--lake", ours) == 0
    assert table(ours, "rejects").query("reason == 'on a sealed day'")["n_rows"].sum() == 50
    assert_same(ours, lake, ["cleaned"])
