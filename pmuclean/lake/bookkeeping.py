"""The tables that account for files, rows and runs."""

import pyarrow as pa

from pmuclean.lake.schema import DIGEST, TIME, Column, Table

_PATH = Column("path", pa.string(), "The file (text).")

FILES = Table(
    "files",
    "One delivery of an input file. A name that was used again for other times has a row for each.",
    (
        _PATH,
        Column("size", pa.int64(), "Its size (bytes)."),
        Column("modified_ns", pa.int64(), "When it last changed (nanoseconds since 1970)."),
        Column("fingerprint", pa.string(), "Digest of the settings with which it was read (text)."),
        Column("status", pa.string(), "`read` or `failed` (text)."),
        Column("reason", pa.string(), "Why it failed (text)."),
        Column("ignored", pa.string(), "Each column that was not read, with the setting that would read it (text)."),
        Column("guesses", pa.string(), "What had to be guessed to read it, a line each (text)."),
        Column("rows_in", pa.int64(), "Rows found when it was last read whole, rejected ones included (rows)."),
        Column("rows_rejected", pa.int64(), "Those of them in `rejects` (rows)."),
        Column("spans", pa.string(), "The time that its rows lie in (JSON ranges of seconds since 1970)."),
        DIGEST,
        Column("first_ts", TIME, "Its earliest stamp; null for a stream, or if format 2 read it (UTC)."),
        Column("last_ts", TIME, "Its latest stamp; likewise (UTC)."),
    ),
    for_bi=True,
    format=3,
)

REJECTS = Table(
    "rejects",
    "The rows of one file and PMU that were set aside for one reason.",
    (
        _PATH,
        Column("pmu_id", pa.string(), "The PMU; null if the rows name none (text)."),
        Column("reason", pa.string(), "Why they cannot be used (text)."),
        Column("n_rows", pa.int64(), "How many there are (rows)."),
        Column("example", pa.string(), "One of them, or its time, to find it in the file (text)."),
        DIGEST,
    ),
    for_bi=True,
)

RUNS = Table(
    "runs",
    "A stage starting or ending, or what a check found. Without these rows, every day must be cleaned again.",
    (
        Column("entry", pa.int64(), "Position in the log (count)."),
        Column("run_id", pa.string(), "Shared by the stages of one command (text)."),
        Column("stage", pa.string(), "Name of the stage; or `check`, `seal`, `log` or `corrections` (text)."),
        Column(
            "status",
            pa.string(),
            "`started`, `done` or `failed`; of a stage's tables, `lost`, `edited`, `gone` or `restored` (text).",
        ),
        Column("ts", TIME, "When the row was made (UTC)."),
        Column("seconds", pa.float64(), "Time since the stage started (s)."),
        Column("spans", pa.string(), "The data's time that it works on (JSON ranges of seconds since 1970)."),
        Column("settings", pa.string(), "All settings but Spark's own (JSON)."),
        Column("fingerprint", pa.string(), "Digest of the settings that this stage depends on (text)."),
        Column("input_versions", pa.string(), "Delta version of each table that it read (JSON)."),
        Column("counts", pa.string(), "What it counted (JSON)."),
        Column("message", pa.string(), "Its closing remark, or why it failed (text)."),
        Column("version", pa.string(), "Release of pmuclean (text)."),
        Column(
            "tallies", pa.string(), "Each changed table's version, and the rows and files of its changed days (JSON)."
        ),
    ),
    for_bi=True,
    format=3,
)
