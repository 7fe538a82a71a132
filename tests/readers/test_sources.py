"""Finding files, limits, streaming, and frames from pandas."""

import gzip
import io
import pickle
from datetime import UTC, datetime
from zoneinfo import ZoneInfo

import numpy as np
import openpyxl
import pandas as pd
import pyarrow as pa
import pytest

from pmuclean.errors import PmucleanError
from pmuclean.readers import assemble, find_sources, from_pandas, join_partial_rows, pivot, read_source
from pmuclean.readers.formats import parquet
from pmuclean.settings.input import InputSettings

WANTED = ["a [1].csv", "deep/er/b.parquet", "delta", "pair.cfg"]
UNWANTED = [
    "pair.dat",
    "pair.hdr",
    "delta/_delta_log/0.json",
    "delta/part.parquet",
    "lake/runs/_delta_log/0.json",
    "lake/cleaned/x.parquet",
    ".hidden.csv",
    ".git/x.csv",
    "c.csv.part",
    "license.txt",
    "README",
    "_SUCCESS",
    "a.PNG",
]


@pytest.fixture
def folder(tmp_path):
    for name in {*WANTED, *UNWANTED} - {"delta"}:
        (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
        (tmp_path / name).write_text("12345")
    (tmp_path / "deep" / "loop").symlink_to(tmp_path / "deep")
    return tmp_path


def test_a_folder_gives_its_recordings(folder):
    sources = find_sources([str(folder), str(folder / "pair.dat"), str(folder / "a [1].csv")])
    assert [source.path for source in sources] == [str(folder / name) for name in WANTED]
    assert [source.size for source in sources] == [5, 5, 10, 10]
    assert pickle.loads(pickle.dumps(sources)) == sources == find_sources([folder.as_uri()])


def test_a_glob_passes_over_lakes_and_the_parts_of_tables(folder):
    (folder / "deep" / "loop").unlink()
    assert [source.path for source in find_sources([f"{folder}/**/*.parquet"])] == [str(folder / WANTED[1])]


@pytest.mark.parametrize(("name", "message"), [("x.csv", "no such file"), ("*.xls", "no data files"), ("lake", "lake")])
def test_nothing_to_read(folder, name, message):
    with pytest.raises(PmucleanError, match=message):
        find_sources([str(folder / name)])


def far_corner():
    book, content = openpyxl.Workbook(), io.BytesIO()
    book.active["A1"] = book.active["XFD1048576"] = 1
    book.save(content)
    return content.getvalue()


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda t: b"", "is empty"),
        (lambda t: b"Dear all,\nthe data follow tomorrow.\n", "PMU data"),
        (lambda t: b"date,item,price\n2021-03-14,tea,3.5\n", "PMU data"),
        (lambda t: np.random.default_rng(0).bytes(50_000), "not PMU data"),
        (lambda t: t[["ts", "pmu_id", "stat"]], "PMU data"),
        (lambda t: t[["ts", "pmu_id"]].assign(V_re=1.0), "no whole channel"),
        (lambda t: t.drop(columns="ts"), "no time column"),
        (lambda t: t.assign(ts="24:00.1"), "no times"),
        (lambda t: t.assign(freq="sixty"), "where numbers should be"),
        (lambda t: t.to_parquet()[:-100], "still being written"),
        (lambda t: gzip.compress(t.to_csv().encode())[:-20], "still being written"),
        (lambda t: b"freq," * 20_000 + b"\n1\n", "limit of 16,384"),
        (lambda t: b"ts,freq\n" + b"1" * 3_000_000, "limit of 2 MiB"),
        (lambda t: gzip.compress(b"ts,freq\n" + b"1615716000,%210d\n" % 60 * 400_000), "limit of 200 times"),
        (lambda t: far_corner(), "limit for workbooks"),
    ],
)
def test_refusals_name_the_file_and_the_cause(make, message, table, parse):
    with pytest.raises(PmucleanError, match=rf"north\.csv: .*{message}"):
        parse(make(table))


def test_a_table_without_rows_gives_no_frames(table, parse):
    assert len(parse(table[:0])) == len(parse(table[:0].to_parquet())) == 0


