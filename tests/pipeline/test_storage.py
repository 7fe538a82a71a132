"""Paths, URIs, and files that only Hadoop reaches."""

import gzip
import os
import zipfile
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from deltalake import write_deltalake
from hypothesis import given
from hypothesis import strategies as st

import pmuclean
from pmuclean.forecast.checkpoint import Checkpoints
from pmuclean.readers import find_sources
from pmuclean.storage.cache import cache_home
from pmuclean.storage.locations import canonical, is_local
from pmuclean.storage.systems import locate


@pytest.mark.parametrize(
    ("given", "meant"),
    [
        ("hdfs:/x", "hdfs:///x"),
        ("HDFS://node:8020/x//y/", "hdfs://node:8020/x/y"),
        ("dbfs:/x", "dbfs:///x"),
        ("s3a://bucket", "s3a://bucket"),
        ("s3a://bucket/50% a?b#c", "s3a://bucket/50% a?b#c"),
        ("file:/x", "/x"),
        ("file:///x", "/x"),
        ("file://localhost/x", "/x"),
        ("/x/12:30/y", "/x/12:30/y"),
        ("12:30.csv", f"{Path.cwd()}/12:30.csv"),
        ("night:1/a.csv", f"{Path.cwd()}/night:1/a.csv"),
    ],
)
def test_what_a_name_means(given, meant):
    assert canonical(given) == meant
    assert is_local(given) == meant.startswith("/")


@given(st.sampled_from(["s3a://", "hdfs:/", "file:/", "/", ""]), st.text("ab/: %.", max_size=12))
def test_the_canonical_name_is_its_own(start, rest):
    assert canonical(canonical(start + rest)) == canonical(start + rest)


def test_a_file_uri_is_the_same_source_as_its_path(source):
    assert find_sources([f"file:{source}"]) == find_sources([source.as_uri()]) == find_sources([str(source)])


def test_a_file_system_without_its_connector_is_named(mounted):
    with pytest.raises(pmuclean.PmucleanError, match=r"dbfs:/x: .*lacks the connector"):
        find_sources(["dbfs:/x"])


def test_every_container_is_read_through_hadoop(mounted, rows, tmp_path):
    few = rows.head(2000)
    (tmp_path / "deep").mkdir()
    few.to_parquet(tmp_path / "deep/a.parquet")
    (tmp_path / "b.csv.gz").write_bytes(gzip.compress(few.to_csv(index=False).encode()))
    with zipfile.ZipFile(tmp_path / "c.zip", "w") as archive:
        archive.writestr("c.csv", few.to_csv(index=False))
    write_deltalake(tmp_path / "d", few)
    pd.testing.assert_frame_equal(pmuclean.read(mounted), pmuclean.read(tmp_path))
    for pattern in ("**/*.parquet", "[bc].*", "*/*", "**"):
        far, near = (find_sources([f"{root}/{pattern}"]) for root in (mounted, tmp_path))
        assert [(s.path.replace(mounted, str(tmp_path)), s.size) for s in far] == [(s.path, s.size) for s in near]


def test_any_piece_of_a_file_is_read_through_hadoop(mounted, tmp_path):
    rng = np.random.default_rng(0)
    (tmp_path / "bytes").write_bytes(content := rng.bytes(2**20))
    system, path = locate(f"{mounted}/bytes")
    with system.open_input_file(path) as file:
        for start, length in rng.integers(0, len(content), (20, 2)):
            file.seek(start)
            assert file.read(length) == content[start : start + length]


def test_checkpoints_are_kept_through_hadoop(mounted, tmp_path):
    checkpoints = Checkpoints(f"{mounted}/_checkpoints")
    assert checkpoints.load("dense") is None
    for epoch in (1, 2):
        checkpoints.save("dense", {"now": {"weights": np.full(600_000, epoch)}})
    assert (checkpoints.load("dense")["now"]["weights"] == 2).all()
    checkpoints.clear()
    assert not (tmp_path / "_checkpoints").exists()


def test_without_a_home_the_cache_is_private_and_lasts(tmp_path, monkeypatch):
    monkeypatch.delenv("XDG_CACHE_HOME", raising=False)
    monkeypatch.setenv("HOME", os.devnull)
    monkeypatch.setattr("tempfile.tempdir", str(tmp_path))
    spare = cache_home()
    assert cache_home() == spare
    assert (spare.parent, spare.stat().st_mode & 0o777) == (tmp_path, 0o700)
    spare.chmod(0o777)
    assert cache_home() != spare
