"""What one run leaves in the lake."""

import io
import json
from datetime import UTC, datetime

import duckdb
import numpy as np
import pandas as pd
import pytest

import pmuclean
from pmuclean.lake.catalog import TABLES
from tests.pipeline.lakes import ODD_NAME, START, cli, delta, table


@pytest.mark.filterwarnings("ignore:2 rows were rejected")
def test_spark_and_the_function_agree_whatever_the_row_order(lake, rows):
    in_process = pmuclean.clean(rows.sample(frac=1, random_state=0))
    pd.testing.assert_frame_equal(table(lake, "cleaned").astype({"stat": "Int32"}), in_process, check_exact=True)


def test_a_kept_value_is_the_one_that_came(lake, rows):
    given = rows.assign(ts=rows["ts"].dt.round("ms")).drop_duplicates(["ts", "pmu_id"])
    cleaned = table(lake, "cleaned")
    both = cleaned.assign(ts=cleaned["ts"].dt.round("ms")).merge(given, "left", ["ts", "pmu_id"], suffixes=("", "_in"))
    for name in ("v_mag", "v_ang", "i_mag", "i_ang", "freq", "rocof"):
        kept = both[f"{name}_quality"] == 0
        assert kept.mean() > 0.6
        assert (both.loc[kept, name] == both.loc[kept, f"{name}_in"]).all()


def test_every_row_is_accounted_for(lake, rows):
    pmus, rejects = table(lake, "pmus"), table(lake, "rejects")
    assert table(lake, "files")["rows_in"].sum() == len(rows)
    assert pmus["n_kept"].sum() + pmus["n_duplicate"].sum() + rejects["n_rows"].sum() == len(rows)
    assert pmus["n_duplicate"].sum() == rows.duplicated(["ts", "pmu_id"]).sum() > 0
    assert rejects[["pmu_id", "n_rows"]].to_numpy().tolist() == [["PMU004", 1], ["PMU004", 1]]


def test_repairs_list_exactly_the_values_that_are_not_as_measured(lake):
    cleaned, repairs = table(lake, "cleaned"), table(lake, "repairs").query("reason != 'pause'")
    names = table(lake, "quality_codes").set_index("code")["name"]
    for channel, runs in repairs.groupby("channel"):
        counted = (
            cleaned[f"{channel}_quality"].map(names).value_counts().drop(["good", "not_measured"], errors="ignore")
        )
        assert runs.groupby("reason")["n_frames"].sum().to_dict() == counted.to_dict()
    assert (repairs.query("method != 'none'")["expected_error"] > 0).all()


def test_a_70_s_gap_over_midnight_stays_empty_and_is_listed(lake):
    (pause,) = (
        table(lake, "repairs").query("reason == 'pause' and channel == 'freq' and pmu_id == @ODD_NAME").itertuples()
    )
    own = table(lake, "cleaned").query("pmu_id == @ODD_NAME")
    assert pause.method == "none"
    assert pause.n_frames == 240 * 30 - len(own) >= 70 * 30
    assert not own["ts"].between(pause.start_ts, pause.end_ts).any()


def test_a_change_of_rate_is_recorded(lake):
    periods = table(lake, "pmus").query("pmu_id == 'PMU002'")
    assert periods["fps"].tolist() == [60, 30, 30]
    assert abs((periods["last_ts"].iloc[0] - START).total_seconds() - 45) < 0.2


def test_daily_quality_adds_up(lake):
    daily = table(lake, "quality_daily").query("channel == 'freq'").set_index(["date", "pmu_id"])
    cleaned = table(lake, "cleaned")
    by_day = cleaned.groupby(["date", "pmu_id"])
    assert daily["received"].equals(by_day["freq_quality"].agg(lambda codes: (codes != 1).sum()).astype("int64"))
    assert (daily["expected"] - daily["left_empty"]).equals(by_day["freq"].count())
    first_day = daily.loc[START.date()]
    assert first_day.loc["PMU004", "expected"] == first_day.loc[ODD_NAME, "expected"] == 120 * 30
    assert abs(first_day.loc["PMU002", "expected"] - (45 * 60 + 75 * 30)) <= 3
    assert 30 <= first_day.loc[ODD_NAME, "longest_gap_s"] < 37
    np.testing.assert_allclose(
        daily["correctness"], (daily["received"] - daily["flagged_frozen"] - daily["unreasonable"]) / daily["expected"]
    )


