"""window, train, evaluate and `pmuclean forecast` on one small lake, night after night."""

import io
import shutil

import numpy as np
import pandas as pd
import pytest

import pmuclean
from pmuclean.cli import main
from pmuclean.config import resolve
from pmuclean.errors import PmucleanError
from pmuclean.frames.channels import CHANNELS
from pmuclean.frames.spans import ALL_TIME, Spans
from pmuclean.lake.events import EVENTS
from pmuclean.lake.models import EVALUATIONS, GAIN_METRICS, MODELS
from pmuclean.lake.reader import read_table
from pmuclean.readers import find_sources
from pmuclean.report.models import model_scores
from pmuclean.simulate import Scenario, simulate
from pmuclean.stages import evaluate
from pmuclean.stages.context import promoted_forecaster
from pmuclean.stages.pipeline import Pipeline
from tests.pipeline.lakes import held

SCENARIO = Scenario(n_pmus=4, duration_s=900, fps=15, n_events=24, lost=0.01, bad=0)
SETTINGS = {
    "detect.method": "rules",
    "fill.method": "line",
    "train.models": ["hold", "dense", "attention_prior"],
    "train.max_epochs": 20,
    "train.min_events": 5,
}


def run(lake, stage, redo=None, **settings):
    with Pipeline(lake, resolve(SETTINGS | settings), print) as pipeline:
        return pipeline.run(stage, redo)


def rows(lake, table, key):
    return read_table(lake.root, table).to_pandas().sort_values(key, ignore_index=True)


@pytest.fixture(scope="module")
def lake(spark, tmp_path_factory):
    folder = tmp_path_factory.mktemp("forecast")
    simulate(SCENARIO).frames().to_parquet(folder / "frames.parquet")
    lake = held(folder / "lake", spark)
    with Pipeline(lake, resolve(SETTINGS), print) as pipeline:
        pipeline.ingest(find_sources([str(folder / "frames.parquet")]))
        for stage in ("normalize", "detect", "fill", "window", "train", "evaluate"):
            pipeline.run(stage)
    return lake


@pytest.fixture
def copy(spark, lake, tmp_path):
    return held(shutil.copytree(lake.root, tmp_path / "lake"), spark)


def test_events_are_found_and_load_as_arrays(lake):
    events, truth = pmuclean.load_events(lake.root), SCENARIO.event_log()
    assert [event.kind for event in events] == list(truth.kind) == list(rows(lake, EVENTS, "onset").kind)
    assert (pd.Series([event.onset for event in events]) - truth.time).abs().max() < pd.Timedelta(seconds=0.5)
    assert {(event.values.shape, event.pmu_ids) for event in events} == {((300, 4, 4), SCENARIO.pmu_ids)}
    assert 0.9 < np.mean([event.measured for event in events]) < 1


def test_redoing_a_span_changes_nothing_and_trains_nothing(lake, copy):
    start = int(SCENARIO.start.timestamp())
    assert run(copy, "window", Spans([(start + 300, start + 600)])).counts == {"events": 8}
    pd.testing.assert_frame_equal(rows(copy, EVENTS, "onset"), rows(lake, EVENTS, "onset"))
    assert run(copy, "train").message == "no new events to train on"


def test_a_late_log_names_the_events_and_too_few_of_them_train_nothing(lake, copy, tmp_path):
    log = SCENARIO.event_log().iloc[[3, 8]]
    log.assign(time=log.time + pd.Timedelta(seconds=25)).to_csv(tmp_path / "log.csv", index=False)
    settings = {"window.log": str(tmp_path / "log.csv")}
    run(copy, "window", **settings)
    events = rows(copy, EVENTS, "onset")
    assert list(events.logged_kind) == ["frequency", "voltage"]
    assert (events.onset - log.time.array).abs().max() < pd.Timedelta(seconds=0.5)
    assert len(pmuclean.load_events(copy.root)) == 2
    assert run(copy, "train", **settings).message.startswith("too few events")

    SCENARIO.event_log().iloc[[1, 3]].to_csv(tmp_path / "log.csv", index=False)  # amended, with no new data
    run(copy, "window", **settings)
    onsets = rows(copy, EVENTS, "onset").onset
    assert (onsets - SCENARIO.event_log().time.iloc[[1, 3]].array).abs().max() < pd.Timedelta(seconds=0.5)


