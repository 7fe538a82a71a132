"""Find the bad values of `normalized`, into `flagged`."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import partial

import pyarrow.compute as pc

from pmuclean.engine.detect import MARGIN_S, detect_window
from pmuclean.engine.packing import pack_verdicts, unpack_series
from pmuclean.engine.series import Series
from pmuclean.frames.spans import Spans
from pmuclean.settings import Config
from pmuclean.stages.chain import Counts, Step
from pmuclean.stages.run import Outcome, Run
from pmuclean.tables.cleaning import FLAGGED, NORMALIZED
from pmuclean.tables.files import PackedFiles
from pmuclean.tables.parts import TableWriter


def detect(run: Run, spans: Spans) -> Outcome:
    stored = partial(_series, run.lake.packed(NORMALIZED, spans.widened(MARGIN_S)))
    written = run.map_blocks(step(run), stored, spans)
    run.store(FLAGGED, written[FLAGGED], spans)
    return Outcome(written.totals())


def step(run: Run) -> Step:
    return _Detect(run.config)


def _series(normalized: PackedFiles, spans: Spans) -> Iterator[list[Series]]:
    return map(unpack_series, normalized.read(spans))


@dataclass(frozen=True)
class _Detect:
    config: Config

    margin_s = MARGIN_S
    tables = (FLAGGED,)

    def __call__(self, start_s: int, rows: list[Series], writer: TableWriter) -> tuple[list[Series], Counts]:
        series = list(detect_window(start_s, rows, self.config))
        writer.send(FLAGGED, verdicts := pack_verdicts(series))
        return series, {"flagged": pc.sum(verdicts["n_flagged"], min_count=0).as_py()}
