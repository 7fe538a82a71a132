"""Correct deliveries before they are normalised, and say so in what is cleaned from them."""

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import replace

import numpy as np
import pyarrow as pa

from pmuclean.devices.correct import Correction, corrected
from pmuclean.devices.far_shifts import MAX_SHIFT_S
from pmuclean.engine.fill import Filled
from pmuclean.engine.series import Delivery
from pmuclean.frames.channels import NO_STAT, STAT_MODIFIED
from pmuclean.frames.clock import MICROS, frame_time_us
from pmuclean.frames.quality import Quality
from pmuclean.frames.spans import STRETCH_S
from pmuclean.lake.devices import DEVICE_CORRECTIONS

_REACH_US = MAX_SHIFT_S * MICROS  # how far a frame may have been moved


def corrections_table(corrections: Iterable[Correction]) -> pa.Table:
    return pa.Table.from_pylist([vars(one) for one in corrections], DEVICE_CORRECTIONS.schema)


def corrections_of(table: pa.Table) -> tuple[Correction, ...]:
    return tuple(sorted(Correction(**row) for row in table.to_pylist()))


def correct_deliveries(rows: Iterable[Delivery], corrections: Sequence[Correction]) -> Iterator[Delivery]:
    """The deliveries without their faults. Shifted frames come out in the stretches where they belong."""
    for row in rows:
        start_us, end_us = (row.stretch_s - 1) * MICROS, (row.stretch_s + STRETCH_S + 1) * MICROS
        own = [c for c in corrections if c.pmu_id == row.pmu_id and c.start_us < end_us and start_us < c.end_us]
        if not own:
            yield row
            continue
        values, times_us = row.values.copy(), row.times_us.copy()
        for one in own:
            inside = one.covers(row.times_us)
            values[:, inside] = corrected(one, values[:, inside], row.channels, row.times_us[inside])
            times_us[inside] -= one.late_us
        stretches = times_us // (STRETCH_S * MICROS) * STRETCH_S
        for stretch_s in np.unique(stretches).tolist():
            part = stretches == stretch_s
            stat = None if row.stat is None else row.stat[part]
            yield replace(row, stretch_s=stretch_s, times_us=times_us[part], values=values[:, part], stat=stat)


def mark_corrected(filled: Iterable[Filled], corrections: Sequence[Correction]) -> None:
    """Give the kept values that were corrected their quality code, in place."""
    for pmu in filled:
        first_us, stop_us = (frame_time_us(pmu.first_frame + frame, pmu.fps) for frame in (0, len(pmu.arrived)))
        own = [one for one in corrections if one.pmu_id == pmu.pmu_id]
        own = [one for one in own if one.start_us - _REACH_US < stop_us and first_us < one.end_us + _REACH_US]
        times_us = frame_time_us(pmu.first_frame + np.arange(len(pmu.arrived) if own else 0), pmu.fps)
        shifts = [one for one in own if one.late_us]
        for one in own:
            inside = one.covers(times_us + one.late_us)
            for shift in () if one.late_us else shifts:  # its frames may have been moved since
                stamped_us = times_us + shift.late_us
                inside |= shift.covers(stamped_us) & one.covers(stamped_us)
            if inside.any():
                cells = np.outer([one.touches(name) for name in pmu.channels], inside) & (pmu.quality == Quality.GOOD)
                pmu.quality[cells] = Quality.CORRECTED
                pmu.received[cells] = np.nan  # only `ingested` has what came
                pmu.stat[cells.any(axis=0) & (pmu.stat != NO_STAT)] |= STAT_MODIFIED
