"""Tell a message's kind by its content, and read a batch of them into input frames. No message stops the others."""

import json
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import pyarrow as pa

from pmuclean.errors import PmucleanError
from pmuclean.frames.channels import CHANNELS, in_order
from pmuclean.readers.formats.c37118_frames import SYNC
from pmuclean.readers.source import TIME, Ledger, Reject, excerpt
from pmuclean.settings.input import InputSettings
from pmuclean.stream import fields, raw_frames, values
from pmuclean.stream.fields import Unreadable

NO_FRAMES = pa.schema({"ts": TIME, "pmu_id": pa.string()}).empty_table()

_FRAME_FIELDS = frozenset(("ts", "pmu_id", "stat", *CHANNELS))
_UNKNOWN = "the message is neither JSON, nor C37.118 frames, nor a value from openPDC"


class Message(NamedTuple):
    partition: int
    offset: int
    key: bytes | None
    body: bytes | None

    @property
    def place(self) -> str:
        return f"/{self.partition}@{self.offset}"


@dataclass(frozen=True)
class Decoded:
    frames: pa.Table  # input frames; each PMU's in the order of their arrival
    rejects: list[tuple[str, Reject]]  # each with the place of its message; "" if it counts rows of many
    ignored: list[str]  # fields, tags and phasors that were not read


@dataclass
class _Sorted:
    """A batch's contents by kind."""

    objects: dict[tuple[str, ...], list[tuple[Any, ...]]] = field(default_factory=dict)  # rows, by their columns
    by_partition: dict[int, list[values.Value]] = field(default_factory=dict)
    raw: list[tuple[Message, bytes]] = field(default_factory=list)
    rejects: list[tuple[str, Reject]] = field(default_factory=list)
    ledger: Ledger = field(default_factory=Ledger)

    def reject(self, message: Message, reason: str, n_rows: int = 1, item: object = None) -> None:
        body = (message.body or b"")[:200]
        shown = body.decode() if body.isascii() and b"\0" not in body else body.hex()
        self.rejects.append((message.place, Reject(None, reason, n_rows, excerpt(shown if item is None else item))))


class Decoder:
    def __init__(self, settings: InputSettings, saved: Mapping[str, Any] | None = None, by_key: bool = True) -> None:
        self._settings, self._zone, saved = settings, settings.zone, saved or {}
        self._raw, self._by_key = raw_frames.RawFrames(settings, saved), by_key
        self._pivot = values.Pivot(settings, saved.get("values", {}))

    def saved(self) -> dict[str, Any]:
        """What the next batch needs, for JSON."""
        return self._raw.saved() | {"values": self._pivot.saved()}

    def decode(self, messages: Iterable[Message]) -> Decoded:
        batch = _Sorted()
        for message in messages:
            try:
                self._sort(message, batch)
            except Unreadable as reason:
                batch.reject(message, str(reason))
        tables = [_table(columns, rows) for columns, rows in batch.objects.items()]
        tables += [*self._raw_frames(batch), *self._pivot.frames(batch.by_partition, batch.ledger)]
        rejects = batch.rejects + [("", reject) for reject in batch.ledger.take_rejects()]
        return Decoded(joined(tables), rejects, [excerpt(heading) for heading in batch.ledger.ignored])

    def _sort(self, message: Message, batch: _Sorted) -> None:
        if not message.body:
            raise Unreadable("the message is empty")
        if message.key and (value := values.from_openpdc(message.key, message.body)):
            batch.by_partition.setdefault(message.partition, []).append(value)
        elif SYNC.match(message.body):
            frames, rejects = raw_frames.split(message.body)
            batch.raw += [(message, frame) for frame in frames]
            for reject in rejects:
                batch.reject(message, reject.reason, reject.n_rows)
        else:
            try:
                content = json.loads(message.body)
            except (ValueError, RecursionError):
                raise Unreadable(_UNKNOWN) from None
            if not (isinstance(content, list) and content):
                self._sort_item(content, message, batch)
                return
            for index, item in enumerate(content):
                try:
                    self._sort_item(item, message, batch)
                except Unreadable as reason:
                    batch.reject(message, str(reason), item=f"item {index}: {_shown(item)}")

    def _sort_item(self, item: Any, message: Message, batch: _Sorted) -> None:
        if not isinstance(item, dict):
            raise Unreadable("the JSON is no object")
        if channels := tuple(name for name in CHANNELS if name in item):
            us = fields.time_us(item.get("ts"), self._zone)
            pmu_id = fields.name(item.get("pmu_id", self._settings.pmu_id), "the PMU's name")
            numbers = [fields.number(item[name]) for name in channels]
            stat = fields.status_word(item["stat"]) if "stat" in item else None
            batch.objects.setdefault(channels, []).append((us, pmu_id, stat, *numbers))
            for key in item.keys() - _FRAME_FIELDS:
                batch.ledger.ignore(key)
        elif value := values.from_json(item, self._settings, batch.ledger):
            batch.by_partition.setdefault(message.partition, []).append(value)
        else:
            raise Unreadable("the object has neither a channel, nor a tag and a value")

    def _raw_frames(self, batch: _Sorted) -> list[pa.Table]:
        keys = {key: raw_frames.key_text(key) * self._by_key for key in {message.key for message, _ in batch.raw}}
        sent, tables = [(keys[message.key], frame) for message, frame in batch.raw], list[pa.Table]()
        for group, (positions, frames) in self._raw.grouped(sent).items() if sent else ():
            try:
                if group is None:
                    raise PmucleanError("no configuration frame describes the frame")
                tables += list(self._raw.frames(group, frames, batch.ledger))
            except PmucleanError as error:
                for position in positions:
                    batch.reject(batch.raw[position][0], str(error))
        return tables


def joined(tables: Iterable[pa.Table]) -> pa.Table:
    """Tables of input frames as one, with all their columns."""
    plain = [table.set_column(1, "pmu_id", table["pmu_id"].cast(pa.string())) for table in tables if len(table)]
    frames = pa.concat_tables([NO_FRAMES, *plain], promote_options="default")
    channels = in_order(frames.column_names)
    return frames.select(["ts", "pmu_id", *channels, *(n for n in frames.column_names[2:] if n not in channels)])


def _table(channels: tuple[str, ...], rows: list[tuple[Any, ...]]) -> pa.Table:
    us, pmu_ids, stat, *numbers = zip(*rows, strict=True)
    columns = {"ts": pa.array(us, TIME), "pmu_id": pa.array(pmu_ids, pa.string())}
    columns |= {name: pa.array(column, pa.float64()) for name, column in zip(channels, numbers, strict=True)}
    words = pa.array(stat, pa.int32())
    return pa.table(columns | ({"stat": words} if words.null_count < len(words) else {}))


def _shown(item: object) -> str:
    try:
        return json.dumps(item)
    except RecursionError:
        return "…"
