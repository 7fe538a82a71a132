"""Know a file by its content: one that was only touched or moved is not read again, nor one that was withdrawn."""

from collections.abc import Iterable, Iterator
from contextlib import suppress
from functools import partial
from itertools import islice
from pathlib import PurePosixPath

from pmuclean.engine.ingest import deliveries, set_aside_misdated, time_of, without_repeats
from pmuclean.engine.packing import unpack_deliveries
from pmuclean.errors import PmucleanError
from pmuclean.frames.spans import Spans
from pmuclean.lake.cleaning import INGESTED
from pmuclean.lake.conditions import during
from pmuclean.lake.files import Files
from pmuclean.readers import Source, find_sources, read_source
from pmuclean.readers.files import content_digest
from pmuclean.settings import Config
from pmuclean.stages.deliveries import (
    DUE,
    WITHDRAWN,
    File,
    Known,
    is_current,
    key,
    of_deliveries,
    spans_of,
    store_files,
)
from pmuclean.stages.run import Run


def recognise(run: Run, sources: list[Source], known: Known) -> tuple[list[Source], int]:
    """Tell `known` and `files` where each file is now. Gives those that are not withdrawn, and how many moved."""
    by_size: dict[int, list[File]] = {}
    for file in (file for own in known.values() for file in own if file["status"] != "failed"):
        by_size.setdefault(file["size"], []).append(file)
    unknown = [one for one in sources if one.size in by_size and not is_current(one, known) and not one.problem]
    pairs = [
        (one, [f for f in by_size[one.size] if not f["digest"] and _name(f["path"]) == _name(one.path)])
        for one in unknown
    ]
    held = run.lake.files(INGESTED, spans_of(file for _, own in pairs for file in own))
    task = partial(_identify, held, run.config, run.journal.sealed())
    changed, withdrawn, n_moved = set[str](), set[str](), 0
    for source, (digest, alike) in zip(unknown, run.lake.cluster.map(pairs, task), strict=True):
        same = [file for file in by_size[source.size] if file in alike or (digest and file["digest"] == digest)]
        withdrawn |= {source.path for file in same if file["status"] == WITHDRAWN}
        same.sort(key=lambda file: file["path"] != source.path)
        for file in islice((file for file in same if file["path"] == source.path or _has_left(file)), 1):
            changed |= {file["path"], source.path}
            known[file["path"]].remove(file)
            n_moved += file["path"] != source.path
            if _name(file["path"]) != _name(source.path):  # the name may be that of its PMU
                file["fingerprint"] = DUE
            file |= {"read_as": key(file)[0] if key(file)[0] != source.path else None}
            file |= {"path": source.path, "modified_ns": source.modified_ns}
            known[source.path] = [
                *(one for one in known.get(source.path, []) if spans_of([one]) or one["digest"]),
                file,
            ]
    store_files(run.lake, {path: known[path] for path in changed})
    return [source for source in sources if source.path not in withdrawn], n_moved


def _identify(
    held: Files, config: Config, sealed: Spans, pairs: Iterable[tuple[Source, list[File]]]
) -> Iterator[tuple[str | None, list[File]]]:
    """Each source's digest, and those of its namesakes without one that have its first rows."""
    for source, namesakes in pairs:
        digest, alike = None, []
        with suppress(PmucleanError, StopIteration):  # reading it will say what is wrong
            digest = content_digest(source)
            if namesakes := [file for file in namesakes if file["path"] != source.path]:
                frames = set_aside_misdated(next(read_source(source, config.input)).frames, config.ingest, sealed)[0]
                rows = list(deliveries(frames))
                for file in namesakes:
                    theirs = held.rows(during(INGESTED, Spans(map(time_of, rows))) & of_deliveries([key(file)]))
                    alike += [file] * (not list(without_repeats(rows, unpack_deliveries(theirs.to_batches()))))
        yield digest, alike


def _has_left(file: File) -> bool:
    """Whether it is no longer at its path. If it is, the other is a copy."""
    try:
        return not any(
            (one.size, one.modified_ns) == (file["size"], file["modified_ns"]) for one in find_sources([file["path"]])
        )
    except PmucleanError:
        return True


def _name(path: str) -> str:
    return PurePosixPath(path).name
