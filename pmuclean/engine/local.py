"""Ingest to fill in this process, over the same Blocks as on Spark."""

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass

import pyarrow as pa

from pmuclean.devices.correct import Correction, corrections
from pmuclean.devices.faults import Fault
from pmuclean.engine import detect, normalize
from pmuclean.engine.corrections import correct_deliveries, mark_corrected
from pmuclean.engine.device_evidence import examine_block, faults_of, of_block, with_faulty
from pmuclean.engine.fill import fill_block
from pmuclean.engine.ingest import deliveries, set_aside_misdated
from pmuclean.engine.limits import margin_s
from pmuclean.engine.outputs import cleaned_columns, cleaned_table, repairs_table
from pmuclean.engine.series import Row, Series
from pmuclean.frames.channels import in_order
from pmuclean.frames.contracts import Forecaster
from pmuclean.frames.spans import BLOCK_S, STRETCH_S, Spans
from pmuclean.readers import Reject
from pmuclean.settings import Config


@dataclass(frozen=True)
class Cleaned:
    cleaned: pa.Table
    repairs: pa.Table  # without the long pauses, which only a lake lists
    rejects: list[Reject]


def rows_by_block(rows: Iterable[Row], margin_s: int) -> Iterator[tuple[int, list[Row]]]:
    """The start of each Block that a row lies in or near, and those rows."""
    near: dict[int, list[Row]] = {}
    for row in rows:
        first = (row.stretch_s - margin_s) // BLOCK_S * BLOCK_S
        for start_s in range(first, row.stretch_s + STRETCH_S + margin_s, BLOCK_S):
            near.setdefault(start_s, []).append(row)
    return iter(sorted(near.items(), key=lambda pair: pair[0]))


def normalize_frames(frames: pa.Table, config: Config, to_correct: Sequence[Correction] = ()) -> list[Series]:
    """Input frames on the frame grid; `blocks` lays the result out for kernels."""
    return [
        series
        for start_s, rows in rows_by_block(correct_deliveries(deliveries(frames), to_correct), normalize.MARGIN_S)
        for series in normalize.normalize_block(start_s, rows, config.input)
    ]


def diagnose_frames(frames: pa.Table, config: Config) -> tuple[list[Fault], list[Reject]]:
    frames, rejects = set_aside_misdated(frames, config.ingest, sealed=Spans())
    near = rows_by_block(normalize_frames(frames, config), detect.MARGIN_S)
    evidence = {start_s: of_block(start_s, examine_block(start_s, rows, config)) for start_s, rows in near}
    return faults_of(evidence), rejects


def clean_frames(frames: pa.Table, config: Config, forecaster: Forecaster | None = None) -> Cleaned:
    """Clean input frames as `pmuclean.readers` gives them."""
    frames, rejects = set_aside_misdated(frames, config.ingest, sealed=Spans())
    to_correct = corrections(diagnose_frames(frames, config)[0]) if config.devices.correct else ()
    normalized = normalize_frames(frames, config, to_correct)
    flagged = [
        series
        for start_s, rows in rows_by_block(normalized, detect.MARGIN_S)
        for series in detect.detect_block(start_s, with_faulty(rows, examine_block(start_s, rows, config)), config)
    ]
    channels = in_order(name for series in normalized for name in series.channels)
    cleaned, repairs = [cleaned_table(cleaned_columns([], channels), [])], [repairs_table([])]
    for start_s, rows in rows_by_block(flagged, margin_s(config.fill)):
        filled = fill_block(start_s, rows, config, forecaster)
        mark_corrected(filled, to_correct)
        cleaned.append(cleaned_table(cleaned_columns(filled, channels), sorted({pmu.pmu_id for pmu in filled})))
        repairs.append(repairs_table(filled, forecaster.name if forecaster else None))
    return Cleaned(pa.concat_tables(cleaned), pa.concat_tables(repairs), rejects)
