"""`pmuclean clean --out`: the lake's rows, without the lake."""

import subprocess
import sys

import pandas as pd
import pytest

import pmuclean
from pmuclean.cli import clean_to_file
from tests.pipeline.lakes import cli, table, write
from tests.readers.balanced import headed


@pytest.fixture
def small(tmp_path):
    headed("Vmag|Freq|Oil", ["v_mag", "freq", "i_mag"]).drop([100]).to_csv(tmp_path / "elm.csv", index=False)
    return tmp_path / "elm.csv"


def test_the_rows_are_those_of_the_lake_however_the_input_is_split(lake, rows, tmp_path, capsys):
    has_current = rows["i_mag"].notna()
    write(rows[has_current], tmp_path / "in/a.parquet")
    write(rows[~has_current].drop(columns=["i_mag", "i_ang"]), tmp_path / "in/b.parquet")
    assert cli("clean", tmp_path / "in", "--out", tmp_path / "out.parquet") == 0
    expected = table(lake, "cleaned").drop(columns="date")
    pd.testing.assert_frame_equal(pd.read_parquet(tmp_path / "out.parquet"), expected, check_exact=True)
    assert "rows were rejected" in capsys.readouterr().err


def test_a_csv_needs_neither_spark_nor_java(small, tmp_path):
    script = (
        "import sys; from pmuclean.cli import main; sys.exit(main() or {'pyspark', 'torch'} & set(sys.modules) or 0)"
    )
    words = [sys.executable, "-c", script, "clean", small, "--out", tmp_path / "out.csv"]
    done = subprocess.run(words, env={"PATH": ""}, capture_output=True, text=True)
    assert done.returncode == 0 and 'Not read: "Oil"' in done.stderr
    with pytest.warns(UserWarning, match="Oil"):
        expected = pmuclean.clean(pmuclean.read(small))
    written = pd.read_csv(tmp_path / "out.csv", float_precision="round_trip")
    assert written["freq"].tolist() == expected["freq"].tolist() and len(written) == 400
    assert written["freq_quality"][100] != 0


def test_input_too_large_for_memory_is_sent_to_a_lake(small, tmp_path, monkeypatch, capsys):
    monkeypatch.setattr(clean_to_file, "memory_bytes", lambda: clean_to_file._BASE_BYTES + 1_000)
    assert cli("clean", small, "--out", tmp_path / "out.csv") == 1
    assert "too large to clean in" in (said := capsys.readouterr().err) and "--lake" in said
    assert list(tmp_path.iterdir()) == [small]


@pytest.mark.parametrize(
    ("name", "message"), [("elm.csv", "among the inputs"), ("out.txt", "suffix"), ("no/out.csv", "cannot be written")]
)
def test_a_refused_target_changes_nothing(name, message, small, tmp_path, capsys):
    before = small.read_bytes()
    assert cli("clean", tmp_path, "--out", tmp_path / name) == 1
    assert message in capsys.readouterr().err
    assert (list(tmp_path.iterdir()), small.read_bytes()) == ([small], before)


def test_one_unreadable_file_stops_the_run(small, tmp_path, capsys):
    (broken := tmp_path / "broken.parquet").write_bytes(b"PAR1")
    assert cli("clean", small, broken, "--out", tmp_path / "out.csv") == 1
    assert "broken.parquet" in capsys.readouterr().err and not (tmp_path / "out.csv").exists()


@pytest.mark.parametrize("words", [[], ["--lake", "a", "--out", "a.csv"]])
def test_it_takes_a_lake_or_a_file(words, small):
    with pytest.raises(SystemExit, match="2"):
        cli("clean", small, *words)
