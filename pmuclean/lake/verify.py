"""The part of the check that reads everything: each log, each file, and the counts that two tables share."""

import time
from collections import Counter
from collections.abc import Iterable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress

import pyarrow as pa
import pyarrow.parquet as pq
from pyarrow.fs import FileInfo

from pmuclean.frames.spans import Spans
from pmuclean.lake.audit import Audit
from pmuclean.lake.cleaning import CLEANED
from pmuclean.lake.files import Files, StoredFile
from pmuclean.lake.journal import EDITED, LOST
from pmuclean.lake.reader import files_of, log_files, read_commit, scan_table
from pmuclean.lake.summaries import CLEANED_1MIN
from pmuclean.storage.delta import LOG
from pmuclean.storage.systems import locate

_READERS = 4  # threads; each holds one file


def damaged_files(files: Files) -> Iterator[tuple[StoredFile, str]]:
    with ThreadPoolExecutor(_READERS) as pool:
        causes = pool.map(files.damage, files.files)
        yield from ((file, cause) for file, cause in zip(files.files, causes, strict=True) if cause)


def compare_counts(audit: Audit) -> None:
    """The roll-ups count the rows of `cleaned`. This finds a loss from before the journal had tallies."""
    counted: Counter[object] = Counter()
    if any(finding.table in (CLEANED, CLEANED_1MIN) for finding in audit.findings):
        return
    for rows in scan_table(audit.root, CLEANED_1MIN, ["date", "n_frames"]):
        counted.update(
            dict(zip(*rows.group_by("date").aggregate([("n_frames", "sum")]).to_pydict().values(), strict=True))
        )
    files = files_of(audit.root, CLEANED)
    for file in files.files:
        counted[file.day] -= file.n_rows or sum(map(len, files.scan_file(file, columns=["date"])))
    excused = audit.journal.in_state("fill", LOST, EDITED) | audit.journal.unfinished("fill")
    days = audit.journal.occupied().by_day().keys() - excused.by_day().keys()
    if unequal := Spans.of_days(day for day in days if counted[day]):
        audit.lose(CLEANED, unequal, "cleaned_1min counts other rows")


def broken_log(folder: str) -> list[FileInfo]:
    """The files of a table's log that are garbled, with those that are of no use without them."""
    log, (system, _) = log_files(folder), locate(folder)
    commits, checkpoints, broken = set(), set(), []
    for version, info in log:
        if info.base_name[20:] == ".json":
            with suppress(ValueError):
                commits.add(version) if read_commit(folder, version) else None
        elif ".checkpoint." in info.base_name and info.extension == "parquet":
            with system.open_input_file(info.path) as file:
                content = file.read_buffer()
            try:
                pq.ParquetFile(content, page_checksum_verification=True).read()
                checkpoints.add(version)
            except (OSError, pa.ArrowException):
                broken.append(info)
    last = max(checkpoints & commits, default=-1)
    garbled = [version for version, info in log if info.base_name[20:] == ".json" and version not in commits]
    first = max((version + 1 for version in garbled if version < last), default=0)
    while last + 1 in commits:
        last += 1
    return [info for version, info in log if info in broken or not first <= version <= last]


def set_aside(folder: str, log: Iterable[FileInfo]) -> None:
    """Move files out of a table's log. The commits in them then count as lost."""
    system, path = locate(folder)
    system.create_dir(aside := f"{path}/_damaged_log_{time.time_ns()}")
    hint = system.get_file_info(f"{path}/{LOG}/_last_checkpoint")
    for info in (*[hint] * hint.is_file, *reversed(list(log))):
        system.move(info.path, f"{aside}/{info.base_name}")
