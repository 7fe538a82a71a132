"""Ingest to fill in this process's memory, by the same steps and over the same Blocks as on Spark."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import pyarrow as pa

from pmuclean.devices.correct import corrections
from pmuclean.devices.faults import Fault
from pmuclean.engine.corrections import correct_deliveries
from pmuclean.engine.device_evidence import evidence_of, evidence_table, faults_of
from pmuclean.engine.ingest import deliveries, set_aside_misdated, time_of
from pmuclean.engine.loop import in_memory, run_steps
from pmuclean.engine.outputs import cleaned_columns, cleaned_table, repairs_table
from pmuclean.engine.series import Series
from pmuclean.engine.steps import EXAMINE, NORMALIZE, STEPS, Context, Step
from pmuclean.frames.channels import in_order
from pmuclean.frames.contracts import Forecaster
from pmuclean.frames.spans import BLOCK_S, Spans
from pmuclean.lake.cleaning import CLEANED, REPAIRS
from pmuclean.lake.devices import DEVICE_EVIDENCE
from pmuclean.lake.schema import Table
from pmuclean.readers import Reject
from pmuclean.settings import Config


@dataclass(frozen=True)
class Cleaned:
    cleaned: pa.Table
    repairs: pa.Table  # without the long pauses, which only a lake lists
    rejects: list[Reject]


class Memory:
    """Keeps the rows of the tables that it is given, each with its rows so far."""

    def __init__(self, tables: dict[Table, pa.Table]) -> None:
        self._pieces = {table.name: [rows] for table, rows in tables.items()}

    def wants(self, table: Table) -> bool:
        return table.name in self._pieces

    def send(self, table: Table, rows: pa.Table) -> None:
        self._pieces[table.name].append(rows)

    def __getitem__(self, table: Table) -> pa.Table:
        return pa.concat_tables(self._pieces[table.name])


def run_frames(frames: pa.Table, steps: Sequence[Step], context: Context, sink: Memory | None = None) -> list[Any]:
    """What the last of the steps gives for input frames."""
    rows = list(correct_deliveries(deliveries(frames), context.corrections))
    occupied = Spans(map(time_of, rows)).aligned(BLOCK_S)
    blocks = run_steps(steps, context, in_memory(rows), occupied, occupied, sink or Memory({}), {})
    return [row for block in blocks for row in block]


def normalize_frames(frames: pa.Table, config: Config) -> list[Series]:
    """Input frames on the frame grid; `blocks` lays the result out for kernels."""
    return run_frames(frames, [NORMALIZE], Context(config))


def diagnose_frames(frames: pa.Table, config: Config) -> tuple[list[Fault], list[Reject]]:
    frames, rejects = set_aside_misdated(frames, config.ingest, sealed=Spans())
    run_frames(frames, [NORMALIZE, EXAMINE], Context(config), sink := Memory({DEVICE_EVIDENCE: evidence_table({})}))
    return faults_of(evidence_of(sink[DEVICE_EVIDENCE])), rejects


def clean_frames(frames: pa.Table, config: Config, forecaster: Forecaster | None = None) -> Cleaned:
    """Clean input frames as `pmuclean.readers` gives them."""
    frames, rejects = set_aside_misdated(frames, config.ingest, sealed=Spans())
    to_correct = corrections(diagnose_frames(frames, config)[0]) if config.devices.correct else ()
    sent = frozenset(name for name in in_order(frames.column_names) if _holds_a_value(frames[name]))
    sink = Memory({CLEANED: cleaned_table(cleaned_columns([], sent), []), REPAIRS: repairs_table([])})
    run_frames(frames, STEPS, Context(config, to_correct, sent, forecaster), sink)
    return Cleaned(sink[CLEANED], sink[REPAIRS], rejects)


def _holds_a_value(column: pa.ChunkedArray) -> bool:
    return column.is_null(nan_is_null=True).combine_chunks().false_count > 0
