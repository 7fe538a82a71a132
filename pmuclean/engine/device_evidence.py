"""Examine the devices of one Block, and keep what all Blocks have shown."""

from bisect import bisect_left, bisect_right
from collections.abc import Iterable
from dataclasses import fields, replace
from itertools import chain

import numpy as np
import pyarrow as pa
from threadpoolctl import threadpool_limits

from pmuclean.devices.causes import channels, describe
from pmuclean.devices.evidence import REFERENCE, STRAY, Evidence
from pmuclean.devices.examine import examine
from pmuclean.devices.far_shifts import MAX_SHIFT_S, match
from pmuclean.devices.faults import Fault, find_faults
from pmuclean.devices.fleet import SAMPLES, Track
from pmuclean.engine.series import Series, by_pmu
from pmuclean.frames.channels import in_order
from pmuclean.frames.clock import MICROS, frame_time_us
from pmuclean.frames.spans import BLOCK_S, STRETCH_S, day_of
from pmuclean.lake.devices import DEVICE_EVIDENCE, DEVICE_FAULTS
from pmuclean.settings import Config

MARGIN_S = STRETCH_S
MATCH_REACH_S = MAX_SHIFT_S + 2 * BLOCK_S  # how far apart a stray trace and a reference that bears on it may be filed

ByBlock = dict[int, list[Evidence]]  # under the start of each Block


def examine_block(start_s: int, rows: list[Series], config: Config) -> list[Evidence]:
    """What the series of the `BLOCK_S` from `start_s` and of `MARGIN_S` around it show, margins included."""
    first_s, stop_s = start_s - MARGIN_S, start_s + BLOCK_S + MARGIN_S
    if not any(start_s <= row.stretch_s < start_s + BLOCK_S for row in rows):
        return []
    with threadpool_limits(1):
        return examine(tracks_of(rows, first_s, stop_s), first_s, config.devices.rotation)


def with_faulty(rows: list[Series], evidence: list[Evidence]) -> list[Series]:
    """The series with the frames marked in which this Block's own evidence shows a lasting fault."""
    faults: dict[str, list[Fault]] = {}
    for fault in find_faults(evidence):
        faults.setdefault(fault.pmu_id, []).append(fault)
    return [_marked(row, faults[row.pmu_id]) if row.pmu_id in faults else row for row in rows]


def _marked(row: Series, faults: list[Fault]) -> Series:
    times_us = frame_time_us(np.arange(row.first_frame, row.stop_frame), row.fps)
    faulty = np.any([(fault.start_us <= times_us) & (times_us < fault.end_us) for fault in faults], axis=0)
    return replace(row, faulty=faulty if faulty.any() else None)


def tracks_of(rows: list[Series], first_s: int, stop_s: int) -> list[Track]:
    """Those of the PMUs that send enough frames to be examined."""
    pmus = by_pmu(row for row in rows if first_s <= row.stretch_s < stop_s and row.fps >= SAMPLES)
    return [_track(parts, first_s, stop_s) for parts in pmus.values()]


def _track(parts: list[Series], first_s: int, stop_s: int) -> Track:
    """A PMU that changes its rate is laid out at the fastest."""
    fps, names = max(part.fps for part in parts), in_order(name for part in parts for name in part.channels)
    values = np.full((len(names), (stop_s - first_s) * fps), np.nan)
    for part in parts:
        if part.fps == fps and part.channels == names:
            values[:, part.first_frame - first_s * fps : part.stop_frame - first_s * fps] = part.values
        else:
            frames = np.arange(part.first_frame, part.stop_frame) * fps // part.fps - first_s * fps
            values[np.array([[names.index(name)] for name in part.channels]), frames] = part.values
    return Track(parts[0].pmu_id, fps, names, values)


def of_block(start_s: int, evidence: Iterable[Evidence]) -> list[Evidence]:
    """The share that the Block answers for."""
    shares = (one.within(start_s * MICROS, (start_s + BLOCK_S) * MICROS) for one in evidence)
    return [share for share in shares if share]


def far_shifts(strays: ByBlock, references: ByBlock) -> ByBlock:
    """What the stray traces of each Block turn out to be. `references` must hold all within `MATCH_REACH_S`."""
    matched, starts = {}, sorted(references)
    for start_s, own in strays.items():
        reach = slice(bisect_right(starts, start_s - MATCH_REACH_S), bisect_left(starts, start_s + MATCH_REACH_S))
        near = [one for start in starts[reach] for one in references[start]]
        matched[start_s] = of_block(start_s, (shift for stray in own for shift in match(stray, near)))
    return matched


def faults_of(blocks: ByBlock) -> list[Fault]:
    """The faults in the evidence of a whole archive."""
    strays, references = (
        {start_s: [one for one in own if one.kind == kind] for start_s, own in blocks.items()}
        for kind in (STRAY, REFERENCE)
    )
    return find_faults(chain(*blocks.values(), *far_shifts(strays, references).values()))


def evidence_table(blocks: ByBlock) -> pa.Table:
    rows = [
        {"date": day_of(start_s), "block": start_s * MICROS} | vars(one)
        for start_s in sorted(blocks)
        for one in blocks[start_s]
    ]
    return pa.Table.from_pylist(rows, DEVICE_EVIDENCE.schema)


def evidence_of(table: pa.Table) -> ByBlock:
    blocks: ByBlock = {}
    rows = table.select([field.name for field in fields(Evidence)]).to_pylist()
    for block_us, row in zip(table["block"].cast(pa.int64()).to_pylist(), rows, strict=True):
        one = Evidence(**row | {"peers": tuple(row["peers"]), "values": tuple(row["values"])})
        blocks.setdefault(block_us // MICROS, []).append(one)
    return blocks


def faults_table(faults: Iterable[Fault]) -> pa.Table:
    rows = [
        {"pmu_id": fault.pmu_id, "kind": fault.kind, "start": fault.start_us, "end": fault.end_us, "size": fault.size}
        | {"confidence": round(fault.confidence, 2), "ongoing": fault.ongoing, "channels": ",".join(channels(fault))}
        | dict(zip(("symptom", "cause"), describe(fault), strict=True))
        for fault in faults
    ]
    return pa.Table.from_pylist(rows, DEVICE_FAULTS.schema)
