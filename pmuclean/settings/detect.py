"""How bad values are found."""

from typing import Literal

from pydantic import Field

from pmuclean.settings.section import Section


class DetectSettings(Section):
    method: Literal["ensemble", "rules", "published", "hankel"] = "ensemble"
    """The detector. `rules` flags only what is certainly bad; see methods.md for the published ones."""

    ignore_status: tuple[str, ...] = ()
    """PMUs whose status word is not believed, as ids or patterns such as `Sub:12:*`. Some devices set an error bit
    on every good frame."""

    floor_scale: float = Field(1.0, gt=0)
    """Multiplies the smallest error worth flagging, which the vote sets from each Block's own noise. Raise it to
    touch fewer values."""
