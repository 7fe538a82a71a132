"""Snap `ingested` to the frame grid and drop duplicates, into `normalized` and `pmus`."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import partial

import numpy as np

from pmuclean.engine.normalize import MARGIN_S, normalize_window
from pmuclean.engine.packing import pack_series, unpack_deliveries
from pmuclean.engine.periods import periods
from pmuclean.engine.series import Delivery, Series
from pmuclean.frames.clock import DAY_S
from pmuclean.frames.spans import Spans
from pmuclean.settings import Config
from pmuclean.spark.conditions import on_days
from pmuclean.stages.chain import Counts
from pmuclean.stages.run import Outcome, Run
from pmuclean.tables.cleaning import INGESTED, NORMALIZED, PMUS
from pmuclean.tables.files import PackedFiles
from pmuclean.tables.parts import TableWriter


def normalize(run: Run, spans: Spans) -> Outcome:
    lake, days = run.lake, spans.aligned(DAY_S)
    stored = partial(_deliveries, lake.packed(INGESTED, spans.widened(MARGIN_S)))
    written = run.map_blocks(_Normalize(run.config), stored, spans)
    run.store(NORMALIZED, written[NORMALIZED], spans)
    run.store(PMUS, periods(lake.rows(NORMALIZED, on_days(days), PMUS.schema.names)), days, on_days(days))
    return Outcome(written.totals())


def _deliveries(ingested: PackedFiles, spans: Spans) -> Iterator[list[Delivery]]:
    return (list(unpack_deliveries(batches)) for batches in ingested.read(spans))


@dataclass(frozen=True)
class _Normalize:
    config: Config

    margin_s = MARGIN_S
    tables = (NORMALIZED,)

    def __call__(self, start_s: int, rows: list[Delivery], writer: TableWriter) -> tuple[list[Series], Counts]:
        series = list(normalize_window(start_s, rows, self.config.input))
        writer.send(NORMALIZED, pack_series(series))
        return series, {
            "kept": sum(np.count_nonzero(row.arrived) for row in series),
            "duplicates": sum(row.n_duplicate for row in series),
            "conflicts": sum(row.n_conflict for row in series),
        }