def test_models_and_their_scores_are_recorded(lake):
    models, scores = rows(lake, MODELS, "validation_rmse"), rows(lake, EVALUATIONS, "value")
    assert set(models.model) == set(SETTINGS["train.models"]) and models.model.iloc[-1] == "hold"
    assert set(scores.metric) == {"rmse", "mae", "sign_accuracy", "mape", "attention", "prior"}
    assert np.isfinite(scores.value).all()
    assert promoted_forecaster(lake) is None  # straight lines take no forecaster


@pytest.mark.parametrize(("errors", "promoted"), [([0.45, 0.55] * 3, True), ([0.5, 1.2] * 3, False)])
def test_the_best_model_is_promoted_only_if_the_filler_gains_beyond_chance(copy, monkeypatch, errors, promoted):
    def trial(root, contenders, config, blocks):
        return [np.outer([1, error**2], np.ones(len(CHANNELS))) for _ in blocks for error in errors]

    monkeypatch.setattr(evaluate, "try_in_filler", trial)
    monkeypatch.setattr(evaluate, "TRIAL_BLOCKS", 1)
    n_scores, ratio = len(rows(copy, EVALUATIONS, "value")), np.sqrt(np.mean(np.square(errors)))
    assert "99% interval" in run(copy, "evaluate", ALL_TIME, **{"fill.method": "boosted"}).message
    models = rows(copy, MODELS, "validation_rmse")
    assert (list(models.promoted), models.blackout_error_ratio[0]) == ([promoted, False, False], pytest.approx(ratio))
    assert (promoted_forecaster(copy) is not None) == promoted

    if promoted:  # scoring again keeps the record of the trial
        assert "has had its trial" in run(copy, "evaluate", ALL_TIME, **{"fill.method": "boosted"}).message
    scores = rows(copy, EVALUATIONS, "value")
    gain, low, high = scores.set_index("metric").value[list(GAIN_METRICS)]
    assert (len(scores), gain, low > 0) == (n_scores + 3, pytest.approx(1 - np.prod(errors) ** (1 / 6)), promoted)
    assert f"6 validation events (99% interval {-high:+.1%} to" in model_scores(copy.root).trial


def test_more_ranks_than_cores_are_refused_at_once(copy):
    with pytest.raises(PmucleanError, match=r"train\.ranks"):
        run(copy, "train", ALL_TIME, **{"train.ranks": 64, "train.seed": 1})


def test_forecast_prints_every_pmus_next_frames(lake, capsys):
    assert main(["forecast", "--lake", lake.root, "--seconds", "1"]) == 0
    table = pd.read_csv(io.StringIO(capsys.readouterr().out), parse_dates=["ts"])
    assert table.groupby("pmu_id").size().to_dict() == dict.fromkeys(SCENARIO.pmu_ids, 15)
    assert table.ts[0] == SCENARIO.start + pd.Timedelta(seconds=SCENARIO.duration_s)
    np.testing.assert_allclose(table.freq, 60, atol=0.1)


@pytest.mark.parametrize(
    ("words", "cause"),
    [
        (["--at", "2001-01-01"], "nothing was measured"),
        (["--seconds", "99"], "predicts up to 8."),
        (["--model", "oracle"], 'no "oracle"'),
    ],
)
def test_forecast_explains_what_it_cannot_do(lake, capsys, words, cause):
    assert main(["forecast", "--lake", lake.root, *words]) == 1
    assert cause in capsys.readouterr().err
