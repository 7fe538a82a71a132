"""The inventory: what the operator knows of each PMU."""

from datetime import date
from typing import Any, Literal, Self

from pydantic import Field, PositiveFloat, field_validator, model_validator

from pmuclean.settings.section import Section

Magnitude = Literal["v_mag", "v_mag_a", "v_mag_b", "v_mag_c", "i_mag", "i_mag_a", "i_mag_b", "i_mag_c"]


class PmuSettings(Section):
    aliases: tuple[str, ...] = ()
    """Other names under which it comes, such as an earlier one. All are cleaned as one PMU, under this ID."""

    in_service_from: date | None = None
    """The first day (UTC) on which it is expected to report. Rows of earlier days are cleaned all the same."""

    in_service_to: date | None = None
    """The last such day."""

    exclude: bool = False
    """Leave it out of all that follows `ingested`. `rejects` counts its rows."""

    site: str | None = Field(None, coerce_numbers_to_str=True)
    """Its substation, by which the technician's list is grouped."""

    nominal_kv: PositiveFloat | None = None
    """The nominal voltage of its bus, between phases."""

    scale: dict[Magnitude, PositiveFloat] = Field(default_factory=dict)
    """Factors on its magnitudes, as in `{v_mag = 1000}` for one that sends kV. That of `v_mag` or `i_mag` also
    serves the phases that have none. Scaled values keep quality 0."""

    @field_validator("aliases", mode="before")
    @classmethod
    def _listed(cls, aliases: Any) -> Any:
        """One may stand alone. A shell strips the quotes from ["A", "B"]."""
        if isinstance(aliases, str) and aliases.startswith("[") and aliases.endswith("]"):
            return [name.strip() for name in aliases[1:-1].split(",")]
        return [str(name) for name in aliases] if isinstance(aliases, list | tuple) else [str(aliases)]

    @model_validator(mode="after")
    def _in_order(self) -> Self:
        if self.in_service_from and self.in_service_to and self.in_service_from > self.in_service_to:
            raise ValueError("in_service_from must not be after in_service_to")
        return self
