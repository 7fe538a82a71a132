"""Read stretches of `cleaned` back as Blocks, without Spark."""

from collections import Counter
from collections.abc import Collection, Sequence
from datetime import date

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from pmuclean.frames.arrays import Floats, Ints, Mask
from pmuclean.frames.block import Block
from pmuclean.frames.channels import CHANNELS, NO_STAT, in_order, is_angle
from pmuclean.frames.clock import MICROS, frame_time_us, nearest_frame
from pmuclean.frames.phasors import wrap
from pmuclean.frames.quality import Quality
from pmuclean.frames.spans import Spans
from pmuclean.lake.cleaning import CLEANED
from pmuclean.lake.conditions import during
from pmuclean.lake.files import Files
from pmuclean.lake.reader import Location, open_table

MEASURED = (Quality.GOOD, Quality.CORRECTED)


class CleanedBlocks:
    """Keep one for many reads: it remembers which times each file holds. `measured` names the qualities of no fill."""

    def __init__(
        self, lake: Location, channels: Collection[str] = CHANNELS, measured: Sequence[Quality] = MEASURED
    ) -> None:
        self._measured = measured
        self._stored = open_table(lake, CLEANED)
        present = [field.name for field in self._stored.delta.schema().fields] if self._stored else []
        self._channels = in_order(set(channels) & set(present))
        self._files_of_day: dict[date, Files] = {}

    def read(self, start_s: int, stop_s: int, margin_s: int = 0, fps: int | None = None) -> tuple[Block, Mask] | None:
        """The Block with that core, and the mask of its measured values; None if no row lies in it or its margins.

        All PMUs are put on one frame grid: that of `fps`, or of most of them. Frames that a PMU does not have at its
        own rate are interpolated, and count as not measured.
        """
        rows = self._rows(start_s - margin_s, stop_s + margin_s)
        if rows is None or not len(rows):
            return None
        pmu_ids = tuple(sorted(rows["pmu_id"].unique().to_pylist()))
        pmus = pc.index_in(rows["pmu_id"], pa.array(pmu_ids)).to_numpy()
        times_us = rows["ts"].cast(pa.int64()).to_numpy()
        order = np.lexsort((times_us, pmus))
        own_rows = np.split(order, np.searchsorted(pmus[order], np.arange(1, len(pmu_ids))))
        rates = [_rate(times_us[own]) for own in own_rows]
        counts = Counter(rate for rate in rates if rate)
        fps = fps or max(counts, key=lambda rate: (counts[rate], rate), default=1)

        first, last = (nearest_frame(int(time_us), fps) for time_us in (times_us.min(), times_us.max()))
        grid_us = frame_time_us(np.arange(first, last + 1), fps)
        values = np.full((len(grid_us), len(pmu_ids), len(self._channels)), np.nan)
        measured = np.zeros(values.shape, bool)
        frames = nearest_frame(times_us, fps) - first
        on_grid = grid_us[frames] == times_us
        cells = frames[on_grid], pmus[on_grid]
        for index, name in enumerate(self._channels):
            column = rows[name].to_numpy()
            for pmu, (own, rate) in enumerate(zip(own_rows, rates, strict=True)):
                if rate and rate != fps:
                    values[:, pmu, index] = _resample(times_us[own], column[own], rate, grid_us, is_angle(name))
            values[(*cells, index)] = column[on_grid]
            measured[(*cells, index)] = np.isin(rows[f"{name}_quality"].to_numpy(), self._measured)[on_grid]

        core = slice(*(min(max(second * fps - first, 0), len(values)) for second in (start_s, stop_s)))
        stat = np.full(values.shape[:2], NO_STAT, np.int32)
        return Block(values, stat, pmu_ids, self._channels, fps, first, self._nominal_hz(values), core), measured

    def _rows(self, start_s: int, stop_s: int) -> pa.Table | None:
        if self._stored is None:
            return None
        days = Spans([(start_s, stop_s)]).by_day()
        for day in days.keys() - self._files_of_day.keys():
            self._files_of_day[day] = self._stored.files(Spans.of_days([day]))
        columns = ["ts", "pmu_id", *self._channels, *(f"{name}_quality" for name in self._channels)]
        return pa.concat_tables(
            self._files_of_day[day].rows(during(CLEANED, own), columns) for day, own in days.items()
        )

    def _nominal_hz(self, values: Floats) -> Floats:
        if "freq" not in self._channels:
            return np.full(values.shape[1], np.nan)
        highest = np.fmax.reduce(values[:, :, self._channels.index("freq")])
        return np.where(np.isnan(highest), np.nan, np.where(highest < 55, 50.0, 60.0))


def _rate(times_us: Ints) -> int | None:
    """The frame rate of one PMU's sorted times, which lie on its grid; None for a single frame."""
    return max(1, round(MICROS / np.median(np.diff(times_us)))) if len(times_us) > 1 else None


def _resample(times_us: Ints, values: Floats, fps: int, grid_us: Ints, angular: bool) -> Floats:
    """Straight lines between consecutive frames; NaN across any longer gap."""
    before = np.clip(np.searchsorted(times_us, grid_us, side="right") - 1, 0, len(times_us) - 2)
    step_us, rise = np.diff(times_us)[before], np.diff(values)[before]
    share = (grid_us - times_us[before]) / step_us
    between = (share >= 0) & (share <= 1) & (step_us < 1.5 * MICROS / fps)
    return np.where(between, values[before] + share * (wrap(rise) if angular else rise), np.nan)
