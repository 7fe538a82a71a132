"""The rows of `files`. A delivery is one content under one path; `path` and `digest` tell its rows in every table."""

from collections.abc import Iterable
from typing import Any

import pyarrow as pa

from pmuclean.frames.spans import STRETCH_S, Spans
from pmuclean.lake.bookkeeping import FILES
from pmuclean.lake.cleaning import INGESTED
from pmuclean.lake.commits import Lake
from pmuclean.lake.conditions import Where, among, any_of, during

File = dict[str, Any]  # a row of `files`
Key = tuple[str, str | None]
Known = dict[str, list[File]]  # by path, the newest last

DUE = ""  # in the place of a file's fingerprint: it is to be read again


def key(row: File) -> Key:
    return row["path"], row["digest"]


def n_taken(file: File) -> int:
    return int(file["rows_in"] - file["rows_rejected"])


def spans_of(files: Iterable[File]) -> Spans:
    return Spans.from_json(*(file["spans"] for file in files))


def known_files(lake: Lake) -> Known:
    known: Known = {}
    for row in lake.rows(FILES).sort_by("modified_ns").to_pylist():
        known.setdefault(row["path"], []).append(row)
    return known


def store_files(lake: Lake, files: Known) -> None:
    """Make these the rows of their paths."""
    if files:
        rows = [file for own in files.values() for file in own]
        lake.replace(FILES, pa.Table.from_pylist(rows, FILES.schema), among("path", files))


def of_deliveries(keys: Iterable[Key]) -> Where:
    """The condition that their rows meet."""
    return any_of([among("path", [path]) & among("digest", [digest]) for path, digest in keys])


def rows_held(lake: Lake, spans: Spans) -> dict[Key, int]:
    """How many rows `ingested` has of each delivery in the spans."""
    rows = lake.rows(INGESTED, during(INGESTED, spans.aligned(STRETCH_S)), ["path", "digest", "n_rows"])
    return {
        key(row): row["n_rows_sum"]
        for row in rows.group_by(["path", "digest"]).aggregate([("n_rows", "sum")]).to_pylist()
    }


def exact_time(file: File) -> Spans:
    """In microseconds: its spans, which begin and end on whole seconds, cut to its first and last stamp."""
    spans = Spans((start * 10**6, stop * 10**6) for start, stop in spans_of([file]))
    if file["first_ts"] is None:
        return spans
    first_us, last_us = (round(file[end].timestamp() * 10**6) for end in ("first_ts", "last_ts"))
    return spans & Spans([(first_us, last_us + 1)])


def is_same(new: File, old: File) -> bool:
    """Whether it is the same content, read again. Without a digest to tell, other settings are taken for the cause."""
    if old["digest"] is not None:
        return bool(old["digest"] == new["digest"])
    is_untouched = (old["size"], old["modified_ns"]) == (new["size"], new["modified_ns"])
    return is_untouched or old["fingerprint"] not in (new["fingerprint"], DUE)


def replaces(new: File, old: File, changed_file: str) -> bool:
    """By `ingest.changed_file`. `new` still has the time of its rows on sealed days."""
    if is_same(new, old) or not n_taken(old) or changed_file == "replace":
        return True
    return changed_file == "auto" and bool(exact_time(new) & exact_time(old))


def sealed_parts(lake: Lake, files: list[File], sealed: Spans) -> dict[Key, File]:
    """The rows of `files` that reach into sealed time, cut down to that time.

    What they gave for it is final. It still counts as kept or duplicate when they are read again, and not as rejected.
    """
    files = [file for file in files if spans_of([file]) & sealed]
    n_open = rows_held(lake, spans_of(files) - sealed)
    return {
        key(file): file
        | {"rows_in": file["rows_in"] - n_open.get(key(file), 0), "spans": (spans_of([file]) & sealed).to_json()}
        | ({"fingerprint": DUE} if spans_of([file]) - sealed else {})
        for file in files
    }
