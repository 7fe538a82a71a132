"""Spark's Kafka source, and what the broker holds."""

import json
import re
import threading
from collections.abc import Callable, Mapping
from typing import Any, cast

import numpy as np
import pyspark
from py4j.protocol import Py4JError, Py4JJavaError
from pyspark.sql import DataFrame, SparkSession
from pyspark.sql import functions as F
from pyspark.sql.streaming.query import StreamingQuery

from pmuclean.errors import PmucleanError
from pmuclean.spark.hadoop import add_jars
from pmuclean.spark.jars import has_class
from pmuclean.storage.maven import Package
from pmuclean.stream.messages import Message
from pmuclean.stream.offsets import Bounds, Holdings
from pmuclean.stream.topics import Topic, redacted

_SOURCE = "org.apache.spark.sql.kafka010.KafkaSourceProvider"
_BYTES = "org.apache.kafka.common.serialization.ByteArrayDeserializer"
_ANSWER_S = 15
# The default goes through Hadoop's FileContext, which starts several programs for each local file that it writes.
_LOCAL_CHECKPOINTS = "org.apache.spark.sql.execution.streaming.checkpointing.FileSystemBasedCheckpointFileManager"


class Unreachable(PmucleanError):
    """The broker does not answer, for now."""


def connector() -> Package:
    """It must be of the very Spark that runs."""
    coordinate = f"org.apache.spark:spark-sql-kafka-0-10_2.13:{pyspark.__version__}"
    return Package(coordinate, ("org.apache.spark", "org.apache.kafka", "org.apache.commons"), "kafka", " --kafka")


class Broker:
    """One topic on it. Any thread may ask."""

    def __init__(self, spark: SparkSession, topic: Topic, options: Mapping[str, str], jars_dir: str | None) -> None:
        self._spark, self._topic, self._jvm = spark, topic, cast(Any, spark._jvm)
        self._options = {"allow.auto.create.topics": "false", "isolation.level": "read_committed", **options}
        self._options["bootstrap.servers"] = topic.servers
        self._asking = threading.Lock()
        if not has_class(self._jvm, _SOURCE):
            add_jars(spark, connector().jars(jars_dir))
        properties = self._jvm.java.util.Properties()
        for key, value in (self._options | {"key.deserializer": _BYTES, "value.deserializer": _BYTES}).items():
            properties.setProperty(key, value)
        try:
            self._consumer = self._jvm.org.apache.kafka.clients.consumer.KafkaConsumer(properties)
            self._admin = self._jvm.org.apache.kafka.clients.admin.AdminClient.create(properties)
        except Py4JJavaError as error:
            raise self._explained(error) from None

    def close(self) -> None:
        with self._asking:
            self._consumer.close()
            self._admin.close(self._jvm.java.time.Duration.ofSeconds(0))

    def holdings(self) -> Holdings:
        patience, partitions = self._jvm.java.time.Duration.ofSeconds(_ANSWER_S), self._jvm.java.util.ArrayList()
        with self._asking:
            try:
                for number in range(self._consumer.partitionsFor(self._topic.name, patience).size()):
                    partitions.add(self._jvm.org.apache.kafka.common.TopicPartition(self._topic.name, number))
                firsts = _by_partition(self._consumer.beginningOffsets(partitions, patience))
                ends = _by_partition(self._consumer.endOffsets(partitions, patience))
                identity = self._identity() if firsts else ""  # last, so that it is never older than the offsets
            except Py4JJavaError as error:
                raise self._explained(error) from None
        return Holdings(identity, {partition: Bounds(first, ends[partition]) for partition, first in firsts.items()})

    def follow(
        self,
        scratch: str,
        offsets: Mapping[int, int],
        interval_s: float,
        most_messages: int,
        take: Callable[[DataFrame, int], None],
    ) -> StreamingQuery:
        """Start a query that hands each batch from these offsets on to `take`. No other uses its `scratch`."""
        self._spark.conf.set("spark.sql.streaming.checkpointFileManagerClass", _LOCAL_CHECKPOINTS)
        self._spark.conf.set("spark.sql.streaming.minBatchesToRetain", "10")
        self._spark.conf.set("spark.sql.streaming.checkpoint.escapedPathCheck.enabled", "false")
        options = {f"kafka.{key}": value for key, value in self._options.items()}
        options |= {"subscribe": self._topic.name, "startingOffsets": json.dumps({self._topic.name: offsets})}
        # `Offsets` reports what is lost, and the stream goes on.
        options |= {"failOnDataLoss": "false", "maxOffsetsPerTrigger": str(most_messages)}
        source = self._spark.readStream.format("kafka").options(**options).load()
        return (
            source.select("partition", "offset", "key", "value", F.unix_millis("timestamp").alias("sent_ms"))
            .writeStream.foreachBatch(take)
            .option("checkpointLocation", f"file:{scratch}")
            .trigger(processingTime=f"{round(interval_s * 1000)} milliseconds")
            .start()
        )

    def refusal(self, said: str) -> PmucleanError:
        return PmucleanError(
            f"{self._topic.servers}: cannot read {self._topic.name} ({redacted(said, self._options)[:400]}). "
            "Check --kafka, --topic and the settings under stream.kafka."
        )

    def _identity(self) -> str:
        name, patience = self._topic.name, (_ANSWER_S, self._jvm.java.util.concurrent.TimeUnit.SECONDS)
        topics = self._admin.describeTopics(self._jvm.java.util.Collections.singleton(name)).allTopicNames()
        cluster = self._admin.describeCluster().clusterId().get(*patience)
        return f"{cluster}/{topics.get(*patience).get(name).topicId().toString()}"

    def _explained(self, error: Py4JJavaError) -> PmucleanError:
        cause = error.java_exception
        if _is_passing(cause) or (cause.getCause() is not None and _is_passing(cause.getCause())):
            return Unreachable(
                f"{self._topic.servers}: no broker answers within {_ANSWER_S} s. Check --kafka, that the broker runs, "
                "and that stream.kafka names its security.protocol."
            )
        while cause.getCause() is not None:
            cause = cause.getCause()
        return self.refusal(f"{cause.getClass().getSimpleName()}: {cause.getMessage()}")


def messages_of(batch: DataFrame) -> list[Message]:
    """In the order in which they were sent, as far as that keeps each partition's own."""
    rows = batch.toArrow().sort_by([("partition", "ascending"), ("offset", "ascending")])
    starts = np.flatnonzero(np.diff(rows["partition"].to_numpy())) + 1
    sent_ms = np.concatenate([np.maximum.accumulate(own) for own in np.split(rows["sent_ms"].to_numpy(), starts)])
    rows = rows.take(np.argsort(sent_ms, kind="stable"))
    return list(map(Message, *(rows[name].to_pylist() for name in ("partition", "offset", "key", "value"))))


def positions(query: StreamingQuery) -> dict[int, int]:
    """By partition, the offset up to which the query has read."""
    try:
        progress = query.lastProgress
    except Py4JError:
        return {}
    ends = progress.sources[0].endOffset if progress and progress.sources else None
    return {int(number): int(offset) for number, offset in re.findall(r"""(\d+)["']: ?(\d+)""", ends or "")}


def _by_partition(offsets: Any) -> dict[int, int]:
    return {int(number): int(offset) for number, offset in re.findall(r"-(\d+)=(\d+)", offsets.toString())}


def _is_passing(error: Any) -> bool:
    kind = error.getClass()
    while kind is not None and kind.getSimpleName() not in ("RetriableException", "TimeoutException"):
        kind = kind.getSuperclass()
    return kind is not None
