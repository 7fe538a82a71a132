"""Cut input frames into deliveries, and set aside those whose date cannot be true."""

from collections.abc import Iterable, Iterator
from dataclasses import replace
from datetime import UTC, datetime, timedelta

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from pmuclean.engine.series import Delivery
from pmuclean.frames.channels import NO_STAT, in_order
from pmuclean.frames.clock import MICROS
from pmuclean.frames.rates import SAME_FRAME_US
from pmuclean.frames.spans import STRETCH_S, Spans
from pmuclean.readers import Reject
from pmuclean.settings.operations import IngestSettings

SEALED = "on a sealed day"


def set_aside_misdated(frames: pa.Table, settings: IngestSettings, sealed: Spans) -> tuple[pa.Table, list[Reject]]:
    """The frames with a believable date outside the `sealed` past, and the others counted per PMU."""
    latest = settings.latest or datetime.now(UTC) + timedelta(days=1)
    times_us = frames["ts"].cast(pa.int64()).to_numpy()
    early, late = times_us < settings.earliest.timestamp() * MICROS, times_us > latest.timestamp() * MICROS
    final = np.zeros_like(early)
    if sealed:
        final = ~early & ~late & (np.searchsorted(np.ravel(sealed.ranges) * MICROS, times_us, side="right") % 2 == 1)
    unusable = early | late | final
    if not unusable.any():
        return frames, []
    rejects = []
    reasons = {"dated before ingest.earliest": early, "dated after ingest.latest": late, SEALED: final}
    for reason, misdated in reasons.items():
        rows = pa.table({"pmu_id": frames["pmu_id"].filter(misdated).cast(pa.string()), "us": times_us[misdated]})
        for row in rows.group_by("pmu_id").aggregate([("us", "count"), ("us", "min")]).to_pylist():
            rejects.append(Reject(row["pmu_id"], reason, row["us_count"], f"{np.datetime64(row['us_min'], 'us')}Z"))
    return frames.filter(~unusable), rejects


def time_of(row: Delivery) -> tuple[int, int]:
    """The seconds in which the row's frames will lie. Snapping may move the last stamp into the next stretch."""
    last = row.times_us.max()
    before = row.times_us[row.times_us < last - SAME_FRAME_US]
    step = min(last - before.max(), MICROS) if len(before) else MICROS
    return row.stretch_s, int(last + 0.6 * step) // MICROS + 1


def deliveries(frames: pa.Table) -> Iterator[Delivery]:
    """The frames of each PMU and stretch, unchanged."""
    if not len(frames):
        return
    names = pc.dictionary_encode(frames["pmu_id"]).combine_chunks()
    pmu_ids = names.dictionary.to_pylist()
    times_us = frames["ts"].cast(pa.int64()).to_numpy()
    stretch = times_us // (STRETCH_S * MICROS)
    key = (stretch - stretch.min()) * len(pmu_ids) + names.indices.to_numpy()
    # NumPy sorts 16-bit keys by radix, several times faster, and an ordinary file has that few.
    order = np.argsort(key.astype(np.uint16) if key.max() < 2**16 else key, kind="stable")
    channels = in_order(frames.column_names)
    columns = [frames[name].to_numpy() for name in channels]
    stat = frames["stat"].fill_null(NO_STAT).to_numpy().astype(np.int32) if "stat" in frames.column_names else None
    for rows in np.split(order, np.flatnonzero(np.diff(key[order])) + 1):
        values = np.empty((len(channels), len(rows)))
        for row, column in zip(values, columns, strict=True):
            row[:] = column.take(rows)
        yield Delivery(
            pmu_id=pmu_ids[key[rows[0]] % len(pmu_ids)],
            stretch_s=int(stretch[rows[0]]) * STRETCH_S,
            channels=channels,
            times_us=times_us[rows],
            values=values,
            stat=None if stat is None else stat[rows],
        )


def without_repeats(rows: Iterable[Delivery], held: Iterable[Delivery]) -> Iterator[Delivery]:
    """The deliveries, less each row that is among the held ones bit for bit."""

    def records(row: Delivery) -> list[bytes]:
        stat = np.full(len(row.times_us), NO_STAT) if row.stat is None else row.stat
        return list(map(bytes, np.column_stack([row.times_us, stat, row.values.T.copy().view(np.int64)])))

    known: dict[tuple[str, int, tuple[str, ...]], set[bytes]] = {}
    for row in held:
        known.setdefault((row.pmu_id, row.stretch_s, row.channels), set()).update(records(row))
    for row in rows:
        own = known.get((row.pmu_id, row.stretch_s, row.channels), set())
        if (new := np.array([record not in own for record in records(row)])).any():
            stat = None if row.stat is None else row.stat[new]
            yield replace(row, times_us=row.times_us[new], values=row.values[:, new], stat=stat)
