"""Follow a topic of Kafka into the lake, until it is stopped or idle.

Spark's query hands each batch to the Follower, which leaves rows in the outbox. Two threads commit them, so that
`cleaned_live` never waits for `ingested`. The main thread watches the broker, and starts the query again if it fails.
"""

import shutil
import tempfile
import threading
import time
from collections.abc import Callable
from contextlib import closing, suppress
from functools import partial
from pathlib import Path

from py4j.protocol import Py4JError
from pyspark.errors import PySparkException
from pyspark.sql import DataFrame, SparkSession
from pyspark.sql.streaming.query import StreamingQuery

from pmuclean.engine.steps import rules
from pmuclean.errors import DamageError, PmucleanError
from pmuclean.frames.spans import Spans
from pmuclean.lake.bookkeeping import REJECTS, RUNS
from pmuclean.lake.cleaning import INGESTED
from pmuclean.lake.commits import Lake
from pmuclean.lake.journal import Journal
from pmuclean.lake.lock import locked
from pmuclean.lake.reader import open_table
from pmuclean.lake.schema import Table
from pmuclean.lake.stream import CLEANED_LIVE, STREAM_FOLDER, STREAMED
from pmuclean.settings import Config
from pmuclean.spark.cluster import SparkCluster
from pmuclean.spark.kafka import Broker, Unreachable, messages_of, positions
from pmuclean.stages.commits import Commits
from pmuclean.stages.context import promoted_forecaster
from pmuclean.stream.checkpoint import Checkpoint
from pmuclean.stream.follower import WRITTEN, Follower
from pmuclean.stream.messages import Message
from pmuclean.stream.offsets import Holdings, Offsets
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
    spark: SparkSession,
    root: str,
    topic: Topic,
    config: Config,
    idle_s: float | None,
    stop: threading.Event,
    say: Say,
    warn: Say,
) -> dict[str, int]:
    """Gives the counts of this run. Nothing that was read is left uncommitted, unless there is an error."""
    with closing(Broker(spark, topic, config.stream.kafka, config.spark.jars_dir)) as broker:
        since = time.monotonic()
        if not (held := broker.holdings()).bounds:
            warn(f"{topic.servers} has no topic {topic.name} yet. Waiting for it.")
        while not held.bounds:
            if stop.wait(_WATCH_S) or (idle_s is not None and time.monotonic() - since > idle_s):
                raise PmucleanError(f"{topic.servers}: there is no topic {topic.name}. Check --topic.")
            held = broker.holdings()
        busy = f"{root}: another stream is reading {topic.name} into this lake. Stop it first."
        with (
            locked(f"{root}/{STREAM_FOLDER}/{topic.name}", config.lake.wait_s, busy) as is_held,
            tempfile.TemporaryDirectory(prefix="pmuclean-", ignore_cleanup_errors=True) as scratch,
        ):
            lake = Lake(root, is_held, SparkCluster(lambda: spark))
            running = _Stream(lake, topic, config, broker, held, warn, scratch)
            before = running.follower.counts.copy()
            say(f"stream: reading {topic.name} into {lake.root}")
            running.run(idle_s, stop)
    return dict(running.follower.counts - before)


