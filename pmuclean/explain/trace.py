"""What became of one frame: its verdicts, marks and fills, and the runs that made them."""

import json
import math
from collections.abc import Iterator
from dataclasses import dataclass
from datetime import UTC, datetime, timedelta
from typing import Any

import pandas as pd

from pmuclean.config import to_store
from pmuclean.engine.inventory import names_of
from pmuclean.engine.marks import Mark, marks_in_force
from pmuclean.engine.steps import STEPS, rules
from pmuclean.engine.unpacked import unpacked, what_is_gone
from pmuclean.errors import PmucleanError
from pmuclean.explain.originals import Original, originals
from pmuclean.frames.channels import in_order, unit
from pmuclean.frames.clock import frame_time_us, nearest_frame
from pmuclean.frames.quality import MEANINGS, Quality
from pmuclean.frames.spans import BLOCK_S, Spans
from pmuclean.lake.bookkeeping import RUNS
from pmuclean.lake.cleaning import CLEANED, NORMALIZED, PMUS, REPAIRS
from pmuclean.lake.conditions import among, compared
from pmuclean.lake.devices import DEVICE_FAULTS
from pmuclean.lake.journal import Journal
from pmuclean.lake.operator import MARKS
from pmuclean.lake.reader import Location, read_table
from pmuclean.settings import Config
from pmuclean.settings.pmu import PmuSettings

_EPOCH, _MICROSECOND = datetime(1970, 1, 1, tzinfo=UTC), timedelta(microseconds=1)
_NOT_CLEANING = ("window", "train", "stream", "gates", "lake")  # sections that change no cleaned value


@dataclass(frozen=True)
class Value:
    channel: str
    unit: str
    received: float | None  # as in `normalized`: after the inventory's scale and any correction
    cleaned: float | None
    quality: str | None  # None if it is no longer, or not yet, known
    meaning: str | None
    confidence: float | None
    method: str | None
    band: tuple[float, float] | None  # holds 9 in 10 true values
    mark: dict[str, Any] | None


@dataclass(frozen=True)
class Trace:
    pmu_id: str
    ts: datetime
    fps: int
    notes: list[str]
    originals: list[Original]
    values: list[Value]
    device_faults: list[dict[str, Any]]
    runs: list[dict[str, Any]]


