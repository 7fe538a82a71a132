import io
import pickle
import subprocess
import sys
from dataclasses import replace

import numpy as np
import pytest

from pmuclean.errors import PmucleanError
from pmuclean.forecast.blackouts import BlackoutForecaster
from pmuclean.forecast.design import Layout
from pmuclean.forecast.examples import Examples
from pmuclean.forecast.model import Model, pack, unpack
from pmuclean.forecast.scaling import Scaling, carry_over_gaps, fit_prior
from pmuclean.frames.block import Block
from pmuclean.settings.train import TrainSettings

NAMES = TrainSettings().models
CHANNELS = ("v_mag", "v_ang", "i_mag", "i_ang", "freq", "rocof")
START = 50


@pytest.fixture(scope="module")
def block(make_events):
    """An unseen event as the phasors that the filler holds."""
    event = make_events(50, 0)[-1]
    p, q, v_mag, freq = np.moveaxis(event.values.astype(float), 2, 0)
    v_ang = np.cumsum(freq - 60, axis=0) * 360 / event.fps
    values = np.stack([v_mag, v_ang, np.hypot(p, q) / v_mag, v_ang - np.degrees(np.arctan2(q, p)), freq, 0 * p], axis=2)
    return replace(Block.of(values, CHANNELS, event.fps), pmu_ids=event.pmu_ids)


def forecast(model, block, n_frames=20):
    return BlackoutForecaster(model, "t")(block, START, START + n_frames)


@pytest.mark.parametrize("name", NAMES)
def test_changing_the_future_never_changes_a_forecast_but_the_past_does(models, block, name):
    future, past = block.values.copy(), block.values.copy()
    future[START:] += 7
    past[START - 1] += 7
    expected = forecast(models[name], block)
    assert np.isfinite(expected[:, :, :5]).all()
    np.testing.assert_array_equal(forecast(models[name], block.with_values(future)), expected)
    assert not np.allclose(forecast(models[name], block.with_values(past))[:, :, :5], expected[:, :, :5])


@pytest.mark.parametrize("name", NAMES)
def test_a_model_survives_its_bytes(models, block, name):
    np.testing.assert_array_equal(
        forecast(Model.from_bytes(models[name].to_bytes()), block), forecast(models[name], block)
    )


def test_a_trained_model_continues_every_phasor_better_than_holding_it(trained, block):
    hold, dense = (np.abs(forecast(m, block) - block.values[START : START + 20]).mean(axis=(0, 1)) for m in trained)
    assert (dense[:5] < 0.35 * hold[:5]).all()


def test_pmus_are_matched_by_name_and_a_new_or_dead_one_gets_no_forecast(trained, block):
    model = trained[1]
    shuffled = replace(
        block, values=block.values[:, [2, 0, 0, 1]], pmu_ids=("C", "new", "A", "B"), nominal_hz=np.full(4, 60.0)
    )
    np.testing.assert_array_equal(forecast(model, shuffled)[:, [2, 3, 0]], forecast(model, block))
    assert np.isnan(forecast(model, shuffled)[:, 1]).all()

    dead = block.values.copy()
    dead[:, 1] = np.nan
    assert np.isfinite(forecast(model, block.with_values(dead))[:, :, 0]).all(axis=0).tolist() == [True, False, True]


def test_a_model_has_no_say_past_its_horizon_or_at_another_rate(trained, block):
    said = np.isfinite(forecast(trained[1], block, 60)[:, 0, 0])
    assert said.tolist() == [True] * 41 + [False] * 19
    assert np.isnan(forecast(trained[1], replace(block, fps=30))).all()


def test_a_forecaster_reaches_a_task_without_torch(trained, block):
    forecast(trained[1], block)
    script = "import pickle, sys; print(pickle.load(sys.stdin.buffer).name, 'torch' in sys.modules)"
    sent = pickle.dumps(BlackoutForecaster(trained[1], "t"))
    assert subprocess.check_output([sys.executable, "-c", script], input=sent).split() == [b"dense@t", b"False"]


def test_weights_that_hold_a_pickle_are_refused():
    file = io.BytesIO()
    np.savez(file, **{"model/about": np.array([{"any": "object"}])})
    for weights in (file.getvalue(), pickle.dumps({}), b""):
        with pytest.raises(PmucleanError, match="not ones that pmuclean wrote"):
            Model.from_bytes(weights)


def test_the_prior_matrix_equals_a_direct_calculation():
    rng, layout = np.random.default_rng(0), Layout(n_series=7, stride=2, n_input_steps=3, n_knots=4)
    history, future, change = rng.normal(size=(5, 6, 7)), rng.normal(size=(5, 4, 7)), rng.uniform(1, 9, 7)
    future[0, 1, 2] = future[1, 3] = np.nan
    prior = fit_prior(Examples(history, future, np.arange(5), 5), Scaling(change, change, change), layout)

    for knot, step in np.ndindex(4, 3):
        correlations = []
        for before, after in zip(history, future, strict=True):
            x = (before[2 * step : 2 * step + 2].mean(axis=0) - before.mean(axis=0)) / change
            y = (after[knot] - before.mean(axis=0)) / change
            if (known := ~np.isnan(y)).any():
                correlations.append(np.corrcoef(x[known], y[known])[0, 1])
        assert prior[knot, step] == pytest.approx(np.mean(correlations), abs=1e-6)


def test_a_prior_of_zero_spreads_attention_evenly(models):
    model = models["attention_prior"]
    history = np.random.default_rng(0).normal(100, 5, (1, 20, 12)).astype(np.float32)
    assert np.ptp(model.attention(history)) > 0
    np.testing.assert_allclose(replace(model, prior=0 * model.prior).attention(history), 0.1, rtol=1e-6)


def test_gaps_in_the_input_hold_the_last_value():
    history = np.array([[np.nan, 1, np.nan, 3, np.nan], [np.nan] * 5]).T[None]
    np.testing.assert_equal(carry_over_gaps(history)[0].T, [[1, 1, 1, 3, 3], [np.nan] * 5])


def test_a_forecaster_has_no_say_in_calm_data(trained, block):
    assert np.isnan(BlackoutForecaster(trained[1], "t")(block, 30, 35)).all()


def test_a_lost_last_frame_does_not_lose_the_angle(trained, block):
    values = block.values.copy()
    values[START - 1, 0] = np.nan
    angles = (forecast(trained[1], each)[0, 0, 1] for each in (block, block.with_values(values)))
    np.testing.assert_allclose(*angles, atol=0.1)  # it turns 0.5° a frame


def test_a_model_stored_without_shrinkage_forecasts_the_networks_whole_change(trained, block):
    groups = unpack(trained[1].to_bytes())
    del groups["model"]["shrinkage"]
    whole = replace(trained[1], shrinkage=np.ones_like(trained[1].shrinkage))
    np.testing.assert_array_equal(forecast(Model.from_bytes(pack(groups)), block), forecast(whole, block))


def test_a_dead_line_is_not_forecast_back_to_life(trained, block):
    values = block.values.copy()
    values[START - 3 :, 1] = 0, np.nan, 0, np.nan, np.nan, np.nan
    said = np.isfinite(forecast(trained[1], block.with_values(values))).any(axis=(0, 2))
    assert said.tolist() == [True, False, True]
