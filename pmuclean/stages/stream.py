"""Follow a topic of Kafka into the lake, until it is stopped or idle.

Spark's query hands each batch to the Follower, which leaves rows in the outbox. Two threads commit them, so that
`cleaned_live` never waits for `ingested`. The main thread watches the broker, and starts the query again if it fails.
"""

import threading
import time
from collections.abc import Callable
from contextlib import closing, suppress

import pyarrow.dataset as ds
from py4j.protocol import Py4JError
from pyspark.errors import PySparkException
from pyspark.sql import DataFrame
from pyspark.sql.streaming.query import StreamingQuery

from pmuclean.engine.journal import SEAL, Journal
from pmuclean.errors import PmucleanError
from pmuclean.frames.spans import Spans
from pmuclean.lake.bookkeeping import REJECTS, RUNS
from pmuclean.lake.cleaning import INGESTED
from pmuclean.lake.reader import read_table
from pmuclean.lake.schema import Table
from pmuclean.lake.stream import CLEANED_LIVE, STREAMED
from pmuclean.settings import Config
from pmuclean.spark.kafka import Broker, Unreachable, messages_of, positions
from pmuclean.spark.lake import Lake
from pmuclean.spark.turns import only_stream_of
from pmuclean.stages.commits import Commits
from pmuclean.stages.promoted import promoted_forecaster
from pmuclean.stream.checkpoint import Checkpoint
from pmuclean.stream.follower import WRITTEN, Follower
from pmuclean.stream.messages import Message
from pmuclean.stream.offsets import Bounds
from pmuclean.stream.topics import Topic

Say = Callable[[str], None]

# `streamed` goes last: the night takes no frames until they stand there.
_LIVE, _ARCHIVE = (CLEANED_LIVE,), (INGESTED, REJECTS, STREAMED)
_BATCH_BYTES = 16 * 2**20
_FEWEST_MESSAGES, _MOST_MESSAGES = 500, 200_000  # that a batch may hold; the first until their size is known
_OUTBOX_BYTES = 2**30  # with more, reading pauses, and the broker holds the rest
_WATCH_S = 1.0
_SEALS_S = 10  # how long the sealed days are taken as known
_MOST_FAILURES = 3  # of the query in a row, while the broker answers


def stream(
    lake: Lake, topic: Topic, config: Config, idle_s: float | None, stop: threading.Event, say: Say, warn: Say
) -> dict[str, int]:
    """Gives the counts of this run. Nothing that was read is left uncommitted, unless there is an error."""
    with closing(Broker(lake.spark, topic, config.stream.kafka, config.spark.jars_dir)) as broker:
        since = time.monotonic()
        if not (bounds := broker.bounds()):
            warn(f"{topic.servers} has no topic {topic.name} yet. Waiting for it.")
        while not bounds:
            if stop.wait(_WATCH_S) or (idle_s is not None and time.monotonic() - since > idle_s):
                raise PmucleanError(f"{topic.servers}: there is no topic {topic.name}. Check --topic.")
            bounds = broker.bounds()
        with only_stream_of(lake, topic.name, config.lake.wait_s):
            running = _Stream(lake, topic, config, broker, bounds, warn)
            before = running.follower.counts.copy()
            say(f"stream: reading {topic.name} into {lake.root}")
            running.run(idle_s, stop)
    return dict(running.follower.counts - before)


