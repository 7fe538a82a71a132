import pickle

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from hypothesis.extra.numpy import arrays

from pmuclean.errors import PmucleanError
from pmuclean.frames.phasors import wrap
from pmuclean.frames.quality import Quality
from pmuclean.methods.online import OnlineCleaner

CHANNELS = ("v_mag", "v_ang", "i_mag", "i_ang", "freq", "rocof")
NOISE = np.array([20.0, 0.005, 0.2, 0.02, 3e-4, 0.01])

either_method = pytest.mark.parametrize("method", ["hankel", "page"])


def stream(n_frames=400, n_pmus=4):
    """Unwrapped angles, from 150° on."""
    turn = 150 + 0.24 * np.arange(n_frames)[:, None] + np.arange(n_pmus)
    values = np.stack(np.broadcast_arrays(230e3, turn, 400.0, turn - 20, 60.02, 0.0), axis=2)
    return values + NOISE * np.random.default_rng(0).normal(size=values.shape)


def run(values, method="hankel", settings=None):
    cleaner = OnlineCleaner(values.shape[1], CHANNELS, 30, method, settings)
    frames = [cleaner.step(frame) for frame in values]
    return np.array([frame.values for frame in frames]), np.array([frame.quality for frame in frames]), frames


@either_method
def test_clean_frames_come_back_bit_for_bit(method):
    values = stream(1000)
    cleaned, quality, frames = run(values, method)
    assert np.array_equal(cleaned, values)
    assert not quality.any()
    assert [frame.index for frame in frames] == list(range(1000))


@either_method
def test_each_kind_of_damage_is_repaired_and_named_after_an_imperfect_start(method):
    truth = stream()
    values, expected = truth.copy(), np.zeros(truth.shape, np.uint8)
    values[2, 0, 0] *= 1.5
    values[3:5] = np.nan
    for where, value, code in [
        (np.s_[100:106], np.nan, Quality.MISSING),
        (np.s_[150, 1], 0.0, Quality.ZERO),
        (np.s_[200, 2, 4], 65.536, Quality.IMPOSSIBLE),
        (np.s_[220, 2, 2], np.inf, Quality.IMPOSSIBLE),
        (np.s_[250, 3, :2], [240e3, 10], Quality.OUTLIER),
        (np.s_[300, 0, 4], 60.2, Quality.OUTLIER),
    ]:
        values[where], expected[where] = value, code
    given_values = values.copy()
    cleaned, quality, _ = run(values, method)
    assert np.array_equal(quality[5:], expected[5:])
    assert (np.abs(cleaned - truth)[5:] < 10 * NOISE).all()
    assert np.array_equal(values, given_values, equal_nan=True)


@either_method
def test_an_event_is_replaced_at_first_and_then_given_back(method):
    values = stream()
    since = np.arange(150)[:, None] / 30
    swing = np.array([1.0, 0.8, 0.6, 0.9]) * (1 + np.exp(-since) * np.sin(7 * since))
    values[250:, :, 0] -= 15e3 * swing  # the window is moved to the front of its buffer in the middle of this
    values[250:, :, 1] -= 12 * swing
    cleaned, quality, frames = run(values, method)
    assert (quality[250, :, :2] == Quality.OUTLIER).all()
    for frame in frames:
        for earlier in frame.restored:
            assert 250 <= earlier.index < frame.index <= earlier.index + 30
            cleaned[earlier.index], quality[earlier.index] = earlier.values, earlier.quality
    assert np.array_equal(cleaned, values)
    assert not quality.any()


@either_method
@pytest.mark.parametrize("convention", [wrap, lambda angle: (angle + 180) % 360, lambda angle: angle + 720])
def test_filled_angles_follow_the_sources_convention(method, convention):
    truth = stream()
    truth[:, :, [1, 3]] = convention(truth[:, :, [1, 3]])
    values = truth.copy()
    values[120:131, 0] = np.nan
    values[125] = truth[125]  # so near the wrap that noise decides the branch
    assert np.abs(run(values, method)[0] - truth)[:, :, 1].max() < 0.1


@either_method
def test_a_gap_past_the_limits_stays_empty_and_the_stream_resumes(method):
    values = stream()
    values[50:150, 0] = values[200:250] = values[:, 3, 5] = np.nan
    cleaned, quality, _ = run(values, method, {"fill.max_gap_s": 2, "fill.max_blackout_s": 1})
    assert np.flatnonzero(np.isnan(cleaned[:, 0, 0])).tolist() == [*range(110, 150), *range(230, 250)]
    assert np.array_equal(cleaned[250:], values[250:], equal_nan=True)
    assert (quality[:, 3, 5] == Quality.NOT_MEASURED).all()


@either_method
def test_estimates_stay_sane_through_the_longest_blackout(method):
    truth = stream(500)
    values = truth.copy()
    values[150:450] = np.nan
    miss = np.abs(run(values, method)[0] - truth)
    assert miss[:, :, 0].max() < 0.01 * 230e3
    assert miss[:, :, 4].max() < 0.05


@pytest.mark.parametrize("word", [0x2000, 0x1000, 5 << 6])
def test_the_status_word_condemns_all_values_or_the_angles_alone(word):
    values, cleaner = stream(), OnlineCleaner(4, CHANNELS, 30)
    for frame in values[:50]:
        cleaner.step(frame)
    quality = cleaner.step(values[50], stat=[0x8000, word, 0x0800, -1]).quality
    assert (quality // Quality.STATUS).tolist() == [[1] * 6, [0, 1, 0, 1, 0, 0], [0] * 6, [0] * 6]


@either_method
def test_the_state_does_not_grow(method):
    values, cleaner, sizes = stream(3000), OnlineCleaner(4, CHANNELS, 30, method), []
    values[70::100, 0] = np.nan
    values[40::100, 1, 0] *= 1.5
    for part in np.split(values, [500]):
        for frame in part:
            cleaner.step(frame)
        sizes.append(len(pickle.dumps(cleaner)))  # all that it holds; the process's memory drifts with Python's caches
    assert sizes[1] - sizes[0] < 25  # a counter takes a byte more once it passes 255


@either_method
@given(junk=arrays(np.float64, (45, 2, 6), elements=st.floats() | st.sampled_from([0.0, 1.0, 60.0, 1e-300])))
def test_junk_breaks_nothing_and_changes_nothing_silently(method, junk):
    values = np.concatenate([junk, stream(150, 2)])
    cleaned, quality, _ = run(values, method)
    assert np.array_equal(cleaned[quality == Quality.GOOD], values[quality == Quality.GOOD])
    assert not np.isinf(cleaned).any()
    assert not quality[-20:].any()


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: OnlineCleaner(0, CHANNELS, 30), "n_pmus is 0"),
        (lambda: OnlineCleaner(2, CHANNELS, 29.97), "fps is 29.97"),
        (lambda: OnlineCleaner(2, ["volts"], 30), "List each channel once"),
        (lambda: OnlineCleaner(2, CHANNELS, 30, "olap"), "method is 'olap'"),
        (lambda: OnlineCleaner(2, CHANNELS, 30, settings={"hankel.window": 5}), "hankel.window_frames"),
        (lambda: OnlineCleaner(2, CHANNELS, 30).step(np.ones((6, 2))), r"Give \(2, 6\)"),
        (lambda: OnlineCleaner(1, ["freq"], 30).step([["sixty"]]), "not an array of numbers"),
    ],
)
def test_bad_arguments_are_explained(call, message):
    with pytest.raises(PmucleanError, match=message):
        call()
