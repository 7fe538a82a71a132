"""Real recordings, read and cleaned as the pipeline would, with no log."""

import numpy as np
import pytest

import pmuclean
from pmuclean.events.find import find_onsets
from pmuclean.frames.block import Block
from pmuclean.frames.channels import in_order
from pmuclean.frames.quality import Quality
from pmuclean.settings.window import WindowSettings

START = {"input.start": "2021-01-01T00:00:00Z"}


def events_in(frames, fps):
    """(kind, seconds from the first frame, oscillation's frequency) of each event."""
    cleaned = pmuclean.clean(frames, {"fill.method": "line"})
    channels = in_order(cleaned.columns)
    cleaned["frame"] = ((cleaned.ts - cleaned.ts.min()).dt.total_seconds() * fps).round().astype(int)
    wide = cleaned.pivot(index="frame", columns="pmu_id").reindex(range(cleaned.frame.max() + 1))
    values, qualities = (
        np.stack([wide[name + suffix].to_numpy(float) for name in channels], axis=2) for suffix in ("", "_quality")
    )
    onsets = find_onsets(Block.of(values, channels, fps), WindowSettings(), qualities == Quality.GOOD)
    return [(onset.kind, onset.time_us / 1e6, onset.oscillation_hz) for onset in onsets]


@pytest.mark.parametrize(("case", "faults_s"), [("case1", []), ("case2", [30]), ("case12", [26])])
def test_wecc_faults(shared, case, faults_s):
    events = events_in(pmuclean.read(shared / "data/wecc" / case, START), fps=30)
    assert [second for kind, second, _ in events if kind == "voltage"] == pytest.approx(faults_s, abs=0.2)


def test_the_iso_ne_oscillation(shared):
    ((kind, second, hz),) = events_in(pmuclean.read(shared / "data/isone/case3.csv", START), fps=30)
    assert (kind, hz) == ("oscillation", pytest.approx(1.14, abs=0.07))
    assert 55 < second < 75


def test_the_lbnl_sags(shared):
    folders = sorted((shared / "data/lbnl").glob("2*"))
    kinds = [[kind for kind, *_ in events_in(pmuclean.read(folder), fps=120)] for folder in folders]
    assert kinds == [["voltage"]] * 30


@pytest.mark.parametrize(
    ("path", "settings", "fps", "onset_s"),
    [("india", {}, 25, 139), ("fnet/frequency.csv", START | {"input.fps": 10}, 10, 15.8)],
)
def test_losses_of_generation(shared, path, settings, fps, onset_s):
    ((kind, second, _),) = events_in(pmuclean.read(shared / "data" / path, settings), fps)
    assert (kind, second) == ("frequency", pytest.approx(onset_s, abs=0.3))


def test_the_wander_of_the_nordic_grid_is_no_event(shared):
    columns = ["pmu_id", "ignore", "ts", "v_mag", "freq", "v_ang"]
    frames = pmuclean.read(shared / "data/openpmu", {"input.columns": columns})
    assert [kind for kind, *_ in events_in(frames, fps=10)] in ([], ["voltage"])  # it holds one small sag