class _Stream:
    def __init__(
        self, lake: Lake, topic: Topic, config: Config, broker: Broker, bounds: dict[int, Bounds], warn: Say
    ) -> None:
        self._lake, self._settings, self._broker, self._warn = lake, config.stream, broker, warn
        self._checkpoint = Checkpoint(lake.root, topic.name)
        self.follower = Follower(topic, self._checkpoint, config, bounds, warn, promoted_forecaster(lake))
        self._commits = Commits(lake, topic, self._checkpoint, self.follower.id)
        self._stepping = threading.Lock()
        self._ending, self._stepped = threading.Event(), threading.Event()
        self._errors: list[BaseException] = []
        self._query: StreamingQuery | None = None
        self._most_messages = self._n_failures = 0
        self._sizes = self.follower.counts["n_bytes"] / max(1, self.follower.counts["n_messages"]), 1.0
        self._heard_at = time.monotonic()
        self._sealed, self._sealed_at = Spans(), -float(_SEALS_S)

    def run(self, idle_s: float | None, stop: threading.Event) -> None:
        writers = [
            threading.Thread(target=self._write, args=(_LIVE, self._stepped, _WATCH_S), daemon=True),
            threading.Thread(target=self._write, args=(_ARCHIVE, None, self._settings.ingest_interval_s), daemon=True),
        ]
        for writer in writers:
            writer.start()
        try:
            self._watch(idle_s, stop)
        finally:
            self._ending.set()
            with self._stepping:  # no step begins after this
                self._stepped.set()
            self._stop_query()
        for writer in writers:
            writer.join()
        if self._errors:
            raise self._errors[0]
        self._drain()
        for tables in (_LIVE, _ARCHIVE):
            self._commits.commit(tables, self.follower.n_steps)
        self._report(self._last_behind, is_running=False)

    def _watch(self, idle_s: float | None, stop: threading.Event) -> None:
        self._last_behind: int | None = 0
        while not (stop.is_set() or self._errors):
            try:
                bounds = self._broker.bounds()
            except Unreachable as error:
                if self._last_behind is not None:
                    self._warn(f"{error} Trying on.")
                self._last_behind, self._heard_at, self._n_failures = None, time.monotonic(), 0
            else:
                read = positions(self._running_query())
                due = {number: max(read.get(number, 0), self.follower.expected.get(number, 0)) for number in bounds}
                self._last_behind = sum(abs(own.end - due[number]) for number, own in bounds.items())
            self._report(self._last_behind, is_running=True)
            quiet_s = time.monotonic() - self._heard_at if self._last_behind == 0 else -1
            if idle_s is not None and quiet_s >= idle_s:
                return
            if quiet_s >= self.follower.patience_s:
                self._drain()
            stop.wait(_WATCH_S)

    def _running_query(self) -> StreamingQuery:
        """Start one if there is none, if it has failed, or if its batches do not suit the size of the messages."""
        if self._query and (error := self._query.exception()) and not self._errors:
            self._n_failures += 1
            if self._n_failures >= _MOST_FAILURES:
                raise self._broker.refusal(str(error).strip().splitlines()[0].rpartition("exception: ")[2])
        n_bytes, n_messages = self._sizes
        most = min(max(int(_BATCH_BYTES * n_messages / n_bytes) if n_bytes else 0, _FEWEST_MESSAGES), _MOST_MESSAGES)
        if not (self._query and self._query.isActive and self._most_messages / 3 < most < self._most_messages * 3):
            self._stop_query()
            self._most_messages = most
            self._query = self._broker.follow(self._checkpoint.location, self._settings.interval_s, most, self._take)
        return self._query

    def _stop_query(self) -> None:
        with suppress(Py4JError, PySparkException):  # Spark may be gone
            if self._query:
                self._query.stop()

    def _take(self, batch: DataFrame, number: int) -> None:
        """An error fails the query, and Spark then gives the same batch again."""
        while self._waiting_bytes() > _OUTBOX_BYTES and not self._ending.wait(_WATCH_S):
            pass
        messages = messages_of(batch)
        bounds = self._broker.bounds()
        with self._stepping:
            if self._ending.is_set():
                raise InterruptedError
            self._step(number, messages, bounds)
            n_bytes = sum(len(message.body or b"") + len(message.key or b"") for message in messages)
            self._sizes = self._sizes[0] / 2 + n_bytes, self._sizes[1] / 2 + len(messages)
            self._heard_at, self._n_failures = time.monotonic(), 0

    def _drain(self) -> None:
        with self._stepping:
            if not self.follower.is_drained:
                self._step(None, [], {})

    def _step(self, number: int | None, messages: list[Message], bounds: dict[int, Bounds]) -> None:
        if self._errors:
            raise self._errors[0]
        try:
            if time.monotonic() - self._sealed_at > _SEALS_S:
                seals = read_table(self._lake.root, RUNS, where=ds.field("stage") == SEAL).to_pylist()
                self._sealed, self._sealed_at = Journal(seals).sealed(), time.monotonic()
            self.follower.step(number, messages, bounds, self._sealed, time.time())
        except BaseException as error:
            self._errors.append(error)
            raise
        self._stepped.set()

    def _write(self, tables: tuple[Table, ...], prompt: threading.Event | None, period_s: float) -> None:
        """Commit after each period, or sooner if prompted."""
        try:
            while not self._ending.is_set():
                self._commits.commit(tables, self.follower.n_steps)
                (prompt or self._ending).wait(period_s)
                if prompt:
                    prompt.clear()
        except BaseException as error:
            self._errors.append(error)

    def _waiting_bytes(self) -> int:
        return sum(file.size for table in WRITTEN for file in self._checkpoint.waiting(table))

    def _report(self, n_behind: int | None, is_running: bool) -> None:
        self._checkpoint.write_progress({"running": is_running} | self.follower.progress(n_behind, time.time()))
