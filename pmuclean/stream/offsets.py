"""Which offsets were lost: deleted by the broker before they were read."""

from collections.abc import Iterable, Mapping
from typing import NamedTuple

from pmuclean.readers import Reject
from pmuclean.stream.messages import Message

DELETED = "the broker deleted these messages before they were read"
REWOUND = "the partition's offsets went back, so the topic was cut or made anew; messages before this were not read"


class Bounds(NamedTuple):
    """What the broker holds of a partition."""

    first: int
    end: int  # the offset that the next message will get


def losses(
    expected: dict[int, int], messages: Iterable[Message], bounds: Mapping[int, Bounds]
) -> list[tuple[str, Reject]]:
    """The losses up to these messages, each with its place. `expected`, the next offset by partition, moves on.

    Other gaps between offsets lose nothing: transactions and compaction leave them.
    """
    read: dict[int, list[int]] = {partition: [] for partition in bounds}
    for message in messages:
        read.setdefault(message.partition, []).append(message.offset)
    found = []
    for partition, offsets in read.items():
        due = expected.get(partition, 0)
        first, end = bounds.get(partition, Bounds(0, max([due, *offsets])))
        if (resumed := min([end, *offsets])) < due:
            found.append(
                (f"/{partition}@{resumed}", Reject(None, REWOUND, max(1, resumed), f"from {due} to {resumed}"))
            )
            due = resumed
        elif (n_lost := first - due - sum(offset < first for offset in offsets)) > 0:
            found.append((f"/{partition}@{due}", Reject(None, DELETED, n_lost, f"offsets {due} to {first - 1}")))
        expected[partition] = max(due, first, max(offsets, default=-1) + 1)
    return found
