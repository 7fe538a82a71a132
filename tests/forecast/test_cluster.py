"""Training on a standalone cluster of two workers."""

import subprocess
import time

import numpy as np
import pytest

from pmuclean.lake.models import EVALUATIONS, latest_models
from pmuclean.lake.reader import read_table
from pmuclean.simulate import Scenario, simulate

pytestmark = pytest.mark.cluster

SETTINGS = ["detect.method=rules", "fill.method=line", 'train.models=["hold", "dense", "attention"]', "train.ranks=2"]


def test_a_killed_training_on_two_workers_resumes_and_is_evaluated(cluster, tmp_path):
    scenario = Scenario(n_pmus=4, duration_s=900, fps=15, n_events=24, lost=0.01, bad=0)
    simulate(scenario).frames().to_parquet(tmp_path / "frames.parquet")
    lake = tmp_path / "lake"
    arguments = [tmp_path / "frames.parquet", "--lake", lake, *(f"--set={setting}" for setting in SETTINGS)]

    with subprocess.Popen(cluster.command("nightly", *arguments), env=cluster.env) as night:
        while night.poll() is None and not list(lake.glob("_checkpoints/*/attention.npz")):
            time.sleep(0.1)
        night.kill()
    assert list(lake.glob("_checkpoints/*/dense.npz")) and not latest_models(lake)

    result = cluster.submit("nightly", *arguments)
    assert result.returncode == 0, result.stderr[-3000:]
    errors = {row["model"]: row["validation_rmse"] for row in latest_models(lake)}
    assert errors.keys() == {"hold", "dense", "attention"} and errors["dense"] < errors["hold"]
    assert np.isfinite(read_table(lake, EVALUATIONS)["value"]).sum() > 100
    assert not (lake / "_checkpoints").exists()
