"""Sort rows by PMU, and join those that hold different channels of one frame, as magnitude and angle files do."""

import numpy as np
import pyarrow as pa

from pmuclean.frames.arrays import Ints
from pmuclean.readers.columns.cells import plain, to_floats, to_mask


def rows_by_pmu(rows: pa.Table, id_column: str) -> tuple[Ints, Ints, list[str]]:
    """Row numbers grouped by PMU in the table's order, the bounds of the groups, and their names."""
    if id_column not in rows.column_names:
        return np.arange(len(rows)), np.array([0, len(rows)]), [""]
    ids = rows[id_column].combine_chunks()
    codes = np.asarray(ids.indices).astype(np.uint16 if len(ids.dictionary) <= 2**16 else np.int32)
    counts = np.bincount(codes)
    present = np.flatnonzero(counts)
    return (
        np.argsort(codes, kind="stable"),
        np.append(0, np.cumsum(counts[present])),
        ids.dictionary.take(present).to_pylist(),
    )


def join_partial_rows(frames: pa.Table) -> pa.Table:
    """Merge the rows of a PMU and time if no channel has a value in two of them. All other rows stay as they are."""
    if not len(frames):
        return frames
    us = np.asarray(frames["ts"].cast(pa.int64()))
    pmus = np.asarray(plain(frames["pmu_id"].combine_chunks()).dictionary_encode().indices)
    order = np.lexsort((us, pmus))
    is_first = np.append(True, (np.diff(us[order]) != 0) | (np.diff(pmus[order]) != 0))
    starts, frame = np.flatnonzero(is_first), np.cumsum(is_first) - 1
    names = [name for name in frames.column_names if name not in ("ts", "pmu_id")]
    is_joinable, holders = np.full(len(starts), True), {}
    for name in names:
        has_value = to_mask(frames[name].is_valid())[order] & ~np.isnan(to_floats(frames[name]))[order]
        holders[name] = np.maximum.reduceat(np.where(has_value, order, -1), starts)
        if name == "stat":
            words = np.where(has_value, to_floats(frames[name])[order], np.nan)
            is_joinable &= ~(np.fmin.reduceat(words, starts) < np.fmax.reduceat(words, starts))
        else:
            is_joinable &= np.add.reduceat(has_value, starts, dtype=np.int64) <= 1
    kept = np.flatnonzero(is_first | ~is_joinable[frame])
    kept = kept[np.argsort(order[kept])]
    rows, joined = order[kept], is_joinable[frame[kept]]
    columns = {name: frames[name].take(rows) for name in ("ts", "pmu_id")}
    for name, holder in holders.items():
        columns[name] = frames[name].take(np.where(joined & (holder[frame[kept]] >= 0), holder[frame[kept]], rows))
    return pa.table(columns).select(frames.column_names)
