"""The sizes past which a file is refused, and those in which it is streamed. docs/inputs.md states them."""

from collections import Counter

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from pmuclean.errors import PmucleanError
from pmuclean.frames.clock import MICROS
from pmuclean.frames.spans import STRETCH_S
from pmuclean.readers.source import excerpt

MIB = 1 << 20

MAX_COLUMNS = 16_384
MAX_LINE_BYTES = 2 * MIB
MAX_WORKBOOK_BYTES = 512 * MIB  # a workbook cannot be streamed
MAX_WORKBOOK_CELLS = 30_000_000
MAX_MATLAB_BYTES = 1_024 * MIB  # nor can a MATLAB file
MAX_PACKET_BYTES = 16 * MIB
MAX_STREAMS = 4_096
MAX_PMUS = 4_096  # in one file; a task holds five minutes of them all
MAX_ROWS_AT_ONCE = 500_000  # of one PMU in 30 s: a clock that is stuck for an hour gives 432,000 at 120 frames/s
MAX_UNPACKED_RATIO = 200  # recordings pack by 3 to 30
ALWAYS_UNPACKED_BYTES = 64 * MIB

BLOCK_BYTES = 8 * MIB
BATCH_VALUES = 1 << 21
CHUNK_FRAMES = 1 << 20

_FEW_ROWS = 100  # of a PMU in 30 s and one chunk; not worth remembering


def check_columns(n_columns: int) -> None:
    if n_columns > MAX_COLUMNS:
        raise PmucleanError(f"has {n_columns:,} columns or tags, past the limit of {MAX_COLUMNS:,}. Split it by PMU.")


def check_unpacked(unpacked_bytes: int, packed_bytes: int) -> None:
    if unpacked_bytes > max(ALWAYS_UNPACKED_BYTES, MAX_UNPACKED_RATIO * packed_bytes):
        raise PmucleanError(
            f"unpacks to more than the limit of {MAX_UNPACKED_RATIO} times its size. "
            "If it is a real recording, unpack it first."
        )


class Census:
    """Refuses a file whose frames would run a later stage out of memory, as soon as that shows."""

    def __init__(self) -> None:
        self._pmu_ids: set[str] = set()
        self._n_rows: Counter[tuple[str, int]] = Counter()

    def count(self, frames: pa.Table) -> pa.Table:
        ids = pc.dictionary_encode(frames["pmu_id"]).combine_chunks()
        names, stretches = ids.dictionary.to_pylist(), frames["ts"].cast(pa.int64()).to_numpy() // (STRETCH_S * MICROS)
        counted = pa.table({"id": ids.indices, "at": stretches}).group_by(["id", "at"], use_threads=False)
        for row in counted.aggregate([([], "count_all")]).to_pylist():
            self._pmu_ids.add(name := names[row["id"]])
            if len(self._pmu_ids) > MAX_PMUS:
                raise PmucleanError(
                    f"has more than the limit of {MAX_PMUS:,} PMUs. Check which column names them "
                    "(`pmuclean inspect`, input.columns), or split the fleet over several lakes."
                )
            if row["count_all"] > _FEW_ROWS or (name, row["at"]) in self._n_rows:
                self._n_rows[name, row["at"]] += row["count_all"]
                if self._n_rows[name, row["at"]] > MAX_ROWS_AT_ONCE:
                    raise PmucleanError(
                        f'has more than the limit of {MAX_ROWS_AT_ONCE:,} rows of "{excerpt(name)}" at one instant, or '
                        f"within {STRETCH_S} s, from {np.datetime64(row['at'] * STRETCH_S, 's')}Z. Check its clock, "
                        "and which columns hold the time and the PMU (`pmuclean inspect`)."
                    )
        return frames
