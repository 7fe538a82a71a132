from collections import Counter

import numpy as np
import pyarrow as pa
import pytest

from pmuclean.events.cut import Event, cut_event
from pmuclean.events.find import Onset
from pmuclean.events.log import Entry
from pmuclean.events.tensor import align, split_of
from pmuclean.frames.block import Block
from pmuclean.lake.events import EVENT_TENSORS, tensor_row, unpack_tensors
from pmuclean.settings.window import WindowSettings

CHANNELS = ("v_mag", "v_ang", "i_mag", "i_ang", "freq")
SETTINGS = WindowSettings(before_s=2, after_s=1)
SAG = Event(1_000_000, "voltage", Onset(1_000_000, "voltage", "P000"), None)


@pytest.fixture
def block():
    values = np.tile([100.0, 30, 2, 0, 60], (30, 3, 1))
    values[10:12, 0, 0] = 70
    values[:, 1] = np.nan
    return Block.of(values, CHANNELS, fps=10)


def test_a_tensor_holds_p_q_v_and_f_of_the_pmus_that_report(block):
    row, tensor = cut_event(SAG, block, np.isfinite(block.values), SETTINGS)
    assert tensor.pmu_ids == ("P000", "P002")
    assert tensor.values.shape == (30, 2, 4)
    assert np.isnan(tensor.values[:10]).all()  # before the recording began
    np.testing.assert_allclose(tensor.values[tensor.onset_index, 0], [70 * 3**0.5, 70, 70, 60], rtol=1e-6)
    assert (row["v_change_pu"], row["n_pmus"], row["measured_share"]) == (pytest.approx(-0.3), 2, 1)


def test_power_counts_as_filled_if_any_of_its_inputs_is(block):
    measured = np.isfinite(block.values)
    measured[15, 2, CHANNELS.index("i_ang")] = False
    _, tensor = cut_event(SAG, block, measured, SETTINGS)
    assert tensor.measured[25, 1].tolist() == [False, False, True, True]
    assert np.isfinite(tensor.values[25]).all()


def test_a_tensor_survives_its_table(block):
    _, tensor = cut_event(SAG, block, np.isfinite(block.values), SETTINGS)
    (back,) = unpack_tensors(pa.Table.from_pylist([tensor_row(tensor)], EVENT_TENSORS.schema))
    np.testing.assert_equal(vars(back), vars(tensor))


def test_an_entry_without_an_onset_is_listed_but_not_cut(block):
    row, tensor = cut_event(Event(10**6, "voltage", None, Entry(10**6, "sag")), block, block.values > 0, SETTINGS)
    assert (tensor, row["located"], row["split"], row["logged_kind"]) == (None, False, "none", "sag")


def test_splits_are_60_20_20_even_for_evenly_spaced_events():
    shares = {split: n / 5000 for split, n in Counter(split_of(k * 60_000_000) for k in range(5000)).items()}
    assert shares == pytest.approx({"train": 0.6, "validation": 0.2, "test": 0.2}, abs=0.02)


def test_pmus_are_aligned_by_name():
    np.testing.assert_equal(align(np.array([[1.0, 2, 3]]), ("c", "new", "a"), ("a", "b", "c")), [[3, np.nan, 1]])


def test_a_dead_line_carries_no_power_though_it_has_no_angles(block):
    block.values[15:, 0] = 0, np.nan, 0, np.nan, np.nan
    _, tensor = cut_event(SAG, block, np.isfinite(block.values), SETTINGS)
    np.testing.assert_equal(tensor.values[25, 0], [0, 0, 0, np.nan])
    assert tensor.measured[25, 0].tolist() == [True, True, True, False]
