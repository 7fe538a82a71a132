"""Take a delivery's rows out of the lake, and let them in again."""

import difflib
import re
from contextlib import suppress
from datetime import UTC, datetime

from pmuclean.errors import PmucleanError
from pmuclean.frames.spans import STRETCH_S, Spans
from pmuclean.lake.bookkeeping import REJECTS
from pmuclean.lake.cleaning import INGESTED
from pmuclean.lake.conditions import during
from pmuclean.lake.stored_settings import user_name
from pmuclean.readers import Source, find_sources
from pmuclean.readers.files import content_digest
from pmuclean.stages.deliveries import (
    DUE,
    WITHDRAWN,
    File,
    Known,
    key,
    known_files,
    n_taken,
    of_deliveries,
    sealed_parts,
    spans_of,
    store_files,
)
from pmuclean.stages.recorder import Recorder
from pmuclean.stages.run import Outcome
from pmuclean.storage.inputs import as_text
from pmuclean.storage.locations import canonical
from pmuclean.stream.topics import is_topic_path


def withdraw(recorder: Recorder, name: str, why: str | None) -> tuple[int, Spans]:
    """Gives the number of rows that it took out, and their time. Those on sealed days stay."""
    lake, sealed, known = recorder.lake, recorder.journal.sealed(), known_files(recorder.lake)
    file, digest = _named(known, name, is_withdrawn=False)
    if not (spans := spans_of([file]) - sealed) and n_taken(file):
        raise PmucleanError(f"{file['path']}: all its rows lie on sealed days, which cannot be cleaned again.")
    final = sealed_parts(lake, [file], sealed).get(key(file), file | {"rows_in": file["rows_rejected"], "spans": "[]"})
    n_rows, theirs = n_taken(file) - n_taken(final), of_deliveries([key(file)])
    reason = f"{user_name()} withdrew {n_rows:,} rows at {datetime.now(UTC):%Y-%m-%dT%H:%M:%SZ}{f': {why}' * bool(why)}"
    left = final | {"status": WITHDRAWN, "reason": reason, "rows_in": n_taken(final), "rows_rejected": 0}
    with lake.holding(INGESTED):
        recorder.begin("ingest", spans | recorder.journal.pending("ingest"))
        lake.replace(INGESTED, [], during(INGESTED, spans.aligned(STRETCH_S)) & theirs)
        lake.replace(REJECTS, [], theirs)
        _put(recorder, known, file, left | {"digest": digest})
        recorder.end("done", Outcome({"rows_removed": n_rows}, f"{file['path']}: {reason}"))
    return n_rows, spans


def take_back(recorder: Recorder, name: str) -> File:
    """The next run reads the file again."""
    file, _ = _named(known := known_files(recorder.lake), name, is_withdrawn=True)
    if not any(content_digest(source) == file["digest"] for source in (*_at(name), *_at(file["path"]))):
        raise PmucleanError(
            f"{file['path']}: is no longer there as it was, and the lake has no copy. Put it back first."
        )
    _put(recorder, known, file, file | {"status": "read", "reason": None, "fingerprint": DUE})
    return file


def _put(recorder: Recorder, known: Known, old: File, new: File) -> None:
    store_files(recorder.lake, {old["path"]: [new if file is old else file for file in known[old["path"]]]})


def _named(known: Known, name: str, is_withdrawn: bool) -> tuple[File, str | None]:
    """By its path, its content or the start of its digest; of several under one path, the newest. With its digest."""
    if is_topic_path(name):
        raise PmucleanError(f"{name}: a stream cannot be withdrawn. Use `pmuclean mark bad` on its time.")
    source, path = next(iter(_at(name)), None), as_text(canonical(name))
    digest, path = (content_digest(source), source.path) if source else (None, path)
    files = [file for own in known.values() for file in own]
    by_content = [
        f
        for f in files
        if f["digest"]
        and (f["digest"] == digest or (re.fullmatch("[0-9a-f]{8,}", name) and f["digest"].startswith(name)))
    ]
    at_path = known.get(path, [])
    if not (found := [file for file in at_path if file in by_content] or at_path or by_content):
        nearest = difflib.get_close_matches(path, list(known), n=1)
        cure = f"Did you mean {nearest[0]}?" if nearest else "The table `files` lists those that it has."
        raise PmucleanError(f"{name}: the lake has not read this file. {cure}")
    if not (fitting := [file for file in found if (file["status"] == WITHDRAWN) == is_withdrawn]):
        raise PmucleanError(f"{name}: is {'not' if is_withdrawn else 'already'} withdrawn. See the table `files`.")
    file = fitting[-1]
    is_untouched = source and (source.size, source.modified_ns) == (file["size"], file["modified_ns"])
    return file, file["digest"] or (digest if is_untouched else None)


def _at(name: str) -> list[Source]:
    """The one file, COMTRADE pair or table of that name, if it is there."""
    with suppress(PmucleanError):
        if len(sources := find_sources([name])) == 1 and not sources[0].problem:
            return sources
    return []
