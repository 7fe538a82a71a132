"""The settings that a lake remembers, and their history."""

import getpass
import json
from collections.abc import Mapping
from datetime import UTC, datetime
from typing import Any

import pyarrow as pa

from pmuclean.lake.commits import Lake
from pmuclean.lake.conditions import NO_ROW
from pmuclean.lake.operator import SETTINGS
from pmuclean.lake.reader import read_table
from pmuclean.storage.locations import Location

BY_COMMAND = "pmuclean settings"  # the origin of a setting that came from no file


def history(lake: Location) -> list[dict[str, Any]]:
    return read_table(lake, SETTINGS).sort_by("entry").to_pylist()


def in_force(rows: list[dict[str, Any]]) -> dict[str, Any]:
    """By key."""
    last = {row["key"]: row["value"] for row in rows}
    return {key: json.loads(value) for key, value in sorted(last.items()) if value is not None}


def store(lake: Lake, values: Mapping[str, Any], origin: str) -> list[str]:
    """Make these the stored settings. Gives the keys that changed."""
    before = in_force(rows := history(lake.root))
    keys = sorted(key for key in {*before, *values} if before.get(key) != values.get(key))
    shared = {"ts": datetime.now(UTC), "origin": origin, "who": user_name()}
    changes = [
        shared
        | {"entry": entry, "key": key, "value": json.dumps(values[key], ensure_ascii=False) if key in values else None}
        for entry, key in enumerate(keys, start=rows[-1]["entry"] + 1 if rows else 0)
    ]
    if changes:
        lake.replace(SETTINGS, pa.Table.from_pylist(changes, SETTINGS.schema), NO_ROW)
    return keys


def user_name() -> str:
    try:
        return getpass.getuser()
    except (KeyError, OSError):  # a container's user may have no name
        return "unknown"
