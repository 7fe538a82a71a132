"""A generator trip, seen by two terminals through gaps."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from pmuclean.events.find import find_onsets, holds_shift
from pmuclean.frames.block import Block
from pmuclean.frames.phasors import wrap
from pmuclean.settings.window import WindowSettings

CHANNELS = ("v_mag", "v_ang", "i_mag", "i_ang", "freq")
ONSET_S = 40
STEPS = {"angle": [0, -1, 0, -1, 0], "current": [0, 0, 8, 0, 0], "lag": [0, 0, 0, -1, 0], "none": [0] * 5}


def trip(rng, fps, step):
    """The fall of frequency starts so gently that its knee comes late."""
    age = np.arange(80 * fps) / fps - ONSET_S
    off_hz = 0.03 - 0.08 * -np.expm1(-((np.maximum(age, 0) / 3) ** 2))
    values = rng.normal([2e5, 0, 500, -20, 60], [10, 0.01, 0.3, 0.03, 5e-4], (len(age), 2, 5))
    values[:, :, 4] += off_hz[:, None]
    values[:, :, 1:4:2] += (np.cumsum(off_hz) * 360 / fps)[:, None, None]
    values[age >= 0] += STEPS[step]
    values[:, :, 1:4:2] = wrap(values[:, :, 1:4:2])
    return Block.of(values, CHANNELS, fps)


def reported(rng, fps):
    """(frame, pmu, channel) a tenth of the rows is lost, and both terminals pause shortly before and after the trip."""
    age = np.arange(80 * fps) / fps - ONSET_S
    before, after = rng.uniform(0.5, 3, 2)
    paused = ((age > -before - 4) & (age < -before)) | ((age > after) & (age < after + 3))
    return ((rng.random((len(age), 2)) > 0.1) & ~paused[:, None])[:, :, None].repeat(5, axis=2)


def errors_s(block, measured=None):
    onsets = find_onsets(block, WindowSettings(), measured)
    assert [onset.kind for onset in onsets] == ["frequency"]
    return onsets[0].time_us / 1e6 - ONSET_S


@pytest.mark.parametrize("fps", [10, 30, 60])
@pytest.mark.parametrize("step", ["angle", "current", "lag"])
def test_a_step_dates_the_trip_to_the_frame_and_within_a_fifth_of_a_second_through_gaps(step, fps):
    assert errors_s(trip(np.random.default_rng(0), fps, step)) == 0
    for rng in map(np.random.default_rng, range(4)):
        assert 0 <= errors_s(trip(rng, fps, step), reported(rng, fps)) <= 0.2


def test_without_a_step_the_knee_dates_it():
    assert 0.2 < errors_s(trip(np.random.default_rng(0), 30, "none")) < 1.2


def test_a_load_that_switches_seconds_earlier_does_not_take_the_date():
    block = trip(np.random.default_rng(0), 30, "angle")
    block.values[(ONSET_S - 2) * 30 :, 0, 2] += 20
    assert errors_s(block) == 0


def test_fills_have_no_say():
    rng = np.random.default_rng(0)
    block, measured = trip(rng, 30, "current"), reported(rng, 30)
    wild = block.with_values(np.where(measured, block.values, block.values * 0.9))
    assert holds_shift(wild, WindowSettings(), measured)
    assert errors_s(wild, measured) == errors_s(block, measured)


@settings(max_examples=40, deadline=None, derandomize=True)
@given(
    fps=st.sampled_from([1, 2, 10, 25, 30]),
    lost=st.floats(0, 0.99),
    start_s=st.floats(0, 45),
    length_s=st.floats(1, 40),
)
@pytest.mark.filterwarnings("error")
def test_any_remnant_of_a_trip_gives_onsets_inside_it(fps, lost, start_s, length_s):
    rng = np.random.default_rng(fps)
    values = trip(rng, fps, "angle").values[int(start_s * fps) :][: int(length_s * fps)]
    onsets = find_onsets(Block.of(values, CHANNELS, fps), WindowSettings(), rng.random(values.shape) > lost)
    assert all(0 <= onset.time_us / 1e6 < length_s for onset in onsets)
