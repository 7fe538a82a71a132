"""Read files in tasks, into files of `ingested` that are not yet committed."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field
from datetime import UTC, datetime, timedelta
from functools import partial
from itertools import compress

import numpy as np
import pyarrow.compute as pc

from pmuclean.engine.ingest import SEALED, deliveries, set_aside_misdated, time_of, without_repeats
from pmuclean.engine.packing import pack_deliveries, unpack_deliveries
from pmuclean.engine.series import Delivery
from pmuclean.errors import DamageError, PmucleanError
from pmuclean.frames.clock import MICROS
from pmuclean.frames.spans import STRETCH_S, Spans
from pmuclean.lake.bookkeeping import FILES
from pmuclean.lake.cleaning import INGESTED
from pmuclean.lake.conditions import during
from pmuclean.lake.files import Files
from pmuclean.lake.parts import LakeWriteError, Part, TableWriter
from pmuclean.readers import Ledger, Reject, Source, read_source
from pmuclean.readers.files import content_digest
from pmuclean.settings import Config
from pmuclean.stages.deliveries import File, Known, is_same, key, of_deliveries, spans_of
from pmuclean.stages.run import Run

_COMMIT_FILES = 5_000  # bounds the conditions that name them
_TASK_BYTES = 64 * 2**20
_PAUSE_S = 60  # a file's spans are not cut at shorter pauses


@dataclass
class Reading:
    """What one file gave. Of a file that failed, there is only its row of `files`."""

    file: File  # its counts leave out the rejects, and its time includes that of its rows on sealed days
    rejects: list[Reject] = field(default_factory=list)
    channels: set[str] = field(default_factory=set)  # that hold a value


@dataclass(frozen=True)
class _Reader:
    root: str
    config: Config
    fingerprint: str
    sealed: Spans
    held: Files | None  # what `ingested` has of earlier deliveries, if their rows are not to be taken twice


def grouped(sources: list[Source], n_bytes: int) -> list[list[Source]]:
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


def read_in_tasks(run: Run, sources: list[Source], known: Known) -> tuple[list[Reading], list[Part]]:
    """Neighbouring files share a task, up to a size that keeps every core busy."""
    lake, earlier = run.lake, [file for source in sources for file in known.get(source.path, [])]
    lake.claim(INGESTED)
    n_bytes = min(_TASK_BYTES, sum(source.size for source in sources) // (2 * lake.cluster.n_cores()))
    groups = [[(one, known.get(one.path, [])) for one in group] for group in grouped(sources, n_bytes)]
    held = lake.files(INGESTED, spans_of(earlier)) if run.config.ingest.changed_file == "keep" else None
    reader = _Reader(lake.root, run.config, run.journal.rules["ingest"].fingerprint, run.journal.sealed(), held)
    found = lake.cluster.map(groups, partial(_read_groups, reader), per_task=1)
    return [reading for own, _ in found for reading in own], [part for _, parts in found for part in parts]


def _read_groups(
    reader: _Reader, groups: Iterable[list[tuple[Source, list[File]]]]
) -> Iterator[tuple[list[Reading], list[Part]]]:
    readings, writer = [], TableWriter(reader.root)
    for source, earlier in (pair for group in groups for pair in group):
        file = dict.fromkeys(FILES.schema.names) | {"path": source.path, "size": source.size, "status": "read"}
        file |= {"modified_ns": source.modified_ns, "fingerprint": reader.fingerprint}
        file |= {"rows_in": 0, "rows_rejected": 0, "spans": "[]"}
        try:
            readings.append(_read_file(reader, source, file, earlier, own := TableWriter(reader.root)))
            writer.take_over(own)
            continue
        except (LakeWriteError, DamageError):  # no fault of the file
            raise
        except PmucleanError as error:
            reason = str(error)
        except Exception as error:  # whatever one file does to a reader, the others must proceed
            reason = f"{source.path}: reading it failed unexpectedly ({error!r}). Move it aside, and report this."
        own.discard()
        readings.append(Reading(file | {"status": "failed", "reason": reason}))
    yield readings, writer.finish().get(INGESTED.name, [])


def _read_file(reader: _Reader, source: Source, file: File, earlier: list[File], writer: TableWriter) -> Reading:
    reading, ledger, spans, stamps = (
        Reading(file := file | {"digest": content_digest(source)}),
        Ledger(),
        Spans(),
        list[int](),
    )
    others = of_deliveries(key(old) for old in earlier if not is_same(file, old))
    for chunk in read_source(source, reader.config.input, ledger):
        frames, misdated = set_aside_misdated(chunk.frames, reader.config.ingest, reader.sealed)
        rows, dated = list(deliveries(frames)), frames
        if reader.held and rows:
            held = reader.held.rows(during(INGESTED, Spans(map(time_of, rows))) & others)
            rows = list(without_repeats(rows, unpack_deliveries(held.to_batches())))
        spans |= Spans(map(time_of, rows))
        if any(reject.reason == SEALED for reject in misdated):
            dated = set_aside_misdated(chunk.frames, reader.config.ingest, Spans())[0]
            stretches = np.unique(dated["ts"].cast("int64").to_numpy() // (STRETCH_S * MICROS)) * STRETCH_S
            spans |= Spans((start_s, start_s + STRETCH_S) for start_s in stretches) & reader.sealed
        stamps += pc.min_max(dated["ts"].cast("int64")).as_py().values() if len(dated) else []
        file["rows_in"] += sum(len(row.times_us) for row in rows)
        reading.rejects += [*chunk.rejects, *misdated]
        _note_channels(rows, reading.channels)
        writer.send(INGESTED, pack_deliveries(rows, source.path, file["digest"]))
    file["spans"] = spans.widened(_PAUSE_S).widened(-_PAUSE_S).to_json()
    file |= {"ignored": "\n".join(ledger.ignored_lines()) or None, "guesses": "\n".join(ledger.guesses) or None}
    for name, end in (("first_ts", min), ("last_ts", max)) if stamps else ():
        file[name] = datetime.fromtimestamp(0, UTC) + timedelta(microseconds=end(stamps))
    return reading


def _note_channels(rows: list[Delivery], channels: set[str]) -> None:
    for row in rows:
        if not channels.issuperset(row.channels):
            channels.update(compress(row.channels, (not np.isnan(values).all() for values in row.values)))
