"""What landing folders hold: names that are used again, files past all measure, and things that are no files."""

import os
import warnings
import zipfile

import numpy as np
import pandas as pd
import pytest
from deltalake import DeltaTable, write_deltalake

from pmuclean.readers.limits import MAX_PMUS, MAX_ROWS_AT_ONCE
from tests.lake.nights import NIGHTS, START, clean, flip_a_bit, write
from tests.pipeline.lakes import Killed, assert_same, die_after, table


def n_rows(site):
    counted = table(site / "lake", "files")["rows_in"].sum()
    assert table(site / "lake", "ingested")["n_rows"].sum() == counted
    return counted


def test_a_name_that_is_used_again_loses_nothing(tmp_path, untouched, capsys):
    for rows in NIGHTS:
        write(rows.assign(freq=59.0), latest := tmp_path / "landing/latest.parquet")
        assert clean(tmp_path) == 0
        write(rows, latest)  # its correction
        assert clean(tmp_path) == 0
    said = capsys.readouterr()
    assert said.err.count("so both stay") == 2 and f"rows removed {len(NIGHTS[2]):,}" in said.out
    assert clean(tmp_path, "--set", "input.revision=1") == 0
    assert_same(tmp_path / "lake", untouched)
    assert n_rows(tmp_path) == sum(map(len, NIGHTS))


def test_a_delivery_outlasts_a_kill_and_the_loss_of_its_file(tmp_path, untouched, monkeypatch):
    for rows in NIGHTS:
        write(rows, tmp_path / "landing/latest.parquet")
        with monkeypatch.context() as patch, pytest.raises(Killed):
            die_after(patch, "ingested")
            clean(tmp_path)
    assert clean(tmp_path) == 0
    assert_same(tmp_path / "lake", untouched)
    assert n_rows(tmp_path) == sum(map(len, NIGHTS))


@pytest.mark.parametrize(
    ("rows", "words"), [(NIGHTS[0][100:], []), (NIGHTS[1], ["--set", "ingest.changed_file=replace"])]
)
def test_a_file_that_replaces_its_rows_says_what_it_no_longer_covers(tmp_path, capsys, rows, words):
    for content in (NIGHTS[0], rows):
        write(content, tmp_path / "landing/a.parquet")
        assert clean(tmp_path, *words) == 0
    assert "no longer covers 2024-03-01T23:48:00Z to" in capsys.readouterr().err
    assert n_rows(tmp_path) == len(rows)


def test_a_table_whose_owner_deletes_old_rows_is_kept_whole_and_once(tmp_path, untouched):
    for rows in NIGHTS:
        write_deltalake(source := tmp_path / "landing/rolling", rows.reset_index(drop=True), mode="append")
        DeltaTable(source).delete(f"ts < '{(rows['ts'].min() - pd.Timedelta(seconds=75)).isoformat()}'")
        assert clean(tmp_path, "--set", "ingest.changed_file=keep") == 0
    assert_same(tmp_path / "lake", untouched)
    assert n_rows(tmp_path) == sum(map(len, NIGHTS))


@pytest.mark.parametrize(
    ("ids", "cause"), [(np.arange(MAX_PMUS + 1), "4,096 PMUs"), (np.zeros(MAX_ROWS_AT_ONCE + 1, int), "at one instant")]
)
def test_a_file_past_a_limit_is_refused_alone(site, untouched, capsys, ids, cause):
    write(pd.DataFrame({"ts": START, "pmu_id": ids.astype(str), "freq": 60.0}), site / "landing/huge.parquet")
    assert clean(site) == 3
    assert "huge.parquet: has more than the limit" in (said := capsys.readouterr().err) and cause in said
    assert_same(site / "lake", untouched)


def test_a_flipped_bit_in_an_input_file_is_found_by_its_checksums(tmp_path, capsys):
    (tmp_path / "landing").mkdir()
    NIGHTS[0].to_parquet(file := tmp_path / "landing/a.parquet", compression=None, write_page_checksum=True)
    flip_a_bit(file)
    assert clean(tmp_path) == 1
    assert "checksum" in capsys.readouterr().err


def test_the_run_that_rejects_a_whole_file_says_so(site, capsys):
    write(NIGHTS[0].assign(ts=NIGHTS[0]["ts"] - pd.Timedelta(days=15_000)), site / "landing/old.parquet")
    assert clean(site) == 3
    assert "old.parquet: all its rows were rejected: dated before" in capsys.readouterr().err
    assert clean(site) == 0


def test_odd_names_are_read_and_what_is_not_is_named(tmp_path, untouched, capsys):
    landing = tmp_path / "landing"
    for folder in ("lost+found", latin := os.fsdecode(b"Montr\xe9al")):
        (landing / folder).mkdir(parents=True)
    (landing / latin / os.fsdecode(b"\xe9t\xe9.parquet")).write_bytes(NIGHTS[0].to_parquet(index=False))
    write(NIGHTS[1], landing / "Notice_Creek.parquet")
    with warnings.catch_warnings(action="ignore"), zipfile.ZipFile(landing / "twice.zip", "w") as archive:
        for half in (NIGHTS[2][::2], NIGHTS[2][1::2]):
            archive.writestr("a.parquet", half.to_parquet(index=False))
    (landing / "NOTICE.txt").write_text("Not for use.")
    (landing / "dead.csv").symlink_to("nowhere")
    os.mkfifo(landing / "pipe.csv")

    assert clean(tmp_path, "--verbose") == 3
    said = capsys.readouterr()
    assert "dead.csv: cannot be opened" in said.err and "pipe.csv: cannot be opened" in said.err
    assert "2 files or folders were skipped" in said.out and "NOTICE.txt" in said.out and "lost+found" in said.out
    assert_same(tmp_path / "lake", untouched)
    assert f"{landing}/Montréal/été.parquet" in set(table(tmp_path / "lake", "files")["path"])


def test_a_folder_that_cannot_be_listed_is_refused_alone(site, untouched, capsys, monkeypatch):
    (site / "landing/private").mkdir()
    listdir = os.listdir

    def refusing(path="."):  # the tests may run as root, whom nothing is refused
        if str(path).endswith("private"):
            raise PermissionError(13, "Permission denied")
        return listdir(path)

    monkeypatch.setattr(os, "listdir", refusing)
    assert clean(site) == 3
    assert "private: cannot be opened (Permission denied)" in capsys.readouterr().err
    assert_same(site / "lake", untouched)
