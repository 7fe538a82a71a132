"""A column that holds the fraction of the second, such as C37.118's FRACSEC."""

import re
from collections.abc import Callable, Mapping, Sequence

import numpy as np
import pyarrow as pa

from pmuclean.errors import PmucleanError
from pmuclean.frames.arrays import Floats, Ints
from pmuclean.frames.clock import MICROS
from pmuclean.frames.rates import STANDARD_FPS
from pmuclean.readers.columns.cells import numbers, to_floats
from pmuclean.readers.columns.vocabulary import split_unit, unit_of
from pmuclean.readers.sheet import Sheet
from pmuclean.readers.source import Ledger, excerpt
from pmuclean.readers.time.stamps import from_count, is_time
from pmuclean.readers.time.time_columns import UNITS_US, TimeColumn

_TIME_BASES = (1, 1_000, 10_000, 100_000, 10**6, 2**20, 10**7, 2**24 - 1, 2**24)
_FRACSEC_SPAN = 2**24  # the byte above it holds the time quality


def find_fraction(
    sheet: Sheet, roles: Mapping[int, str], told: Mapping[int, str], times: Sequence[TimeColumn], ledger: Ledger
) -> tuple[int, Callable[[pa.Array], Ints]] | None:
    """The column that completes times in whole seconds, and the function that reads it as microseconds."""
    column = next((index for index, role in roles.items() if role == "fraction"), None)
    if column is None or not times:
        return None
    us = times[-1].read(sheet.sample[times[-1].index], sheet.decimal, "dmy").us
    if (us[is_time(us)] % MICROS).any():
        return None
    heading = told.get(column) or sheet.headings[column]
    unit = split_unit(heading)[1] or unit_of(re.sub(r"(?i)^(milli|micro|nano)(sec)?$", r"\1s", heading))

    def ticks(cells: pa.Array) -> Floats:
        values = to_floats(numbers(cells, sheet.decimal)[0])
        values = np.where(np.isfinite(values), values, np.nan)
        return values if unit in UNITS_US else values % _FRACSEC_SPAN

    base = round(MICROS / UNITS_US[unit]) if unit in UNITS_US else _time_base(ticks(sheet.sample[column]))
    if not base or (ticks(sheet.sample[column]) > base).any():
        raise PmucleanError(
            f'column "{excerpt(heading)}" holds fractions of a second in an unknown unit. '
            f'Name it, as in --set "input.columns.{column + 1}=ts_fraction [us]", or map the column to ignore.'
        )
    ledger.use(sheet.headings[column], f"ts, in parts of 1/{base:,} s")
    return column, lambda cells: from_count(pa.array(ticks(cells)), MICROS / base)


def _time_base(ticks: Floats) -> int | None:
    """The base at which the ticks fall best on the frames of a standard rate, and of equals the slowest rate."""
    ticks = np.unique(ticks[np.isfinite(ticks)])
    fits = []
    for base in (base for base in _TIME_BASES if (ticks < base).all()):
        for fps in STANDARD_FPS:
            frames = ticks / base * fps
            miss_s = np.abs(frames - np.rint(frames)).max(initial=0) / fps
            if miss_s < (1e-3 if base <= 1_000 else 3 / base + 1e-6):
                fits.append((fps, base))
    return min(fits)[1] if fits else None
