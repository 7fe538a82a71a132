"""Statistics that spikes and gaps do not sway. NaN is a missing value, and the last axis is time."""

from collections.abc import Iterator

import numpy as np

from pmuclean.devices.evidence import MIN_LASTING_S
from pmuclean.frames.arrays import Floats, Ints, Mask, runs
from pmuclean.frames.medians import median

TILE_S = 10  # a fault of twice this length holds a whole tile

_SWITCH_COST = 4.0  # seconds of full evidence that it takes to begin or end a span


def mean(values: Floats) -> Floats:
    known = values == values
    return np.where(known, values, 0).sum(axis=-1) / np.where(known.any(axis=-1), known.sum(axis=-1), np.nan)


def tiles(values: Floats, length: int) -> Floats:
    """(..., tile, length) consecutive parts of the last axis, without what is left over."""
    return values[..., : values.shape[-1] // length * length].reshape(*values.shape[:-1], -1, length)


def last_known(values: Floats) -> Ints:
    """For each time, the latest earlier one that has a value; 0 if none has."""
    own = np.where(np.isnan(values), 0, np.arange(values.shape[-1]))
    return np.maximum.accumulate(np.concatenate([own[..., :1], own[..., :-1]], axis=-1), axis=-1)


def lasting(score: Floats) -> list[slice]:
    """The spans of seconds that gather the most score when each start and end has a cost (Viterbi, two states).

    A second scores from −1, against, to 1, in favour. NaN is neither, and no span starts or ends on one.
    """
    known = np.flatnonzero(~np.isnan(score))
    leads, lead = [], 0.0
    for gain in score[known].tolist():
        lead = min(max(lead, -_SWITCH_COST), _SWITCH_COST) + gain
        leads.append(lead)
    inside: Mask = np.zeros(len(known), bool)
    state = lead > 0
    for index in reversed(range(len(known))):
        inside[index] = state = leads[index] > (-_SWITCH_COST if state else _SWITCH_COST)
    return [
        slice(int(known[start]), int(known[stop - 1]) + 1)
        for start, stop in zip(*runs(inside), strict=True)
        if stop - start >= MIN_LASTING_S
    ]


def nearness(values: Floats, level: float) -> Floats:
    """A score for `lasting`: 1 at the level, 0 halfway to zero, and −1 at zero or as far on the other side."""
    return np.maximum(1 - 2 * np.abs(values / level - 1), -1)


def plateaus(series: Floats, least: float) -> Iterator[tuple[int, slice, float]]:
    """Row, seconds and level of each span in which a row of (pmu, second) keeps a level of at least `least`."""
    levels = np.nan_to_num(median(tiles(series, TILE_S)))
    for row in np.flatnonzero((np.abs(levels) >= least).any(axis=1)).tolist():
        left, untried = series[row].copy(), levels[row]
        while abs(level := float(untried[np.argmax(np.abs(untried))])) >= least:
            untried[np.abs(untried / level - 1) < 0.25] = 0
            for rough in lasting(nearness(left, level)):
                own = float(median(left[rough]))
                for span in lasting(nearness(left, own)) if abs(own) >= least else ():
                    if span.start < rough.stop and rough.start < span.stop:
                        yield row, span, float(median(left[span]))
                        left[span] = untried[span.start // TILE_S : -(-span.stop // TILE_S)] = 0
