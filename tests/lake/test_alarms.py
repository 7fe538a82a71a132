"""Gates, `check` and the technician's list, through the real commands."""

import html
import json
import subprocess
import sys
from datetime import UTC, date, datetime, timedelta

import numpy as np
import pandas as pd
import pytest

from pmuclean.alarms.fleet import Fleet
from pmuclean.alarms.gates import failed_gates
from pmuclean.settings.operations import GateSettings
from pmuclean.simulate import Scenario, simulate
from tests.lake.nights import clean, later, remove, write
from tests.pipeline.lakes import Killed, cli, delta, die_after, table

ODD = '=A1\n<b>"x"</b>\x1b[2J'
START = datetime(2024, 3, 1, 12, tzinfo=UTC)


def recording(n_pmus, duration_s=60, fps=5):
    scenario = Scenario(n_pmus, duration_s=duration_s, fps=fps, start=START, n_events=0, lost=0, bad=0, repeated=0)
    return simulate(scenario).frames()


def check(capsys, site, *words):
    capsys.readouterr()
    code = cli("check", "--lake", site / "lake", "--json", *words)
    result = json.loads(capsys.readouterr().out)
    assert (code, result["passed"]) == ((4, False) if result["failures"] else (0, True))
    return [(one["gate"], one["day"], one["pmu_ids"]) for one in result["failures"]]


def sets(*pairs):
    return [word for pair in pairs for word in ("--set", pair)]


def report(site, *words):
    assert cli("report", "--lake", site / "lake", *words) == 0
    return (site / "lake/report.html").read_text(encoding="utf-8").partition("<script>")[0]


@pytest.fixture(scope="module")
def silent(tmp_path_factory):
    """A minute on each of 1, 2 and 5 March. ODD reports on the first alone."""
    site, rows = tmp_path_factory.mktemp("silent"), recording(3).replace({"pmu_id": {"PMU003": ODD}})
    others = rows[rows["pmu_id"] != ODD]
    write(pd.concat([rows, later(others, 1)]), site / "landing/1.parquet")
    assert clean(site) == 0
    write(later(others, 4), site / "landing/2.parquet")
    assert clean(site) == 0
    return site


def test_no_gate_is_set_by_default(silent, capsys):
    assert check(capsys, silent) == []


def test_a_pmu_that_stays_silent_fails_every_night_and_is_named_everywhere(silent, capsys):
    gate = sets("gates.min_completeness=0.99")
    assert check(capsys, silent, *gate) == [("min_completeness", "2024-03-05", [ODD])]
    message = r'2024-03-05: completeness is 66.67%, below gates.min_completeness (99.00%). Silent all day: =A1\n<b>"x"'
    for code in (lambda: clean(silent, *gate), lambda: cli("check", "--lake", silent / "lake", *gate)):
        assert code() == 4
        said = capsys.readouterr().err
        assert message in said and "\x1b" not in said and said.count("\n") == 1
    assert cli("status", "--lake", silent / "lake", *gate) == 0
    assert f"failed gate: {message}" in (said := capsys.readouterr().out) and "\x1b" not in said
    page = report(silent, *gate)
    assert "A gate has failed" in page and "Usable" not in page and "<dd>77.78%" in page
    assert f"Silent all day: {ODD}" in html.unescape(page) and ODD not in page


@pytest.mark.parametrize(
    ("inventory", "missed"),
    [
        ("", [ODD]),
        (f"[pmu.{json.dumps(ODD)}]\nin_service_to = 2024-03-04", []),
        (f"[pmu.{json.dumps(ODD)}]\nin_service_to = 2024-03-05", [ODD]),
        (f"[pmu.{json.dumps(ODD)}]\nexclude = true", []),
        (f"[pmu.PMU001]\naliases = [{json.dumps(ODD)}]", []),
        ("[pmu.NEW]\nsite = 'North'", [ODD, "NEW"]),
        ("[pmu.NEW]\nin_service_from = 2024-03-06", [ODD]),
    ],
)
def test_the_inventory_says_who_is_expected(inventory, missed, silent, tmp_path, capsys):
    (tmp_path / "a.toml").write_text(f"[gates]\nmin_pmu_completeness = 0.9\n{inventory}")
    failures = check(capsys, silent, "--config", tmp_path / "a.toml")
    assert failures == [("min_pmu_completeness", "2024-03-05", missed)] * bool(missed)


def test_old_data_a_short_day_and_a_day_without_data_fail(silent, capsys):
    everyone = [ODD, "PMU001", "PMU002"]
    assert check(capsys, silent, *sets("gates.max_age_h=26", "gates.min_covered_h=23")) == [
        ("max_age_h", "2024-03-05", everyone),
        ("min_covered_h", "2024-03-03", everyone),
        ("min_covered_h", "2024-03-05", everyone),
    ]
    assert check(capsys, silent, "--to", "2024-03-01", *sets("gates.min_completeness=0.99")) == []
    assert cli("check", "--lake", silent / "lake", "--to", "2020-01-01") == 1


