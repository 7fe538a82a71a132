"""Sets of time, and the fixed lengths into which the pipeline cuts it."""

import json
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from datetime import UTC, date, datetime, timedelta
from itertools import groupby

from pmuclean.frames.clock import DAY_S

STRETCH_S = 30  # the time in one packed row; part of the table format
BLOCK_S = 300  # the time that one task answers for; part of the table format

_EPOCH = date(1970, 1, 1)


def day_of(second: int) -> date:
    return _EPOCH + timedelta(days=second // DAY_S)


@dataclass(frozen=True, init=False)
class Spans:
    """Sorted, disjoint, half-open ranges of whole seconds since 1970."""

    ranges: tuple[tuple[int, int], ...]

    def __init__(self, ranges: Iterable[tuple[int, int]] = ()) -> None:
        merged: list[tuple[int, int]] = []
        for start, stop in sorted((int(start), int(stop)) for start, stop in ranges if start < stop):
            if merged and start <= merged[-1][1]:
                merged[-1] = (merged[-1][0], max(merged[-1][1], stop))
            else:
                merged.append((start, stop))
        object.__setattr__(self, "ranges", tuple(merged))

    @classmethod
    def from_json(cls, *texts: str) -> "Spans":
        return cls(span for text in texts for span in json.loads(text))

    @classmethod
    def of_days(cls, days: Iterable[date]) -> "Spans":
        return cls(((day - _EPOCH).days * DAY_S, ((day - _EPOCH).days + 1) * DAY_S) for day in days)

    def to_json(self) -> str:
        return json.dumps(self.ranges, separators=(",", ":"))

    def in_words(self) -> str:
        """The first few ranges, to the second."""
        ends = [[f"{datetime.fromtimestamp(end, UTC):%Y-%m-%dT%H:%M:%SZ}" for end in own] for own in self.ranges[:3]]
        return ", ".join(map(" to ".join, ends)) + " and more" * (len(self.ranges) > 3)

    def days_in_words(self) -> str:
        """Such as `2024-03-01, 2024-03-04 to 2024-03-09`."""
        ends = ((day_of(start), day_of(stop - 1)) for start, stop in self.aligned(DAY_S))
        return ", ".join(str(first) if first == last else f"{first} to {last}" for first, last in ends)

    def __iter__(self) -> Iterator[tuple[int, int]]:
        return iter(self.ranges)

    def __bool__(self) -> bool:
        return bool(self.ranges)

    def __or__(self, other: "Spans") -> "Spans":
        return Spans(self.ranges + other.ranges)

    def __sub__(self, other: "Spans") -> "Spans":
        left, first = [], 0
        for start, stop in self:
            while first < len(other.ranges) and other.ranges[first][1] <= start:
                first += 1
            for cut in range(first, len(other.ranges)):
                cut_start, cut_stop = other.ranges[cut]
                if cut_start >= stop:
                    break
                left.append((start, cut_start))
                start = cut_stop
            left.append((start, stop))
        return Spans(left)

    def __and__(self, other: "Spans") -> "Spans":
        return self - (self - other)

    @property
    def seconds(self) -> int:
        return sum(stop - start for start, stop in self)

    def widened(self, margin_s: int) -> "Spans":
        return Spans((start - margin_s, stop + margin_s) for start, stop in self)

    def aligned(self, step_s: int) -> "Spans":
        """Grown outwards to multiples of `step_s`."""
        return Spans((start // step_s * step_s, -(-stop // step_s) * step_s) for start, stop in self)

    def starts(self, step_s: int) -> list[int]:
        """The start of each period of `step_s` that these spans touch."""
        return [second for start, stop in self.aligned(step_s) for second in range(start, stop, step_s)]

    def by_day(self) -> dict[date, "Spans"]:
        pieces = (
            (max(start, day), min(stop, day + DAY_S))
            for start, stop in self
            for day in range(start // DAY_S * DAY_S, stop, DAY_S)
        )
        return {day: Spans(ranges) for day, ranges in groupby(pieces, key=lambda piece: day_of(piece[0]))}

    def batches(self, seconds: int) -> Iterator["Spans"]:
        """Parts that each hold about `seconds`, and never split a day."""
        batch = Spans()
        for day in self.by_day().values():
            batch |= day
            if batch.seconds >= seconds:
                yield batch
                batch = Spans()
        if batch:
            yield batch

    def last_day(self) -> "Spans":
        """The part that lies on the last day."""
        return self & Spans((stop - 1, stop) for _, stop in self.ranges[-1:]).aligned(DAY_S)


ALL_TIME = Spans([(-(2**35), 2**35)])
NO_TIME = Spans()
