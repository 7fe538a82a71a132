"""A simulated archive, whole or in parts."""

from collections.abc import Iterator
from dataclasses import dataclass
from datetime import UTC, datetime, timedelta
from functools import partial

import numpy as np
import pandas as pd
import pyarrow as pa

from pmuclean.devices.evidence import PHASE_ORDER
from pmuclean.frames.arrays import Floats
from pmuclean.frames.block import Block
from pmuclean.frames.channels import CHANNELS, MAIN_CHANNELS, is_angle
from pmuclean.frames.clock import MICROS, frame_time_us, nearest_frame
from pmuclean.frames.phasors import wrap
from pmuclean.simulate.damage import DURATIONS_S, Case, damage
from pmuclean.simulate.device_faults import DeviceFault, plant, with_phases
from pmuclean.simulate.grid import Event, Grid, draw_events

PART_S = 300
_DURATIONS_S = DURATIONS_S | {"outage": (0.3, 6), "frozen": (1, 4), "zeros": (1, 4)}  # an archive has room for longer


@dataclass(frozen=True)
class Scenario:
    n_pmus: int = 12
    duration_s: float = 60
    fps: int = 30
    nominal_hz: float = 60
    start: datetime = datetime(2024, 3, 1, 12, tzinfo=UTC)
    n_events: int = 0  # voltage and frequency events in turn, evenly spread
    lost: float = 0.05  # share of frames
    bad: float = 0.01  # share of values
    repeated: float = 0.005  # share of rows
    seed: int = 0
    faults: tuple[DeviceFault, ...] = ()

    @property
    def pmu_ids(self) -> tuple[str, ...]:
        return tuple(f"PMU{pmu + 1:03d}" for pmu in range(self.n_pmus))

    @property
    def events(self) -> list[Event]:
        return draw_events(self.n_events, self.duration_s, self.n_pmus, self.seed)

    @property
    def case(self) -> Case:
        """The shares of bad and lost values, split among the modes of damage."""
        wrong = {"spikes": self.bad / 2, "frozen": self.bad * 0.3, "zeros": self.bad * 0.2}
        gaps = {"frames": self.lost / 3, "outage": self.lost * 0.6, "blackout": self.lost / 15}
        return {mode: share for mode, share in (wrong | gaps).items() if share}

    def event_log(self) -> pd.DataFrame:
        """`time` (the true onset) and `kind` of each event."""
        rows = [(self.start + timedelta(seconds=event.onset_s), event.kind) for event in self.events]
        return pd.DataFrame(rows, columns=["time", "kind"])

    def fault_log(self) -> pd.DataFrame:
        """`pmu_id`, `kind`, `start`, `end` and `size` of each lasting fault of a device."""
        rows = [
            (self.pmu_ids[f.pmu], f.kind, *(self.start + timedelta(seconds=s) for s in (f.start_s, f.end_s)), f.size)
            for f in self.faults
        ]
        return pd.DataFrame(rows, columns=["pmu_id", "kind", "start", "end", "size"])


@dataclass(frozen=True)
class Recording:
    scenario: Scenario
    first_frame: int
    truth: Floats  # (frame, pmu, channel) of `channels`: what healthy PMUs would have sent, noise included
    damaged: Floats  # what reached the archive; NaN where a frame was lost
    channels: tuple[str, ...] = MAIN_CHANNELS

    @property
    def events(self) -> pd.DataFrame:
        return self.scenario.event_log()

    def table(self, truth: bool = False) -> pa.Table:
        """Input frames in the order of time: the damaged ones, with repeats and millisecond stamps, or the truth."""
        values = self.truth if truth else self.damaged
        copies = (~np.isnan(values[:, :, 0])).astype(np.intp).ravel()
        if not truth:
            rng = np.random.default_rng([self.scenario.seed, 3, self.first_frame % 2**63])
            copies *= 1 + (rng.random(len(copies)) < self.scenario.repeated)
        frame, pmu = np.divmod(np.repeat(np.arange(len(copies)), copies), values.shape[1])
        times_us = frame_time_us(self.first_frame + frame, self.scenario.fps)
        columns = {
            "ts": pa.array(times_us if truth else (times_us + 500) // 1000 * 1000, pa.timestamp("us", tz="UTC")),
            "pmu_id": pa.array(self.scenario.pmu_ids).take(pmu),
        }
        return pa.table(columns | dict(zip(self.channels, values[frame, pmu].T, strict=True)))

    def frames(self, truth: bool = False) -> pd.DataFrame:
        return self.table(truth).to_pandas()


def parts(scenario: Scenario) -> Iterator[Recording]:
    """The archive, `PART_S` at a time, so that its size does not matter."""
    grid, events, fps = Grid(scenario.n_pmus, scenario.nominal_hz, scenario.seed), scenario.events, scenario.fps
    origin = nearest_frame(round(scenario.start.timestamp() * MICROS), fps)
    n_frames = round(scenario.duration_s * fps)
    for first in range(0, n_frames, PART_S * fps):
        rng = np.random.default_rng([scenario.seed, 2, first])
        seconds = np.arange(first, min(first + PART_S * fps, n_frames)) / fps
        truth = grid.values(seconds, [event for event in events if event.onset_s <= seconds[-1] + 1], rng)
        damaged = truth.copy()
        plant(damaged, seconds, scenario.faults, partial(grid.values, events=events, rng=rng))
        damaged = damage(Block.of(damaged, MAIN_CHANNELS, fps), scenario.case, rng, 0, _DURATIONS_S).block.values
        turned = (np.abs(damaged) > 180) & np.array([is_angle(name) for name in MAIN_CHANNELS])
        damaged[turned] = wrap(damaged[turned])
        if any(fault.kind == PHASE_ORDER for fault in scenario.faults):
            truth, damaged = with_phases(truth, seconds), with_phases(damaged, seconds, scenario.faults)
        yield Recording(scenario, origin + first, truth, damaged, CHANNELS[: truth.shape[2]])


def simulate(scenario: Scenario) -> Recording:
    """The whole archive in memory."""
    pieces = list(parts(scenario))
    truth, damaged = np.concatenate([p.truth for p in pieces]), np.concatenate([p.damaged for p in pieces])
    return Recording(scenario, pieces[0].first_frame, truth, damaged, pieces[0].channels)