def test_hours_that_are_not_yet_due_count_as_covered(silent):
    def values(hours_later, **gates):
        fleet, now = Fleet(silent / "lake", {}), START + timedelta(days=1, hours=hours_later)
        fleet.periods = fleet.periods[fleet.periods["date"] <= date(2024, 3, 2)]
        return [one.value for one in failed_gates(fleet, GateSettings(**gates), [date(2024, 3, 2)], now)]

    assert values(1, min_covered_h=11) == []
    assert values(3, min_covered_h=11) == [pytest.approx(1 / 60)]
    assert values(3, min_covered_h=11, max_age_h=4) == []
    assert values(5, max_age_h=4) == [pytest.approx(5 - 59.8 / 3600)]


def test_an_earlier_day_of_the_night_fails_the_retry_too_until_its_data_comes(tmp_path, capsys):
    rows, gate = recording(2), sets("gates.min_pmu_completeness=0.9")
    is_late = (rows["pmu_id"] == "PMU002") & (rows["ts"] >= START + timedelta(seconds=30))
    write(pd.concat([rows[~is_late], later(rows, 1)]), tmp_path / "landing/1.parquet")
    assert [clean(tmp_path, *gate), clean(tmp_path, *gate)] == [4, 4]
    assert capsys.readouterr().err.count("Lowest: PMU002 (50.00%)") == 2
    assert check(capsys, tmp_path, *gate) == [("min_pmu_completeness", "2024-03-01", ["PMU002"])]
    write(rows[is_late], tmp_path / "landing/2.parquet")
    assert clean(tmp_path, *gate) == 0
    assert check(capsys, tmp_path, *gate) == []


def test_a_killed_or_damaged_stage_fails_until_it_is_redone(tmp_path, monkeypatch, capsys):
    write(recording(2), tmp_path / "landing/1.parquet")
    with monkeypatch.context() as patch, pytest.raises(Killed):
        die_after(patch, "cleaned")
        clean(tmp_path)
    assert check(capsys, tmp_path) == [("stage", "2024-03-01", [])]
    assert clean(tmp_path) == 0
    remove(tmp_path / "lake", "cleaned_1s")
    assert ("stage", "2024-03-01", []) in check(capsys, tmp_path)
    assert clean(tmp_path) == 0
    assert check(capsys, tmp_path) == []


def test_a_lake_with_nothing_to_judge_is_no_error(tmp_path, capsys):
    write(recording(1, 10), tmp_path / "landing/1.parquet")
    gates = sets(*(f"gates.{name}=1" for name in GateSettings.model_fields))
    assert cli("stage", "ingest", tmp_path / "landing", "--lake", tmp_path / "lake") == 0
    assert check(capsys, tmp_path, *gates) == [("max_age_h", None, [])]
    assert cli("status", "--lake", tmp_path / "lake", *gates) == 0
    retired = sets("pmu.PMU001.in_service_to=2020-01-01", "gates.min_completeness=1", "pmu.PMU001.nominal_kv=1")
    assert clean(tmp_path, *retired) == 0
    assert table(tmp_path / "lake", "pmu_problems").empty
    assert "None is silent" in report(tmp_path)
    assert clean(tmp_path, *sets("pmu.PMU001.exclude=true", "gates.min_completeness=1")) == 0


def test_a_day_on_which_no_expected_pmu_reports_fails(tmp_path, capsys):
    write(recording(1, 10), tmp_path / "landing/1.parquet")
    assert (
        clean(tmp_path, *sets("pmu.PMU001.in_service_to=2020-01-01", "pmu.B.site=x", "gates.min_completeness=1")) == 4
    )
    assert (
        "completeness is 0.00%, below gates.min_completeness (100.00%). Silent all day: B." in capsys.readouterr().err
    )