class _Stream:
    def __init__(
        self, lake: Lake, topic: Topic, config: Config, broker: Broker, held: Holdings, warn: Say, scratch: str
    ) -> None:
        self._lake, self._settings, self._broker, self._warn = lake, config.stream, broker, warn
        self._checkpoint = Checkpoint(lake.root, topic.name)
        self.follower = Follower(topic, self._checkpoint, config, held, warn, promoted_forecaster(lake))
        self._commits = Commits(lake, topic, self._checkpoint, self.follower.id, warn)
        self._rules, self._scratch, self._runs_version = rules(config), Path(scratch), -1
        self._stepping = threading.Lock()
        self._ending, self._stepped = threading.Event(), threading.Event()
        self._errors: list[BaseException] = []
        self._query: StreamingQuery | None = None
        self._n_queries = 0  # that were stopped; a batch of one of those takes no step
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
            self._stop_query()
            self._stepped.set()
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
            offsets = Offsets(self.follower.offsets.identity, self.follower.offsets.expected.copy())
            try:
                if offsets.void(held := self._broker.holdings()) or not self._is_running():
                    self._start_query()
            except Unreachable as error:
                if self._last_behind is not None:
                    self._warn(f"{error} Trying on.")
                self._last_behind, self._heard_at, self._n_failures = None, time.monotonic(), 0
            else:
                read, expected = positions(self._query) if self._query else {}, self.follower.offsets.expected
                due = {number: max(read.get(number, 0), expected.get(number, 0)) for number in held.bounds}
                self._last_behind = sum(abs(own.end - due[number]) for number, own in held.bounds.items())
            self._report(self._last_behind, is_running=True)
            quiet_s = time.monotonic() - self._heard_at if self._last_behind == 0 else -1
            if idle_s is not None and quiet_s >= idle_s:
                return
            if quiet_s >= self.follower.patience_s:
                self._drain()
            stop.wait(_WATCH_S)

    def _is_running(self) -> bool:
        """False if there is no query, if it has failed, or if its batches do not suit the size of the messages."""
        if self._query and (error := self._query.exception()) and not self._errors:
            self._n_failures += 1
            if self._n_failures >= _MOST_FAILURES:
                raise self._broker.refusal(str(error).strip().splitlines()[0].rpartition("exception: ")[2])
        return bool(self._query and self._query.isActive and 1 / 3 < self._batch_messages() / self._most_messages < 3)

    def _batch_messages(self) -> int:
        n_bytes, n_messages = self._sizes
        return min(max(int(_BATCH_BYTES * n_messages / n_bytes) if n_bytes else 0, _FEWEST_MESSAGES), _MOST_MESSAGES)

    def _start_query(self) -> None:
        """From the checkpoint's offsets, if the topic is there."""
        self._stop_query()
        if not (held := self._broker.holdings()).bounds:
            return
        if self.follower.offsets.void(held) or self.follower.offsets.identity is None:
            self._step([], held)
        offsets = {n: max(self.follower.offsets.expected.get(n, 0), own.first) for n, own in held.bounds.items()}
        self._most_messages, take = self._batch_messages(), partial(self._take, self._n_queries)
        shutil.rmtree(self._scratch / str(self._n_queries - 1), ignore_errors=True)
        folder = str(self._scratch / str(self._n_queries))
        self._query = self._broker.follow(folder, offsets, self._settings.interval_s, self._most_messages, take)

    def _stop_query(self) -> None:
        """Between two steps. Stopping interrupts the query's thread, and with it all that the thread asks of Hadoop."""
        with self._stepping:
            query, self._query, self._n_queries = self._query, None, self._n_queries + 1
        with suppress(Py4JError, PySparkException):  # Spark may be gone
            if query:
                query.stop()

    def _take(self, query: int, batch: DataFrame, _: int) -> None:
        """An error fails the query, and the next one begins with the same messages."""
        while query == self._n_queries and self._waiting_bytes() > _OUTBOX_BYTES and not self._ending.wait(_WATCH_S):
            pass
        messages, held = messages_of(batch), self._broker.holdings()
        with self._stepping:
            if query != self._n_queries or not held.bounds or self.follower.offsets.void(held):
                raise InterruptedError
            self._step(messages, held)
            n_bytes = sum(len(message.body or b"") + len(message.key or b"") for message in messages)
            self._sizes = self._sizes[0] / 2 + n_bytes, self._sizes[1] / 2 + len(messages)
            self._heard_at, self._n_failures = time.monotonic(), 0

    def _drain(self) -> None:
        with self._stepping:
            if not self.follower.is_drained:
                self._step(None, Holdings("", {}))

    def _step(self, messages: list[Message] | None, held: Holdings) -> None:
        if self._errors:
            raise self._errors[0]
        try:
            if time.monotonic() - self._sealed_at > _SEALS_S:
                self._read_seals()
            self.follower.step(messages, held, self._sealed, time.time())
        except BaseException as error:
            self._errors.append(error)
            raise
        self._stepped.set()

    def _read_seals(self) -> None:
        self._sealed_at = time.monotonic()
        with suppress(DamageError):  # the night says so, and the frames must not wait for it
            if (runs := open_table(self._lake.root, RUNS)) and runs.version != self._runs_version:
                self._sealed, self._runs_version = Journal.read(self._lake.root, self._rules).sealed(), runs.version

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
