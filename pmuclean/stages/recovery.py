"""Make `ingested`, `files` and `rejects` agree again, after a kill or a loss."""

from contextlib import suppress
from datetime import UTC, datetime, timedelta

from pmuclean.engine.ingest import time_of
from pmuclean.engine.packing import unpack_deliveries
from pmuclean.errors import PmucleanError
from pmuclean.frames.spans import STRETCH_S, Spans
from pmuclean.lake.bookkeeping import FILES, REJECTS
from pmuclean.lake.cleaning import INGESTED
from pmuclean.lake.commits import Lake
from pmuclean.lake.conditions import during
from pmuclean.readers import Source, find_sources
from pmuclean.stages.deliveries import (
    DUE,
    File,
    Key,
    key,
    known_files,
    n_taken,
    of_deliveries,
    rows_held,
    spans_of,
    store_files,
)
from pmuclean.stream.topics import is_topic_path


def unlisted(lake: Lake, spans: Spans) -> list[Key]:
    """The deliveries that have rows in the spans, and none in `files`."""
    listed = {key(file) for own in known_files(lake).values() for file in own}
    return [own for own in rows_held(lake, spans) if own not in listed and not is_topic_path(own[0])]


def list_again(lake: Lake, spans: Spans) -> None:
    """Give each unlisted delivery a row of `files`, made from its own rows. It is read again if it is still there."""
    keys, known = unlisted(lake, spans), known_files(lake)
    ingested, near = lake.files(INGESTED, spans), during(INGESTED, spans.aligned(STRETCH_S))
    for path, digest in keys:
        times, stamps, n_rows = Spans(), [], 0
        for packed in ingested.scan(near & of_deliveries([(path, digest)])):
            rows = list(unpack_deliveries(packed.to_batches()))
            times, n_rows = times | Spans(map(time_of, rows)), n_rows + sum(len(row.times_us) for row in rows)
            stamps += [min(int(row.times_us.min()) for row in rows), max(int(row.times_us.max()) for row in rows)]
        first, last = (datetime.fromtimestamp(0, UTC) + timedelta(microseconds=end(stamps)) for end in (min, max))
        file = dict.fromkeys(FILES.schema.names) | {"path": path, "digest": digest, "size": 0, "modified_ns": 0}
        file |= {"fingerprint": DUE, "status": "read", "rows_in": n_rows, "rows_rejected": 0, "spans": times.to_json()}
        known.setdefault(path, []).append(file | {"first_ts": first, "last_ts": last})
    store_files(lake, {path: known[path] for path, _ in keys})


def short_deliveries(lake: Lake, spans: Spans) -> list[File]:
    """Those that reach into the spans, and of which `ingested` has fewer rows than they gave."""
    files = [file for own in known_files(lake).values() for file in own if spans_of([file]) & spans]
    held = rows_held(lake, spans_of(files))
    return [file for file in files if held.get(key(file), 0) < n_taken(file)]


def to_read_again(lake: Lake, lost: Spans) -> list[Source]:
    """Mark the deliveries that lack rows or rejects as due, and find the files that are due and still there."""
    counted = lake.rows(REJECTS).group_by(["path", "digest"]).aggregate([("n_rows", "sum")]).to_pylist()
    n_rejected, short = {key(row): row["n_rows_sum"] for row in counted}, set(map(key, short_deliveries(lake, lost)))
    due = {
        path: [file | {"fingerprint": DUE} if key(file) in lacking else file for file in own]
        for path, own in known_files(lake).items()
        if not is_topic_path(path)
        if (lacking := {key(f) for f in own if key(f) in short or n_rejected.get(key(f), 0) != f["rows_rejected"]})
        or any(file["fingerprint"] == DUE for file in own)
    }
    store_files(lake, due)
    sources = []
    for path in due:
        with suppress(PmucleanError):
            sources += find_sources([path])
    return sources
