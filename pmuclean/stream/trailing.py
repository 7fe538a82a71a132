"""Clean frames as they come: the night's detector and filler, on the newest frames and the stretch before them.

Each PMU goes by its own clock, so that none waits for another. It has a record of the time for which its rows were
given, and no row is given twice.
"""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from datetime import UTC, datetime
from itertools import pairwise

import numpy as np
import pyarrow as pa

from pmuclean.engine.local import clean_frames
from pmuclean.frames.arrays import Ints, Mask
from pmuclean.frames.clock import DAY_S, MICROS
from pmuclean.frames.contracts import Forecaster
from pmuclean.frames.spans import BLOCK_S, Spans
from pmuclean.lake.schema import TIME
from pmuclean.lake.stream import CLEANED_LIVE
from pmuclean.readers.partial import rows_by_pmu
from pmuclean.settings import Config
from pmuclean.settings.operations import IngestSettings
from pmuclean.stream.messages import NO_FRAMES, joined

_ARRIVED = "arrived_s"
_CLOCK_FRAMES = 5  # a PMU's clock is the median of its last so many stamps; a run of fewer is a stray
_STEADY_US = 10 * MICROS  # stamps that come one after the other and lie further apart are wild
_SPARE_S = 120  # a frame is forgotten this long after it could last have been of use
_MOST_RANGES = 16  # in a PMU's record
_MOST_PMUS = 20_000  # with a record; the one that was heard longest ago is forgotten
_FOREVER = 2**62
_ANY_DATE = IngestSettings(earliest=datetime.min.replace(tzinfo=UTC), latest=datetime.max.replace(tzinfo=UTC))


@dataclass(frozen=True)
class _Due:
    """What one PMU has to give in a step. Times are in microseconds."""

    edge: int  # no row after this
    runs: Spans  # of the stamps up to it whose rows were not given yet
    needs: Spans  # those runs with the stretch before them, and with what has come after them


