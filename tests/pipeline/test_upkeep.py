"""After a rerun and `maintain`, other tools read what Spark reads."""

import shutil
from datetime import UTC, datetime
from pathlib import Path

import duckdb
import duckdb_extension_delta
import pandas as pd
import polars as pl
import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.dataset as ds
import pytest
from pyspark.sql import functions as F

from pmuclean.lake.catalog import TABLES, WRITTEN_BY
from pmuclean.readers import find_sources
from pmuclean.settings import Config
from pmuclean.spark.cluster import open_lake
from pmuclean.stages.pipeline import Pipeline
from tests.pipeline.lakes import (
    START,
    Killed,
    assert_same,
    cli,
    comments,
    delta,
    die_after,
    in_spark,
    stored_columns,
    table,
    write,
)

BI_TABLES = [t for t in TABLES if t.for_bi and not any(t in WRITTEN_BY[by] for by in ("window", "evaluate", "stream"))]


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


@pytest.fixture(scope="module")
def duck():
    """DuckDB with its own Delta reader, loaded from its package instead of downloaded."""
    (extension,) = Path(duckdb_extension_delta.__file__).parent.rglob("delta.duckdb_extension")
    database = duckdb.connect(config={"autoinstall_known_extensions": False})
    database.load_extension(str(extension))
    return database


@pytest.mark.parametrize("declared", BI_TABLES, ids=lambda declared: declared.name)
def test_other_readers_agree_with_spark(maintained, spark, duck, declared):
    stored = delta(maintained, declared.name)
    dataset = stored.to_pyarrow_dataset()
    assert stored.protocol().min_reader_version == 1
    assert not any(pa.types.is_nested(field.type) for field in dataset.schema)
    numbers = [f.name for f in dataset.schema if pa.types.is_floating(f.type) or f.name.startswith(("n_", "rows_"))][:8]
    expected = in_spark(spark, maintained, declared.name).agg(F.count("*"), *(F.sum(name) for name in numbers)).first()
    arrow, polars = dataset.to_table(), pl.read_delta(str(maintained / declared.name))
    sums = "".join(f", sum({name})" for name in numbers)
    for found in (
        [len(arrow), *(pc.sum(arrow[name]).as_py() for name in numbers)],
        [len(polars), *(polars[name].sum() for name in numbers)],
        duckdb.sql(f"SELECT count(*){sums} FROM dataset").fetchall()[0],
        duck.execute(f"SELECT count(*){sums} FROM delta_scan(?)", [str(maintained / declared.name)]).fetchone(),
    ):
        # The sum of no rows is null in SQL, and 0 in Polars.
        assert [total or 0 for total in found] == pytest.approx([total or 0 for total in expected], rel=1e-9)


def test_the_last_frame_of_a_file_is_found_by_its_time(maintained, spark):
    last = datetime(2023, 11, 5, 6, 30, 1, 966_667, tzinfo=UTC)
    dataset = delta(maintained, "cleaned").to_pyarrow_dataset()
    assert in_spark(spark, maintained, "cleaned").where(F.col("ts") == last).count() == 1
    assert dataset.count_rows(filter=ds.field("ts") == last) == 1
    assert len(pl.scan_delta(str(maintained / "cleaned")).filter(pl.col("ts") == last).collect()) == 1
    assert duckdb.sql("SELECT count(*) FROM dataset WHERE ts = '2023-11-05 06:30:01.966667+00'").fetchall() == [(1,)]


def test_the_tables_are_registered_by_name(maintained, spark):
    assert spark.table("pmu.quality_daily").count() == len(table(maintained, "quality_daily"))
    assert stored_columns(spark, "pmu", "cleaned") == comments(delta(maintained, "cleaned"))


def test_a_sealed_day_is_never_cleaned_again_from_what_is_left(maintained, lake, rows, tmp_path, capsys):
    ours = shutil.copytree(maintained, tmp_path / "lake")
    assert cli("stage", "fill", "--lake", ours, "--to", "2023-11-04") == 1
    assert "sealed" in capsys.readouterr().err
    assert cli("clean", write(rows.head(50), tmp_path / "late.parquet"), "--lake", ours) == 3
    assert table(ours, "rejects").query("reason == 'on a sealed day'")["n_rows"].sum() == 50
    assert_same(ours, lake, ["cleaned"])


def test_the_counts_add_up_when_a_file_is_read_again_after_a_seal(maintained, rows, source, tmp_path, monkeypatch):
    """It has gained 7 rows on the sealed day and lost its last hour, and the first attempt to read it is killed."""
    ours = shutil.copytree(maintained, tmp_path / "lake")
    seconds = (rows["ts"] - START).dt.total_seconds()
    changed = pd.concat([rows[~seconds.between(6 * 3600, 7 * 3600)], rows.head(7).assign(pmu_id="NEW")])

    original = source.replace(tmp_path / "original")
    try:
        write(changed, source)
        with monkeypatch.context() as patched, pytest.raises(Killed):
            die_after(patched, "ingested")
            cli("stage", "ingest", source, "--lake", ours)
        with open_lake(ours, Config()) as opened, Pipeline(opened, Config(), print) as pipeline:
            assert "rows on sealed days stay" in pipeline.ingest(find_sources([str(source)])).message
            pipeline.run("normalize")
    finally:
        original.replace(source)
    pmus, rejects = table(ours, "pmus"), table(ours, "rejects")
    assert rejects.query("reason == 'on a sealed day'")["n_rows"].sum() == 7
    accounted = pmus["n_kept"].sum() + pmus["n_duplicate"].sum() + rejects["n_rows"].sum()
    assert table(ours, "files")["rows_in"].sum() == accounted == len(changed) == len(rows) - 60 + 7
