import multiprocessing
import socket
from dataclasses import replace

import numpy as np
import psutil
import pytest

from pmuclean.forecast.checkpoint import Checkpoints
from pmuclean.forecast.process_group import joined
from pmuclean.forecast.training import Trainer


def assert_same_models(these, those, **tolerance):
    for this, that in zip(these, those, strict=True):
        assert this.n_epochs == that.n_epochs
        assert this.model.weights.keys() == that.model.weights.keys()
        np.testing.assert_allclose(this.model.prior, that.model.prior, **tolerance)
        np.testing.assert_allclose(this.model.scaling.change, that.model.scaling.change, **tolerance)
        if this.model.name != "hold":
            np.testing.assert_allclose(this.model.shrinkage, that.model.shrinkage, atol=100 * tolerance.get("atol", 0))
        for name, weights in this.model.weights.items():
            np.testing.assert_allclose(weights, that.model.weights[name], **tolerance, err_msg=name)


def on_two_ranks(function):
    """What `function(group)` returns in each of two processes that gloo joins."""
    with socket.create_server(("127.0.0.1", 0)) as probe:
        port = probe.getsockname()[1]
    context = multiprocessing.get_context("fork")
    results = [context.Queue(), context.Queue()]

    def work(rank):
        import torch

        torch.set_num_threads(1)  # a thread pool does not survive a fork
        with joined(rank, 2, "127.0.0.1", port) as total:
            results[rank].put(function((rank, 2, total)))

    ranks = [context.Process(target=work, args=(rank,)) for rank in range(2)]
    for rank in ranks:
        rank.start()
    try:
        return [result.get(timeout=180) for result in results]
    finally:
        for rank in ranks:
            rank.kill()


@pytest.mark.parametrize(("n_train", "n_validation"), [(21, 5), (2, 1), (1, 2)])
def test_two_ranks_reach_the_weights_of_one_process_even_if_one_has_no_events(make_events, fit, n_train, n_validation):
    events, names = make_events(n_train, n_validation), ("hold", "linear", "cnn", "attention_prior_decoupled")
    one = fit(events, models=names, max_epochs=3)
    first, second = on_two_ranks(lambda group: fit(events, group, models=names, max_epochs=3))
    assert_same_models(first, second, rtol=0)
    # Three epochs move a weight by up to 0.01; sums in another order differ in their last digits.
    assert_same_models(first, one, atol=1e-4, rtol=1e-5)


def test_ranks_on_one_machine_listen_on_loopback_only():
    def listening(_):
        return {link.laddr.ip for link in psutil.Process().net_connections() if link.status == psutil.CONN_LISTEN}

    assert set.union(*on_two_ranks(listening)) == {"127.0.0.1"}


def test_a_stopped_training_resumes_to_the_same_weights(make_events, fit, tmp_path, monkeypatch):
    events, settings = make_events(5, 2), {"models": ("linear", "bigru"), "max_epochs": 14}
    unbroken = fit(events, **settings)
    epoch, epochs = Trainer._epoch, []

    def counted(*arguments):
        epochs.append(None)
        if len(epochs) == 14 + 12:
            raise KeyboardInterrupt
        epoch(*arguments)

    monkeypatch.setattr(Trainer, "_epoch", counted)
    with pytest.raises(KeyboardInterrupt):
        fit(events, checkpoints=Checkpoints(str(tmp_path)), **settings)
    assert_same_models(fit(events, checkpoints=Checkpoints(str(tmp_path)), **settings), unbroken, rtol=0)
    assert len(epochs) == 14 + 12 + 4


def test_a_damaged_checkpoint_is_started_afresh(make_events, fit, tmp_path):
    (tmp_path / "linear.npz").write_bytes(b"PK half a file")
    events = make_events(3, 1)
    resumed = fit(events, checkpoints=Checkpoints(str(tmp_path)), models=("linear",))
    assert_same_models(resumed, fit(events, models=("linear",)), rtol=0)


def test_the_seed_decides_the_weights(make_events, fit):
    first, other = (fit(make_events(3, 1), models=("rnn",), seed=seed)[0].model.weights for seed in (0, 1))
    assert not np.allclose(first["head.weight"], other["head.weight"])


def test_training_stops_once_validation_no_longer_improves(make_events, fit):
    *events, unlike = make_events(8, 1)
    frozen = unlike.values.copy()
    frozen[50:] = frozen[49]
    (fitted,) = fit([*events, replace(unlike, values=frozen)], models=("dense",), max_epochs=99, patience_epochs=3)
    assert fitted.n_epochs < 30


def test_filled_values_change_nothing(make_events, fit):
    def with_fills(event, offset):
        measured = np.random.default_rng(0).random(event.values.shape) > 0.2
        return replace(event, measured=measured, values=np.where(measured, event.values, event.values + offset))

    good, wild = (fit([with_fills(e, offset) for e in make_events(4, 2)], models=("dense",)) for offset in (0, 1e3))
    assert_same_models(good, wild, rtol=0)
    assert good[0].validation_rmse == wild[0].validation_rmse


def test_scales_and_prior_come_from_training_events_alone(make_events, fit):
    events = make_events(4, 2, 2)
    larger = [event if event.split == "train" else replace(event, values=event.values**2) for event in events]
    assert_same_models(fit(events, models=("hold",)), fit(larger, models=("hold",)), rtol=0)


def test_only_training_events_validation_events_and_settings_name_a_training(make_events, plan_for):
    name = plan_for(make_events(4, 2)).training_id
    assert plan_for(make_events(4, 2, 3)[::-1], ranks=2).training_id == name
    assert plan_for(make_events(4, 3)).training_id != name
    assert plan_for(make_events(4, 2), seed=1).training_id != name


def test_events_of_a_rarer_rate_are_left_out_and_a_new_pmu_joins(make_events, plan_for):
    slow, grown, *rest = make_events(4, 1)
    plan = plan_for([replace(slow, fps=10), replace(grown, pmu_ids=("A", "B", "D")), *rest])
    assert (plan.train_ids, plan.pmu_ids) == (("E001", "E002", "E003"), ("A", "B", "C", "D"))


def test_the_papers_sizes_train(make_events, fit):
    fitted = fit(make_events(2, 1), preset="paper", max_epochs=1, voltage_horizon_s=0.5, frequency_horizon_s=0.5)
    assert all(np.isfinite(each.validation_rmse) for each in fitted)
    weights = {each.model.name: each.model.weights for each in fitted}
    assert weights["seq2seq"]["encoder.weight_hh_l1_reverse"].shape == (4 * 128, 128)
    assert weights["bigru"]["body.0.weight"].shape[::2] == (64, 5)
