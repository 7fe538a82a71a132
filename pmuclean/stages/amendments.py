"""Notice what an operator has added to, or changed in, the event log since its days were cut."""

import hashlib
import math

import pyarrow as pa

from pmuclean.events.log import read_log
from pmuclean.frames.clock import MICROS
from pmuclean.frames.spans import Spans
from pmuclean.lake.events import EVENTS
from pmuclean.lake.reader import read_table
from pmuclean.settings.window import WindowSettings


def amendments(root: str, settings: WindowSettings, last_digest: str | None) -> tuple[str, Spans] | None:
    """The log's digest, and the time around each entry in which it and `events` differ; None if it is as it was."""
    if settings.log is None:
        return None
    logged = {(entry.time_us, entry.words) for entry in read_log(settings.log)}
    digest = hashlib.sha256(repr(sorted(logged, key=repr)).encode()).hexdigest()[:16]
    if digest == last_digest:
        return None
    events = read_table(root, EVENTS, ["logged_at", "logged_kind"])
    cut = set(zip(events["logged_at"].cast(pa.int64()).to_pylist(), events["logged_kind"].to_pylist(), strict=True))
    seconds = (time_us // MICROS for time_us, _ in logged ^ cut if time_us is not None)
    # An entry may take its onset from a neighbour in the log, which then takes another.
    return digest, Spans((second, second + 1) for second in seconds).widened(3 * math.ceil(settings.max_log_error_s))