@pytest.mark.parametrize(("name", "period"), [("cleaned_1s", "second"), ("cleaned_1min", "minute")])
def test_the_roll_ups_equal_an_aggregation_in_sql(lake, name, period):
    plain, angles = ("v_mag", "i_mag", "freq", "rocof"), ("v_ang", "i_ang")
    repaired = {c: f"({c} IS NOT NULL AND {c}_quality <> 0)" for c in plain + angles}
    columns = [f"min({c}) {c}_min, avg({c}) {c}_mean, max({c}) {c}_max" for c in (*plain, "p", "q")]
    columns += [f"degrees(atan2(sum(sin(radians({c}))), sum(cos(radians({c}))))) {c}_mean" for c in angles]
    columns += [f"count({c}) {c}_count" for c in (*plain, *angles, "p", "q")]
    columns += [f"sum({test}::int) {c}_repaired" for c, test in repaired.items()]
    any_repaired = f"({' OR '.join(repaired.values())})::int"
    columns += ["count(*) n_frames", f"sum({any_repaired}) n_repaired", f"avg({any_repaired}) repaired_share"]
    database = duckdb.connect()
    database.register("cleaned", table(lake, "cleaned").assign(ts=lambda rows: rows["ts"].dt.tz_localize(None)))
    expected = database.sql(
        f"SELECT date_trunc('{period}', ts) t, pmu_id, {', '.join(columns)} FROM cleaned GROUP BY 1, 2 ORDER BY 1, 2"
    ).df()
    rolled = table(lake, name)
    assert rolled["ts"].dt.tz_localize(None).tolist() == expected["t"].tolist()
    for column in rolled.columns.drop(["ts", "date", "pmu_id"]):
        np.testing.assert_allclose(rolled[column], expected[column].astype(float), rtol=1e-9, atol=1e-9, err_msg=column)


def test_every_table_is_stamped_and_every_column_has_its_comment(lake):
    written = [declared for declared in TABLES if (lake / declared.name).is_dir()]
    assert len(written) == 19
    for declared in written:
        stored = delta(lake, declared.name)
        assert stored.metadata().configuration["pmuclean.formatVersion"] == str(declared.format)
        comments = {field.name: field.metadata["comment"] for field in stored.schema().fields}
        assert comments == {column.name: column.comment for column in declared.with_channels(()).columns}


def test_a_name_stays_text_in_every_table(lake):
    for name in ("ingested", "normalized", "flagged", "pmus", "cleaned", "repairs", "cleaned_1s", "quality_daily"):
        assert ODD_NAME in set(table(lake, name)["pmu_id"]), name


def test_runs_log_each_stage(lake, rows):
    done = table(lake, "runs").query("status == 'done'").set_index("stage")
    assert done.index.tolist() == ["ingest", "normalize", "detect", "fill", "check"]  # for `pmu_problems`
    assert json.loads(done.loc["ingest", "counts"])["rows_in"] == len(rows)
    assert json.loads(done.loc["fill", "counts"])["rows_out"] == len(table(lake, "cleaned"))
    assert json.loads(done.loc["fill", "input_versions"])["flagged"] == delta(lake, "flagged").version()


def test_packed_tables_are_shown_as_frames(lake, capsys):
    def shown(name):
        until = datetime(2023, 11, 4, 23, 59, tzinfo=UTC)
        assert (
            cli("show", name, "--lake", lake, "--pmu", "PMU004", "--from", START.isoformat(), "--to", until.isoformat())
            == 0
        )
        return pd.read_csv(io.StringIO(capsys.readouterr().out))

    normalized, flagged = shown("normalized"), shown("flagged")
    missing = normalized["freq"].isna()
    assert missing.any()
    assert (normalized["freq_scaled"] == -2).equals(missing)
    assert normalized.loc[~missing, "freq_scaled"].between(-1, 1).all()
    assert (flagged["freq_quality"] > 1).any()
    assert shown("ingested")["ts"].nunique() == (~missing).sum()
