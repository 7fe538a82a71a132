"""Sums that add up over Blocks, and the figures that come from them."""

from collections import defaultdict
from dataclasses import dataclass, field

import numpy as np

from pmuclean.assess.contenders import Outcome
from pmuclean.assess.derived import UNITS, derived_sums
from pmuclean.fill.series import to_series
from pmuclean.frames.arrays import Floats
from pmuclean.frames.block import Block
from pmuclean.frames.channels import in_order, is_angle, is_magnitude, unit
from pmuclean.frames.phasors import to_complex, wrap
from pmuclean.simulate.damage import Damaged

LEAST_ERROR = 0.01  # in the geometric mean, or one channel that is recovered exactly would make all look perfect

Sums = defaultdict[str, float]


@dataclass(frozen=True)
class ChannelScore:
    """None means that there was nothing to measure. Errors are over the damaged values, missed faults included."""

    channel: str
    unit: str
    n_hidden: int
    n_corrupted: int
    n_unfilled: int  # damaged values left empty, which the errors leave out
    precision: float | None
    recall: float | None
    harmed: float | None  # share of the undamaged values that were replaced
    mae: float | None
    rmse: float | None
    r2: float | None  # against each series' own mean, or for an angle its steady rotation
    error: float | None  # RMSE over that of the straight line
    coverage: float | None  # share of the stated 90% bands that hold the true value


@dataclass(frozen=True)
class DerivedScore:
    """What users derive from two values, over the frames in which either was damaged or replaced."""

    quantity: str  # p, q, or angle_between: the voltage angle of each PMU from that of each other one
    unit: str
    rmse: float | None  # with the fills of lost values
    error: float | None  # RMSE over that of the straight line, both over all frames
    rmse_before: float | None  # of the damaged input, where it has the quantity
    rmse_after: float | None  # in the same frames. If it is the larger, cleaning did harm


@dataclass(frozen=True)
class MethodScore:
    """One method on one case. The figures pool all channels."""

    method: str
    error: float | None  # geometric mean of the channels'
    phasor_error: float | None  # the Hankel paper's ‖Ŷ − Y‖ / ‖Y‖ over every phasor in per unit, damaged or not
    precision: float | None
    recall: float | None
    harmed: float | None
    coverage: float | None
    cpu_s: float
    channels: list[ChannelScore]
    derived: list[DerivedScore]


@dataclass
class Tally:
    """What one method has done on one case so far."""

    channels: defaultdict[str, Sums] = field(default_factory=lambda: defaultdict(lambda: defaultdict(float)))
    derived: defaultdict[str, Sums] = field(default_factory=lambda: defaultdict(lambda: defaultdict(float)))
    cpu_s: float = 0.0

    def add(self, truth: Block, swing: Floats, damaged: Damaged, outcome: Outcome) -> None:
        for quantity, totals in derived_sums(truth, damaged.block, truth.with_values(outcome.values)).items():
            for name, total in totals.items():
                self.derived[quantity][name] += total
        for index, channel in enumerate(truth.channels):
            at = np.s_[:, :, index]
            hidden, corrupted = damaged.hidden[at], damaged.corrupted[at]
            untouched = ~np.isnan(truth.values[at]) & ~damaged.touched[at]
            scored = (hidden | corrupted) & ~np.isnan(outcome.values[at])
            miss = outcome.values[at][scored] - truth.values[at][scored]
            miss, band = np.abs(wrap(miss) if is_angle(channel) else miss), outcome.band[at][scored]
            sums = {
                "hidden": hidden.sum(),
                "corrupted": corrupted.sum(),
                "scored": scored.sum(),
                "absolute": miss.sum(),
                "squared": miss @ miss,
                "swing": np.square(swing[at][scored]).sum(),
                "banded": np.isfinite(band).sum(),
                "covered": (miss <= band).sum(),
            }
            if outcome.flagged is not None:
                flagged = outcome.flagged[at]
                sums |= {"to_find": corrupted.sum(), "found": (flagged & corrupted).sum()}
                sums |= {"untouched": untouched.sum(), "harmed": (flagged & untouched).sum()}
            if is_magnitude(channel):
                sums |= _phasor_sums(truth, truth.with_values(outcome.values), channel)
            for name, amount in sums.items():
                self.channels[channel][name] += float(amount)

    def score(self, method: str, line: "Tally") -> MethodScore:
        channels = [_channel_score(name, self.channels[name], line.channels[name]) for name in in_order(self.channels)]
        pooled: Sums = defaultdict(float)
        for sums in self.channels.values():
            for name, amount in sums.items():
                pooled[name] += amount
        errors = [max(score.error, LEAST_ERROR) for score in channels if score.error is not None]
        return MethodScore(
            method=method,
            error=float(np.prod(errors) ** (1 / len(errors))) if errors else None,
            phasor_error=_root(_ratio(pooled["phasor_squared"], pooled["phasor_energy"])),
            **_detection(pooled),
            cpu_s=self.cpu_s,
            channels=channels,
            derived=[_derived_score(name, sums, line.derived[name]) for name, sums in self.derived.items()],
        )


