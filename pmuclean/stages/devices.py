"""Keep the evidence on devices, the faults that follow from it, and the corrections in force."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import partial

import pyarrow.dataset as ds

from pmuclean.devices.correct import Correction
from pmuclean.devices.evidence import FAR, REFERENCE, STRAY, TRACES
from pmuclean.devices.faults import Fault, find_faults
from pmuclean.engine import normalize
from pmuclean.engine.corrections import corrections_of
from pmuclean.engine.device_evidence import (
    MARGIN_S,
    MATCH_REACH_S,
    ByBlock,
    evidence_of,
    evidence_table,
    examine_block,
    far_shifts,
    faults_table,
    of_block,
)
from pmuclean.engine.packing import unpack_deliveries
from pmuclean.engine.series import Series
from pmuclean.frames.spans import BLOCK_S, Spans
from pmuclean.lake.cleaning import INGESTED
from pmuclean.lake.devices import DEVICE_CORRECTIONS, DEVICE_EVIDENCE, DEVICE_FAULTS
from pmuclean.lake.files import PackedFiles
from pmuclean.lake.parts import Part, TableWriter
from pmuclean.lake.reader import read_table
from pmuclean.settings import Config
from pmuclean.spark.conditions import among, during
from pmuclean.spark.lake import Lake
from pmuclean.stages.chain import Counts
from pmuclean.stages.run import Run


def store_evidence(lake: Lake, evidence: list[Part], spans: Spans) -> list[Fault]:
    """Replace the evidence of these Blocks, and draw `device_faults` anew from that of all."""
    lake.replace(DEVICE_EVIDENCE, evidence, during(DEVICE_EVIDENCE, spans))
    near = spans.widened(MATCH_REACH_S)
    if strays := _evidence(lake, STRAY, near):
        references = _evidence(lake, REFERENCE, near.widened(MATCH_REACH_S))
        matches = evidence_table(far_shifts(strays, references))
        lake.replace(DEVICE_EVIDENCE, matches, during(DEVICE_EVIDENCE, near) & among("detail", [FAR]))
    stored = evidence_of(read_table(lake.root, DEVICE_EVIDENCE, where=~ds.field("kind").isin(TRACES)))
    faults = find_faults(one for own in stored.values() for one in own)
    rows = faults_table(faults)
    if not lake.exists(DEVICE_FAULTS) or lake.rows(DEVICE_FAULTS).to_pylist() != rows.to_pylist():
        lake.replace(DEVICE_FAULTS, rows)
    return faults


def _evidence(lake: Lake, kind: str, spans: Spans) -> ByBlock:
    return evidence_of(lake.rows(DEVICE_EVIDENCE, during(DEVICE_EVIDENCE, spans) & among("kind", [kind])))


def corrections_in_force(lake: Lake) -> tuple[Correction, ...]:
    """What normalize applies, whatever the settings of the command at hand."""
    return corrections_of(lake.rows(DEVICE_CORRECTIONS))


def examine_ingested(run: Run, spans: Spans) -> list[Fault]:
    """All faults, once the Blocks that these spans bear on are examined as they came, before any correction."""
    blocks = spans.widened(MARGIN_S).aligned(BLOCK_S) & run.journal.known("normalize")
    ingested = run.lake.packed(INGESTED, blocks.widened(BLOCK_S + normalize.MARGIN_S))
    written = run.map_blocks(_Examine(run.config), partial(_as_measured, ingested, run.config), blocks)
    return store_evidence(run.lake, written[DEVICE_EVIDENCE], blocks)


def _as_measured(ingested: PackedFiles, config: Config, spans: Spans) -> Iterator[list[Series]]:
    for start_s in spans.starts(BLOCK_S):
        with_margins = Spans([(start_s, start_s + BLOCK_S)]).widened(normalize.MARGIN_S)
        rows = [row for batches in ingested.read(with_margins) for row in unpack_deliveries(batches)]
        yield list(normalize.normalize_block(start_s, rows, config.input))


@dataclass(frozen=True)
class _Examine:
    config: Config

    margin_s = MARGIN_S
    tables = (DEVICE_EVIDENCE,)

    def __call__(self, start_s: int, rows: list[Series], writer: TableWriter) -> tuple[list[Series], Counts]:
        evidence = of_block(start_s, examine_block(start_s, rows, self.config))
        writer.send(DEVICE_EVIDENCE, evidence_table({start_s: evidence}))
        return [], {}