def test_a_large_file_comes_in_chunks(recording, same, load, tmp_path, monkeypatch):
    monkeypatch.setattr(assemble, "CHUNK_FRAMES", 3_000)
    monkeypatch.setattr(parquet, "BATCH_VALUES", 5_000)
    table = recording(n_frames=10_000)
    table.to_parquet(tmp_path / "a.parquet")
    sizes = [len(chunk.frames) for chunk in read_source(find_sources([str(tmp_path)])[0], InputSettings())]
    assert max(sizes) <= 3_000
    same(load(tmp_path), table)


def test_a_large_file_of_values_sorted_by_tag_passes_through_disk(recording, parse, same, monkeypatch):
    monkeypatch.setattr(pivot, "BATCH_VALUES", 500)
    table = recording(n_frames=300, fps=1)
    rows = table.assign(breaker=1, v_mag=table.v_mag / 1e3).melt(["ts", "pmu_id"], var_name="tag")
    frames = parse(rows.assign(unit=rows.tag.map({"v_mag": "kV", "freq": "Hz"})))
    same(frames, table, exact=False)
    assert frames.attrs["rejects"] == {"the tag names no PMU channel": 600}


@pytest.mark.parametrize(
    "change",
    [
        lambda t: t.assign(ts=t.ts.dt.as_unit("ns").dt.tz_convert("Asia/Tokyo")),
        lambda t: t.assign(ts=t.ts.dt.as_unit("ms").dt.tz_localize(None)),
        lambda t: t.assign(ts=[ts.astimezone(ZoneInfo("Asia/Tokyo") if ts.second else UTC) for ts in t.ts]),
        lambda t: t.astype(str),
        lambda t: t.astype(object),
        lambda t: t.convert_dtypes(dtype_backend="pyarrow"),
        lambda t: t.astype({"pmu_id": "category", "stat": "Int64", "v_mag": "Float64"}).assign(note=[[1]] * len(t)),
        lambda t: t.set_index(["ts", "pmu_id"]),
        lambda t: t.assign(pmu_id=t.pmu_id.astype(float)),
        lambda t: t.assign(pmu_id=[1, "2"] * 12, stat=t.stat.astype("int16")),
    ],
)
def test_pandas_frames_of_any_types(change, recording, same):
    table = recording(["1", "2"])
    same(from_pandas(change(table), InputSettings()).frames.to_pandas().astype({"pmu_id": str}), table)


def test_pandas_frames_are_taken_as_given(table):
    table = table.assign(v_ang=np.radians(table.v_ang), freq=table.freq - 60, v_mag=-9999.0, ts=table.ts.dt.floor("s"))
    table.loc[0, "ts"], table.loc[1, "pmu_id"] = pd.NaT, None
    chunk = from_pandas(table, InputSettings(nominal_hz=60))
    assert chunk.frames.to_pydict() == table[2:].to_dict("list")
    assert [(reject.pmu_id, reject.n_rows) for reject in chunk.rejects] == [("Süd", 1), (None, 1)]
    for wrong in (table.drop(columns="ts"), table[["ts", "pmu_id"]], [1]):
        with pytest.raises(PmucleanError, match="frames: "):
            from_pandas(wrong, InputSettings())


def test_partial_rows_join_and_rivals_stay():
    rows = {"pmu_id": list("ababcc"), "v_mag": [1, 2, None, 3, 4, 4], "v_ang": [np.nan, None, 5, 6, None, None]}
    joined = join_partial_rows(pa.table({"ts": [datetime(2021, 3, 14, tzinfo=UTC)] * 6, **rows})).drop_columns("ts")
    assert joined.to_pydict() == {"pmu_id": list("abbcc"), "v_mag": [1, 2, 3, 4, 4], "v_ang": [5, None, 6, None, None]}


@pytest.mark.parametrize(
    "wrong", [{"timezone": "Mars/Olympus"}, {"timezone": "../x"}, {"encoding": "zip"}, {"columns": {"U": "volts"}}]
)
def test_wrong_settings_are_refused(wrong):
    with pytest.raises(ValueError, match=r"Give|Write"):
        InputSettings(**wrong)
