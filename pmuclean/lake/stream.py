"""The tables that only a stream writes."""

from dataclasses import replace

import pyarrow as pa

from pmuclean.lake.cleaning import CLEANED
from pmuclean.lake.schema import TIME, Column, Table

STREAM_FOLDER = "_stream"  # in the lake, with a folder for each topic and for each lock below. No topic has a "+".
TABLE_LOCKS = {"cleaned_live": "+live", **dict.fromkeys(("ingested", "rejects", "streamed"), "+ingest")}

CLEANED_LIVE = replace(CLEANED, name="cleaned_live", comment="One PMU at one frame, cleaned provisionally as it came.")

STREAMED = Table(
    "streamed",
    "What a stream added to `ingested` and `rejects` at one time. The next run takes its work from these rows.",
    (
        Column("path", pa.string(), "`kafka:` and the topic, as in `ingested` and `files` (text)."),
        Column("ts", TIME, "When the row was made; later than the topic's rows before it (UTC)."),
        Column("n_messages", pa.int64(), "Messages read (messages)."),
        Column("n_bytes", pa.int64(), "Their size (bytes)."),
        Column("n_lost", pa.int64(), "Offsets that the broker deleted before they were read (messages)."),
        Column("rows_in", pa.int64(), "Rows found, rejected ones included (rows)."),
        Column("rows_rejected", pa.int64(), "Those of them in `rejects` (rows)."),
        Column("spans", pa.string(), "The time that the rows lie in (JSON ranges of seconds since 1970)."),
        Column("ignored", pa.string(), "The fields, tags and phasors that were not read, a line each (text)."),
    ),
    for_bi=True,
)
