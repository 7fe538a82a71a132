"""The rows of `streamed`: what streams have added, and which of it the night has not taken yet.

A topic has a row in `files`, like a file that grows. Its `modified_ns` is the time of the last entry that was taken.
"""

from collections.abc import Iterable, Mapping
from contextlib import suppress
from datetime import UTC, datetime, timedelta
from typing import Any

from pmuclean.frames.spans import Spans
from pmuclean.lake.bookkeeping import FILES
from pmuclean.lake.conditions import among, compared
from pmuclean.lake.reader import read_table
from pmuclean.lake.stream import STREAMED
from pmuclean.storage.locations import Location
from pmuclean.stream.checkpoint import Checkpoint

Entry = dict[str, Any]

MOST_IGNORED = 1_000  # names that an entry lists

_COUNTS = ("n_messages", "n_bytes", "n_lost", "rows_in", "rows_rejected")
_EPOCH = datetime(1970, 1, 1, tzinfo=UTC)
_MICROSECOND = timedelta(microseconds=1)


def summed(entries: list[Entry]) -> Entry:
    ignored = sorted({name for entry in entries for name in (entry["ignored"] or "").splitlines()})
    total = {name: sum(entry.get(name, 0) for entry in entries) for name in _COUNTS}
    return total | {"spans": spans_of(entries).to_json(), "ignored": "\n".join(ignored[:MOST_IGNORED]) or None}


def spans_of(entries: Iterable[Entry]) -> Spans:
    return Spans.from_json(*(entry["spans"] for entry in entries))


def new_entries(lake: Location) -> dict[str, list[Entry]]:
    """By topic's path, those that are newer than its row of `files`."""
    paths = read_table(lake, STREAMED, ["path"])["path"].unique().to_pylist()
    files = read_table(lake, FILES, ["path", "modified_ns"], where=among("path", paths)).to_pylist()
    taken = {file["path"]: _EPOCH + file["modified_ns"] // 1_000 * _MICROSECOND for file in files}
    found = {
        path: read_table(lake, STREAMED, where=among("path", [path]) & compared("ts", ">", taken.get(path, _EPOCH)))
        for path in paths
    }
    return {path: rows.to_pylist() for path, rows in found.items() if len(rows)}


def as_file(path: str, entries: list[Entry], before: Mapping[str, Any] | None) -> dict[str, Any]:
    """The topic's row of `files` once the entries are taken."""
    total = summed([*entries, *([{**before, "n_bytes": before["size"]}] if before else [])])
    newest_ns = (max(entry["ts"] for entry in entries) - _EPOCH) // _MICROSECOND * 1_000
    file = {"path": path, "size": total["n_bytes"], "modified_ns": newest_ns, "status": "read"}
    return file | {name: total[name] for name in ("ignored", "rows_in", "rows_rejected", "spans")}


def untaken(lake: Location) -> Spans:
    """The time in which streams have frames that no run has taken, be they in `ingested` or on their way."""
    spans = Spans()
    # The outboxes come first: an entry that leaves one meanwhile is then in the table.
    for checkpoint in Checkpoint.all_in(lake).values():
        for file in checkpoint.waiting(STREAMED):
            with suppress(FileNotFoundError):
                spans |= spans_of(checkpoint.rows([file]).to_pylist())
    return spans | spans_of(entry for entries in new_entries(lake).values() for entry in entries)
