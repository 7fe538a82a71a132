"""The tables that hold what the operator has told the lake."""

import pyarrow as pa

from pmuclean.lake.schema import PMU_ID, TIME, Column, Table

_WHO = Column("who", pa.string(), "The user who gave it (text).")
_WHEN = Column("ts", TIME, "When it was given (UTC).")

SETTINGS = Table(
    "settings",
    "One change of one stored setting. The last row of each key holds.",
    (
        Column("entry", pa.int64(), "Position in the history (count)."),
        _WHEN,
        Column("key", pa.string(), "The setting, as `--set` names it (text)."),
        Column("value", pa.string(), "Its value; null if it was unset (JSON)."),
        Column("origin", pa.string(), "The settings file, or `pmuclean settings` (text)."),
        _WHO,
    ),
    for_bi=True,
)

MARKS = Table(
    "marks",
    "The operator's word on some values, or its revocation. Where two marks overlap, the later one wins.",
    (
        Column("mark_id", pa.int64(), "Number of the mark that is made or revoked (count)."),
        Column("verdict", pa.string(), "`keep`, `bad` or `revoke` (text)."),
        Column("pmu", pa.string(), "A PMU's name, or a pattern such as `Sub:12:*` (text)."),
        Column("channels", pa.string(), "Channels or patterns, separated by commas; null for all (text)."),
        Column("start_ts", TIME, "From this time (UTC)."),
        Column("end_ts", TIME, "Up to, and without, this time (UTC)."),
        Column("why", pa.string(), "The reason (text)."),
        _WHO,
        _WHEN,
    ),
    for_bi=True,
)

INVENTORY = Table(
    "inventory",
    "One PMU that the settings describe, as the last run had them.",
    (
        PMU_ID,
        Column("aliases", pa.string(), "Its other names, a line each (text)."),
        Column("in_service_from", pa.date32(), "First day in service; null if not given (UTC date)."),
        Column("in_service_to", pa.date32(), "Last day in service; null if not given (UTC date)."),
        Column("excluded", pa.bool_(), "Whether it is left out (true or false)."),
        Column("site", pa.string(), "Its substation (text)."),
        Column("nominal_kv", pa.float64(), "Nominal voltage between phases (kV)."),
        Column("v_scale", pa.float64(), "The factor that `v_mag` was given (ratio)."),
        Column("i_scale", pa.float64(), "The factor that `i_mag` was given (ratio)."),
    ),
    for_bi=True,
)
