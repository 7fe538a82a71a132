"""What reading a source gives, in brief."""

import time
from dataclasses import dataclass, field
from datetime import UTC, datetime

import numpy as np
import pyarrow as pa

from pmuclean.errors import PmucleanError
from pmuclean.frames.channels import in_order
from pmuclean.frames.rates import infer_fps, rate_segments
from pmuclean.readers.columns.cells import to_floats
from pmuclean.readers.limits import CHUNK_FRAMES
from pmuclean.readers.read import read_source
from pmuclean.readers.source import Ledger, NoStart, Reject, Source
from pmuclean.settings.input import InputSettings

_STAND_IN_START = datetime(1970, 1, 1, tzinfo=UTC)


@dataclass
class Pmu:
    first_us: int
    last_us: int
    n_frames: int = 0
    fps: int | None = None
    channels: set[str] = field(default_factory=set)  # those with a value


@dataclass
class Survey:
    ledger: Ledger = field(default_factory=Ledger)
    pmus: dict[str, Pmu] = field(default_factory=dict)
    rejects: list[Reject] = field(default_factory=list)
    is_whole: bool = True
    refusal: PmucleanError | None = None  # if it is NoStart, times count from 0


def survey(source: Source, settings: InputSettings, patience_s: float) -> Survey:
    """Read a source until it ends or `patience_s` has passed, and keep what was learnt before any refusal."""
    found, deadline = Survey(), time.monotonic() + patience_s
    try:
        for chunk in read_source(source, settings, found.ledger):
            found.rejects += chunk.rejects
            _tally(chunk.frames, found.pmus, settings.fps)
            if len(chunk.frames) > CHUNK_FRAMES // 2 and time.monotonic() > deadline:
                found.is_whole = False
                break
    except NoStart as refusal:
        found = survey(source, settings.model_copy(update={"start": _STAND_IN_START}), patience_s)
        found.refusal = found.refusal or refusal
    except PmucleanError as refusal:
        found.refusal = refusal
    return found


def _tally(frames: pa.Table, pmus: dict[str, Pmu], fps: int | None) -> None:
    if not len(frames):
        return
    ids = frames["pmu_id"].combine_chunks()
    codes, us = np.asarray(ids.indices), np.asarray(frames["ts"].cast(pa.int64()))
    n_values = {
        name: np.bincount(codes, ~np.isnan(to_floats(frames[name])))
        for name in (*in_order(frames.column_names), *{"stat"} & set(frames.column_names))
    }
    order = np.argsort(codes, kind="stable")
    for rows in np.split(order, np.flatnonzero(np.diff(codes[order])) + 1):
        code, times = codes[rows[0]], np.sort(us[rows])
        pmu = pmus.setdefault(ids.dictionary[code].as_py(), Pmu(int(times[0]), int(times[-1])))
        pmu.first_us, pmu.last_us = min(pmu.first_us, int(times[0])), max(pmu.last_us, int(times[-1]))
        pmu.n_frames += len(rows)
        pmu.fps = fps or pmu.fps or infer_fps(times[rate_segments(times)[0][0]])
        pmu.channels |= {name for name, counts in n_values.items() if counts[code]}
