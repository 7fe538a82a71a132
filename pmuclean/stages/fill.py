"""Fill what is missing or flagged, into `cleaned`, `repairs`, the roll-ups and the quality tables."""

from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from functools import partial

import numpy as np
import pyarrow as pa

from pmuclean.devices.correct import Correction
from pmuclean.engine.corrections import mark_corrected
from pmuclean.engine.daily import daily_quality
from pmuclean.engine.fill import fill_block
from pmuclean.engine.limits import long_pause_s, margin_s
from pmuclean.engine.outputs import cleaned_columns, cleaned_table, quality_table, repairs_table
from pmuclean.engine.packing import unpack_series
from pmuclean.engine.periods import PAUSE, long_pauses
from pmuclean.engine.rollups import rollup_tables
from pmuclean.engine.series import Series
from pmuclean.frames.channels import PHASE_CHANNELS
from pmuclean.frames.clock import DAY_S
from pmuclean.frames.contracts import Forecaster
from pmuclean.frames.quality import MEANINGS
from pmuclean.frames.spans import ALL_TIME, Spans
from pmuclean.lake.cleaning import CLEANED, FLAGGED, NORMALIZED, PMUS, QUALITY_CODES, REPAIRS
from pmuclean.lake.files import PackedFiles
from pmuclean.lake.parts import Part, TableWriter, write_parts
from pmuclean.lake.schema import Table
from pmuclean.lake.summaries import CLEANED_1MIN, CLEANED_1S, QUALITY_5MIN, QUALITY_DAILY
from pmuclean.settings import Config
from pmuclean.spark.conditions import among, during, on_days, overlapping
from pmuclean.stages.chain import Counts, Step
from pmuclean.stages.devices import corrections_in_force
from pmuclean.stages.promoted import promoted_forecaster
from pmuclean.stages.run import Outcome, Run


def fill(run: Run, spans: Spans) -> Outcome:
    lake, own, days = run.lake, step(run), spans.aligned(DAY_S)
    normalized, flagged = (lake.packed(table, spans.widened(own.margin_s)) for table in (NORMALIZED, FLAGGED))
    written = run.map_blocks(own, partial(_series, normalized, flagged), spans)
    for table in own.tables:
        if table is REPAIRS:
            _store_repairs(run, written[REPAIRS], spans)
        else:
            run.store(table, written[table], spans)
    run.store(QUALITY_DAILY, daily_quality(lake.rows(QUALITY_5MIN, on_days(days))), days, on_days(days))
    if len(lake.rows(QUALITY_CODES)) < len(MEANINGS):  # a release may add codes
        codes = [{"code": code, "name": code.name.lower(), "meaning": meaning} for code, meaning in MEANINGS.items()]
        lake.replace(QUALITY_CODES, pa.Table.from_pylist(codes, QUALITY_CODES.schema))
    return Outcome(written.totals())


def step(run: Run) -> Step:
    listed = run.lake.rows(PMUS, columns=["channels"])["channels"].unique().to_pylist()
    channels = run.carried.channels.union(*(names.split(",") for names in listed))
    forecaster = promoted_forecaster(run.lake)
    return _Fill(
        run.config, frozenset(channels.intersection(PHASE_CHANNELS)), corrections_in_force(run.lake), forecaster
    )


def _series(normalized: PackedFiles, flagged: PackedFiles, spans: Spans) -> Iterator[list[Series]]:
    both = zip(normalized.read(spans), flagged.read(spans), strict=True)
    return (unpack_series(series + verdicts) for series, verdicts in both)


def _store_repairs(run: Run, of_blocks: list[Part], spans: Spans) -> None:
    """With the long pauses that a change in the spans can have begun, ended or split."""
    # Data that lands before other data shortens the pause between them, even where nothing was written before.
    from_here_on = Spans((spans.ranges[0][0] - 1, end) for _, end in ALL_TIME)
    near = replace(among("reason", [PAUSE]) & overlapping("start_ts", "end_ts", spans.widened(1)), spans=from_here_on)
    pauses = long_pauses(run.lake.rows(PMUS), long_pause_s(run.config.fill)).filter(near.arrow)
    parts = of_blocks + write_parts(run.lake.root, REPAIRS, pauses)
    run.store(REPAIRS, parts, from_here_on, during(REPAIRS, spans) | near)


@dataclass(frozen=True)
class _Fill:
    config: Config
    phases: frozenset[str]  # the channels of single phases that the lake has
    corrections: tuple[Correction, ...]
    forecaster: Forecaster | None = field(compare=False)  # only a later stage promotes one

    @property
    def margin_s(self) -> int:
        return margin_s(self.config.fill)

    @property
    def tables(self) -> list[Table]:
        cleaned, *rollups = (table.with_channels(self.phases) for table in (CLEANED, CLEANED_1S, CLEANED_1MIN))
        return [cleaned, REPAIRS, *rollups, QUALITY_5MIN]

    def __call__(self, start_s: int, rows: list[Series], writer: TableWriter) -> tuple[list[Series], Counts]:
        filled = fill_block(start_s, rows, self.config, self.forecaster)
        mark_corrected(filled, self.corrections)
        counts = {
            "rows_out": sum(np.count_nonzero(pmu.has_row) for pmu in filled),
            "filled": sum(np.count_nonzero(pmu.method) for pmu in filled),
            "left_empty": sum(np.count_nonzero(np.isnan(pmu.values) & pmu.listed) for pmu in filled),
        }
        writer.send(REPAIRS, repairs_table(filled, self.forecaster.name if self.forecaster else None))
        writer.send(QUALITY_5MIN, quality_table(start_s, filled))
        columns, pmu_ids = cleaned_columns(filled, self.phases), sorted({pmu.pmu_id for pmu in filled})
        del filled  # hundreds of megabytes for a large fleet
        for table, rolled_up in rollup_tables(columns, pmu_ids).items():
            writer.send(table, rolled_up)
        writer.send(CLEANED, cleaned_table(columns, pmu_ids))
        return [], counts
