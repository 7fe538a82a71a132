"""A message per value: in JSON, or as openPDC's Kafka adapter writes it. Tags are read as in a historian's dump."""

import re
import struct
from collections.abc import Iterator, Mapping, Sequence
from datetime import UTC
from functools import lru_cache
from statistics import median_low
from typing import Any, NamedTuple

import pyarrow as pa

from pmuclean.errors import PmucleanError
from pmuclean.frames.clock import MICROS
from pmuclean.readers.columns.roles import role_of
from pmuclean.readers.columns.vocabulary import split_unit, unit_of
from pmuclean.readers.limits import MAX_COLUMNS
from pmuclean.readers.read import chunks
from pmuclean.readers.sheet import SAMPLE_ROWS, Batch, Sheet
from pmuclean.readers.source import TIME, Ledger
from pmuclean.readers.tabular import read_sheet
from pmuclean.settings.input import InputSettings
from pmuclean.stream import fields
from pmuclean.stream.fields import Unreadable

# openPDC: the key is the time and the point's number; the value is a version, quality bits and the measurement.
_KEY, _VALUE = struct.Struct("<qI"), struct.Struct("<BBd")
_TEXT_KEY, _TEXT_VALUE = re.compile(rb"([ -~]+),(\d{1,10})"), re.compile(rb"\d{1,3},(\d{1,3}),([ -~]+)")
_BAD_VALUE, _LATER_LAYOUTS = 0x01, 0xFC

_SPREAD_US = MICROS // 2  # how far apart the values of one frame are taken to lie in a partition
_LAST_FEW = 5


class Value(NamedTuple):
    us: int
    tag: str
    value: float
    pmu_id: str | None = None  # if the tag does not name it


def from_openpdc(key: bytes, body: bytes) -> Value | None:
    """None for a message of another kind."""
    if (text_key := _TEXT_KEY.fullmatch(key)) and (text := _TEXT_VALUE.fullmatch(body)):
        time, point, quality, value = text_key[1].decode(), int(text_key[2]), int(text[1]), text[2].decode()
    elif (len(key), len(body)) == (_KEY.size, _VALUE.size) and _KEY.unpack(key)[0] >= fields.TICKS_AT_1970:
        (time, point), (_, quality, value) = _KEY.unpack(key), _VALUE.unpack(body)
    else:
        return None
    if quality & _LATER_LAYOUTS:
        raise Unreadable("the message is of a later version of openPDC's layout")
    if quality & _BAD_VALUE:
        raise Unreadable("openPDC marks the value as bad")
    return Value(fields.time_us(time, UTC), str(point), fields.number(value))


def from_json(item: Mapping[str, Any], settings: InputSettings, ledger: Ledger) -> Value | None:
    """None for an object without a tag and a value."""
    keys = _keys_by_role(tuple(item))
    if not {"tag", "value"} <= keys.keys():
        return None
    for key in item.keys() - keys.values():
        ledger.ignore(key)
    tag = fields.name(item[keys["tag"]], "the tag")
    if "unit" in keys and unit_of(unit := str(item[keys["unit"]])) and not split_unit(tag)[1]:
        tag = f"{tag} [{unit}]"
    pmu_id = fields.name(item[keys["pmu"]], "the PMU's name") if "pmu" in keys else None
    us = fields.time_us(item.get(keys.get("time", "")), settings.zone)
    return Value(us, tag, fields.number(item[keys["value"]]), pmu_id)


@lru_cache(maxsize=64)
def _keys_by_role(keys: tuple[str, ...]) -> dict[str, str]:
    found = {role_of(key): key for key in reversed(keys)}
    if tag_role := next((role for role in ("tag", "name", "pmu") if role in found), None):
        found["tag"] = found.pop(tag_role)
    return {role: key for role, key in found.items() if role in ("tag", "time", "value", "unit", "pmu")}


class Pivot:
    """Joins values into frames. A batch may end within a frame, so its newest values wait for the next batch."""

    def __init__(self, settings: InputSettings, saved: Mapping[str, Any]) -> None:
        # Without these entries, the map's points 1 to 4 would be taken for the positions of columns.
        own = {heading: heading for heading in ("ts", "tag", "value", "pmu_id")}
        self._settings = settings.model_copy(update={"columns": settings.columns | own})
        self._tags: set[str] = set(saved.get("tags", ()))  # a PMU's name may depend on the tags beside its own
        self.held = [Value(*value) for value in saved.get("held", ())]

    def saved(self) -> dict[str, Any]:
        return {"tags": sorted(self._tags), "held": self.held}

    def frames(self, by_partition: Mapping[int, list[Value]], ledger: Ledger) -> Iterator[pa.Table]:
        newest = [median_low(value.us for value in own[-_LAST_FEW:]) for own in by_partition.values()]
        whole_before_us = min(newest, default=0) - _SPREAD_US
        waited, ready, self.held = {value.us for value in self.held}, self.held, []
        for value in (value for own in by_partition.values() for value in own):
            (ready if value.us < whole_before_us or value.us in waited else self.held).append(value)
        for has_pmu in (False, True):
            if values := [value for value in ready if (value.pmu_id is not None) == has_pmu]:
                yield from self._read_or_reject(values, ledger)

    def _read_or_reject(self, values: list[Value], ledger: Ledger) -> list[pa.Table]:
        tags = {value.tag for value in values}
        try:
            tables = self._read(values, ledger)
        except PmucleanError as error:
            # The tags that were read before can be read again.
            known = [value for value in values if value.tag in self._tags] if tags - self._tags else []
            ledger.reject(str(error), len(values) - len(known), min(tags - self._tags or tags))
            return self._read_or_reject(known, ledger) if known else []
        self._tags = self._tags | tags if len(self._tags | tags) <= MAX_COLUMNS // 2 else set()
        return tables

    def _read(self, values: list[Value], ledger: Ledger) -> list[pa.Table]:
        us, tags, numbers, pmu_ids = zip(*values, strict=True)
        columns = {"ts": pa.array(us, TIME), "tag": pa.array(tags), "value": pa.array(numbers, pa.float64())}
        columns |= {"pmu_id": pa.array(pmu_ids)} if pmu_ids[0] else {}
        cells = list(columns.values())

        def batches(wanted: Sequence[int], _: Ledger) -> Iterator[Batch]:
            yield {column: cells[column] for column in wanted}

        sample, own = [column[:SAMPLE_ROWS] for column in cells], Ledger()
        sheet = Sheet("PMU", list(columns), sample, batches, typed=True, is_excerpt=True, known_tags=(*self._tags,))
        read = list(chunks(read_sheet(sheet, self._settings, own), own, "a message per value"))
        ledger.ignored |= own.ignored
        for reject in (reject for chunk in read for reject in chunk.rejects):
            ledger.reject(reject.reason, reject.n_rows, reject.example, reject.pmu_id)
        return [chunk.frames for chunk in read]
