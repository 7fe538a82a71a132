"""Snap `ingested` to the frame grid and drop duplicates, into `normalized` and `pmus`."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import partial
from itertools import chain

import numpy as np

from pmuclean.devices.correct import Correction, origins
from pmuclean.engine.corrections import correct_deliveries
from pmuclean.engine.normalize import MARGIN_S, normalize_block
from pmuclean.engine.packing import pack_series, unpack_deliveries
from pmuclean.engine.periods import periods
from pmuclean.engine.series import Delivery, Series
from pmuclean.frames.clock import DAY_S
from pmuclean.frames.spans import BLOCK_S, STRETCH_S, Spans
from pmuclean.lake.cleaning import INGESTED, NORMALIZED, PMUS
from pmuclean.lake.files import PackedFiles
from pmuclean.lake.parts import TableWriter
from pmuclean.settings import Config
from pmuclean.spark.conditions import on_days
from pmuclean.stages.chain import Counts
from pmuclean.stages.devices import corrections_in_force
from pmuclean.stages.run import Outcome, Run


def normalize(run: Run, spans: Spans) -> Outcome:
    lake, days = run.lake, spans.aligned(DAY_S)
    corrections, needed = corrections_in_force(lake), spans.widened(MARGIN_S)
    ingested = lake.packed(INGESTED, (needed | origins(corrections, needed)).aligned(STRETCH_S))
    stored = partial(_deliveries, ingested, corrections)
    written = run.map_blocks(_Normalize(run.config), stored, spans)
    run.store(NORMALIZED, written[NORMALIZED], spans)
    run.store(PMUS, periods(lake.rows(NORMALIZED, on_days(days), PMUS.schema.names)), days, on_days(days))
    return Outcome(written.totals())


def _deliveries(ingested: PackedFiles, corrections: Sequence[Correction], spans: Spans) -> Iterator[list[Delivery]]:
    """For each Block the deliveries that belong in it, wherever a wrong clock has put them."""
    for start_s, batches in zip(spans.starts(BLOCK_S), ingested.read(spans), strict=True):
        own = spans & Spans([(start_s, start_s + BLOCK_S)])
        elsewhere = ingested.read(origins(corrections, own).aligned(STRETCH_S) - own)
        rows, stretches = unpack_deliveries(chain(batches, *elsewhere)), own.starts(STRETCH_S)
        yield [row for row in correct_deliveries(rows, corrections) if row.stretch_s in stretches]


@dataclass(frozen=True)
class _Normalize:
    config: Config

    margin_s = MARGIN_S
    tables = (NORMALIZED,)

    def __call__(self, start_s: int, rows: list[Delivery], writer: TableWriter) -> tuple[list[Series], Counts]:
        series = list(normalize_block(start_s, rows, self.config.input))
        writer.send(NORMALIZED, pack_series(series))
        return series, {
            "kept": sum(np.count_nonzero(row.arrived) for row in series),
            "duplicates": sum(row.n_duplicate for row in series),
            "conflicts": sum(row.n_conflict for row in series),
        }
