"""The functions for use without Spark."""

import os
import warnings

import pandas as pd
import pyarrow as pa

from pmuclean.config import Settings, resolve
from pmuclean.engine.device_evidence import faults_table
from pmuclean.engine.local import clean_frames, diagnose_frames
from pmuclean.errors import PmucleanError
from pmuclean.frames.channels import in_order
from pmuclean.readers import Reject, find_sources, from_pandas, join_partial_rows, read_sources


def read(path: str | os.PathLike[str], settings: Settings = None) -> pd.DataFrame:
    """Read a file, folder or glob into input frames: `ts`, `pmu_id`, the channels that it has, and `stat`.

    `settings` is a mapping such as `{"input.start": "2017-07-20T14:00:00Z"}`, or the path of a TOML file.
    Rows and columns that are left out, and unconfirmed guesses, get a warning. Raises `PmucleanError` for a file that
    cannot be read.
    """
    config = resolve(settings)
    tables, rejects = [], []
    chunks, notices = read_sources(find_sources([os.fspath(path)]), config.input)
    for chunk in chunks:
        column = chunk.frames.column_names.index("pmu_id")
        tables.append(chunk.frames.set_column(column, "pmu_id", chunk.frames["pmu_id"].cast(pa.string())))
        rejects += chunk.rejects
    for notice in notices:
        warnings.warn(notice, stacklevel=2)
    _warn(rejects)
    if not tables:
        raise PmucleanError(f"{path}: holds no frames. Check that it is the file or folder that you meant.")
    frames = pa.concat_tables(tables, promote_options="default")
    if len({in_order(table.column_names) for table in tables}) > 1:
        frames = join_partial_rows(frames)
    stat = ["stat"] if "stat" in frames.column_names else []
    return _to_pandas(frames.select(["ts", "pmu_id", *in_order(frames.column_names), *stat]))


def clean(frames: pd.DataFrame, settings: Settings = None) -> pd.DataFrame:
    """Clean input frames in this process, and give the rows of the `cleaned` table, by time and PMU.

    The result equals that of `pmuclean clean` on a new lake. Rows that a lake would put in `rejects` are left
    out with a warning. An unfilled value is NaN, which is how pandas writes null.
    """
    config = resolve(settings)
    chunk = from_pandas(frames, config.input)
    result = clean_frames(chunk.frames, config)
    _warn([*chunk.rejects, *result.rejects])
    return _to_pandas(result.cleaned.sort_by([("ts", "ascending"), ("pmu_id", "ascending")]))


def diagnose(frames: pd.DataFrame, settings: Settings = None) -> pd.DataFrame:
    """Find the lasting faults of devices in input frames: `pmu_id`, `kind`, `start`, `end`, `size` and `confidence`.

    The rows are those of `device_faults` in a new lake, by start and PMU.
    """
    config = resolve(settings)
    chunk = from_pandas(frames, config.input)
    faults, rejects = diagnose_frames(chunk.frames, config)
    _warn([*chunk.rejects, *rejects])
    return _to_pandas(faults_table(faults).select(["pmu_id", "kind", "start", "end", "size", "confidence"]))


def _to_pandas(table: pa.Table) -> pd.DataFrame:
    return table.to_pandas(types_mapper={pa.int32(): pd.Int32Dtype()}.get)


def _warn(rejects: list[Reject]) -> None:
    if rejects:
        n_rows, first = sum(reject.n_rows for reject in rejects), rejects[0]
        warnings.warn(f"{n_rows:,} rows were rejected, for example: {first.reason} ({first.example})", stacklevel=3)
