"""The formats of an export. Each holds every value exactly, in volts, amperes, degrees and hertz."""

import csv
import io
import re
from collections.abc import Callable, Iterable
from io import BufferedIOBase
from itertools import chain
from typing import Any, TextIO

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.csv as arrow_csv
import pyarrow.parquet as pq

from pmuclean.errors import PmucleanError
from pmuclean.export.selection import Selection
from pmuclean.frames.channels import PHASE_CHANNELS, in_order, quantity
from pmuclean.lake.cleaning import describe
from pmuclean.readers.columns.cells import guard_formula

_JSIS = {  # type and unit
    "v_mag": ("VPM", "V"),
    "v_ang": ("VPA", "DEG"),
    "i_mag": ("IPM", "Amps"),
    "i_ang": ("IPA", "DEG"),
    "freq": ("F", "Hz"),
    "rocof": ("DFDT", "Hz/s"),
    "stat": ("STAT", ""),
}
_LINE_BREAKS = str.maketrans({"\n": r"\n", "\r": r"\r"})  # readers of JSIS count on a header of four lines


def write_parquet(selection: Selection, file: BufferedIOBase) -> None:
    minutes = selection.minutes()
    first = next(minutes)
    with pq.ParquetWriter(file, first.schema, compression="zstd", use_dictionary=["pmu_id"]) as writer:
        for rows in chain([first], minutes):
            writer.write_table(rows)


def write_csv(selection: Selection, file: BufferedIOBase) -> None:
    """A row per PMU and frame. An unfilled value is an empty cell."""
    for index, rows in enumerate(selection.minutes()):
        ids = rows["pmu_id"].combine_chunks().dictionary_encode()
        guarded = pa.array(map(guard_formula, ids.dictionary.to_pylist()), pa.string()).take(ids.indices)
        times = _spelled(rows["ts"], "%Y-%m-%dT%H:%M:%SZ")
        rows = rows.drop_columns(["ts", "pmu_id"]).add_column(0, "ts", times).add_column(1, "pmu_id", guarded)
        arrow_csv.write_csv(rows, file, arrow_csv.WriteOptions(include_header=not index))


def write_frames(frames: pd.DataFrame, file: TextIO | str, float_format: str | None = None) -> None:
    """A few frames as CSV, with names and paths that a spreadsheet takes for text."""
    texts = {name: frames[name].map(guard_formula) for name in ("pmu_id", "path") if name in frames}
    quoting = _quoting(text for column in texts.values() for text in column.unique())
    frames.assign(**texts).to_csv(
        file, index=False, date_format="%Y-%m-%dT%H:%M:%S.%fZ", float_format=float_format, quoting=quoting
    )


def _quoting(texts: Iterable[str]) -> Any:
    """Spreadsheets also split unquoted text at these marks, and would run what follows one."""
    return csv.QUOTE_NONNUMERIC if any(re.search(r"[;\t\r]", text) for text in texts) else csv.QUOTE_MINIMAL


def write_jsis(selection: Selection, file: BufferedIOBase) -> None:
    """A row per frame under four header rows. An unfilled value is NaN, and a PMU without a frame has empty cells."""
    # Without a frequency column, Sub:1:Ln:2 would be read back as a terminal of Sub:1, and share its frequency.
    needed = {"freq"} if any(sent & {"freq", "rocof", "stat"} for sent in selection.channels.values()) else set()
    signals = {
        pmu_id: [*(in_order(sent | needed) or ["freq"]), *sent & {"stat"}]
        for pmu_id, sent in sorted(selection.channels.items())
    }
    columns = [_jsis_column(pmu_id, channel) for pmu_id, channels in signals.items() for channel in channels]
    if len({pmu_id.translate(_LINE_BREAKS) for pmu_id in signals}) < len(signals):
        raise PmucleanError("JSIS spells a line break as \\n, which gives two PMUs one name. Export CSV or Parquet.")
    header = io.StringIO()
    writer = csv.writer(header, lineterminator="\n", quoting=_quoting(name for name, *_ in columns))
    writer.writerows(zip(("Time", "Type", "UTC", "Time"), *columns, strict=True))
    file.write(header.getvalue().encode())
    for rows in selection.minutes():
        times, frame = np.unique(np.asarray(rows["ts"].cast(pa.int64())), return_inverse=True)
        pmu = np.asarray(pc.index_in(rows["pmu_id"], pa.array(list(signals), pa.string())))
        row_of = np.full((len(signals), len(times)), -1)
        row_of[pmu, frame] = np.arange(len(rows))
        values = {name: rows[name].combine_chunks().fill_null(np.nan) for name in in_order(rows.column_names)}
        values["stat"] = rows["stat"].combine_chunks()
        cells = [_spelled(pa.array(times), "%m/%d/%y %H:%M:%S")]
        for own, channels in zip(row_of, signals.values(), strict=True):
            cells += [values[channel].take(pa.array(own, mask=own < 0)) for channel in channels]
        wide = pa.table(cells, names=[str(index) for index in range(len(cells))])
        arrow_csv.write_csv(wide, file, arrow_csv.WriteOptions(include_header=False, quoting_style="none"))


def _jsis_column(pmu_id: str, channel: str) -> tuple[str, str, str, str]:
    code, unit = _JSIS[quantity(channel)]
    if channel in PHASE_CHANNELS:
        code = code.replace("P", channel[-1].upper())
    name = guard_formula(f"{pmu_id.translate(_LINE_BREAKS)}.{channel}")
    return name, code, unit, "Status word" if channel == "stat" else describe(channel)


def _spelled(times: pa.Array | pa.ChunkedArray, pattern: str) -> pa.Array:
    """UTC times as text, with microseconds. Each is spelled once, however many PMUs share it."""
    distinct, index = np.unique(np.asarray(times.cast(pa.int64())), return_inverse=True)
    return pc.strftime(pa.array(distinct, pa.timestamp("us")), pattern).take(index)


WRITERS: dict[str, Callable[[Selection, BufferedIOBase], None]] = {
    "csv": write_csv,
    "jsis": write_jsis,
    "parquet": write_parquet,
}