@pytest.fixture(scope="module")
def ailing(tmp_path_factory):
    """PMUs 1 to 7 and GONE each have another trouble, and 8 to 12 have none."""
    site, rows = tmp_path_factory.mktemp("ailing"), recording(12, 120, fps=10).sort_values(["pmu_id", "ts"])
    frame, measured = rows.groupby("pmu_id").cumcount(), ["v_mag", "v_ang", "i_mag", "i_ang", "freq", "rocof"]
    pmu = rows["pmu_id"].str[3:].astype(int)
    rows.loc[(pmu == 2) & (frame >= 600), ["v_ang", "i_ang"]] += 30
    rows.loc[pmu == 3, ["v_mag", "i_mag"]] = 0
    rows.loc[pmu == 3, ["v_ang", "i_ang"]] = np.random.default_rng(0).uniform(-180, 180, (1200, 2))
    rows.loc[pmu == 4, "v_mag"] /= 1000
    rows.loc[pmu == 7, measured] = np.nan
    for is_stale in ((pmu == 5) & (frame % 100 >= 93), (pmu == 6) & frame.between(300, 420)):
        rows.loc[is_stale, measured] = rows[measured].mask(is_stale).ffill()[is_stale]
    write(rows[(pmu != 1) | (frame % 5 != 2)], site / "landing/1.parquet")
    kv = {name: rows.loc[pmu == number, "v_mag"].median() * 3**0.5 for name, number in (("PMU004", 4), ("PMU008", 8))}
    (site / "a.toml").write_text(
        f"[pmu]\nPMU001.site = 'South'\nPMU003.site = 'North'\nGONE.site = 'North'\n"
        f"PMU004.nominal_kv = {kv['PMU004']}\nPMU008.nominal_kv = {kv['PMU008'] / 1000}\nPMU003.nominal_kv = 500"
    )
    assert clean(site, "--config", site / "a.toml") == 0
    return site


def test_the_list_tells_the_troubles_apart_and_groups_them_by_site(ailing, capsys):
    listed = table(ailing / "lake", "pmu_problems").sort_values("position")
    assert listed[["site", "pmu_id", "kind"]].fillna("").values.tolist() == [
        ["North", "GONE", "silent"],
        ["North", "PMU003", "dead_line"],
        ["", "PMU007", "silent"],
        ["", "PMU002", "device_fault"],
        ["", "PMU004", "device_fault"],
        ["South", "PMU001", "lossy_link"],
        ["", "PMU006", "bad_values"],
        ["", "PMU005", "lossy_link"],
    ]
    by_pmu = listed.set_index("pmu_id")
    assert by_pmu.at["PMU001", "share"] == pytest.approx(0.2)
    assert "kV were sent for V" in by_pmu.at["PMU004", "cause"]
    capsys.readouterr()
    assert cli("status", "--lake", ailing / "lake", "--json") == 0
    assert [one["symptom"] for one in json.loads(capsys.readouterr().out)["pmu_problems"]] == list(listed["symptom"])
    page = html.unescape(report(ailing))
    assert all(symptom in page for symptom in listed["symptom"])


def test_the_list_is_not_written_again_if_nothing_changed(ailing):
    before = delta(ailing / "lake", "pmu_problems").version()
    assert clean(ailing) == 0
    assert delta(ailing / "lake", "pmu_problems").version() == before


def test_a_new_device_fault_fails_its_gate(ailing, capsys):
    assert check(capsys, ailing, *sets("gates.max_new_faults=0")) == [("max_new_faults", "2024-03-01", ["PMU002"])]
    assert check(capsys, ailing, *sets("gates.max_new_faults=1")) == []


def test_the_log_and_the_report_give_one_figure_and_the_largest_repair(tmp_path, capsys):
    rows = recording(14, 120, fps=5)
    frame = rows.groupby("pmu_id").cumcount()
    rows.loc[(rows["pmu_id"] != "PMU014") & (frame % 50 == 7), "freq"] = 0
    rows.loc[(rows["pmu_id"] == "PMU014") & (frame == 99), "freq"] = 9999  # in the PMU with the fewest repairs
    write(rows[(rows["pmu_id"] != "PMU001") | (frame < 100)], tmp_path / "landing/1.parquet")
    assert clean(tmp_path) == 0
    said, page = capsys.readouterr().out, report(tmp_path)
    figure = f"{table(tmp_path / 'lake', 'quality_daily')['left_empty'].sum():,}"
    assert (
        said.count("left empty") == 2
        and f" {figure} left empty" in said
        and f"left empty {figure}," in said
        and figure != "0"
    )
    assert f" {figure} left empty" in page and f"<dt>Left empty</dt><dd>{figure}<" in page
    assert "PMU014 · freq · impossible" in page


@pytest.mark.parametrize("words", [["check"], ["explain", "--pmu", "PMU001", "--at", "2024-03-01T12:00:01"]])
def test_no_spark_is_loaded_and_no_program_is_started(words, silent):
    script = (
        "import sys; from pmuclean.cli import main; started = [];"
        "sys.addaudithook(lambda event, args: event == 'subprocess.Popen' and started.append(args[1]));"
        "code = main(sys.argv[1:]); sys.exit(code or started or {'pyspark'} & set(sys.modules) or 0)"
    )
    done = subprocess.run([sys.executable, "-c", script, *words, "--lake", silent / "lake"], capture_output=True)
    assert done.returncode == 0, done.stderr
