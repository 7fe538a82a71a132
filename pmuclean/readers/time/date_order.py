"""Day first or month first: settled by the data, or refused."""

from collections.abc import Iterable
from datetime import date

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from pmuclean.errors import PmucleanError
from pmuclean.frames.clock import MICROS
from pmuclean.readers.filenames import named_start
from pmuclean.readers.source import Ledger, excerpt
from pmuclean.readers.time.stamps import DAY_US, Fields, is_time

_NAMES = {"dmy": "day first", "mdy": "month first"}


def find_date_order(texts: Iterable[tuple[pa.Array, pa.Array | None]], path: str, ledger: Ledger) -> str:
    """`dmy` or `mdy`, from batches of dates and, where they stand in another column, times of day.

    Reading stops at the first batch that settles it.
    """
    minutes: dict[str, set[int]] = {order: set() for order in _NAMES}
    example, is_dotted = "", False
    for dates, clocks in texts:
        text = dates if clocks is None else pc.binary_join_element_wise(dates, clocks, " ")
        text = pc.replace_substring_regex(text, r"(:\d\d):\d\d([.,:]\d+)?", r"\1").unique()
        fields = Fields(text)
        if not (is_open := fields.is_open() & is_time(fields.clock_us())).any():
            continue
        example = example or dates.drop_null()[0].as_py()
        is_dotted = fields.text("mark").filter(is_open)[0].as_py() == "."
        days = {order: fields.days(order)[is_open] for order in _NAMES}
        possible = [order for order in _NAMES if (is_time(days[order]) >= is_time(np.maximum(*days.values()))).all()]
        if not possible:
            raise PmucleanError("has dates with the day first and others with the month first. Correct the file.")
        if len(possible) == 1:
            has_short_year = (fields.length("last")[is_open] < 4).all() and possible == ["dmy"]
            (ledger.guess if has_short_year else ledger.note)(f"Dates are {_NAMES[possible[0]]} (input.date_order)")
            return possible[0]
        for order in _NAMES:
            minutes[order] |= set((days[order] + fields.clock_us()[is_open])[is_time(days[order])].tolist())
    if minutes["dmy"] == minutes["mdy"]:
        return "dmy"
    for order, other in (("dmy", "mdy"), ("mdy", "dmy")):
        if _n_pauses(minutes[order]) < _n_pauses(minutes[other]) or _is_named(minutes[order], minutes[other], path):
            ledger.note(f"Dates are {_NAMES[order]}, as the file's name or a midnight in it shows")
            return order
    if is_dotted:
        ledger.guess("Dates written with dots are day first (input.date_order)")
        return "dmy"
    raise PmucleanError(
        f'the date in "{excerpt(example)}" may be day first or month first. Set input.date_order to dmy or mdy.'
    )


def _n_pauses(times_us: set[int]) -> int:
    """A recording that runs through midnight seems, read the wrong way, to pause for a month."""
    return int((np.diff(sorted(times_us)) > 3_600 * MICROS).sum())


def _is_named(times_us: set[int], others_us: set[int], path: str) -> bool:
    start = named_start(path)
    day = start and start.toordinal() - date(1970, 1, 1).toordinal()
    return day in {us // DAY_US for us in times_us} - {us // DAY_US for us in others_us}
