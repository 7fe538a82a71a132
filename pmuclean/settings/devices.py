"""What is done about the lasting faults of a device."""

from typing import Literal

from pmuclean.settings.section import Section


class DeviceSettings(Section):
    correct: bool = False
    """Correct the values of the faults in `device_faults`, under the quality code `corrected`. By default they stay
    as measured."""

    rotation: Literal["abc", "acb"] | None = None
    """The order in which the grid's phases turn. By default `abc`, unless most three-phase PMUs, and at least two,
    say `acb`."""
