"""A frequency that keeps apart from the others while its own angle stays with them."""

from collections.abc import Iterator

import numpy as np

from pmuclean.devices.evidence import FREQUENCY_BIAS, Evidence, confidence_of
from pmuclean.devices.fleet import Fleet
from pmuclean.devices.robust import plateaus
from pmuclean.frames.medians import median
from pmuclean.frames.phasors import wrap

_LEAST_HZ = 0.004  # healthy devices differ by up to 1 mHz, and C37.118 allows 5
_ANGLE_SHARE = 0.25  # of the bias: the most that the angle may confirm
_LATENCY_S = 1.0  # a frequency that is filtered for this long lags in a ramp without being biased
_EDGE_S = 3  # how far from its second the exact edge is sought


def find_biases(fleet: Fleet) -> Iterator[Evidence]:
    apart = np.where(fleet.witnessed, fleet.levels["freq"], np.nan)
    for pmu, span, bias in plateaus(apart, _LEAST_HZ):
        track = fleet.tracks[pmu]
        by_angle = float(median(np.abs(fleet.turn()[pmu, span]))) / 360
        ramp = abs(float(median(np.diff(fleet.frequency[span]))))
        distinct = np.unique(track.read("freq", slice(span.start * track.fps, span.stop * track.fps)))
        resolution = np.fmin.reduce(np.diff(distinct), initial=np.inf)  # infinite for a frozen channel
        # The others may be the wrong ones, if they round coarsely. Nominal frequencies are whole, so they drop out.
        from_own_angle = median(np.abs(wrap(360 * (fleet.frequency + apart[pmu])[span] - fleet.own_turn[pmu, span])))
        denied = by_angle < _ANGLE_SHARE * abs(bias) and from_own_angle > abs(wrap(np.array(360 * bias))) / 2
        if denied and abs(bias) > max(resolution, ramp * _LATENCY_S):
            seconds, values = fleet.frames(pmu, "freq", span.start - _EDGE_S, span.start + _EDGE_S)
            start_us = fleet.switch(pmu, seconds, values, values - bias)[1]
            seconds, values = fleet.frames(pmu, "freq", span.stop - _EDGE_S, span.stop + _EDGE_S)
            end_us = fleet.switch(pmu, seconds, values - bias, values)[0]
            sure = confidence_of(bias, float(median(np.abs(apart[pmu, span] - bias))))
            yield Evidence(track.pmu_id, FREQUENCY_BIAS, start_us, end_us, bias, sure, "freq")
