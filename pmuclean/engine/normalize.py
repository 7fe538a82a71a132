"""Put deliveries on the frame grid, once each."""

from collections import Counter
from collections.abc import Iterable, Iterator
from itertools import pairwise

import numpy as np

from pmuclean.engine.duplicates import Settled, settle
from pmuclean.engine.series import Delivery, Series, by_pmu
from pmuclean.frames.arrays import Ints
from pmuclean.frames.channels import NO_STAT, in_order
from pmuclean.frames.clock import frame_time_us, nearest_frame
from pmuclean.frames.rates import rate_segments, slow_rows_after, snap
from pmuclean.frames.scaling import scale
from pmuclean.frames.spans import BLOCK_S, STRETCH_S
from pmuclean.settings.input import InputSettings

MARGIN_S = STRETCH_S

_FEW_STAMPS = 16  # with fewer, lost frames can pass for a lower rate


def normalize_block(start_s: int, rows: Iterable[Delivery], settings: InputSettings) -> Iterator[Series]:
    """The series of the `BLOCK_S` from `start_s`, given the deliveries of that time and of `MARGIN_S` around it."""
    joined = [_join(parts) for parts in by_pmu(rows).values()]
    segments = [
        [(slice(None), settings.fps)] if settings.fps else rate_segments(delivery.times_us) for delivery in joined
    ]
    votes: Counter[int] = Counter()
    for delivery, parts in zip(joined, segments, strict=True):
        for part, fps in parts:
            if fps:
                votes[fps] += len(np.unique(delivery.times_us[part][: 8 * _FEW_STAMPS]))
    usual_fps = [fps for fps, _ in votes.most_common(1)]
    for delivery, parts in zip(joined, segments, strict=True):
        nominal_hz = settings.nominal_hz or _nominal_hz(delivery)
        edges = () if settings.fps else (start_s, start_s + BLOCK_S)
        after = {edge_s: slow_rows_after(delivery.times_us, edge_s, MARGIN_S) for edge_s in edges}
        for part, inferred in parts:
            times_us = delivery.times_us[part]
            fps = settings.fps or _checked_fps(times_us, inferred, usual_fps)
            frames = snap(times_us, fps)
            for edge_s, is_after in after.items():
                if is_after is not None:
                    frames = np.where(is_after[part], frames.clip(min=edge_s * fps), frames.clip(max=edge_s * fps - 1))
            assert delivery.stat is not None
            settled = settle(frames, delivery.values[:, part], delivery.stat[part], delivery.channels)
            yield from _stretches(start_s, delivery, settled, fps, nominal_hz)


def _join(parts: list[Delivery]) -> Delivery:
    """All of one PMU's rows in the order of time, with a status word for each."""
    channels = in_order(name for part in parts for name in part.channels)
    times_us = np.concatenate([part.times_us for part in parts])
    values, stat = np.full((len(channels), len(times_us)), np.nan), np.full(len(times_us), NO_STAT, np.int32)
    row = 0
    for part in parts:
        rows = slice(row, row := row + len(part.times_us))
        values[[channels.index(name) for name in part.channels], rows] = part.values
        if part.stat is not None:
            stat[rows] = part.stat
    order = np.argsort(times_us, kind="stable")
    return Delivery(
        parts[0].pmu_id, parts[0].stretch_s, channels, times_us[order], values.take(order, axis=1), stat[order]
    )


def _checked_fps(times_us: Ints, inferred: int | None, usual_fps: list[int]) -> int:
    """The inferred rate if there is evidence enough; else the first likely rate whose grid holds the stamps."""
    if inferred and np.count_nonzero(np.diff(times_us)) >= _FEW_STAMPS:
        return inferred
    for fps in (*usual_fps, *([inferred] if inferred else []), 30, 25, 60, 50, 120, 100):
        if np.abs(frame_time_us(nearest_frame(times_us, fps), fps) - times_us).max() <= 1_000:
            return fps
    return inferred or (*usual_fps, 30)[0]


def _nominal_hz(delivery: Delivery) -> float | None:
    if "freq" not in delivery.channels:
        return None
    freq = delivery.values[delivery.channels.index("freq")]
    near_50, near_60 = (np.count_nonzero(np.abs(freq - hz) < 5) for hz in (50, 60))
    return None if not near_50 + near_60 else 50.0 if near_50 > near_60 else 60.0


def _stretches(start_s: int, pmu: Delivery, settled: Settled, fps: int, nominal_hz: float | None) -> Iterator[Series]:
    # A channel without a value is left out, unless all are: an empty row still says that the PMU was due.
    sent = ~np.isnan(settled.values).all(axis=1)
    sent |= not sent.any()
    channels = tuple(pmu.channels[row] for row in np.flatnonzero(sent))
    edges = np.arange(start_s, start_s + BLOCK_S + 1, STRETCH_S) * fps
    duplicates, conflicts = (np.diff(np.searchsorted(f, edges)) for f in (settled.duplicates, settled.conflicts))
    for index, (low, high) in enumerate(pairwise(np.searchsorted(settled.frames, edges))):
        if low == high:
            continue
        slots = settled.frames[low:high] - settled.frames[low]
        length = slots[-1] + 1
        arrived, stat = np.zeros(length, bool), np.full(length, NO_STAT, np.int32)
        values = np.full((len(channels), length), np.nan)
        arrived[slots], stat[slots] = True, settled.stat[low:high]
        for own, kept in zip(values, settled.values[sent, low:high], strict=True):
            own[slots] = kept
        yield Series(
            pmu_id=pmu.pmu_id,
            fps=fps,
            first_frame=int(settled.frames[low]),
            channels=channels,
            arrived=arrived,
            values=values,
            stat=stat if (stat != NO_STAT).any() else None,
            nominal_hz=nominal_hz,
            n_duplicate=int(duplicates[index]),
            n_conflict=int(conflicts[index]),
            scaled=scale(values),
        )
