"""Read new and changed files into `ingested`, and account for every file and row."""

from collections import Counter
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass, field
from functools import partial
from itertools import compress

import numpy as np
import pyarrow as pa

from pmuclean.engine.ingest import deliveries, set_aside_misdated, time_of
from pmuclean.engine.journal import fingerprint, spans_from_json, spans_to_json
from pmuclean.engine.packing import pack_deliveries
from pmuclean.engine.series import Delivery
from pmuclean.errors import PmucleanError
from pmuclean.frames.spans import Spans
from pmuclean.lake.bookkeeping import FILES, REJECTS
from pmuclean.lake.cleaning import INGESTED
from pmuclean.lake.parts import LakeWriteError, Part, TableWriter
from pmuclean.readers import Ledger, Reject, Source, read_source
from pmuclean.readers.source import UNWANTED, excerpt
from pmuclean.settings import Config
from pmuclean.spark.conditions import among, during
from pmuclean.spark.lake import Lake
from pmuclean.spark.spread import spread
from pmuclean.stages.run import Outcome, Run
from pmuclean.stages.sealed import File, final_parts, without_final

_COMMIT_BYTES = 32 * 2**30  # bounds what a killed run loses
_COMMIT_FILES = 5_000  # bounds the conditions that name them
_TASK_BYTES = 64 * 2**20
_PAUSE_S = 60  # a file's spans are not cut at shorter pauses


def known_files(lake: Lake) -> dict[str, File]:
    return {row["path"]: row for row in lake.rows(FILES).to_pylist()}


def due_batches(sources: list[Source], known: dict[str, File], config: Config) -> list[list[Source]]:
    """The files that are new, changed or failed, or were read with other settings, in batches of one commit each."""
    digest = fingerprint("ingest", config)
    return _grouped(
        [source for source in sources if not _is_current(known.get(source.path), source, digest)], _COMMIT_BYTES
    )


def ingest(
    run: Run, due: list[Source], known: dict[str, File], begin: Callable[[Spans], None]
) -> tuple[Outcome, list[str]]:
    """Gives the counts, and the reason for each file that could not be read. Calls `begin` before it writes."""
    lake, unfinished = run.lake, run.journal.pending("ingest", run.config)
    if not due and not unfinished:
        return Outcome(message="no new or changed files"), []

    final = final_parts(lake, [known[source.path] for source in due if source.path in known], run.journal.sealed())
    found = _read_in_tasks(run, due, final)
    read = [file for file in found.files if file["status"] == "read"]
    failed = [file for file in found.files if file["status"] == "failed"]
    failures = [file["reason"] for file in failed]
    if not read and not run.journal.entries:
        raise PmucleanError("\n".join(failures))
    # A file that no longer reads keeps the rows that it gave before.
    files = read + [_with_history(file, known.get(file["path"])) for file in failed]
    files = [file for file in files if file != known.get(file["path"])]
    if not files and not unfinished:
        return Outcome(message="no new or changed files"), failures

    paths = [file["path"] for file in read]
    spans = unfinished | _spans_of([*read, *(known[path] for path in paths if path in known)])
    spans -= run.journal.sealed()
    begin(spans)
    # Once `ingested` has changed, a run that follows a kill could no longer tell the final rows from the others.
    if cut := [final[path] for path in paths if path in final and final[path] != known[path]]:
        _store_files(lake, cut, known)
    if read:
        run.store(INGESTED, found.parts, spans, during(INGESTED, spans) & among("path", paths))
        run.carried.channels |= found.channels
        if not lake.exists(REJECTS) or unfinished or _any_rejects(read, known):
            lake.replace(REJECTS, pa.concat_tables(found.rejects), among("path", paths))
    # `files` goes last: until a file stands there, the next run reads it again.
    _store_files(lake, files, known)
    counts = {"files": len(read), "failed_files": len(failures)}
    counts |= {"rows_in": sum(f["rows_in"] for f in read), "rejected": sum(f["rows_rejected"] for f in read)}
    n_noted = sum(1 for file in read if file["ignored"] or file["guesses"])
    n_final = sum(path in final for path in paths)
    notes = {f"ignored columns or guesses in {n_noted}: see `files`": n_noted}
    unread = [line for file in read for line in (file["ignored"] or "").splitlines() if not line.endswith(UNWANTED)]
    notes[f"not read: {excerpt(', '.join(dict.fromkeys(unread)), 200)}"] = len(unread)
    notes[f"{n_final} read again, whose rows on sealed days stay as they were"] = n_final
    return Outcome(counts, "; ".join(note for note, n_files in notes.items() if n_files) or None), failures


def _store_files(lake: Lake, files: list[File], known: dict[str, File]) -> None:
    rows = pa.Table.from_pylist(files, FILES.schema)
    if any(file["path"] in known for file in files):
        lake.replace(FILES, rows, among("path", (file["path"] for file in files)))
    else:
        lake.append(FILES, rows)


def _is_current(file: File | None, source: Source, digest: str) -> bool:
    now = {"status": "read", "size": source.size, "modified_ns": source.modified_ns, "fingerprint": digest}
    return file is not None and now.items() <= file.items()


def _with_history(failed: File, before: File | None) -> File:
    return failed | {name: before[name] for name in ("rows_in", "rows_rejected", "spans") if before}


