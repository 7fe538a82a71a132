"""Input frames from pandas."""

import warnings
from collections.abc import Iterator, Sequence
from typing import TYPE_CHECKING

import pyarrow as pa

from pmuclean.errors import PmucleanError
from pmuclean.frames.channels import CHANNELS, in_order
from pmuclean.readers.read import chunks
from pmuclean.readers.sheet import SAMPLE_ROWS, Batch, Sheet
from pmuclean.readers.source import TIME, Chunk, Ledger
from pmuclean.readers.tabular import read_sheet
from pmuclean.settings.input import InputSettings

if TYPE_CHECKING:
    import pandas as pd

_NAME = "frames"


def from_pandas(frames: "pd.DataFrame", settings: InputSettings) -> Chunk:
    """Frames in the input layout, in any order. No unit is inferred and no time restored."""
    import pandas as pd  # files are read without it

    if not isinstance(frames, pd.DataFrame):
        raise PmucleanError(
            f"{_NAME}: expected a pandas DataFrame, not {type(frames).__name__}. pmuclean.read gives one."
        )
    if levels := [name for name in ("ts", "pmu_id") if name in frames.index.names and name not in frames.columns]:
        frames = frames.reset_index(levels)
    given = list(frames.columns)
    channels = in_order(given)
    if missing := [name for name in ("ts", "pmu_id") if name not in given] + ["a channel"] * (not channels):
        raise PmucleanError(
            f"{_NAME}: lacks {' and '.join(missing)}. The columns are ts, pmu_id, and any of {', '.join(CHANNELS[:6])}."
        )
    names = ["ts", "pmu_id", *channels, *["stat"] * ("stat" in given)]
    if twice := [name for name in names if given.count(name) > 1]:
        raise PmucleanError(f"{_NAME}: has two columns named {twice[0]}. Drop one.")
    columns = [_to_arrow(frames[name]) for name in names]

    def batches(wanted: Sequence[int], _: Ledger) -> Iterator[Batch]:
        yield {column: columns[column] for column in wanted}

    sheet, ledger = Sheet("", names, [_sample(column) for column in columns], batches, typed=True), Ledger()
    tables = read_sheet(sheet, settings.model_copy(update={"columns": {}}), ledger, as_given=True)
    read = list(chunks(tables, ledger, _NAME))
    for guess in ledger.unconfirmed:
        warnings.warn(f"{_NAME}: {guess}", stacklevel=3)
    empty = pa.schema({"ts": TIME, "pmu_id": pa.string(), **dict.fromkeys(channels, pa.float64())}).empty_table()
    filled = [chunk.frames for chunk in read if len(chunk.frames)] or [empty]
    return Chunk(pa.concat_tables(filled), [reject for chunk in read for reject in chunk.rejects])


def _sample(column: pa.Array) -> pa.Array:
    present = column[:SAMPLE_ROWS] if column[:SAMPLE_ROWS].null_count < SAMPLE_ROWS // 2 else column.drop_null()
    return present[:SAMPLE_ROWS] if len(present) else column[:SAMPLE_ROWS]


def _to_arrow(column: "pd.Series") -> pa.Array:
    """Objects of mixed kinds, and times in mixed zones or none, are spelled out and read like text."""
    try:
        array = pa.array(column, from_pandas=True)
        is_plain = not (pa.types.is_nested(array.type) or isinstance(array.type, pa.BaseExtensionType))
        if is_plain and not (column.dtype == object and pa.types.is_timestamp(array.type)):
            return array.combine_chunks() if isinstance(array, pa.ChunkedArray) else array
    except (pa.ArrowException, OverflowError, TypeError, ValueError):
        pass
    return pa.array(column.astype(object).map(str), pa.string(), mask=column.isna().to_numpy())
