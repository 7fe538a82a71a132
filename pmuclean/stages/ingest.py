"""Read new and changed files into `ingested`, and account for every file and row."""

from collections import Counter
from collections.abc import Callable

import pyarrow as pa

from pmuclean.engine.ingest import SEALED
from pmuclean.errors import PmucleanError
from pmuclean.frames.clock import MICROS
from pmuclean.frames.spans import STRETCH_S, Spans
from pmuclean.lake.bookkeeping import REJECTS
from pmuclean.lake.cleaning import INGESTED
from pmuclean.lake.conditions import among, during
from pmuclean.readers import Reject, Source
from pmuclean.readers.source import UNWANTED, excerpt
from pmuclean.stages.deliveries import (
    File,
    Key,
    Known,
    exact_time,
    key,
    n_taken,
    of_deliveries,
    replaces,
    sealed_parts,
    spans_of,
    store_files,
)
from pmuclean.stages.reading import Reading, grouped, read_in_tasks
from pmuclean.stages.run import Outcome, Run

_COMMIT_BYTES = 32 * 2**30  # bounds what a killed run loses


def due_batches(sources: list[Source], known: Known, fingerprint: str) -> list[list[Source]]:
    """The files that are new, changed or failed, or were read with other settings, in batches of one commit each."""

    def is_current(source: Source) -> bool:
        now = {"status": "read", "size": source.size, "modified_ns": source.modified_ns, "fingerprint": fingerprint}
        return any(now.items() <= file.items() for file in known.get(source.path, []))

    return grouped([source for source in sources if not is_current(source)], _COMMIT_BYTES)


def ingest(run: Run, due: list[Source], known: Known, begin: Callable[[Spans], None]) -> tuple[Outcome, list[str]]:
    """Gives the counts, and the reason for each file that gave nothing. Calls `begin` before it writes."""
    lake, sealed, unfinished = run.lake, run.journal.sealed(), run.journal.pending("ingest")
    readings, parts = read_in_tasks(run, due, known) if due else ([], [])
    read = [reading for reading in readings if reading.file["status"] == "read"]
    failed = [reading.file for reading in readings if reading.file["status"] == "failed"]
    failures = [file["reason"] for file in failed]
    if failures and not read and not run.journal.entries:
        raise PmucleanError("\n".join(failures))
    rows = {file["path"]: _with_failure(file, known.get(file["path"], [])) for file in failed}
    rows = {path: own for path, own in rows.items() if own != known.get(path)}
    if not read and not rows and not unfinished:
        return Outcome(message="no new or changed files"), failures

    earlier = [old for reading in read for old in known.get(reading.file["path"], [])]
    final, replaced, rejects = sealed_parts(lake, earlier, sealed), list[File](), list[File]()
    for reading in read:
        new, olds = reading.file, known.get(reading.file["path"], [])
        gone = [old for old in olds if replaces(new, old, run.config.ingest.changed_file)]
        kept = [old for old in olds if old not in gone]
        rejects += _count(reading, gone, kept if run.config.ingest.changed_file == "keep" else [], final, sealed)
        _warn_of_change(run, new, gone, kept)
        rows[new["path"]], replaced = [*kept, new], replaced + gone
        if new["rows_rejected"] and not n_taken(new) and (not kept or run.config.ingest.changed_file != "keep"):
            worst = max(reading.rejects, key=lambda reject: reject.n_rows)
            failures.append(
                f"{new['path']}: all its rows were rejected: {worst.reason} ({worst.example}). See `rejects`."
            )
        run.carried.channels |= reading.channels

    files = [reading.file for reading in read]
    begin(spans := (unfinished | spans_of([*files, *replaced])) - sealed)
    # Once `ingested` has changed, a run that follows a kill could no longer tell the final rows from the others.
    cut = {key(old): final[key(old)] for old in replaced if final.get(key(old), old) != old}
    store_files(lake, {path: [cut.get(key(old), old) for old in known[path]] for path, _ in cut})
    n_removed = 0
    if read:
        lone = {file["path"] for file in files if len(rows[file["path"]]) == 1}
        theirs = among("path", lone) | of_deliveries(key(f) for f in (*files, *replaced) if f["path"] not in lone)
        where = during(INGESTED, spans.aligned(STRETCH_S)) & theirs
        n_removed = sum(lake.rows(INGESTED, where, ["n_rows"])["n_rows"].to_pylist())
        lake.replace(INGESTED, parts, where)
        lake.replace(REJECTS, pa.Table.from_pylist(rejects, REJECTS.schema), theirs)
    store_files(lake, rows)  # last: until a file stands there, the next run reads it again
    counts = {"files": len(read), "failed_files": len(failed), "rows_in": sum(file["rows_in"] for file in files)}
    counts |= {"rejected": sum(file["rows_rejected"] for file in files), "rows_removed": n_removed}
    return Outcome(counts, _remarks(files, sum(key(old) in final for old in replaced))), failures


