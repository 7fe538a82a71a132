"""The rows that came for one frame, each with its file."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from datetime import datetime
from typing import Any

import numpy as np
import pandas as pd

from pmuclean.devices.correct import Correction, origins
from pmuclean.engine.corrections import correct_deliveries, corrections_of
from pmuclean.engine.inventory import Inventory, as_listed, names_of
from pmuclean.engine.normalize import MARGIN_S
from pmuclean.engine.packing import records, unpack_deliveries
from pmuclean.engine.series import Delivery
from pmuclean.frames.arrays import Ints
from pmuclean.frames.channels import NO_STAT
from pmuclean.frames.rates import snap
from pmuclean.frames.spans import BLOCK_S, Spans
from pmuclean.lake.bookkeeping import FILES
from pmuclean.lake.cleaning import INGESTED
from pmuclean.lake.conditions import among, during
from pmuclean.lake.devices import DEVICE_CORRECTIONS
from pmuclean.lake.reader import Location, read_table


@dataclass(frozen=True)
class Original:
    path: str
    digest: str | None
    pmu_id: str  # as it was sent
    ts: datetime  # as it was stamped
    values: dict[str, float]
    stat: int | None
    role: str  # `kept`, `duplicate` of a row that was kept, or `overruled` by one


def originals(
    lake: Location, inventory: Inventory, pmu_id: str, frame: int, fps: int, kept: dict[str, float]
) -> list[Original]:
    """Those that were kept first. `kept` has the frame's values in `normalized`."""
    second = frame // fps
    near = Spans([(second, second + 1)]).aligned(BLOCK_S).widened(MARGIN_S)
    corrections = corrections_of(read_table(lake, DEVICE_CORRECTIONS, pmu_ids=[pmu_id]))
    where = during(INGESTED, near | origins(corrections, near).widened(MARGIN_S))
    batches = read_table(lake, INGESTED, pmu_ids=names_of(inventory, pmu_id), where=where).to_batches()
    found = []
    for source, row in _of_frame(list(records(batches)), list(unpack_deliveries(batches)), corrections, frame, fps):
        offered = [_values(one) for one in correct_deliveries(as_listed([row], inventory), corrections)]
        agreed = {name for own in offered for name, value in own.items() if kept.get(name) == value}
        stat = None if row.stat is None or row.stat[0] == NO_STAT else int(row.stat[0])
        ts = pd.Timestamp(row.times_us[0], unit="us", tz="UTC").to_pydatetime()
        original = Original(_path_now(lake, source), source["digest"], row.pmu_id, ts, _values(row), stat, "kept")
        found.append((original, agreed))
    listed: list[Original] = []
    given: set[str] = set()
    for one, agreed in sorted(found, key=lambda own: (-len(own[1]), own[0].path, own[0].ts)):
        role = "kept" if agreed - given or not kept else "duplicate" if agreed == set(one.values) else "overruled"
        listed.append(replace(one, role=role))
        given |= agreed
    return listed


def _of_frame(
    sources: list[dict[str, Any]], rows: list[Delivery], corrections: Sequence[Correction], frame: int, fps: int
) -> Iterator[tuple[dict[str, Any], Delivery]]:
    """Each as a delivery of one row. Stamps are snapped together, as normalize does: all may lie off the grid."""
    if not rows:
        return
    times_us = np.concatenate([_true_times(row.times_us, corrections) for row in rows])
    order, frames = np.argsort(times_us, kind="stable"), np.empty_like(times_us)
    frames[order] = snap(times_us[order], fps)
    hits = np.split(frames == frame, np.cumsum([len(row.times_us) for row in rows])[:-1])
    for source, row, own in zip(sources, rows, hits, strict=True):
        for one in np.flatnonzero(own)[:, None]:
            stat = None if row.stat is None else row.stat[one]
            yield source, replace(row, times_us=row.times_us[one], values=row.values[:, one], stat=stat)


def _true_times(stamps_us: Ints, corrections: Sequence[Correction]) -> Ints:
    return stamps_us - sum(one.late_us * one.covers(stamps_us) for one in corrections)


def _values(row: Delivery) -> dict[str, float]:
    return {name: float(own[0]) for name, own in zip(row.channels, row.values, strict=True) if not np.isnan(own[0])}


def _path_now(lake: Location, source: dict[str, Any]) -> str:
    """`ingested` keeps the path under which a file was read, also once it has moved."""
    files = read_table(lake, FILES, where=among("digest", [source["digest"]])).to_pylist()
    moved = (file["path"] for file in files if file.get("read_as") == source["path"])
    return str(next(moved, source["path"]))
