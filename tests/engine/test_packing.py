"""Packed rows give back what went in, bit for bit, in either format."""

import numpy as np
import pyarrow as pa
from hypothesis import given
from hypothesis import strategies as st
from hypothesis.extra.numpy import arrays

from pmuclean.engine.packing import pack_deliveries, unpack_deliveries
from pmuclean.engine.series import Delivery


def delivery(values):
    times_us = 1_709_294_400_000_000 + 33_333 * np.arange(values.shape[1])
    stat = np.arange(values.shape[1], dtype=np.int32) - 1
    return Delivery("A", 1_709_294_400, ("v_mag", "freq"), times_us, values, stat)


def assert_identical(one, other):
    for name in ("times_us", "values", "stat"):
        assert getattr(one, name).shape == getattr(other, name).shape
        assert getattr(one, name).tobytes() == getattr(other, name).tobytes()


@given(arrays(np.float64, st.tuples(st.just(2), st.integers(1, 40))))
def test_any_values_come_back(values):
    (back,) = unpack_deliveries(pack_deliveries([delivery(values)], "a.csv").to_batches())
    assert_identical(back, delivery(values))


def test_rows_of_format_1_are_read_beside_new_ones():
    sent = delivery(np.array([[199e3, np.nan, 198.5e3], [60.0, 59.99, -0.0]]))
    new = pack_deliveries([sent], "a.csv")
    whole = {"times": sent.times_us.tobytes(), "values": sent.values.tobytes(), "stat": sent.stat.tobytes()}
    old = pa.Table.from_pylist([new.to_pylist()[0] | whole | {"byte_split": None}], new.schema)
    assert old["values"] != new["values"]
    for rows in (new, old, old.drop_columns("byte_split")):
        assert_identical(next(unpack_deliveries(rows.to_batches())), sent)
