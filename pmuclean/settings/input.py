"""How files are read."""

import codecs
import re
from datetime import UTC, datetime, timedelta, timezone, tzinfo
from typing import Any, Literal
from zoneinfo import ZoneInfo

from pydantic import Field, field_validator

from pmuclean.settings.section import Section

COLUMN_TARGET = re.compile(
    r"(?:(?P<owner>.+)\.)?"
    r"(?P<name>[vi]_(?:mag|ang|real|imag)(?:_[abc])?|freq(?:_dev)?|rocof|stat|ts|ts_fraction|pmu_id|tag|value|ignore)"
    r"(?: *\[(?P<unit>[^][]+)\])?",
    re.DOTALL,
)


class InputSettings(Section):
    start: datetime | None = None
    """Time of second 0, or of the first row, for files that count seconds or have no times. `--start` sets it."""

    fps: int | None = Field(None, ge=1, le=1000)
    """Frames a second of every PMU. Inferred per PMU when unset; needed for files that have no times."""

    nominal_hz: float | None = Field(None, gt=0)
    """Nominal frequency of the grid. Inferred per PMU, as 50 or 60, when unset; needed to read a deviation."""

    timezone: str | None = None
    """Zone of times that name none, such as `America/Chicago` or `+05:30`. UTC when unset."""

    date_order: Literal["dmy", "mdy", "ymd"] | None = None
    """How to read a date such as 03/04/20, where the file does not show it."""

    angle_unit: Literal["deg", "rad"] | None = None
    """Unit of angles whose heading names none. Worked out from the values when unset."""

    decimal: Literal[".", ","] | None = None
    """Decimal mark of numbers in text files. Worked out from the values when unset."""

    encoding: str | None = None
    """Code page of text files that are not UTF-8, UTF-16 or Latin-1, such as `cp1251` or `gbk`."""

    pmu_id: str | None = Field(None, min_length=1, coerce_numbers_to_str=True)
    """Name of the PMU in files that name none. Taken from each file's name when unset."""

    name_by_idcode: bool = False
    """Name every C37.118 device `STATION#IDCODE`. Needed where devices in different files share a station name."""

    check_values: bool = True
    """Refuse a file whose values cannot be what their heading says, such as magnitudes that wrap like angles."""

    revision: int = Field(0, ge=0)
    """Raise it to have a lake read every input file again, as after an upgrade that reads some differently."""

    columns: dict[str, str] = Field(default_factory=dict)
    """What columns hold, by heading, position from 1 or pattern: `{U1 = "v_mag [kV]", 3 = "ts"}`. A list gives
    every column in order."""

    @property
    def zone(self) -> tzinfo:
        return _zone(self.timezone) if self.timezone else UTC

    @field_validator("timezone")
    @classmethod
    def _known_zone(cls, name: str | None) -> str | None:
        try:
            if name is not None:
                _zone(name)
        except (KeyError, ValueError, OSError):
            raise ValueError("Give a zone such as America/Chicago, or an offset such as +05:30") from None
        return name

    @field_validator("encoding")
    @classmethod
    def _known_encoding(cls, name: str | None) -> str | None:
        try:
            "a".encode(name or "utf-8")
        except LookupError:
            raise ValueError("Give the name of a code page, such as cp1251 or gbk") from None
        return name and codecs.lookup(name).name

    @field_validator("columns", mode="before")
    @classmethod
    def _keyed_by_text(cls, columns: Any) -> Any:
        if isinstance(columns, list | tuple):
            columns = dict(enumerate(columns, start=1))
        return {str(key): target for key, target in columns.items()} if isinstance(columns, dict) else columns

    @field_validator("columns")
    @classmethod
    def _known_targets(cls, columns: dict[str, str]) -> dict[str, str]:
        for key, target in columns.items():
            if not COLUMN_TARGET.fullmatch(target):
                raise ValueError(
                    f'"{target}" is nothing that the column "{key}" can hold. Write ts, pmu_id, stat, tag, value, '
                    'ignore, or a channel such as "freq", "v_mag [kV]" or "Bus1.v_ang [rad]"'
                )
        return columns


def _zone(name: str) -> tzinfo:
    if name.upper() == "UTC":
        return UTC
    if offset := re.fullmatch(r"(?:UTC)?([+-])(\d\d?)(?::?([0-5]\d))?", name):
        size = timedelta(hours=int(offset[2]), minutes=int(offset[3] or 0))
        return timezone(-size if offset[1] == "-" else size)
    return ZoneInfo(name)
