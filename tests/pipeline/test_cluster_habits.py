"""What clusters and their administrators set by default, tried in the tests' one Spark."""

import re

import pyarrow as pa
import pyarrow.parquet as pq
import pytest

from pmuclean import PmucleanError
from pmuclean.lake.bookkeeping import FILES
from pmuclean.lake.cleaning import QUALITY_CODES
from pmuclean.lake.conditions import among
from pmuclean.lake.reader import read_table
from pmuclean.spark.catalog import register
from pmuclean.spark.cluster import sql_name
from pmuclean.spark.distributor import allows_barriers, run_on_ranks
from tests.pipeline.lakes import comments, delta, held, stored_columns

CODES = pa.Table.from_pylist([{"code": code, "name": "a", "meaning": "b"} for code in (0, 1)], QUALITY_CODES.schema)


def small_lake(spark, folder):
    held(folder, spark).replace(QUALITY_CODES, CODES)
    return sql_name(f"{folder}/{QUALITY_CODES.name}")


def test_defaults_for_new_tables_shut_out_no_reader(spark, tmp_path):
    defaults = {"columnMapping.mode": "name", "checkpointPolicy": "v2", "appendOnly": "true"}
    for name, value in defaults.items():
        spark.conf.set(f"spark.databricks.delta.properties.defaults.{name}", value)
    small_lake(spark, tmp_path)
    stored = delta(tmp_path, QUALITY_CODES.name)
    assert (stored.protocol().min_reader_version, stored.protocol().min_writer_version) == (1, 2)
    assert not {f"delta.{name}" for name in defaults} & stored.metadata().configuration.keys()


@pytest.mark.parametrize("feature", ["'delta.enableDeletionVectors' = true", "'delta.columnMapping.mode' = 'name'"])
def test_a_feature_that_shuts_readers_out_is_named_with_a_cure_that_works(spark, tmp_path, feature):
    name = small_lake(spark, tmp_path)
    spark.sql(f"ALTER TABLE {name} SET TBLPROPERTIES ({feature})")
    spark.sql(f"DELETE FROM {name} WHERE code = 0")
    with pytest.raises(PmucleanError, match="quality_codes: the table uses") as refusal:
        read_table(tmp_path, QUALITY_CODES)
    for cure in re.findall("ALTER TABLE [^;]+", str(refusal.value)):
        spark.sql(cure)
    assert read_table(tmp_path, QUALITY_CODES)["code"].to_pylist() == [1]


def test_the_metastore_learns_of_columns_that_join_later(spark, tmp_path):
    name = small_lake(spark, tmp_path)
    register(spark, str(tmp_path), "Later")
    spark.sql(f"ALTER TABLE {name} ADD COLUMN new int COMMENT 'Joined later.'")
    register(spark, str(tmp_path), "Later")
    assert stored_columns(spark, "later", "quality_codes") == comments(delta(tmp_path, "quality_codes"))
    assert stored_columns(spark, "later", "quality_codes")["new"] == "Joined later."


def test_under_dynamic_allocation_one_rank_trains(spark):
    conf = spark.sparkContext._jsc.sc().conf()
    keys = ("spark.dynamicAllocation.enabled", "spark.dynamicAllocation.testing")  # the second, or `local` ignores it
    assert allows_barriers(spark)
    try:
        for key in keys:
            conf.set(key, "true")
        assert run_on_ranks(spark, 2, lambda rank: (rank.number, rank.n_ranks)) == (0, 1)
    finally:
        for key in keys:
            conf.remove(key)


def test_s3a_can_buffer_on_the_local_disk_and_no_checksum_files_are_left(spark, lake, tmp_path):
    conf = spark._jsparkSession.sessionState().newHadoopConf()
    conf.set("buffers", str(tmp_path))
    buffer = spark._jvm.org.apache.hadoop.fs.LocalDirAllocator("buffers").createTmpFileForWrite("block", 1, conf)
    assert buffer.getParent() == str(tmp_path)
    assert not list((lake / "cleaned").glob("date=*/.*.crc"))


def test_a_users_session_writes_with_our_settings_and_gets_its_own_back(spark, tmp_path):
    lake, theirs = held(tmp_path / "${it}", spark), {"spark.sql.parquet.outputTimestampType": "INT96"}
    theirs |= {"spark.sql.session.timeZone": "Asia/Kolkata", "spark.sql.parser.escapedStringLiterals": "true"}
    rows = pa.Table.from_pylist([{"path": "it's", "first_ts": 10**15}], FILES.schema)
    lake.replace(FILES, rows)
    spark.sql(f"ALTER TABLE {sql_name(f'{lake.root}/files')} ADD CONSTRAINT named CHECK (path IS NOT NULL)")
    ours = {key: spark.conf.get(key) for key in theirs}
    try:
        for key, value in theirs.items():
            spark.conf.set(key, value)
        lake.replace(FILES, rows, among("path", ["it's"]))
        assert {key: spark.conf.get(key) for key in theirs} == theirs
    finally:
        for key, value in ours.items():
            spark.conf.set(key, value)
    assert lake.rows(FILES) == rows
    (file,) = lake.files(FILES).files
    assert "int96" not in str(pq.ParquetFile(f"{lake.root}/files/{file.name}").schema)
