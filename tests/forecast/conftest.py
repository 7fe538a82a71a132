from datetime import UTC, datetime

import numpy as np
import pytest

from pmuclean.events.tensor import EventTensor
from pmuclean.forecast.plan import Listing, Plan
from pmuclean.settings.train import TrainSettings

FPS = 20
PMU_IDS = ("A", "B", "C")


def ringdown(number, split):
    """2 s of quiet, then 3 s of one damped swing of a random size, which can be forecast from its beginning."""
    rng = np.random.default_rng(number)
    age = np.maximum(np.arange(5 * FPS) / FPS - 2, 0)[:, None, None]
    shape = np.cos(np.arange(12).reshape(3, 4)) * [5, 2, 3, 0.05]
    swing = rng.uniform(0.5, 1.5) * rng.choice([-1, 1]) * shape * np.exp(-age / 2) * np.sin(4 * age)
    values = (np.array([100, 20, 230, 60]) + swing + 0.01 * shape * rng.normal(size=swing.shape)).astype(np.float32)
    onset = datetime.fromtimestamp(60 * number, UTC)
    kind = ("voltage", "frequency")[number % 2]
    return EventTensor(f"E{number:03d}", onset, kind, split, FPS, 2 * FPS, PMU_IDS, values, np.ones(values.shape, bool))


@pytest.fixture(scope="session")
def make_events():
    def make(n_train, n_validation, n_test=0):
        splits = ["train"] * n_train + ["validation"] * n_validation + ["test"] * n_test
        return [ringdown(number, split) for number, split in enumerate(splits)]

    return make


@pytest.fixture(scope="session")
def plan_for():
    def plan(events, **settings):
        listings = [Listing(e.event_id, e.split, e.fps, e.pmu_ids, hash(float(e.values[-1].sum()))) for e in events]
        short = {"voltage_horizon_s": 1, "frequency_horizon_s": 2, "max_epochs": 2}
        return Plan.of(listings, TrainSettings(**short | settings))

    return plan


@pytest.fixture(scope="session")
def fit(plan_for):
    def train(events, group=(), checkpoints=None, **settings):
        plan = plan_for(events, **settings)
        return plan.carry_out(lambda ids: [e for e in events if e.event_id in ids], *group, checkpoints=checkpoints)

    return train


@pytest.fixture(scope="session")
def models(make_events, fit):
    """Every model, barely trained."""
    return {fitted.model.name: fitted.model for fitted in fit(make_events(6, 2))}


@pytest.fixture(scope="session")
def trained(make_events, fit):
    """Hold-last-value, and a network that has learned the swing."""
    return [fitted.model for fitted in fit(make_events(32, 4), models=("hold", "dense"), max_epochs=80)]