def trace(lake: Location, config: Config, pmu_id: str, at: datetime) -> Trace:
    """Of the PMU's frame that is nearest to that time."""
    names = names_of(config.pmu, pmu_id)  # a sealed day keeps the name that it was cleaned under
    periods = read_table(lake, PMUS, pmu_ids=names).to_pandas()
    distance = (periods["first_ts"] - at).clip(lower=at - periods["last_ts"])
    nearest = periods.loc[distance.idxmin()]
    fps = int(nearest["fps"])
    frame = nearest_frame((at - _EPOCH) // _MICROSECOND, fps)
    ts = _EPOCH + frame_time_us(frame, fps) * _MICROSECOND
    until, second = ts + _MICROSECOND, Spans([(frame // fps, frame // fps + 1)])
    journal = Journal.read(lake, rules(config))
    if not second & journal.occupied():
        raise PmucleanError(
            f"{lake}: no frames lie near {at:%Y-%m-%dT%H:%M:%SZ}; a time is UTC unless it names an offset. The "
            f"PMU's nearest are those from {nearest['first_ts']:%Y-%m-%dT%H:%M:%SZ} to {nearest['last_ts']:%H:%M:%SZ}."
        )
    runs, normalized_with = _runs(lake, second, pmu_id)
    carried: dict[str, Any] = next(iter(unpacked(lake, NORMALIZED, ts, until, names).to_dict("records")), {})
    kept = {name: float(carried[name]) for name in in_order(carried) if not math.isnan(carried[name])}
    cleaned: dict[str, Any] = next(iter(read_table(lake, CLEANED, None, ts, until, names).to_pylist()), {})
    begun = compared("start_ts", "<", until)
    repairs = read_table(lake, REPAIRS, None, ts, ts + timedelta(seconds=BLOCK_S), names, begun).to_pylist()
    marks = [
        mark
        for mark in marks_in_force(read_table(lake, MARKS))
        if mark.start_us <= frame_time_us(frame, fps) < mark.end_us and mark.names(pmu_id, config.pmu)
    ]
    channels = in_order([*nearest["channels"].split(","), *kept])
    inventory = {pmu_id: PmuSettings.model_validate(normalized_with | {"aliases": names[1:]})}
    faults = read_table(lake, DEVICE_FAULTS, pmu_ids=names, where=compared("start", "<", until)).to_pylist()
    notes = what_is_gone(journal, ts, until) + list(_notes(journal, second, periods, ts))
    came = originals(lake, inventory, pmu_id, frame, fps, kept)
    values = [_value(name, kept.get(name), cleaned, repairs, marks) for name in channels]
    return Trace(pmu_id, ts, fps, notes, came, values, [fault for fault in faults if fault["end"] > ts], runs)


def _value(
    channel: str, received: float | None, cleaned: dict[str, Any], repairs: list[dict[str, Any]], marks: list[Mark]
) -> Value:
    run: dict[str, Any] = next((run for run in repairs if run["channel"] == channel), {})
    code, value, error = cleaned.get(f"{channel}_quality"), cleaned.get(channel), run.get("expected_error")
    quality = Quality(code) if code is not None else Quality[run["reason"].upper()] if run else None
    mark = next((mark for mark in reversed(marks) if mark.has(channel)), None)
    return Value(
        channel=channel,
        unit=unit(channel),
        received=received,
        cleaned=value,
        quality=None if quality is None else quality.name.lower(),
        meaning=None if quality is None else MEANINGS[quality],
        confidence=run.get("confidence"),
        method=None if run.get("method") == "none" else run.get("method"),
        band=None if value is None or error is None else (value - error, value + error),
        mark={name: getattr(mark, name) for name in ("mark_id", "verdict", "why", "who")} if mark else None,
    )


def _notes(journal: Journal, second: Spans, periods: pd.DataFrame, ts: datetime) -> Iterator[str]:
    if not ((periods["first_ts"] <= ts) & (ts <= periods["last_ts"])).any():
        ends = {"last frame before": periods["last_ts"][periods["last_ts"] < ts].max()}
        ends["next"] = periods["first_ts"][periods["first_ts"] > ts].min()
        said = (f" Its {name} is of {end:%Y-%m-%dT%H:%M:%S.%fZ}." for name, end in ends.items() if pd.notna(end))
        yield f"The PMU did not report at that time.{''.join(said)}"
    if behind := [step.name for step in STEPS if journal.pending(step.name, any_settings=True) & second]:
        yield f"{behind[0]} is pending for that time, so a new file or mark may not show yet. The next run redoes it."


def _runs(lake: Location, second: Spans, pmu_id: str) -> tuple[list[dict[str, Any]], dict[str, Any]]:
    """Each step's last run on that time, with its changed settings; and what normalize knew of the PMU."""
    done = among("status", ["done"]) & among("stage", [step.name for step in STEPS])
    columns = ["entry", "stage", "run_id", "ts", "version", "spans", "settings"]
    rows = read_table(lake, RUNS, columns, where=done).sort_by("entry").to_pylist()
    last = {row["stage"]: row for row in rows if Spans.from_json(row["spans"]) & second}
    defaults, runs, inventory = to_store(Config(), given_only=False), [], {}
    listed = PmuSettings().model_dump(mode="json")
    for row in (last[step.name] for step in STEPS if step.name in last):
        sections = json.loads(row["settings"])
        own = sections.pop("pmu", {}).get(pmu_id, {})
        if row["stage"] == STEPS[0].name:
            inventory = own
        settings = {
            f"{section}.{name}": value
            for section, values in sections.items()
            for name, value in values.items()
            if section not in _NOT_CLEANING and value != defaults.get(f"{section}.{name}")
        }
        settings |= {f"pmu.{pmu_id}.{name}": value for name, value in own.items() if value != listed.get(name)}
        runs.append({name: row[name] for name in ("stage", "run_id", "ts", "version")} | {"settings": settings})
    return runs, inventory