class Trailing:
    """`held` and `given` are its whole state. `given` holds spans of microseconds by PMU."""

    def __init__(
        self,
        config: Config,
        held: pa.Table = NO_FRAMES,
        given: Mapping[str, Iterable[tuple[int, int]]] | None = None,
        forecaster: Forecaster | None = None,
    ) -> None:
        stream = config.stream
        self.held, self.given = held, {pmu_id: Spans(ranges) for pmu_id, ranges in (given or {}).items()}
        self.patience_s = stream.delay_s + stream.interval_s  # after which a silent PMU's last frames are given
        self._delay_us, self._context_us = round(stream.delay_s * MICROS), stream.context_s * MICROS
        self._lifetime_s = self.patience_s + stream.context_s + _SPARE_S
        fill = config.fill.model_copy(update={"max_gap_s": min(config.fill.max_gap_s, stream.context_s)})
        self._config = config.model_copy(update={"fill": fill, "ingest": _ANY_DATE})
        self._forecaster = forecaster
        self.failure: Exception | None = None  # of the last step, whose frames are then left to the night

    def add(self, frames: pa.Table, now_s: float) -> int:
        """Take input frames. Gives how many are late or repeated: their rows were given already."""
        us = _times_us(frames)
        n_late = sum(int(self._is_given(pmu_id, us[rows]).sum()) for pmu_id, rows in _by_pmu(frames))
        self.held = joined([self.held, frames.append_column(_ARRIVED, pa.array(np.full(len(frames), now_s)))])
        return n_late

    def take(self, now_s: float, is_last: bool = False) -> pa.Table:
        """The rows of `cleaned_live` that are due. With `is_last`, nothing more is awaited."""
        self.failure = None
        tables = [CLEANED_LIVE.with_channels(()).schema.empty_table()]
        if not len(self.held):
            return tables[0]
        us, arrived_s = _times_us(self.held), self.held[_ARRIVED].to_numpy()
        is_kept, due = now_s - arrived_s < self._lifetime_s, {}
        for pmu_id, rows in _by_pmu(self.held):
            stamps = us[rows[np.argsort(arrived_s[rows], kind="stable")]]
            clock = _clock(stamps)
            if clock is not None:
                is_kept[rows] &= us[rows] >= clock - self._delay_us - self._context_us
            if is_last or now_s - arrived_s[rows].max() >= self.patience_s:
                due[pmu_id] = self._due(pmu_id, stamps, _FOREVER)
            elif clock is not None:
                due[pmu_id] = self._due(pmu_id, stamps, clock - self._delay_us)
        # PMUs whose clocks are far apart are cleaned apart.
        for start, stop in Spans(span for own in due.values() for span in own.needs):
            here = Spans([(start, stop)])
            try:
                cleaned = self._clean(self.held.filter((us >= start) & (us < stop)), start)
            except Exception as error:  # the same frames would fail again, and hold up all that follow
                cleaned, self.failure = tables[0], error
            tables.append(self._give(cleaned, {pmu_id: own for pmu_id, own in due.items() if own.runs & here}, here))
        self.held = self.held.filter(is_kept).combine_chunks()
        for pmu_id in list(self.given)[:-_MOST_PMUS]:
            del self.given[pmu_id]
        return pa.concat_tables(tables, promote_options="default")

    def _due(self, pmu_id: str, us: Ints, edge: int) -> _Due:
        """From the PMU's stamps in the order of their arrival."""
        is_near = np.abs(np.diff(us)) <= _STEADY_US
        n_held, us = len(us), np.sort(us[np.append(is_near, len(us) == 1) | np.append(False, is_near)])
        runs, needs = [], []
        for run in np.split(us, np.flatnonzero(np.diff(us) > self._context_us) + 1):
            new = run[(run <= edge) & ~self._is_given(pmu_id, run)]
            if len(new) and (len(run) >= _CLOCK_FRAMES or len(run) == n_held):
                runs.append((new[0], new[-1] + 1))
                needs.append((new[0] - self._context_us, min(run[-1], new[-1] + self._delay_us + MICROS) + 1))
        return _Due(edge, Spans(runs), Spans(needs))

    def _clean(self, frames: pa.Table, start_us: int) -> pa.Table:
        # Moved by whole seconds to the start of a Block, a stretch is not cut in two at the next one.
        shift_us = start_us % (BLOCK_S * MICROS) // MICROS * MICROS
        moved = frames.drop_columns(_ARRIVED).set_column(0, "ts", pa.array(_times_us(frames) - shift_us, TIME))
        cleaned = clean_frames(moved, self._config, self._forecaster).cleaned
        us = _times_us(cleaned) + shift_us
        days = pa.array((us // (DAY_S * MICROS)).astype(np.int32), pa.date32())
        return cleaned.set_column(0, "ts", pa.array(us, TIME)).set_column(1, "date", days)

    def _give(self, cleaned: pa.Table, due: dict[str, _Due], here: Spans) -> pa.Table:
        """The rows that are due and new, which go on record."""
        us, is_new, rows_of = _times_us(cleaned), np.zeros(len(cleaned), bool), dict(_by_pmu(cleaned))
        for pmu_id, own in due.items():
            rows = rows_of.get(pmu_id, np.zeros(0, np.int64))
            rows = rows[(us[rows] <= own.edge) & ~self._is_given(pmu_id, us[rows])]
            rows = rows[_within(us[rows], (own.runs & here).widened(self._context_us))]
            is_new[rows] = True
            runs = np.split(us[rows], np.flatnonzero(np.diff(us[rows]) > self._context_us) + 1)
            self._record(pmu_id, (own.runs & here) | Spans((run[0], run[-1] + 1) for run in runs if len(run)))
        return cleaned.filter(is_new)

    def _record(self, pmu_id: str, new: Spans) -> None:
        half = self._context_us // 2  # a shorter gap has been filled, if it can be
        ranges = list((self.given.pop(pmu_id, Spans()) | new).widened(half).widened(-half))
        while len(ranges) > _MOST_RANGES:
            distances = [abs((stop + start) // 2 - new.ranges[-1][1]) for (_, stop), (start, _) in pairwise(ranges)]
            far = int(np.argmax(distances))
            ranges[far : far + 2] = [(ranges[far][0], ranges[far + 1][1])]
        self.given[pmu_id] = Spans(ranges)

    def _is_given(self, pmu_id: str, us: Ints) -> Mask:
        return _within(us, self.given.get(pmu_id, Spans()))


def _clock(us: Ints) -> int | None:
    """A PMU's present time, from its stamps in the order of their arrival. None if they are few or scattered."""
    last = np.sort(us[-_CLOCK_FRAMES:])
    most = _CLOCK_FRAMES // 2
    if len(last) < _CLOCK_FRAMES or (last[most:] - last[:-most]).min() > _STEADY_US:
        return None
    return int(last[most])


def _within(us: Ints, spans: Spans) -> Mask:
    return np.searchsorted(np.array(spans.ranges, np.int64).ravel(), us, side="right") % 2 == 1


def _times_us(rows: pa.Table) -> Ints:
    return rows["ts"].cast(pa.int64()).to_numpy()


def _by_pmu(rows: pa.Table) -> list[tuple[str, Ints]]:
    if not len(rows):
        return []
    order, bounds, names = rows_by_pmu(pa.table({"id": rows["pmu_id"].combine_chunks().dictionary_encode()}), "id")
    return [(name, order[low:high]) for name, (low, high) in zip(names, pairwise(bounds), strict=True)]
