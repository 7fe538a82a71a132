from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

from pmuclean.forecast.scores import add_up, figures, merge, olap, score_event
from pmuclean.settings.train import TrainSettings

SETTINGS = TrainSettings(voltage_horizon_s=1, frequency_horizon_s=2)


def scores(events, models):
    totals = merge(add_up(score_event(event, models, SETTINGS)) for event in events)
    return pd.DataFrame(figures(totals, models, n_train_events=6))


def test_errors_equal_a_direct_calculation_over_each_kinds_horizon_and_measured_values(make_events, trained):
    events = make_events(44, 0)[40:]
    events[0].measured[55] = False
    events[0].values[55] = 1e6
    table = scores(events, trained).query("model == 'hold' and channel == 'v_mag'").set_index(["metric", "kind"]).value

    for kind, stop in (("voltage", 70), ("frequency", 90)):
        own = [event for event in events if event.kind == kind]
        errors = np.concatenate(
            [(e.values[50:stop, :, 2] - e.values[49, :, 2])[e.measured[50:stop, :, 2]] for e in own]
        )
        assert table.loc[[("rmse", kind)]].item() == pytest.approx(np.sqrt(np.mean(errors**2)))
        assert table.loc[[("mae", kind)]].item() == pytest.approx(np.abs(errors).mean())


def test_a_trained_model_scores_better_than_holding(make_events, trained):
    table = scores(make_events(44, 0)[40:], trained).query("kind == 'all' and channel == 'all'")
    rmse = table.query("metric == 'rmse'").set_index("model").value
    assert rmse["dense"] < 0.3 * rmse["hold"]
    assert table.query("metric == 'sign_accuracy'").value.item() > 0.9
    shares = table.query("metric == 'mape'").groupby("model").missing_pct.agg(list)
    assert shares["dense"] == list(range(10, 101, 10))
    assert shares["olap"] == list(range(10, 81, 10))  # of three PMUs, 90% is all


def test_matrices_come_with_their_times_and_attention_adds_up_to_one(make_events, models):
    table = scores(make_events(2, 0), list(models.values()))
    attention = table.query("metric == 'attention'")
    assert attention.model.nunique() == 4
    np.testing.assert_allclose(attention.groupby(["model", "output_s"]).value.sum(), 1, rtol=1e-5)
    prior = table.query("metric == 'prior' and model == 'attention_prior'").pivot_table("value", "output_s", "input_s")
    np.testing.assert_allclose(prior, models["attention_prior"].prior)
    assert (prior.columns[-1], prior.index[0]) == (0, 0.05)


def test_an_event_of_strangers_gives_no_score(make_events, trained):
    assert not list(score_event(replace(make_events(1, 0)[0], pmu_ids=("X", "Y", "Z")), trained, SETTINGS))


def test_olap_completes_a_frame_of_low_rank():
    rng = np.random.default_rng(0)
    frames = (rng.normal(size=(11, 2)) @ rng.normal(size=(2, 6)))[:, :, None]
    partial = np.where(np.arange(6)[:, None] < 3, np.nan, frames[10])
    np.testing.assert_allclose(olap(frames[:10], partial), frames[10])
    assert np.isnan(olap(frames[:10], partial * np.nan)).all()


def first_frame_errors(events, models):
    """Each model's MAPE over that of holding, by channel and share of PMUs missing."""
    table = scores(events, models).query("metric == 'mape' and kind == 'all' and model != 'olap'")
    table = table.pivot_table("value", ["channel", "missing_pct"], "model")
    return table.div(table.hold, axis=0)


def test_no_network_loses_to_holding_in_its_first_frame_as_it_would_unshrunk(make_events, models):
    events = make_events(52, 0)[40:]
    assert first_frame_errors(events, list(models.values())).max(axis=None) <= 1
    assert first_frame_errors(events, [replace(m, shrinkage=None) for m in models.values()]).max(axis=None) > 1.1


def test_a_network_that_wins_its_first_frame_keeps_it_but_not_in_calm_data(make_events, fit):
    swinging = [replace(event, onset_index=event.onset_index + 5) for event in make_events(72, 24, 12)]
    hold, dense = (each.model for each in fit(swinging, models=("hold", "dense"), max_epochs=60))
    assert first_frame_errors(swinging[-12:], [hold, dense]).dense.max() < 0.8
    calm = swinging[-1].values[None, :20].reshape(1, 20, -1)
    np.testing.assert_array_equal(dense.forecast(calm)[:, 0], calm[:, -1])