def swing_of(truth: Block) -> Floats:
    """(frame, pmu, channel) each value less its series' mean, and for an angle less its steady rotation too.

    Without this, R² would be 1 for any method: it would only show that PMUs differ and that angles turn.
    """
    series = to_series(truth)
    present = ~np.isnan(series)
    counts = np.maximum(present.sum(axis=1, keepdims=True), 1)
    swing = series - np.nansum(series, axis=1, keepdims=True) / counts
    time = np.arange(series.shape[1]) * present
    time = (time - time.sum(axis=1, keepdims=True) / counts) * present
    slope = np.nansum(swing * time, axis=1) / np.maximum(np.square(time).sum(axis=1), 1e-12)
    turns = np.tile([is_angle(channel) for channel in truth.channels], len(truth.pmu_ids))
    return (swing - (slope * turns)[:, None] * time).T.reshape(truth.values.shape)


def _phasor_sums(truth: Block, cleaned: Block, magnitude: str) -> dict[str, float]:
    angle = magnitude.replace("_mag", "_ang")
    true, repaired = (to_complex(block.channel(magnitude), block.channel(angle)) for block in (truth, cleaned))
    both = ~np.isnan(true + repaired)
    energy = np.square(np.abs(np.where(both, true, 0))).sum(axis=0)
    squared = np.square(np.abs(np.where(both, repaired - true, 0))).sum(axis=0)
    live, counts = energy > 0, both.sum(axis=0)
    return {"phasor_squared": (counts * squared)[live] @ (1 / energy[live]), "phasor_energy": counts[live].sum()}


def _channel_score(channel: str, sums: Sums, line: Sums) -> ChannelScore:
    rmse, line_rmse = (_root(_ratio(each["squared"], each["scored"])) for each in (sums, line))
    unexplained = _ratio(sums["squared"], sums["swing"])
    return ChannelScore(
        channel=channel,
        unit=unit(channel),
        n_hidden=int(sums["hidden"]),
        n_corrupted=int(sums["corrupted"]),
        n_unfilled=int(sums["hidden"] + sums["corrupted"] - sums["scored"]),
        mae=_ratio(sums["absolute"], sums["scored"]),
        rmse=rmse,
        r2=None if unexplained is None else 1 - unexplained,
        error=rmse / line_rmse if rmse is not None and line_rmse else None,
        **_detection(sums),
    )


def _derived_score(quantity: str, sums: Sums, line: Sums) -> DerivedScore:
    return DerivedScore(
        quantity=quantity,
        unit=UNITS[quantity],
        rmse=_root(_ratio(sums["squared"], sums["scored"])),
        error=_root(_ratio(sums["squared"], line["squared"])),
        rmse_before=_root(_ratio(sums["squared_before"], sums["compared"])),
        rmse_after=_root(_ratio(sums["squared_after"], sums["compared"])),
    )


def _detection(sums: Sums) -> dict[str, float | None]:
    return {
        "precision": _ratio(sums["found"], sums["found"] + sums["harmed"]) if sums["to_find"] else None,
        "recall": _ratio(sums["found"], sums["to_find"]),
        "harmed": _ratio(sums["harmed"], sums["untouched"]),
        "coverage": _ratio(sums["covered"], sums["banded"]),
    }


def _ratio(part: float, whole: float) -> float | None:
    return part / whole if whole > 0 else None


def _root(square: float | None) -> float | None:
    return None if square is None else float(np.sqrt(square))
