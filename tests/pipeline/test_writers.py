"""Tasks write the files, on any file system. Spark writes only where a table's features need it."""

import shutil

import pyarrow.parquet as pq

from pmuclean.readers.limits import CHUNK_FRAMES
from pmuclean.spark.cluster import sql_name
from tests.pipeline.lakes import assert_same, cli, delta, table


def assert_no_file_is_left_over(lake, name):
    assert len(list((lake / name).glob("date=*/*.parquet"))) == len(delta(lake, name).file_uris())


def test_a_lake_and_input_on_another_file_system_give_the_same_tables(mounted, lake, source, tmp_path, capsys):
    (tmp_path / "landing").mkdir()
    shutil.copy(source, tmp_path / "landing/all of it.parquet")
    assert cli("clean", f"{mounted}/land*/*.parquet", "--lake", f"{mounted}/lake") == 0
    assert_same(f"{mounted}/lake", lake)
    assert table(tmp_path / "lake", "files")["path"].tolist() == [f"{mounted}/landing/all of it.parquet"]
    assert cli("status", "--lake", f"{mounted}/none") == 1
    assert "there is no lake here" in capsys.readouterr().err


def test_a_users_constraint_is_honoured(spark, own_lake, lake):
    name = sql_name(f"{own_lake}/cleaned")
    emptied = "date = DATE'2023-11-04'"
    spark.sql(f"DELETE FROM {name} WHERE {emptied}")
    spark.sql(f"ALTER TABLE {name} ADD CONSTRAINT not_that_day CHECK (NOT {emptied})")
    assert cli("stage", "fill", "--lake", own_lake, "--to", "2023-11-04") == 1
    assert spark.sql(f"SELECT * FROM {name} WHERE {emptied}").count() == 0
    spark.sql(f"ALTER TABLE {name} DROP CONSTRAINT not_that_day")
    assert cli("clean", "--lake", own_lake) == 0
    assert_same(own_lake, lake)


def test_a_file_that_breaks_after_its_first_rows_gives_none(own_lake, lake, rows, tmp_path, capsys):
    long = rows.sample(2 * CHUNK_FRAMES, replace=True, random_state=0)
    long.to_parquet(file := tmp_path / "long.parquet", row_group_size=CHUNK_FRAMES // 4)
    last = pq.ParquetFile(file).metadata.row_group(7).column(0)
    with file.open("r+b") as opened:
        opened.seek(last.dictionary_page_offset)
        opened.write(bytes(last.total_compressed_size))
    rows.head(5).to_parquet(tmp_path / "short.parquet")

    assert cli("stage", "ingest", file, tmp_path / "short.parquet", "--lake", own_lake) == 3
    assert "long.parquet" in capsys.readouterr().err
    assert table(own_lake, "ingested")["n_rows"].sum() == table(lake, "ingested")["n_rows"].sum() + 5
    assert_no_file_is_left_over(own_lake, "ingested")
