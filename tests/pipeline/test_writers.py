"""Tasks write the large files where they may, and Spark writes the rest. The tables are the same."""

import shutil

import pyarrow.parquet as pq

from pmuclean.readers.limits import CHUNK_FRAMES
from pmuclean.spark.lake import Lake
from pmuclean.spark.writer import STAGING
from pmuclean.tables.cleaning import CLEANED
from tests.pipeline.lakes import assert_same, cli, table


def writers(folder):
    return {pq.ParquetFile(file).metadata.created_by.split()[0] for file in folder.glob("date=*/*.parquet")}


def test_one_table_takes_files_from_both_and_none_is_left_over(lake):
    assert writers(lake / "cleaned") == {"parquet-cpp-arrow", "parquet-mr"}
    assert not (lake / STAGING).exists()


def test_a_lake_and_input_on_another_file_system_give_the_same_tables(mounted, lake, source, tmp_path, capsys):
    (tmp_path / "landing").mkdir()
    shutil.copy(source, tmp_path / "landing/all of it.parquet")
    assert cli("clean", f"{mounted}/land*/*.parquet", "--lake", f"{mounted}/lake") == 0
    assert writers(tmp_path / "lake/cleaned") == {"parquet-mr"}
    assert_same(f"{mounted}/lake", lake)
    assert table(tmp_path / "lake", "files")["path"].tolist() == [f"{mounted}/landing/all of it.parquet"]
    assert cli("status", "--lake", f"{mounted}/none") == 1
    assert "there is no lake here" in capsys.readouterr().err


def test_a_users_constraint_is_honoured(spark, own_lake):
    name = Lake(spark, own_lake).sql_name(CLEANED)
    emptied = "date = DATE'2023-11-04'"
    spark.sql(f"DELETE FROM {name} WHERE {emptied}")
    spark.sql(f"ALTER TABLE {name} ADD CONSTRAINT not_that_day CHECK (NOT {emptied})")
    assert cli("stage", "fill", "--lake", own_lake, "--to", "2023-11-04") == 1
    assert spark.sql(f"SELECT * FROM {name} WHERE {emptied}").count() == 0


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
    assert not (own_lake / STAGING).exists()