def _with_failure(failed: File, known: list[File]) -> list[File]:
    """A file that no longer reads keeps the rows that it gave before."""
    history = ("rows_in", "rows_rejected", "spans", "digest", "first_ts", "last_ts")
    return [*known[:-1], failed | {name: old[name] for old in known[-1:] for name in history}]


def _count(
    reading: Reading, gone: list[File], skipped: list[File], final: dict[Key, File], sealed: Spans
) -> list[File]:
    """Complete the reading's row of `files`, and give its rows of `rejects`.

    The rows on sealed days that the lake has from the deliveries that are `gone`, or `skipped`, are no rejects.
    """
    file, inherited = reading.file, [final[key(old)] for old in gone if key(old) in final]
    n_final = sum(n_taken(final[key(old)]) for old in (*gone, *skipped) if key(old) in final)
    if n_final and (late := [reject for reject in reading.rejects if reject.reason == SEALED]):
        n_new = sum(reject.n_rows for reject in late) - n_final  # whose they are is no longer known
        others = [reject for reject in reading.rejects if reject.reason != SEALED]
        reading.rejects = others + [Reject(None, SEALED, n_new, late[-1].example)] * (n_new > 0)
    counts: Counter[tuple[str | None, str]] = Counter()
    for reject in reading.rejects:
        counts[reject.pmu_id, reject.reason] += reject.n_rows
    file["rows_rejected"] = counts.total()
    file["rows_in"] += counts.total() + sum(map(n_taken, inherited))
    file["spans"] = ((spans_of([file]) - sealed) | spans_of(inherited)).to_json()
    examples = {(reject.pmu_id, reject.reason): reject.example for reject in reversed(reading.rejects)}
    return [
        {"path": file["path"], "digest": file["digest"], "pmu_id": pmu_id, "reason": reason}
        | {"n_rows": n_rows, "example": examples[pmu_id, reason]}
        for (pmu_id, reason), n_rows in counts.items()
    ]


def _warn_of_change(run: Run, new: File, gone: list[File], kept: list[File]) -> None:
    if kept and n_taken(new) and run.config.ingest.changed_file == "auto" and not any(map(n_taken, gone)):
        run.warn(
            f"{new['path']}: shares no time with what was read under this name for {spans_of(kept).days_in_words()}, "
            "so both stay. If it is meant to replace that, set ingest.changed_file=replace before it next changes."
        )
    uncovered = Spans(span for old in gone for span in exact_time(old)) - exact_time(new)
    uncovered = Spans((start // MICROS, -(-stop // MICROS)) for start, stop in uncovered) - run.journal.sealed()
    if (n_fewer := sum(map(n_taken, gone)) - n_taken(new)) > 0 or (uncovered and gone[-1]["first_ts"]):
        time = f" It no longer covers {uncovered.in_words()}." * bool(uncovered)
        run.warn(
            f"{new['path']}: has changed, and replaces its earlier rows{f' with {n_fewer:,} fewer' * (n_fewer > 0)}."
            f"{time} To keep earlier rows, set ingest.changed_file=keep."
        )


def _remarks(files: list[File], n_final: int) -> str | None:
    n_noted = sum(1 for file in files if file["ignored"] or file["guesses"])
    notes = {f"ignored columns or guesses in {n_noted}: see `files`": n_noted}
    unread = [line for file in files for line in (file["ignored"] or "").splitlines() if not line.endswith(UNWANTED)]
    notes[f"not read: {excerpt(', '.join(dict.fromkeys(unread)), 200)}"] = len(unread)
    notes[f"{n_final} read again, whose rows on sealed days stay as they were"] = n_final
    return "; ".join(note for note, n_files in notes.items() if n_files) or None
