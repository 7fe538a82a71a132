"""Roll rows of `cleaned` up into seconds and minutes."""

import numpy as np
import pyarrow as pa

from pmuclean.engine.outputs import Columns, labels, to_arrow
from pmuclean.frames.channels import in_order, is_angle
from pmuclean.frames.clock import MICROS
from pmuclean.lake.schema import Table
from pmuclean.lake.summaries import CLEANED_1MIN, CLEANED_1S, POWER_UNITS


def rollup_tables(cleaned: Columns, pmu_ids: list[str]) -> dict[Table, pa.Table]:
    """`cleaned_1s` and `cleaned_1min` for rows that are sorted by PMU and time and hold whole minutes."""
    seconds = _totals(_per_frame(cleaned), 1)
    return {
        CLEANED_1S: _table(CLEANED_1S.with_channels(cleaned), seconds, pmu_ids),
        CLEANED_1MIN: _table(CLEANED_1MIN.with_channels(cleaned), _totals(seconds, 60), pmu_ids),
    }


def _per_frame(cleaned: Columns) -> Columns:
    """Each row as the totals of a period of one frame."""
    repaired = np.zeros(len(cleaned["ts"]), bool)
    totals = {"ts": cleaned["ts"], "pmu": cleaned["pmu"], "n_frames": ~repaired, "n_repaired": repaired}
    for name in (*in_order(cleaned), *POWER_UNITS):
        values = cleaned[name]
        totals[f"{name}_count"] = present = ~np.isnan(values)
        known = values if present.all() else np.where(present, values, 0.0)
        if is_angle(name):
            radians = np.radians(known)
            totals[f"{name}_sin"], totals[f"{name}_cos"] = np.sin(radians), np.cos(radians) * present
        else:
            totals[f"{name}_min"], totals[f"{name}_sum"], totals[f"{name}_max"] = values, known, values
        if name not in POWER_UNITS:
            totals[f"{name}_repaired"] = present & (cleaned[f"{name}_quality"] != 0)
            repaired |= totals[f"{name}_repaired"]
    return totals


def _totals(finer: Columns, period_s: int) -> Columns:
    period = finer["ts"] // (period_s * MICROS)
    starts = np.flatnonzero((np.diff(period, prepend=-1) != 0) | (np.diff(finer["pmu"], prepend=-1) != 0))
    totals = {"ts": period[starts] * period_s * MICROS, "pmu": finer["pmu"][starts]}
    for name, column in finer.items():
        if name.endswith(("_min", "_max")):
            totals[name] = (np.fmin if name.endswith("_min") else np.fmax).reduceat(column, starts)
        elif name not in totals:
            totals[name] = np.add.reduceat(column, starts, dtype=np.float64 if column.dtype.kind == "f" else np.int32)
    return totals


def _table(table: Table, totals: Columns, pmu_ids: list[str]) -> pa.Table:
    means = {"repaired_share": totals["n_repaired"] / totals["n_frames"]}
    for name in (column.removesuffix("_count") for column in totals if column.endswith("_count")):
        count = totals[f"{name}_count"]
        if is_angle(name):
            mean = np.degrees(np.arctan2(totals[f"{name}_sin"], totals[f"{name}_cos"]))
        else:
            mean = totals[f"{name}_sum"] / np.maximum(count, 1)
        means[f"{name}_mean"] = np.where(count > 0, mean, np.nan)
    return to_arrow(table, totals | means | {"pmu_id": labels(pmu_ids, totals["pmu"])})
