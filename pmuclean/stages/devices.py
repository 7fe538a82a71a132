"""Keep the evidence on devices, the faults that follow from it, and the corrections in force."""

from collections.abc import Iterator
from dataclasses import replace
from functools import partial

from pmuclean.devices.evidence import FAR, REFERENCE, STRAY, TRACES
from pmuclean.devices.faults import Fault, find_faults
from pmuclean.engine.device_evidence import (
    MARGIN_S,
    MATCH_REACH_S,
    ByBlock,
    evidence_of,
    evidence_table,
    far_shifts,
    faults_table,
)
from pmuclean.engine.local import Memory
from pmuclean.engine.loop import run_steps
from pmuclean.engine.series import Series
from pmuclean.engine.steps import EXAMINE, NORMALIZE, Context
from pmuclean.frames.spans import BLOCK_S, Spans
from pmuclean.lake.cleaning import INGESTED
from pmuclean.lake.commits import Lake
from pmuclean.lake.conditions import among, during
from pmuclean.lake.devices import DEVICE_EVIDENCE, DEVICE_FAULTS
from pmuclean.lake.files import Files
from pmuclean.lake.parts import Part
from pmuclean.stages.normalize import stored_deliveries
from pmuclean.stages.run import Carried, Run


def store_evidence(lake: Lake, evidence: list[Part], spans: Spans) -> list[Fault]:
    """Replace the evidence of these Blocks, and draw `device_faults` anew from that of all."""
    lake.replace(DEVICE_EVIDENCE, evidence, during(DEVICE_EVIDENCE, spans))
    near = spans.widened(MATCH_REACH_S)
    if strays := _evidence(lake, STRAY, near):
        references = _evidence(lake, REFERENCE, near.widened(MATCH_REACH_S))
        matches = evidence_table(far_shifts(strays, references))
        lake.replace(DEVICE_EVIDENCE, matches, during(DEVICE_EVIDENCE, near) & among("detail", [FAR]))
    stored = evidence_of(lake.rows(DEVICE_EVIDENCE, ~among("kind", TRACES)))
    faults = find_faults(one for own in stored.values() for one in own)
    rows = faults_table(faults)
    if not lake.exists(DEVICE_FAULTS) or lake.rows(DEVICE_FAULTS).to_pylist() != rows.to_pylist():
        lake.replace(DEVICE_FAULTS, rows)
    return faults


def _evidence(lake: Lake, kind: str, spans: Spans) -> ByBlock:
    return evidence_of(lake.rows(DEVICE_EVIDENCE, during(DEVICE_EVIDENCE, spans) & among("kind", [kind])))


def examine_ingested(run: Run, spans: Spans) -> list[Fault]:
    """All faults, once the Blocks that these spans bear on are examined as they came, before any correction."""
    blocks = spans.widened(MARGIN_S).aligned(BLOCK_S) & run.journal.known("normalize")
    ingested = run.lake.files(INGESTED, blocks.widened(2 * BLOCK_S))
    context = Context(run.config)
    written = replace(run, carried=Carried()).map_blocks(
        EXAMINE, context, partial(_as_measured, ingested, context), blocks
    )
    return store_evidence(run.lake, written[DEVICE_EVIDENCE], blocks)


def _as_measured(ingested: Files, context: Context, spans: Spans) -> Iterator[list[Series]]:
    blocks = spans.aligned(BLOCK_S)
    return run_steps([NORMALIZE], context, partial(stored_deliveries, ingested, ()), blocks, blocks, Memory({}), {})
