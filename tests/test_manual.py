"""The manual's commands and examples run, and its reference pages say what the code declares."""

import re
import runpy
import shlex
import shutil
import subprocess
from contextlib import chdir
from pathlib import Path

import duckdb
import pytest

import pmuclean
from pmuclean.cli import COMMANDS, main
from pmuclean.config import resolve
from pmuclean.engine.steps import STAGES
from pmuclean.frames.quality import Quality
from pmuclean.lake.catalog import TABLES, WRITTEN_BY
from pmuclean.spark.session import JVM_OPTIONS
from pmuclean.stages.pipeline import Pipeline
from tests.pipeline.lakes import delta, held, table

ROOT = Path(__file__).parent.parent
PAGES = [ROOT / "README.md", ROOT / "CONTRIBUTING.md", *sorted((ROOT / "docs").glob("*.md"))]
RUNNABLE = [
    ROOT / "README.md",
    *(ROOT / f"docs/{name}.md" for name in ("bi", "devices", "operations", "report", "tables", "tutorial")),
]


def blocks(page):
    return re.findall(r"^```(sh|python|sql)\n(.*?)^```", page.read_text(encoding="utf-8"), re.MULTILINE | re.DOTALL)


def recipe(target):
    """What make would run, once the environment is set up."""
    words = ["make", "--no-print-directory", "--dry-run", "--old-file=.venv/.ready", target]
    return subprocess.run(words, cwd=ROOT, check=True, capture_output=True, text=True).stdout.splitlines()


def run_pmuclean(line):
    program, *words = shlex.split(line, comments=True)
    assert Path(program).name == "pmuclean"
    assert main(words) == 0, line


@pytest.fixture(scope="module")
def demo(spark, tmp_path_factory):
    """A folder in which the commands of `make demo` have run."""
    with chdir(tmp_path_factory.mktemp("demo")):
        for line in recipe("demo"):
            if not line.startswith("rm "):
                run_pmuclean(line)
        return Path.cwd()


def test_the_demo_runs_every_stage_and_ends_with_a_report(demo):
    lake = demo / "out/demo/lake"
    assert table(lake, "runs").query("status == 'done' and stage != 'log'")["stage"].tolist() == list(STAGES)
    assert all(len(table(lake, name)) for name in ("events", "models", "evaluations"))
    nightly = set(TABLES) - set(WRITTEN_BY["stream"])
    assert all(delta(lake, declared.name).protocol().min_reader_version == 1 for declared in nightly)
    report = (lake / "report.html").read_text(encoding="utf-8")
    assert "Error against the share of PMUs missing" in report
    assert f"On {(table(lake, 'events')['split'] == 'test').sum()} held-out events" in report
    assert table(lake, "device_faults")[["pmu_id", "kind"]].values.tolist() == [["PMU007", "clock_drift"]]
    assert (lake / "report.html").stat().st_size < 10e6


def test_the_demo_keeps_its_events(demo):
    """Around each true onset, no right value is replaced, but for one that a freeze goes on to repeat."""
    lake, folder = demo / "out/demo/lake", demo / "out/demo"
    cleaned, truth, raw = table(lake, "cleaned"), pmuclean.read(folder / "truth"), pmuclean.read(folder / "raw")
    onsets = duckdb.read_csv(str(folder / "truth_events.csv"))
    for channel in ("v_mag", "freq"):
        right = truth[["ts", "pmu_id", channel]].merge(raw[["pmu_id", channel]].drop_duplicates())
        harmed = right.merge(
            cleaned[~cleaned[f"{channel}_quality"].isin([Quality.GOOD, Quality.FROZEN])][["ts", "pmu_id"]]
        )
        harmed = duckdb.from_df(harmed).set_alias("harmed")
        assert harmed.join(onsets, "ts BETWEEN time AND time + INTERVAL 2 SECOND").fetchall() == []


def test_an_entry_amended_in_the_log_is_cut_again(demo, spark, tmp_path, monkeypatch):
    monkeypatch.chdir(shutil.copytree(demo, tmp_path / "copy"))
    log, lake = Path("out/demo/events.csv"), Path.cwd() / "out/demo/lake"
    log.write_text(log.read_text().replace("voltage", "line fault", 1))
    before = table(lake, "events")
    with Pipeline(held(lake, spark), resolve({"window.log": log}), print) as pipeline:
        pipeline.run("window")
        assert pipeline.redone["window"].seconds <= 600
        assert pipeline.run("window").message == "up to date"
    after = table(lake, "events")
    assert sorted(after["event_id"]) == sorted(before["event_id"])
    assert (after["logged_kind"] == "line fault").sum() == 1


@pytest.mark.parametrize("page", RUNNABLE, ids=lambda page: page.name)
def test_the_examples_run(demo, page, monkeypatch):
    monkeypatch.chdir(demo)
    assert blocks(page)
    for language, text in blocks(page):
        if language == "python":
            exec(text, {})
        elif language == "sql":
            assert duckdb.sql(text).fetchall()
        else:
            for line in text.splitlines():
                if line.startswith("make "):  # the demo has run above, and the tests are running now
                    assert recipe(line.split()[1])
                else:
                    run_pmuclean(line)


def test_the_reference_pages_match_the_code():
    for path, text in runpy.run_path(str(ROOT / "scripts/reference.py"))["pages"]().items():
        assert path.read_text(encoding="utf-8") == text, "run scripts/reference.py"


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    targets = re.findall(r"\]\((?!https?:|#)([^)#]+)", page.read_text(encoding="utf-8"))
    assert [target for target in targets if not (page.parent / target).exists()] == []


@pytest.mark.parametrize("command", COMMANDS)
def test_every_command_has_help_and_a_place_in_the_manual(command, capsys):
    with pytest.raises(SystemExit, match="0"):
        main([command, "--help"])
    assert "--config" in capsys.readouterr().out
    assert any(f"pmuclean {command}" in page.read_text(encoding="utf-8") for page in PAGES)


def test_spark_submit_gets_the_jvm_options_of_the_embedded_spark():
    assert JVM_OPTIONS in (ROOT / "conf/spark-local.conf").read_text()
