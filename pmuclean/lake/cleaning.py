"""The tables that hold frames, from `ingested` to `cleaned`, and what was done to them."""

from collections.abc import Iterable

import pyarrow as pa

from pmuclean.frames.channels import CHANNELS, PHASE_CHANNELS, quantity, unit
from pmuclean.lake.schema import DATE, DIGEST, PMU_ID, TIME, Column, Table

_QUANTITIES = {
    "v_mag": "Voltage magnitude",
    "v_ang": "Voltage angle",
    "i_mag": "Current magnitude",
    "i_ang": "Current angle",
    "freq": "Frequency",
    "rocof": "Rate of change of frequency",
}

STRETCH = Column("stretch", TIME, "Start of the 30 s that the row lies in (UTC).")
FPS = Column("fps", pa.int32(), "Frame rate (frames/s).")
CHANNEL = Column("channel", pa.string(), "The channel, named as its column in `cleaned` (text).")
_CHANNELS = Column("channels", pa.list_(pa.string()), "The channels in the packed arrays, in their order (text).")
_FIRST = Column("first_ts", TIME, "Time of the first frame (UTC).")
_LAST = Column("last_ts", TIME, "Time of the last frame (UTC).")
_STAT = Column("stat", pa.binary(), "Status word per frame, −1 for none; null if there is none at all (int32 array).")
_SPLIT = Column(
    "byte_split", pa.bool_(), "Whether the arrays are split by byte; null in rows of format 1 (true or false)."
)
_NOMINAL = Column("nominal_hz", pa.float64(), "Nominal frequency; null if the PMU sends no frequency (Hz).")
_COUNTS = (
    Column("n_kept", pa.int64(), "Distinct frames received (rows)."),
    Column("n_duplicate", pa.int64(), "Further rows for those frames, dropped or merged (rows)."),
    Column("n_conflict", pa.int64(), "Those of the duplicates that held another value than the one kept (rows)."),
)


def describe(channel: str) -> str:
    """`Voltage angle of phase B` for `v_ang_b`."""
    phase = f" of phase {channel[-1].upper()}" if channel in PHASE_CHANNELS else ""
    return _QUANTITIES[quantity(channel)] + phase


def _channel_columns(channels: Iterable[str]) -> Iterable[Column]:
    for name in channels:
        source = name if name in PHASE_CHANNELS else None
        yield Column(name, pa.float64(), f"{describe(name)}; null if unfilled ({unit(name)}).", source)
        yield Column(f"{name}_quality", pa.int8(), f"0 if `{name}` is as measured, else the reason (code).", source)


INGESTED = Table(
    "ingested",
    "The rows of one file, PMU and 30 s, packed, as they came.",
    (
        DATE,
        STRETCH,
        PMU_ID,
        Column("path", pa.string(), "The file that the rows came from (text)."),
        Column("n_rows", pa.int64(), "Length of each packed array (rows)."),
        _CHANNELS,
        Column("times", pa.binary(), "Time stamp per row, in microseconds since 1970 (int64 array)."),
        Column("values", pa.binary(), "One array per channel, end to end; NaN if missing (float64 arrays)."),
        _STAT,
        _SPLIT,
        DIGEST,
    ),
    daily=True,
    time_column="stretch",
    format=2,
    indexed=("stretch",),
)

NORMALIZED = Table(
    "normalized",
    "The frames of one PMU, rate and 30 s, packed, on the frame grid and without duplicates.",
    (
        DATE,
        STRETCH,
        PMU_ID,
        FPS,
        _FIRST,
        _LAST,
        _NOMINAL,
        *_COUNTS,
        _CHANNELS,
        Column("arrived", pa.binary(), "1 for each frame from `first_ts` on for which a row came (uint8 array)."),
        Column("values", pa.binary(), "One array per channel, carried bit for bit; NaN if missing (float64 arrays)."),
        Column(
            "scaled", pa.binary(), "The same scaled into [−1, 1] by this row's range; −2 if missing (float32 arrays)."
        ),
        _STAT,
        _SPLIT,
    ),
    daily=True,
    time_column="stretch",
    format=2,
    indexed=("stretch",),
)

FLAGGED = Table(
    "flagged",
    "The verdicts on one row of `normalized` in which a bad value or a lasting fault was found.",
    (
        DATE,
        STRETCH,
        PMU_ID,
        FPS,
        _FIRST,
        Column("n_flagged", pa.int64(), "Bad values (values)."),
        _CHANNELS,
        Column("codes", pa.binary(), "One array per channel of quality codes; 0 if not flagged (uint8 arrays)."),
        Column("confidence", pa.binary(), "The same of each flag's confidence, in percent; 0 if none (uint8 arrays)."),
        Column("faulty", pa.binary(), "1 for each frame in a lasting fault of the device; null if none (uint8 array)."),
    ),
    daily=True,
    time_column="stretch",
    indexed=("stretch",),
)

CLEANED = Table(
    "cleaned",
    "One PMU at one frame.",
    (
        Column("ts", TIME, "Time of the frame, on the frame grid (UTC)."),
        DATE,
        PMU_ID,
        *_channel_columns(name for name in CHANNELS if name not in PHASE_CHANNELS),
        Column("p", pa.float64(), "Active power of one phase, v_mag × i_mag × cos(v_ang − i_ang) (W)."),
        Column("q", pa.float64(), "Reactive power of one phase, v_mag × i_mag × sin(v_ang − i_ang) (var)."),
        Column(
            "stat", pa.int32(), "Status word, with bit 9 set if a value was repaired; null if the PMU has none (bits)."
        ),
        *_channel_columns(PHASE_CHANNELS),
        Column(
            "pq_quality",
            pa.int8(),
            "0 if all four values behind `p` and `q` are as measured, else the lowest of their reasons; "
            "null in rows that an earlier release wrote (code).",
        ),
    ),
    daily=True,
    time_column="ts",
    for_bi=True,
)

REPAIRS = Table(
    "repairs",
    "A run of one channel's values that were repaired, or left empty, for one reason and by one method.",
    (
        DATE,
        PMU_ID,
        CHANNEL,
        Column("start_ts", TIME, "First frame of the run (UTC)."),
        Column("end_ts", TIME, "Last frame of the run (UTC)."),
        Column("n_frames", pa.int64(), "Length of the run (frames)."),
        Column("reason", pa.string(), "A name in `quality_codes` (text)."),
        Column("method", pa.string(), "What made the fill; `none` if the run was left empty (text)."),
        Column("expected_error", pa.float64(), "9 in 10 true values lie this close to the fill (the channel's unit)."),
        Column("largest_change", pa.float64(), "Farthest that a received value was moved (the channel's unit)."),
        Column("confidence", pa.float64(), "The least among the run's flags; null if the detector gave none (0 to 1)."),
    ),
    daily=True,
    time_column="end_ts",
    for_bi=True,
)

PMUS = Table(
    "pmus",
    "A period of one day in which a PMU reported at one rate, with no pause over 30 s.",
    (
        DATE,
        PMU_ID,
        FPS,
        _FIRST,
        _LAST,
        _NOMINAL,
        Column("channels", pa.string(), "The channels in which it sent a value, separated by commas (text)."),
        *_COUNTS,
    ),
    for_bi=True,
    indexed=("date",),
)

QUALITY_CODES = Table(
    "quality_codes",
    "One value of the `_quality` columns.",
    (
        Column("code", pa.int8(), "The number in `cleaned` (code)."),
        Column("name", pa.string(), "The word in `repairs` (text)."),
        Column("meaning", pa.string(), "What it says of the value (text)."),
    ),
    for_bi=True,
)
