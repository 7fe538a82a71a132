"""How gaps are filled."""

from typing import Literal

from pydantic import Field

from pmuclean.settings.section import Section


class FillSettings(Section):
    method: Literal["boosted", "line", "published", "hankel", "olap", "page"] = "boosted"
    """The filler. `line` is straight-line interpolation; see methods.md for the published ones."""

    max_gap_s: float = Field(60.0, ge=0, le=240)
    """A longer gap stays empty."""

    max_blackout_s: float = Field(10.0, ge=0)
    """A gap stays empty if it holds a longer time in which no PMU reports a good value of a live line."""
