"""Times given as a column each for year, month, day, hour, minute and second."""

import re
from collections.abc import Iterator, Sequence
from dataclasses import replace

import pyarrow as pa
import pyarrow.compute as pc

from pmuclean.readers.columns.cells import plain
from pmuclean.readers.sheet import Batch, Sheet
from pmuclean.readers.source import Ledger

_PARTS = ("year|yyyy", "month|mon", "day|dd", "hours?|hr|hh", "minutes?|min", "seconds?|sec|ss")


def with_calendar_joined(sheet: Sheet) -> Sheet:
    """The sheet with the whole time spelled out in its column of seconds, if it has all six columns."""
    parts = [i for part in _PARTS for i, heading in enumerate(sheet.headings) if re.fullmatch(part, heading.lower())]
    if len(parts) != len(_PARTS):
        return sheet

    def joined(batch: Batch) -> Batch:
        texts = [pc.utf8_trim_whitespace(plain(batch[part]).cast(pa.string())) for part in parts]
        date, time = pc.binary_join_element_wise(*texts[:3], "-"), pc.binary_join_element_wise(*texts[3:], ":")
        return batch | {parts[-1]: pc.binary_join_element_wise(date, time, " ")}

    def batches(columns: Sequence[int], ledger: Ledger) -> Iterator[Batch]:
        return map(joined, sheet.batches(sorted({*columns, *parts}), ledger))

    return replace(sheet, sample=list(joined(dict(enumerate(sheet.sample))).values()), batches=batches)
