"""A model at work in the filler: from a Block's phasors to P, Q, |V| and f, and back."""

from dataclasses import dataclass

import numpy as np

from pmuclean.events.signals import tensor_channels
from pmuclean.events.tensor import TENSOR_CHANNELS, align
from pmuclean.forecast.examples import take_frames
from pmuclean.forecast.model import Model
from pmuclean.forecast.scaling import carry_over_gaps
from pmuclean.frames.arrays import Floats, Singles
from pmuclean.frames.block import Block


def model_input(model: Model, before: Block) -> Singles:
    """(1, input frame, series) the end of a Block of the model's frame rate, in the model's order of PMUs."""
    known = align(tensor_channels(before), before.pmu_ids, model.pmu_ids).astype(np.float32)
    return take_frames(known.reshape(len(known), -1), len(known) + np.arange(-model.layout.n_input_frames, 0))[None]


def continue_block(model: Model, before: Block) -> Floats:
    """(output frame, pmu, 4) P, Q, |V| and f after the Block's last frame; NaN for a dead or unknown PMU."""
    forecast = model.forecast(model_input(model, before))[0]
    return align(forecast.reshape(len(forecast), -1, len(TENSOR_CHANNELS)), model.pmu_ids, before.pmu_ids)


@dataclass(frozen=True)
class BlackoutForecaster:
    """A `Forecaster` that forecasts only in a disturbance, and not for dead lines, single phases or ROCOF.

    In calm data the filler's own candidates are better, and forecasts there would lower the weight it gives the model.
    """

    model: Model
    training_id: str

    @property
    def name(self) -> str:
        return f"{self.model.name}@{self.training_id}"

    def __call__(self, block: Block, start: int, stop: int) -> Floats:
        model, forecast = self.model, np.full((stop - start, *block.values.shape[1:]), np.nan)
        before = block.with_values(block.values[max(0, start - model.layout.n_input_frames) : start])
        if block.fps != model.fps or start < 1:
            return forecast
        if not model.is_disturbed(model_input(model, before))[0]:
            return forecast
        p, q, v_mag, freq = np.moveaxis(continue_block(model, before)[: stop - start], 2, 0)
        v_ang = _last_angle(before) + np.cumsum(_turn_deg(freq, block), axis=0)
        channels = {
            "v_mag": v_mag,
            "v_ang": v_ang,
            "i_mag": np.hypot(p, q) / np.where(v_mag > 0, v_mag, np.nan),
            "i_ang": v_ang - np.unwrap(np.degrees(np.arctan2(q, p)), period=360, axis=0),
            "freq": freq,
        }
        for index, name in enumerate(block.channels):
            if name in channels:
                forecast[: len(freq), :, index] = channels[name]
        dead = carry_over_gaps(before.channel("v_mag")[None])[0, -1] == 0
        forecast[:, dead] = np.nan  # nothing foretells a reclosing
        return forecast


def _turn_deg(freq: Floats, block: Block) -> Floats:
    """(frame, pmu) how far the voltage angle turns in each frame."""
    return (freq - block.nominal_hz) * 360 / block.fps


def _last_angle(before: Block) -> Floats:
    """(pmu,) the voltage angle at the last frame; where that is lost, the last known one, turned on to there."""
    turned = np.cumsum(_turn_deg(carry_over_gaps(before.channel("freq")[None])[0], before), axis=0)
    return carry_over_gaps((before.channel("v_ang") - turned)[None])[0, -1] + turned[-1]
