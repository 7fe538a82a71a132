import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from pmuclean.frames.clock import frame_time_us, nearest_frame
from pmuclean.frames.rates import infer_fps, rate_segments, snap

RATES = [10, 12, 15, 20, 25, 30, 50, 60, 100, 120]
T0 = 1_700_000_000


def stamps(fps, start_s, stop_s):
    return frame_time_us(np.arange((T0 + start_s) * fps, (T0 + stop_s) * fps), fps)


@given(st.sampled_from(RATES), st.integers(0, 4 * 10**9), st.integers(0, 119))
def test_a_frame_survives_its_stamp_being_cut_or_rounded_to_milliseconds(fps, second, offset):
    frame = second * fps + offset
    time_us = frame_time_us(frame, fps)
    assert {nearest_frame(t, fps) for t in (time_us, time_us // 1000 * 1000, (time_us + 500) // 1000 * 1000)} == {frame}


@given(st.sampled_from(RATES), st.floats(0, 0.6), st.integers(0, 99))
def test_the_rate_is_found_through_loss_and_differently_rounded_repeats(fps, loss, seed):
    exact = stamps(fps, 0, 60)
    exact = exact[np.random.default_rng(seed).random(len(exact)) >= loss]
    times = np.sort(np.concatenate([exact // 1000 * 1000, (exact[::3] + 500) // 1000 * 1000]))
    assert rate_segments(times) == [(slice(0, len(times)), fps)]


@pytest.mark.parametrize("fps", [10, 25, 30, 60])
def test_the_rate_is_found_through_jitter(fps):
    times = stamps(fps, 0, 120)
    times = times + np.random.default_rng(0).integers(-2_000, 2_001, len(times))
    assert rate_segments(times) == [(slice(0, len(times)), fps)]


@pytest.mark.parametrize("rates", [(60, 30), (30, 60), (60, 30, 60), (120, 60, 30), (50, 25), (30, 10)])
def test_a_change_of_rate_is_found_to_the_frame(rates):
    parts = [stamps(fps, 20 * index, 20 * index + 20) for index, fps in enumerate(rates)]
    segments = rate_segments(np.concatenate(parts))
    assert [fps for _, fps in segments] == list(rates)
    for (found, _), part in zip(segments, parts, strict=True):
        assert abs(found.stop - found.start - len(part)) <= 1


NEIGHBOURS = [
    (3, 2),
    (5, 4),
    (12, 10),
    (15, 12),
    (24, 20),
    (25, 24),
    (30, 20),
    (30, 24),
    (30, 25),
    (60, 50),
    (120, 100),
]


@settings(max_examples=200, derandomize=True)
@given(st.sampled_from(NEIGHBOURS), st.booleans(), st.sampled_from([0, 0.2]), st.booleans(), st.integers(0, 999))
def test_a_change_between_neighbouring_rates_leaves_every_stamp_on_its_frame(pair, is_rising, loss, pauses, seed):
    rng, rates = np.random.default_rng(seed), pair[::-1] if is_rising else pair
    change_us = (T0 + rng.uniform(20, 60)) * 1e6
    old, new = (stamps(fps, 0, 90) for fps in rates)
    exact = np.append(old[old < change_us - 4_000], new[new > change_us + pauses * 7e6])
    exact = exact[rng.random(len(exact)) >= loss]
    times = (exact + 500) // 1000 * 1000
    segments = rate_segments(times)
    assert [fps for _, fps in segments] == list(rates)
    placed = np.concatenate([frame_time_us(snap(times[part], fps), fps) for part, fps in segments])
    assert np.array_equal(placed, exact)


@pytest.mark.parametrize("rates", [(30, 25, 30), (60, 30, 25), (25, 30, 60, 50)])
def test_several_changes_are_found_through_jitter(rates):
    times = np.concatenate([stamps(fps, 20 * index, 20 * index + 20) for index, fps in enumerate(rates)])
    times += np.random.default_rng(0).integers(-1_500, 1_501, len(times))
    assert [fps for _, fps in rate_segments(times)] == list(rates)


def test_one_stamp_has_no_rate():
    assert infer_fps(np.array([5, 5])) is None


@pytest.mark.parametrize("shift_ms", range(0, 34))
def test_stamps_between_frames_do_not_collide(shift_ms):
    times = (stamps(30, 0, 10) + shift_ms * 1000 + 500) // 1000 * 1000
    assert (np.diff(snap(times, 30)) == 1).all()
