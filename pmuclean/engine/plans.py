"""Which rows of a PMU exist, and which of its values are to be filled."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from pmuclean.engine.blocks import Place
from pmuclean.engine.dead_lines import between_dead, between_live, dead_values, fill_dead
from pmuclean.engine.limits import Limits
from pmuclean.engine.series import Series
from pmuclean.frames.arrays import Codes, Floats, Ints, Mask, cover, runs, where_true
from pmuclean.frames.block import Block
from pmuclean.frames.channels import is_magnitude
from pmuclean.frames.quality import Method
from pmuclean.frames.rates import never_due


class DeadFills(NamedTuple):
    """The magnitudes that a dead line lacks in the Block's core; one entry for each."""

    column: Ints
    frame: Ints
    values: Floats
    error: Floats
    method: Codes


@dataclass(frozen=True)
class Plan:
    """What is known of one PMU before filling. Masks are (frame,) or (channel, frame), along all of the Block."""

    places: list[Place]
    columns: list[int]  # the Block's channels that this PMU sends
    arrived: Mask
    has_row: Mask
    listed: Mask
    dead: Mask
    wanted: Mask  # the values for the filler: those in gaps of a live line, within the limits
    dead_fills: DeadFills


def plan_pmu(block: Block, places: list[Place], all_series: list[Series], bounds: Limits, long_pause_s: float) -> Plan:
    """The plan of the PMU at `places`. Flagged values are already NaN in the Block."""
    values = block.values[:, places[0].pmu].T
    empty = np.isnan(values, order="C")
    arrived, reported = np.zeros((2, len(block.values)), bool)
    dead, sent = np.zeros_like(empty), set[int]()
    for place in places:
        present = ~np.isnan(place.series.values)
        arrived[place.frames] |= place.series.arrived
        reported[place.frames] |= present.any(axis=0)
        if (dead_here := dead_values(place.series)).any():
            dead[place.channels, place.frames] = dead_here
        sent.update(place.channels[row] for row in np.flatnonzero(present.any(axis=1)))
    columns = sorted(sent or {column for place in places for column in place.channels})
    own = _own_time(block, places, arrived, all_series)

    # A gap is measured from good value to good value, so padding cannot cut a long one into short ones.
    has_row, wanted, wanted_dead = reported.copy(), np.zeros_like(empty), np.zeros_like(empty)
    for start, stop in zip(*runs(own), strict=True):
        has_row[start:stop] |= bounds.fillable(np.asarray(empty[:, start:stop].all(axis=0)), start)
        for column in columns:
            at = column, slice(start, stop)
            wanted[at] = bounds.fillable(between_live(empty[at], dead[at]), start)
            if is_magnitude(block.channels[column]) and dead[at].any():
                wanted_dead[at] = bounds.fillable(between_dead(empty[at], dead[at]), start)
    starts, stops = runs(own & ~arrived)
    long = stops - starts > long_pause_s * block.fps
    listed = own & ~cover(starts[long], stops[long], len(own))
    return Plan(places, columns, arrived, has_row, listed, dead, wanted, _dead_fills(values, wanted_dead, block.core))


def _own_time(block: Block, places: list[Place], arrived: Mask, all_series: list[Series]) -> Mask:
    """(frame,) from the PMU's first frame to its last, less those of another rate and those that it passes over."""
    own = np.zeros_like(arrived)
    own[places[0].frames.start : places[-1].frames.stop] = True
    pmu_id = places[0].series.pmu_id
    elsewhere = [s.first_frame * block.fps / s.fps for s in all_series if s.fps != block.fps and s.pmu_id == pmu_id]
    starts, stops = runs(own & ~arrived)
    for frame in np.array(elsewhere) - block.first_frame:
        for pause in np.flatnonzero((starts - 1 <= frame) & (frame <= stops)):
            own[starts[pause] : stops[pause]] = False
    return own & ~never_due(arrived, block.fps)


def _dead_fills(values: Floats, wanted: Mask, core: slice) -> DeadFills:
    column, frame = where_true(wanted[:, core])
    frame, fills = frame + core.start, np.empty(len(frame))
    for one in np.unique(column):
        fills[column == one] = fill_dead(values[one], frame[column == one])
    return DeadFills(column, frame, fills, np.full(len(frame), np.nan), np.full(len(frame), Method.LINE, np.uint8))
