"""Voltages that lie far from the inventory's `nominal_kv`."""

import math
from collections.abc import Collection, Iterator, Sequence
from datetime import date

import pandas as pd

from pmuclean.alarms.fleet import Fleet
from pmuclean.alarms.totals import percent
from pmuclean.frames.spans import Spans
from pmuclean.lake.conditions import among, during
from pmuclean.lake.reader import files_of, read_table
from pmuclean.lake.summaries import CLEANED_1MIN

_TOLERANCE = 0.2  # no bus runs this far from its nominal voltage for a minute
_LEAST_SHARE = 0.01  # of its minutes: fewer may be those in which the line was switched
_UNITS = {1e-3: "kV were sent for V", 1e3: "V were taken for kV"}  # by the ratio that they give


def off_nominal(
    fleet: Fleet, days: Sequence[date], pmu_ids: Collection[str], dead: Collection[str]
) -> Iterator[tuple[str, float, str, str]]:
    """Each such PMU, the share of its live minutes that are off, the symptom and the likely cause."""
    nominal_kv = {pmu_id: kv for pmu_id in pmu_ids if (kv := fleet.settings(pmu_id).nominal_kv)}
    if not nominal_kv:
        return
    spans = Spans.of_days(days)
    stored = files_of(fleet.lake, CLEANED_1MIN, spans).schema.names
    means, angles = (
        [name for phase in ("", "_a") if (name := pattern.format(phase)) in stored]
        for pattern in ("v_mag{}_mean", "v_ang{}_count")
    )
    where = during(CLEANED_1MIN, spans) & among("pmu_id", nominal_kv)
    minutes = read_table(fleet.lake, CLEANED_1MIN, ["pmu_id", "n_frames", *means, *angles], where=where).to_pandas()
    minutes["volts"] = minutes[means].bfill(axis=1).iloc[:, 0]
    is_dead = minutes["pmu_id"].isin(dead) & (minutes[angles].max(axis=1) < minutes["n_frames"])
    for pmu_id, volts in minutes[~is_dead & (minutes["volts"] > 0)].groupby("pmu_id")["volts"]:
        kv = nominal_kv[pmu_id]
        off = volts[~_is_near(volts, 1000 * kv)]
        if (share := len(off) / len(volts)) >= _LEAST_SHARE:
            level = off.quantile(0.5, interpolation="lower")
            symptom = f"Its voltage is about {level:,.0f} V on a bus of {kv:g} kV, {percent(share)} of the time"
            cause = "Check the voltage transformer's ratio in the PMU, and nominal_kv."
            for ratio, mistake in _UNITS.items():
                if _is_near(pd.Series([level]), 1000 * kv * ratio).all():
                    cause = f"Probably {mistake}. Correct the files, or give v_mag a scale of {1 / ratio:g}."
            yield pmu_id, share, symptom, cause


def _is_near(volts: pd.Series, nominal_v: float) -> pd.Series:
    """PMUs send the voltage to neutral, or that between phases."""
    return ((volts / nominal_v - 1).abs() <= _TOLERANCE) | ((volts * math.sqrt(3) / nominal_v - 1).abs() <= _TOLERANCE)
