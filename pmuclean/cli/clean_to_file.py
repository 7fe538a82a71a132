"""`pmuclean clean --out`: the rows of `cleaned` in one file, computed in this process's memory."""

import os
from collections.abc import Sequence
from contextlib import suppress
from pathlib import Path

import numpy as np
import pyarrow as pa

from pmuclean.cli.display import Display
from pmuclean.engine.local import clean_frames
from pmuclean.errors import PmucleanError
from pmuclean.export.files import format_of, scratch_beside, write_file
from pmuclean.export.selection import sort_on_disk
from pmuclean.frames.channels import in_order
from pmuclean.readers import Chunk, Source, find_sources, read_sources
from pmuclean.settings import Config

_BASE_BYTES = 2**30  # the libraries, and the work on one Block
_BYTES_PER_VALUE = 50  # a value is held as read, as normalised and as cleaned, with its codes; and a margin
_CONTAINER_LIMITS = ("/sys/fs/cgroup/memory.max", "/sys/fs/cgroup/memory/memory.limit_in_bytes")
_USE_A_LAKE = "Pass --lake DIR in the place of --out, then write the file with `pmuclean export`."


def clean_to_file(inputs: Sequence[str], target: Path, config: Config, display: Display) -> int:
    if not inputs:
        raise PmucleanError("--out has no input to clean. Name a file, folder or glob.")
    if not (file_format := format_of(target)):
        raise PmucleanError(f"{target}: the suffix does not tell the format. End it in .csv, .csv.gz or .parquet.")
    sources = find_sources(inputs)
    if any(Path(source.path).resolve() == target.resolve() for source in sources):
        raise PmucleanError(f"{target}: is among the inputs, and would be overwritten. Name a file outside them.")
    try:
        with scratch_beside(target) as scratch:
            cleaned = _cleaned(sources, config, display)
            with display.working("write"):
                write_file(sort_on_disk(cleaned.to_batches(), scratch), target, file_format, scratch)
            display.finished("write", {"rows": len(cleaned)}, str(target))
    except MemoryError:
        raise PmucleanError(f"{inputs[0]}: is too large to clean in memory. {_USE_A_LAKE}") from None
    return 0


def _cleaned(sources: list[Source], config: Config, display: Display) -> pa.Table:
    with display.working("read"):
        chunks, warnings = read_sources(sources, config.input, _Budget(memory_bytes()).spend)
    tables = [chunk.frames.set_column(1, "pmu_id", chunk.frames["pmu_id"].cast(pa.string())) for chunk in chunks]
    rejects = [reject for chunk in chunks for reject in chunk.rejects]
    n_frames = sum(map(len, tables))
    display.finished("read", {"files": len(sources), "frames": n_frames}, None)
    for warning in warnings:
        display.warn(warning)
    if not n_frames:
        raise PmucleanError(f"{sources[0].path}: holds no frames. Check that it is the file that you meant.")
    with display.working("clean"):
        result = clean_frames(pa.concat_tables(tables, promote_options="default"), config)
    rejects += result.rejects
    display.finished("clean", _counts(result.repairs) | {"rejected": sum(r.n_rows for r in rejects)}, None)
    for reason in dict.fromkeys(reject.reason for reject in rejects):
        own = [reject for reject in rejects if reject.reason == reason]
        display.warn(f"{sum(reject.n_rows for reject in own):,} rows were rejected: {reason} ({own[0].example})")
    if not len(result.cleaned):
        raise PmucleanError(f"{sources[0].path}: has no frame that can be cleaned. Check it with `pmuclean inspect`.")
    return result.cleaned


def _counts(repairs: pa.Table) -> dict[str, int]:
    n_values, is_empty = np.asarray(repairs["n_frames"]), np.asarray(repairs["method"].cast(pa.string())) == "none"
    return {"values_repaired": int(n_values[~is_empty].sum()), "values_left_empty": int(n_values[is_empty].sum())}


class _Budget:
    """Stops the reading as soon as the frames so far could not be cleaned in memory."""

    def __init__(self, n_bytes: int) -> None:
        self._n_bytes, self._n_frames, self._channels = n_bytes, 0, set[str]()

    def spend(self, source: Source, chunk: Chunk) -> None:
        self._n_frames += len(chunk.frames)
        self._channels.update(in_order(chunk.frames.column_names))
        # A frame's time, name and status cost about as much as two channels.
        if _BASE_BYTES + _BYTES_PER_VALUE * self._n_frames * (len(self._channels) + 2) > self._n_bytes:
            raise PmucleanError(
                f"{source.path}: with {self._n_frames:,} frames read so far, the input is too large to clean in "
                f"{self._n_bytes / 1e9:.1f} GB of memory. {_USE_A_LAKE}"
            )


def memory_bytes() -> int:
    """The machine's memory, or its container's limit if that is less."""
    limits = [os.sysconf("SC_PHYS_PAGES") * os.sysconf("SC_PAGE_SIZE")]
    for path in _CONTAINER_LIMITS:
        with suppress(OSError, ValueError):  # absent, or the word `max`
            limits.append(int(Path(path).read_text()))
    return min(limits)
