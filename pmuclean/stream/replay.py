"""Send files to a topic as JSON frames, in the order and at the pace of their stamps."""

import json
import logging
import math
import re
import tempfile
import time
from collections.abc import Iterable, Iterator, Mapping
from pathlib import Path
from typing import Any

import numpy as np
import pyarrow as pa
from confluent_kafka import KafkaError, KafkaException, Producer

from pmuclean.errors import PmucleanError
from pmuclean.frames.clock import MICROS
from pmuclean.settings.stream import StreamSettings
from pmuclean.stream.messages import joined
from pmuclean.stream.topics import Topic, redacted

_SPILL_US = 60 * MICROS
_LONGEST_PAUSE_S = 60  # in the recording; a longer one is skipped
_CONNECT_S = 20
_SAME_NAMES = ("security.protocol", "sasl.mechanism", "ssl.key.password", "sasl.kerberos.service.name", "client.id")


def in_time_order(tables: Iterable[pa.Table]) -> Iterator[pa.Table]:
    """Input frames a minute at a time. They pass through disk, as any file may hold the earliest."""
    with tempfile.TemporaryDirectory(prefix="pmuclean-") as folder:
        files: dict[int, list[Path]] = {}
        for number, table in enumerate(tables):
            frames = joined([table]).sort_by("ts")
            minutes, starts = np.unique(frames["ts"].cast(pa.int64()).to_numpy() // _SPILL_US, return_index=True)
            for minute, start, stop in zip(minutes, starts, [*starts[1:], len(frames)], strict=False):
                files.setdefault(minute, []).append(path := Path(folder, f"{minute}-{number}"))
                with pa.ipc.new_file(str(path), frames.schema) as writer:
                    writer.write_table(frames[start:stop])
        for minute in sorted(files):
            yield joined(pa.ipc.open_file(path.read_bytes()).read_all() for path in files[minute]).sort_by("ts")


def as_messages(frames: pa.Table) -> Iterator[tuple[int, bytes, bytes]]:
    """The time in microseconds, the key and the body of a message for each frame. Numbers keep every bit."""
    us = frames["ts"].cast(pa.int64()).to_numpy()
    stamps = np.datetime_as_string(us.astype("datetime64[us]"), timezone="UTC").tolist()
    names = frames.column_names[1:]
    for time_us, stamp, *row in zip(us.tolist(), stamps, *(frames[name].to_pylist() for name in names), strict=True):
        # JSON has no NaN, and no word for infinity.
        cells = [(str(c) if math.isinf(c) else None) if type(c) is float and not math.isfinite(c) else c for c in row]
        body = json.dumps({"ts": stamp, **dict(zip(names, cells, strict=True))}, separators=(",", ":"))
        yield time_us, row[0].encode(), body.encode()


def send(topic: Topic, tables: Iterable[pa.Table], speed: float, settings: StreamSettings) -> int:
    """Send frames that are in the order of time, `speed` times as fast as they were measured. Gives their number."""
    troubles: list[KafkaError] = []
    failures: list[KafkaError] = []
    quiet = logging.Logger("librdkafka", logging.CRITICAL + 1)  # its errors come by the callback
    n_sent, last_us, due_s = 0, None, 0.0
    options = {"bootstrap.servers": topic.servers, "error_cb": troubles.append, "logger": quiet}
    options |= {"on_delivery": lambda error, _: failures.extend([error] if error else [])}
    try:
        producer = Producer(producer_options(settings) | options)
        try:
            producer.list_topics(topic.name, _CONNECT_S)
        except KafkaException as error:
            producer.poll(0)
            raise (KafkaException(troubles[0]) if troubles else error) from None
        for time_us, key, body in (message for frames in tables for message in as_messages(frames)):
            if time_us != last_us:
                pause_s = 0 if last_us is None else (time_us - last_us) / MICROS
                due_s = (due_s or time.monotonic()) + (pause_s if pause_s <= _LONGEST_PAUSE_S else 0) / speed
                last_us = time_us
                time.sleep(max(0, due_s - time.monotonic()))
                producer.poll(0)
                troubles.clear()
            if failures:
                break
            _produce(producer, topic.name, key, body)
            n_sent += 1
        while not failures and producer.flush(1):
            pass
        if failures:
            raise KafkaException(failures[0])
    except KafkaException as error:
        said = error.args[0].str() if isinstance(error.args[0], KafkaError) else str(error)
        raise PmucleanError(
            f"{topic.servers}: cannot send to {topic.name} ({redacted(said, settings.kafka | settings.replay)}). "
            "Check --kafka, --topic and the settings under stream.kafka and stream.replay."
        ) from None
    return n_sent


def _produce(producer: Producer, topic: str, key: bytes, body: bytes) -> None:
    while True:
        try:
            return producer.produce(topic, body, key)
        except BufferError:  # its queue is full
            producer.poll(0.1)


def producer_options(settings: StreamSettings) -> dict[str, Any]:
    """librdkafka's names for the Java client's options, where it has any."""
    java: Mapping[str, str] = settings.kafka
    options = {name: java[name] for name in _SAME_NAMES if name in java}
    for field in ("username", "password"):
        if found := re.search(rf"""\b{field}\s*=\s*(["'])(.*?)(?<!\\)\1""", java.get("sasl.jaas.config", "")):
            options[f"sasl.{field}"] = re.sub(r"\\(.)", r"\1", found[2])
    if java.get("ssl.truststore.type") == "PEM" and "ssl.truststore.location" in java:
        options["ssl.ca.location"] = java["ssl.truststore.location"]
    return {"enable.idempotence": "true"} | options | settings.replay
