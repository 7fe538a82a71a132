"""The guard as a model: its features, its file and its training."""

import runpy
import sys
from pathlib import Path

import numpy as np
import pytest

from pmuclean.detect.ensemble import detect_ensemble
from pmuclean.detect.features import FEATURES
from pmuclean.detect.guard import MODEL, VERSION, load_guard
from pmuclean.errors import PmucleanError
from pmuclean.frames.trees import load_model, save_model
from pmuclean.settings import Config

SCRIPTS = Path(__file__).parents[2] / "scripts"


def first_pass(grid):
    """Each suspect's features by their names, keyed by its series and frame."""
    seen = {}

    def judge(suspects, rows):
        for series, frame, row in zip(suspects.series, suspects.frame, rows, strict=True):
            seen.setdefault((series, frame), dict(zip(FEATURES, row, strict=True)))
        return np.zeros(len(rows), np.float32)

    detect_ensemble(grid.block(), Config(), judge)
    return seen


def test_the_names_are_those_of_what_is_computed(grid):
    grid["freq"][500, 2:4] -= 0.5
    grid["rocof"][500, 2] -= 1
    grid.set_all(slice(501, 503), 2, np.nan)
    row = first_pass(grid)[2 * 6 + 4, 500]
    expected = {
        **{"deviation": 0.5, "sign": -1, "quantity": 4, "fps": 30, "step_-1": 1, "step_+1": -1, "step_+2": 0},
        **{"frames_to_previous": 1, "frames_to_next": 3, "run_frames": 3, "rocof_ratio": 2, "channels_present": 5},
        **{"sites_present": 5, "sites_moved": 1, "sites_share_same": 0.2, "sites_flagged": 0, "pass": 0},
    }
    assert {name: row[name] for name in expected} == pytest.approx(expected, abs=0.05)


def test_the_shipped_guard_is_small_and_checked_at_load(tmp_path):
    assert MODEL.stat().st_size < 5e6
    trees = load_model(MODEL, FEATURES, VERSION)
    save_model(trees, tmp_path / "guard.ubj.xz", FEATURES[::-1], VERSION, np.zeros(len(FEATURES), np.float32))
    with pytest.raises(PmucleanError, match=FEATURES[0]):
        load_guard(tmp_path / "guard.ubj.xz")


def test_training_at_a_small_scale_gives_one_guard_that_finds_a_spike(tmp_path, monkeypatch, grid):
    monkeypatch.syspath_prepend(SCRIPTS)
    paths = [tmp_path / "one.ubj.xz", tmp_path / "two.ubj.xz"]
    for path in paths:
        monkeypatch.setattr(sys, "argv", ["train_guard.py", "--scale", "0.003", "--jobs", "1", "--out", str(path)])
        runpy.run_path(str(SCRIPTS / "train_guard.py"), run_name="__main__")
    assert paths[0].read_bytes() == paths[1].read_bytes()
    guard = load_guard(paths[0])
    grid["v_mag"][100::100] *= 1 + 0.05 * np.eye(9, 6)
    flagged = detect_ensemble(grid.block(), Config(), lambda _, rows: guard(rows)).codes
    assert np.argwhere(flagged).tolist() == [[100 * (pmu + 1), pmu, 0] for pmu in range(6)]
