"""What every detector, filler and forecaster takes and gives. All are deterministic functions of their arguments."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Protocol

import numpy as np

from pmuclean.frames.arrays import Codes, Floats, Mask
from pmuclean.frames.block import Block
from pmuclean.settings import Config


@dataclass(frozen=True)
class Flags:
    """A detector's answer. Both arrays are shaped like `block.values`."""

    codes: Codes
    confidence: Codes  # percent that a flagged value is bad; 0 where it is not flagged, or where that is not known

    @classmethod
    def of(cls, answer: "Flags | Codes") -> "Flags":
        return answer if isinstance(answer, Flags) else cls(answer, np.zeros_like(answer))


Detector = Callable[[Block, Config], Flags | Codes]
"""Gives a `Quality` code per value, GOOD where the value is NaN, and its confidence if it can. Only `core` counts."""


@dataclass(frozen=True)
class Fills:
    """One entry per wanted value, in the order of `block.values[wanted]`."""

    values: Floats  # angles on any branch; NaN where nothing can be said
    error: Floats  # half-width of the band that holds the true value 9 times in 10, in the channel's unit; or NaN
    method: Codes  # a `Method`


class Forecaster(Protocol):
    """A trained model that continues all PMUs into a blackout."""

    @property
    def name(self) -> str: ...

    def __call__(self, block: Block, start: int, stop: int) -> Floats:
        """(stop − start, pmu, channel) forecast from the frames before `start`; NaN where the model has no say."""
        ...


Filler = Callable[[Block, Mask, Config, Forecaster | None], Fills]
"""Estimates the values in the `wanted` mask, which lie in `core`. Bad values are already NaN in the Block."""
