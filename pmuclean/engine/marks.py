"""The operator's marks, which overrule the detector as its last step."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from fnmatch import fnmatchcase

import numpy as np
import pyarrow as pa

from pmuclean.engine.inventory import Inventory, names_of
from pmuclean.engine.series import Series
from pmuclean.frames.clock import MICROS, frame_time_us
from pmuclean.frames.quality import Quality
from pmuclean.frames.spans import Spans

KEEP, BAD, REVOKE = "keep", "bad", "revoke"


@dataclass(frozen=True)
class Mark:
    mark_id: int
    verdict: str
    pmu: str  # a name or a pattern
    channels: tuple[str, ...]  # names or patterns; none for all
    start_us: int
    end_us: int
    why: str
    who: str

    @property
    def spans(self) -> Spans:
        return Spans([(self.start_us // MICROS, -(-self.end_us // MICROS))])

    def names(self, pmu_id: str, inventory: Inventory) -> bool:
        """A mark that was made under a PMU's earlier name follows it."""
        return any(name == self.pmu or fnmatchcase(name, self.pmu) for name in names_of(inventory, pmu_id))

    def has(self, channel: str) -> bool:
        return not self.channels or any(fnmatchcase(channel, pattern) for pattern in self.channels)


def marks_in_force(rows: pa.Table) -> tuple[Mark, ...]:
    """From the rows of `marks`, the earliest first."""
    ends = (rows[name].cast(pa.int64()).to_pylist() for name in ("start_ts", "end_ts"))
    listed = list(zip(rows.to_pylist(), *ends, strict=True))
    revoked = {row["mark_id"] for row, _, _ in listed if row["verdict"] == REVOKE}
    marks = (
        Mark(
            row["mark_id"],
            row["verdict"],
            row["pmu"],
            tuple(filter(None, (row["channels"] or "").split(","))),
            start,
            end,
            row["why"],
            row["who"],
        )
        for row, start, end in listed
        if row["mark_id"] not in revoked
    )
    return tuple(sorted(marks, key=lambda mark: mark.mark_id))


def with_marks(rows: Iterable[Series], marks: Sequence[Mark], inventory: Inventory) -> list[Series]:
    rows = list(rows)
    time = Spans((row.stretch_s, row.stop_frame // row.fps + 1) for row in rows) if marks else Spans()
    near = [mark for mark in marks if mark.spans & time]
    return [_marked(row, [mark for mark in near if mark.names(row.pmu_id, inventory)]) for row in rows]


def _marked(row: Series, marks: list[Mark]) -> Series:
    if not marks:
        return row
    times_us = frame_time_us(np.arange(row.first_frame, row.stop_frame), row.fps)
    codes, confidence = (
        np.zeros(row.values.shape, np.uint8) if own is None else own.copy() for own in (row.codes, row.confidence)
    )
    for mark in marks:
        cells = np.outer(
            [mark.has(name) for name in row.channels], (mark.start_us <= times_us) & (times_us < mark.end_us)
        )
        cells &= np.isfinite(row.values)  # an infinity stays flagged: BI tools choke on it
        codes[cells], confidence[cells] = (Quality.MARKED_BAD, 100) if mark.verdict == BAD else (Quality.GOOD, 0)
    return (
        replace(row, codes=codes, confidence=confidence) if codes.any() else replace(row, codes=None, confidence=None)
    )
