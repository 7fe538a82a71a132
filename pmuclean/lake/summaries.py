"""The small tables for BI tools: roll-ups of `cleaned`, and counts of quality."""

from collections.abc import Iterator

import pyarrow as pa

from pmuclean.frames.channels import MAIN_CHANNELS, PHASE_CHANNELS, is_angle, unit
from pmuclean.frames.quality import Quality
from pmuclean.lake.cleaning import CHANNEL, FPS
from pmuclean.lake.schema import DATE, PMU_ID, TIME, Column, Table

POWER_UNITS = {"p": "W", "q": "var"}

# The reasons for which a received value is flagged; each has a count of its own.
FAULTS = tuple(
    Quality[name]
    for name in ("STATUS", "ZERO", "IMPOSSIBLE", "FROZEN", "OUTLIER", "COMMON_JUMP", "NO_SIGNAL", "MARKED_BAD")
)


def fault_column(fault: Quality) -> str:
    return f"flagged_{fault.name.lower()}"


def _statistics(name: str) -> Iterator[Column]:
    source = name if name in PHASE_CHANNELS else None
    in_unit = POWER_UNITS.get(name) or unit(name)
    if is_angle(name):
        yield Column(f"{name}_mean", pa.float64(), f"Circular mean of `{name}`, within ±180 ({in_unit}).", source)
    else:
        for suffix, word in (("min", "Least"), ("mean", "Mean"), ("max", "Greatest")):
            yield Column(f"{name}_{suffix}", pa.float64(), f"{word} `{name}` ({in_unit}).", source)
    yield Column(f"{name}_count", pa.int32(), f"Values of `{name}` that are not null (values).", source)
    if name not in POWER_UNITS:
        yield Column(f"{name}_repaired", pa.int32(), f"Those of `{name}_count` that are fills (values).", source)


def _rollup(name: str, period: str) -> Table:
    columns = (
        Column("ts", TIME, f"Start of the {period} (UTC)."),
        DATE,
        PMU_ID,
        Column("n_frames", pa.int32(), "Rows of `cleaned` (frames)."),
        Column("n_repaired", pa.int32(), "Those of them that hold a fill (frames)."),
        Column("repaired_share", pa.float64(), "`n_repaired` / `n_frames` (0 to 1)."),
        *(column for channel in (*MAIN_CHANNELS, *POWER_UNITS, *PHASE_CHANNELS) for column in _statistics(channel)),
    )
    comment = f"One PMU in one {period} of `cleaned`."
    return Table(name, comment, columns, daily=True, time_column="ts", for_bi=True, indexed=("ts",))


CLEANED_1S = _rollup("cleaned_1s", "second")
CLEANED_1MIN = _rollup("cleaned_1min", "minute")

COUNTS = (
    Column("received", pa.int64(), "Values that came, good or bad, not counting duplicates (values)."),
    Column("duplicate", pa.int64(), "Further rows that came for the PMU's frames (rows)."),
    Column("flagged", pa.int64(), "Received values judged bad (values)."),
    *(Column(fault_column(f), pa.int64(), f"Those flagged as `{f.name.lower()}` (values).") for f in FAULTS),
    Column("filled", pa.int64(), "Missing or flagged values that were filled (values)."),
)

QUALITY_5MIN = Table(
    "quality_5min",
    "One PMU, rate and channel in five minutes. `quality_daily` is made from it.",
    (
        Column("ts", TIME, "Start of the five minutes (UTC)."),
        DATE,
        PMU_ID,
        CHANNEL,
        FPS,
        Column("first_ts", TIME, "The PMU's first frame, received or filled (UTC)."),
        Column("last_ts", TIME, "The PMU's last frame, received or filled (UTC)."),
        Column("first_value_ts", TIME, "First value received in this channel; null if none (UTC)."),
        Column("last_value_ts", TIME, "Last value received in this channel; null if none (UTC)."),
        Column("longest_gap_s", pa.float64(), "Longest run of missing values between those two (s)."),
        *COUNTS,
    ),
    daily=True,
    time_column="ts",
    for_bi=True,
    indexed=("ts",),
)

QUALITY_DAILY = Table(
    "quality_daily",
    "One PMU and channel on one day.",
    (
        DATE,
        PMU_ID,
        CHANNEL,
        Column(
            "expected",
            pa.int64(),
            "Frames at the PMU's rate from the day's first frame of any PMU to its last (values).",
        ),
        *COUNTS,
        Column("unreasonable", pa.int64(), "Flagged for any reason but `frozen` and `no_signal` (values)."),
        Column("left_empty", pa.int64(), "Expected, but neither good nor filled (values)."),
        Column("longest_gap_s", pa.float64(), "Longest run of expected values that did not come (s)."),
        Column("completeness", pa.float64(), "`received` / `expected` (0 to 1)."),
        Column("correctness", pa.float64(), "(`received` − `flagged_frozen` − `unreasonable`) / `expected` (0 to 1)."),
    ),
    for_bi=True,
    indexed=("date",),
)
