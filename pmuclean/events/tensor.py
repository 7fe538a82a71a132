"""An event as an array, and the split that it belongs to."""

import hashlib
from dataclasses import dataclass
from datetime import datetime

import numpy as np

from pmuclean.frames.arrays import Mask, Singles
from pmuclean.frames.clock import MICROS

TENSOR_CHANNELS = ("p", "q", "v_mag", "freq")
VOLTAGE, FREQUENCY, OSCILLATION = "voltage", "frequency", "oscillation"
TRAIN, VALIDATION, TEST = "train", "validation", "test"


@dataclass(frozen=True, eq=False)
class EventTensor:
    """All PMUs around one event. The channels are P, Q, |V| and f, in the units of the `cleaned` table."""

    event_id: str
    onset: datetime
    kind: str  # voltage, frequency or oscillation
    split: str  # train, validation or test
    fps: int
    onset_index: int  # position of the onset along the first axis
    pmu_ids: tuple[str, ...]  # the order of the second axis
    values: Singles  # (timestamp, pmu, channel); NaN where there is no value
    measured: Mask  # shaped like `values`; False where the value is filled or absent

    channels = TENSOR_CHANNELS


def split_of(onset_us: int) -> str:
    """60% train, 20% validation and 20% test, drawn from the onset alone: no later event moves an earlier one."""
    digest = hashlib.sha256(str(onset_us // MICROS).encode()).digest()
    return (TRAIN, TRAIN, TRAIN, VALIDATION, TEST)[int.from_bytes(digest) % 5]


def align(array: np.ndarray, pmu_ids: tuple[str, ...], wanted: tuple[str, ...], absent: float = np.nan) -> np.ndarray:
    """Reorder the second axis from `pmu_ids` to `wanted`, by name. A PMU that is not there becomes `absent`."""
    position = {pmu_id: index for index, pmu_id in enumerate(pmu_ids)}
    found = [index for index, pmu_id in enumerate(wanted) if pmu_id in position]
    aligned = np.full((len(array), len(wanted), *array.shape[2:]), absent, array.dtype)
    aligned[:, found] = array[:, [position[wanted[index]] for index in found]]
    return aligned
