import json
from datetime import UTC, datetime, timedelta

import pytest

from pmuclean.assess import sample
from pmuclean.assess.contenders import CONTENDERS
from pmuclean.cli import main
from pmuclean.settings import Config
from pmuclean.simulate import Scenario, simulate

START = datetime(2024, 3, 1, 12, 4, 50, tzinfo=UTC)  # the data cross the edge of a Block


def frames(duration_s=20, n_pmus=3, fps=30):
    return simulate(Scenario(n_pmus=n_pmus, duration_s=duration_s, fps=fps, start=START)).frames(truth=True)


@pytest.fixture(scope="module")
def recording(tmp_path_factory):
    path = tmp_path_factory.mktemp("assess") / "grid.parquet"
    frames().to_parquet(path)
    return str(path)


def report(capsys, *words):
    assert main(["assess", *words, "--json"]) == 0
    return json.loads(capsys.readouterr().out)


def test_the_default_is_scored_beside_a_line_for_each_channel(recording, capsys):
    result = report(capsys, recording)
    assert [(part["duration_s"], part["n_pmus"], part["n_values"]) for part in result["sample"]] == [(20, 3, 10800)]
    gaps, faults = result["cases"]
    assert [method["method"] for method in gaps["methods"]] == ["default", "line"]
    for score in gaps["methods"][0]["channels"]:
        assert 0 < score["mae"] <= score["rmse"]
        assert 0.5 < score["coverage"] <= 1
        assert score["recall"] is None
    assert min(faults["methods"][0]["precision"], faults["methods"][0]["recall"]) > 0.8
    derived = faults["methods"][0]["derived"]
    assert [score["quantity"] for score in derived] == ["p", "q", "angle_between"]
    assert all(score["rmse_after"] < score["rmse_before"] for score in derived)


def test_the_tables_name_each_figure(recording, capsys):
    assert main(["assess", recording, "--damage", "gaps+faults"]) == 0
    lines = [" ".join(line.split()) for line in capsys.readouterr().out.splitlines()]
    assert "channel method precision recall MAE RMSE R² vs line in band" in lines
    assert "derived method RMSE vs line before after" in lines


def test_every_method_runs_and_its_figures_do_not_depend_on_the_company(recording, capsys):
    everyone = report(capsys, recording, "--methods", "all", "--damage", "M1+B1")["cases"][0]["methods"]
    assert [method["method"] for method in everyone] == list(CONTENDERS)
    assert len({method["error"] for method in everyone}) == len(everyone)
    alone = report(capsys, recording, "--methods", "page", "--damage", "M3,B1+M1")["cases"][1]["methods"][0]
    reseeded = report(capsys, recording, "--methods", "page", "--damage", "M1+B1", "--seed", "1")["cases"][0][
        "methods"
    ][0]
    assert alone["channels"] == everyone[list(CONTENDERS).index("page")]["channels"] != reseeded["channels"]


def test_values_that_are_certainly_bad_are_no_truth(tmp_path, capsys):
    rows = frames()
    rows.loc[rows.index[300:330:3], "freq"] = 0.0
    rows.to_parquet(tmp_path / "grid.parquet")
    result = report(capsys, str(tmp_path), "--methods", "rules", "--damage", "M1=50")
    assert result["sample"][0]["n_excluded"] == 10
    assert result["cases"][0]["methods"][0]["harmed"] == 0


def test_a_mode_that_finds_nothing_to_damage_says_so(tmp_path, capsys):
    frames()[["ts", "pmu_id", "freq"]].to_parquet(tmp_path / "grid.parquet")
    assert main(["assess", str(tmp_path), "--damage", "B1", "--methods", "line"]) == 0
    assert "Nothing was damaged" in capsys.readouterr().out


@pytest.mark.parametrize(
    ("words", "message"),
    [
        (["--methods", "[bold]magic"], 'no method "[bold]magic"'),
        (["--damage", "M9"], 'no mode "M9"'),
        (["--seed=-1"], "cannot be negative"),
        (["--max-values", "5"], "too few"),
    ],
)
def test_wrong_options_are_explained(recording, capsys, words, message):
    assert main(["assess", recording, *words]) == 1
    assert message in capsys.readouterr().err


def test_too_short_a_recording_is_explained(tmp_path, capsys):
    frames(duration_s=0.3).to_parquet(tmp_path / "grid.parquet")
    assert main(["assess", str(tmp_path)]) == 1
    assert "no stretch of 20 frames" in capsys.readouterr().err


@pytest.mark.parametrize("name", ["{time:%Y%m%d_%H%M}_{pmu}", "{pmu}_{time:%Y%m%d_%H%M}", "{pmu}/{time:%Y-%m-%dT%H}"])
def test_a_large_archive_is_sampled_across_its_time_with_all_pmus_and_few_files(tmp_path, monkeypatch, name):
    rows, opened, read_source = frames(duration_s=40, fps=10), set(), sample.read_source
    for hour in range(60):
        for pmu, own in rows.groupby("pmu_id"):
            path = tmp_path / f"{name.format(pmu=pmu, time=START + timedelta(hours=hour))}.parquet"
            path.parent.mkdir(exist_ok=True)
            own.assign(ts=own["ts"] + timedelta(hours=hour)).to_parquet(path)
    monkeypatch.setattr(
        sample, "read_source", lambda source, settings: opened.add(source) or read_source(source, settings)
    )
    blocks = list(sample.sample_blocks([str(tmp_path)], Config(), 20_000))
    assert [len(block.pmu_ids) for block in blocks] == [3, 3, 3]
    assert sum(block.values.size for block in blocks) <= 20_000
    assert max(block.times_us[0] for block in blocks) - min(block.times_us[0] for block in blocks) > 20 * 3600e6
    assert len(opened) < 60


def test_one_long_file_is_sampled_at_several_times(tmp_path):
    frames(duration_s=2400, n_pmus=1, fps=10).to_parquet(tmp_path / "grid.parquet")
    blocks = list(sample.sample_blocks([str(tmp_path)], Config(), 30_000))
    assert sorted((block.first_frame - blocks[0].first_frame) / 10 for block in blocks) == [0, 600, 1200]


def test_an_unreadable_file_is_passed_over_unless_it_is_the_only_one(tmp_path, capsys):
    (tmp_path / "cut.parquet").write_bytes(b"PAR1 cut short")
    assert main(["assess", str(tmp_path), "--methods", "line"]) == 1
    assert "cut.parquet" in capsys.readouterr().err
    frames().to_parquet(tmp_path / "grid.parquet")
    assert main(["assess", str(tmp_path), "--methods", "line", "--json"]) == 0
    printed = capsys.readouterr()
    assert "cut.parquet" in printed.err
    assert json.loads(printed.out)["sample"][0]["n_pmus"] == 3
