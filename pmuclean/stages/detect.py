"""Find the bad values of `normalized`, into `flagged`."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import partial

import pyarrow.compute as pc

from pmuclean.engine.detect import MARGIN_S, detect_block
from pmuclean.engine.device_evidence import evidence_table, examine_block, of_block, with_faulty
from pmuclean.engine.packing import pack_verdicts, unpack_series
from pmuclean.engine.series import Series
from pmuclean.frames.spans import Spans
from pmuclean.lake.cleaning import FLAGGED, NORMALIZED
from pmuclean.lake.devices import DEVICE_EVIDENCE
from pmuclean.lake.files import PackedFiles
from pmuclean.lake.parts import TableWriter
from pmuclean.lake.schema import Table
from pmuclean.settings import Config
from pmuclean.stages.chain import Counts, Step
from pmuclean.stages.devices import corrections_in_force, store_evidence
from pmuclean.stages.run import Outcome, Run


def detect(run: Run, spans: Spans) -> Outcome:
    stored = partial(_series, run.lake.packed(NORMALIZED, spans.widened(MARGIN_S)))
    written = run.map_blocks(own := step(run), stored, spans)
    run.store(FLAGGED, written[FLAGGED], spans)
    if DEVICE_EVIDENCE in own.tables:
        store_evidence(run.lake, written[DEVICE_EVIDENCE], spans)
    return Outcome(written.totals())


def step(run: Run) -> Step:
    return _Detect(run.config, as_measured=not corrections_in_force(run.lake))


def _series(normalized: PackedFiles, spans: Spans) -> Iterator[list[Series]]:
    return map(unpack_series, normalized.read(spans))


@dataclass(frozen=True)
class _Detect:
    config: Config
    as_measured: bool  # corrected series hide their faults, whose evidence was then taken before normalize

    margin_s = MARGIN_S

    @property
    def tables(self) -> list[Table]:
        return [FLAGGED, DEVICE_EVIDENCE] if self.as_measured else [FLAGGED]

    def __call__(self, start_s: int, rows: list[Series], writer: TableWriter) -> tuple[list[Series], Counts]:
        evidence = examine_block(start_s, rows, self.config)
        if self.as_measured:
            writer.send(DEVICE_EVIDENCE, evidence_table({start_s: of_block(start_s, evidence)}))
        series = list(detect_block(start_s, with_faulty(rows, evidence), self.config))
        writer.send(FLAGGED, verdicts := pack_verdicts(series))
        return series, {"flagged": pc.sum(verdicts["n_flagged"], min_count=0).as_py()}
