import csv

import numpy as np
import pandas as pd
import pyarrow as pa
import pytest
from deltalake import DeltaTable, write_deltalake

from pmuclean.cli import main
from pmuclean.export.files import write_file
from pmuclean.export.selection import sort_on_disk
from pmuclean.lake.schema import FORMAT_PROPERTY, FORMAT_VERSION

NAMES = ["=cmd()", 'a,"b"', "Bus_F", "'=x", "007", "Sub:1", "Sub:1:Ln:2"]


@pytest.fixture
def cleaned(recording, tmp_path):
    table = recording(NAMES, n_frames=40, fps=30, start="2021-03-04T23:59:59.5Z").drop([5, 90])
    table["v_mag"] /= 3
    table["v_mag_b"] = table.v_mag.where(table.pmu_id == "007")
    table["freq"] = table.freq.mask((table.pmu_id == "Sub:1:Ln:2") | (table.index == 20))
    rows = table.assign(date=table.ts.dt.date, p=1.0, v_mag_quality=np.int8(0)).sample(frac=1, random_state=0)
    write_deltalake(
        tmp_path / "lake" / "cleaned", pa.Table.from_pandas(rows, preserve_index=False), partition_by=["date"]
    )
    DeltaTable(tmp_path / "lake" / "cleaned").alter.set_table_properties(
        {FORMAT_PROPERTY: str(FORMAT_VERSION)}, raise_if_not_exists=False
    )
    return table


def export(tmp_path, name, *options):
    return main(["export", str(tmp_path / name), "--lake", str(tmp_path / "lake"), *options])


@pytest.mark.parametrize("words", [["a.csv"], ["a.csv.gz"], ["a.parquet"], ["a.csv", "--format", "jsis"]])
def test_export_then_read_gives_the_same_values(words, cleaned, load, same, tmp_path):
    assert export(tmp_path, *words) == 0
    same(load(tmp_path / words[0]).dropna(axis=1, how="all"), cleaned)
    assert {path.name for path in tmp_path.iterdir()} == {"lake", words[0]}


def test_jsis_keeps_its_four_header_lines_whatever_the_names(recording, load, tmp_path):
    table = recording(['=a\r\n"b"', "c;=d"], n_frames=40, fps=30, start="2021-03-14T10:00:00Z")
    rows = pa.Table.from_pandas(table.assign(date=table.ts.dt.date, stat=pd.array([None] * 80, "Int32")))
    write_file(sort_on_disk(rows.to_batches(), tmp_path), tmp_path / "a.csv", "jsis", tmp_path)
    lines = (tmp_path / "a.csv").read_bytes().decode().splitlines()
    assert len(lines) == 4 + 40
    assert lines[0].startswith(r""""Time","'=a\r\n""b"".v_mag",""") and ',"c;=d.v_mag",' in lines[0]
    assert load(tmp_path / "a.csv").groupby("pmu_id").size().to_dict() == {r'=a\r\n"b"': 40, "c;=d": 40}


def test_export_takes_a_range_and_pmus_in_order_and_guards_formulas(cleaned, tmp_path):
    options = [
        "--from",
        "2021-03-04T23:59:59.95Z",
        "--to",
        "2021-03-05T00:00:00.01Z",
        "--pmu",
        "=cmd()",
        "--pmu",
        "007",
    ]
    assert export(tmp_path, "a.csv", *options) == 0
    times = ["2021-03-04T23:59:59.966667Z", "2021-03-05T00:00:00.000000Z"]
    rows = list(csv.reader((tmp_path / "a.csv").read_text().splitlines()))
    assert [row[:2] for row in rows[1:]] == [[time, name] for time in times for name in ("007", "'=cmd()")]


@pytest.mark.parametrize(
    ("words", "message"),
    [(["a.csv", "--pmu", "nobody"], "nobody"), (["a.csv", "--to", "2020-01-01"], "no frames"), (["a.txt"], "--format")],
)
def test_a_refused_export_writes_nothing(words, message, cleaned, tmp_path, capsys):
    assert export(tmp_path, *words) == 1
    assert message in capsys.readouterr().err
    assert [path.name for path in tmp_path.iterdir()] == ["lake"]


def test_inspect_shows_the_reading_and_the_guesses(recording, tmp_path, capsys):
    table = recording(["[red]x", "y"])
    rows = table.assign(ts=table.ts.dt.tz_localize(None), v_ang=np.radians(table.v_ang), Temperature=20)
    rows.rename(columns={"v_mag": "U (kV)", "v_ang": "Angle"}).to_csv(tmp_path / "a.csv", index=False)
    assert main(["inspect", str(tmp_path)]) == 0
    shown = " ".join(capsys.readouterr().out.split())
    assert "2 PMUs, 24 frames at 10 frames/s, 2021-03-14T10:00:00.000Z to 2021-03-14T10:00:01.100Z" in shown
    for part in ("U (kV) v_mag [kV]", "Ignored Temperature", "[red]x 12 frames", "in radians", "taken as UTC"):
        assert part in shown
    assert "Temperature input.columns.7=CHANNEL" in shown


def test_inspect_shows_a_file_that_lacks_only_its_start(tmp_path, capsys):
    (tmp_path / "a.csv").write_text("Time,freq\n0,60\n0.1,60\n")
    assert main(["inspect", str(tmp_path)]) == 1
    shown = capsys.readouterr()
    assert "10 frames/s, 0.000 s to 0.100 s after an unknown start" in shown.out
    assert "--start" in shown.err
