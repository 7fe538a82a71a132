"""How far each partition was read, which messages are repeats, and which were lost."""

from collections.abc import Iterable, Mapping, Sequence
from typing import NamedTuple

from pmuclean.readers import Reject
from pmuclean.stream.messages import Message

DELETED = "the broker deleted these messages before they were read"
ANEW = "the topic was cut, made anew or is another cluster's, so it is read from its start; its old rest was not read"

Loss = tuple[str, Reject]  # with its place


class Bounds(NamedTuple):
    """What the broker holds of a partition."""

    first: int
    end: int  # the offset that the next message will get


class Holdings(NamedTuple):
    """What the broker holds of a topic. Offsets mean something only under one identity."""

    identity: str  # the ids of the cluster and of the topic
    bounds: dict[int, Bounds]  # by partition; none if there is no such topic


class Offsets:
    def __init__(self, identity: str | None, expected: Mapping[int, int]) -> None:
        self.identity = identity  # None in a checkpoint of format 1
        self.expected = {int(partition): offset for partition, offset in expected.items()}  # the next in each

    def void(self, held: Holdings) -> list[int]:
        """The partitions whose offsets are not those that were read so far."""
        if held.bounds and self.identity not in (None, held.identity):
            return list(self.expected)
        return [number for number, own in held.bounds.items() if own.end < self.expected.get(number, 0)]

    def follow(self, held: Holdings) -> list[Loss]:
        """Go back to the start of each void partition."""
        void = self.void(held)
        found = [(f"/{n}@0", Reject(None, ANEW, 0, f"it was read up to offset {self.expected[n]}")) for n in void]
        self.identity = held.identity if held.bounds else self.identity
        self.expected = {number: offset for number, offset in self.expected.items() if number not in void}
        return [loss for loss in found if not loss[1].example.endswith(" 0")]

    def take(self, messages: Iterable[Message], bounds: Mapping[int, Bounds]) -> tuple[Sequence[Message], list[Loss]]:
        """The messages that were not read before, and the losses up to them.

        Other gaps between offsets lose nothing: transactions and compaction leave them.
        """
        new = [message for message in messages if message.offset >= self.expected.get(message.partition, 0)]
        read: dict[int, list[int]] = {partition: [] for partition in bounds}
        for message in new:
            read.setdefault(message.partition, []).append(message.offset)
        found = []
        for partition, offsets in read.items():
            due, first = self.expected.get(partition, 0), bounds.get(partition, Bounds(0, 0)).first
            if (n_lost := first - due - sum(offset < first for offset in offsets)) > 0:
                found.append((f"/{partition}@{due}", Reject(None, DELETED, n_lost, f"offsets {due} to {first - 1}")))
            self.expected[partition] = max(due, first, max(offsets, default=-1) + 1)
        return new, found