def _spans_of(files: Iterable[File]) -> Spans:
    return Spans(span for file in files for span in spans_from_json(file["spans"]))


def _any_rejects(read: list[File], known: dict[str, File]) -> bool:
    return any(file["rows_rejected"] or known.get(file["path"], file)["rows_rejected"] for file in read)


def _grouped(sources: list[Source], n_bytes: int) -> list[list[Source]]:
    """Runs of neighbouring files, each closed once it holds `n_bytes`."""
    groups: list[list[Source]] = [[]]
    size = 0
    for source in sources:
        if size > n_bytes or len(groups[-1]) == _COMMIT_FILES:
            groups.append([])
            size = 0
        groups[-1].append(source)
        size += source.size
    return groups


@dataclass
class _Found:
    """What reading gave. Of a file that failed, there is only its row of `files`."""

    files: list[File] = field(default_factory=list)
    rejects: list[pa.Table] = field(default_factory=list)
    parts: list[Part] = field(default_factory=list)  # of `ingested`
    channels: set[str] = field(default_factory=set)  # that hold a value

    def add(self, other: "_Found") -> None:
        self.files += other.files
        self.rejects += other.rejects
        self.parts += other.parts
        self.channels |= other.channels


def _read_in_tasks(run: Run, sources: list[Source], final: dict[str, File]) -> _Found:
    """Neighbouring files share a task, up to a size that keeps every core busy."""
    lake, found = run.lake, _Found()
    lake.claim(INGESTED)
    n_bytes = sum(source.size for source in sources) // (2 * lake.spark.sparkContext.defaultParallelism)
    groups = [[(one, final.get(one.path)) for one in group] for group in _grouped(sources, min(_TASK_BYTES, n_bytes))]
    task = partial(_read_groups, lake.root, run.config, run.journal.sealed())
    for of_task in spread(lake.spark, groups, task, per_task=1).collect():
        found.add(of_task)
    return found


def _read_groups(
    root: str, config: Config, sealed: Spans, groups: Iterable[list[tuple[Source, File | None]]]
) -> Iterator[_Found]:
    found, writer = _Found(), TableWriter(root)
    for source, final in (pair for group in groups for pair in group):
        found.add(of_file := _read_file(source, final, config, sealed, own := TableWriter(root)))
        if of_file.files[0]["status"] == "read":
            writer.take_over(own)
        else:
            own.discard()
    found.parts = writer.finish().get(INGESTED.name, [])
    yield found


def _read_file(source: Source, final: File | None, config: Config, sealed: Spans, writer: TableWriter) -> _Found:
    file = {"path": source.path, "size": source.size, "modified_ns": source.modified_ns}
    file |= {"fingerprint": fingerprint("ingest", config), "rows_in": 0, "rows_rejected": 0, "spans": "[]"}
    n_rows, spans, ledger = 0, Spans(), Ledger()
    rejects: list[Reject] = []
    channels: set[str] = set()
    try:
        for chunk in read_source(source, config.input, ledger):
            frames, misdated = set_aside_misdated(chunk.frames, config.ingest, sealed)
            rows = list(deliveries(frames))
            spans |= Spans(map(time_of, rows))
            n_rows, rejects = n_rows + len(frames), [*rejects, *chunk.rejects, *misdated]
            _note_channels(rows, channels)
            writer.send(INGESTED, pack_deliveries(rows, source.path))
    except LakeWriteError:  # no fault of the file
        raise
    except PmucleanError as error:
        file |= {"status": "failed", "reason": str(error)}
    except Exception as error:  # whatever one file does to a reader, the others must proceed
        reason = f"{source.path}: reading it failed unexpectedly ({error!r}). Move it aside, and report this."
        file |= {"status": "failed", "reason": reason}
    else:
        spans = Spans((start + _PAUSE_S, stop - _PAUSE_S) for start, stop in spans.widened(_PAUSE_S))
        if final:
            n_final = final["rows_in"] - final["rows_rejected"]
            n_rows, spans, rejects = n_rows + n_final, spans | _spans_of([final]), without_final(rejects, n_final)
        n_rejected = sum(reject.n_rows for reject in rejects)
        file |= {
            "status": "read",
            "rows_in": n_rows + n_rejected,
            "rows_rejected": n_rejected,
            "spans": spans_to_json(spans),
        }
        file |= {"ignored": "\n".join(ledger.ignored_lines()) or None, "guesses": "\n".join(ledger.guesses) or None}
        return _Found([file], [_rejects_table(source.path, rejects)], channels=channels)
    return _Found([file])


def _note_channels(rows: list[Delivery], channels: set[str]) -> None:
    for row in rows:
        if not channels.issuperset(row.channels):
            channels.update(compress(row.channels, (not np.isnan(values).all() for values in row.values)))


def _rejects_table(path: str, rejects: list[Reject]) -> pa.Table:
    counts: Counter[tuple[str | None, str]] = Counter()
    for reject in rejects:
        counts[reject.pmu_id, reject.reason] += reject.n_rows
    examples = {(reject.pmu_id, reject.reason): reject.example for reject in reversed(rejects)}
    rows = [
        {"path": path, "pmu_id": pmu_id, "reason": reason, "n_rows": n_rows, "example": examples[pmu_id, reason]}
        for (pmu_id, reason), n_rows in counts.items()
    ]
    return pa.Table.from_pylist(rows, REJECTS.schema)
