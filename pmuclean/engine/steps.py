"""The steps that clean one Block, in their order. Spark's tasks, the stream, `clean` and `assess` all run these."""

import hashlib
import json
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any, Protocol

import numpy as np
import pyarrow as pa

from pmuclean.devices.correct import Correction
from pmuclean.engine import detect, device_evidence, limits, normalize
from pmuclean.engine.corrections import mark_corrected
from pmuclean.engine.device_evidence import evidence_table, examine_block, of_block, with_faulty
from pmuclean.engine.fill import Filled, fill_block
from pmuclean.engine.outputs import cleaned_columns, cleaned_table, quality_table, repairs_table
from pmuclean.engine.packing import pack_series, pack_verdicts
from pmuclean.engine.rollups import rollup_tables
from pmuclean.engine.series import Delivery, Series
from pmuclean.frames.contracts import Forecaster
from pmuclean.lake.cleaning import CLEANED, FLAGGED, NORMALIZED, REPAIRS
from pmuclean.lake.devices import DEVICE_EVIDENCE
from pmuclean.lake.journal import Rule
from pmuclean.lake.schema import Table
from pmuclean.lake.summaries import CLEANED_1MIN, CLEANED_1S, QUALITY_5MIN
from pmuclean.settings import Config

Counts = dict[str, int]
Sections = dict[str, Any]  # of the settings: True for all of a section, or the names of some in it


class Sink(Protocol):
    """Where the steps' rows go: to files of a lake, or to memory."""

    def wants(self, table: Table) -> bool:
        """If not, its rows need not be made."""

    def send(self, table: Table, rows: pa.Table) -> None: ...


@dataclass(frozen=True)
class Context:
    """All that a step's result depends on, beside the Block and its margins."""

    config: Config
    corrections: tuple[Correction, ...] = ()  # that were applied to the deliveries
    phases: frozenset[str] = frozenset()  # the channels of single phases that `cleaned` has columns for
    forecaster: Forecaster | None = field(default=None, compare=False)  # only a later stage promotes one


@dataclass(frozen=True)
class Step:
    """`function` takes a Block's start, and its rows with margins. It gives the next step's rows, and its counts."""

    name: str
    margin_s: Callable[[Config], int]
    settings: Callable[[Config], Sections]
    tables: tuple[Table, ...]
    function: Callable[[int, list[Any], Context, Sink], tuple[list[Any], Counts]]


def _normalize(start_s: int, rows: list[Delivery], context: Context, sink: Sink) -> tuple[list[Series], Counts]:
    series = list(normalize.normalize_block(start_s, rows, context.config.input))
    if sink.wants(NORMALIZED):
        sink.send(NORMALIZED, pack_series(series))
    return series, {
        "kept": sum(int(np.count_nonzero(row.arrived)) for row in series),
        "duplicates": sum(row.n_duplicate for row in series),
        "conflicts": sum(row.n_conflict for row in series),
    }


def _examine(start_s: int, rows: list[Series], context: Context, sink: Sink) -> tuple[list[Series], Counts]:
    evidence = examine_block(start_s, rows, context.config)
    # Corrected series hide their faults, whose evidence was then taken before they were corrected.
    if sink.wants(DEVICE_EVIDENCE) and not context.corrections:
        sink.send(DEVICE_EVIDENCE, evidence_table({start_s: of_block(start_s, evidence)}))
    return with_faulty(rows, evidence), {}


def _detect(start_s: int, rows: list[Series], context: Context, sink: Sink) -> tuple[list[Series], Counts]:
    series = list(detect.detect_block(start_s, _examine(start_s, rows, context, sink)[0], context.config))
    if sink.wants(FLAGGED):
        sink.send(FLAGGED, pack_verdicts(series))
    return series, {"flagged": sum(int(np.count_nonzero(row.codes)) for row in series if row.codes is not None)}


def _fill(start_s: int, rows: list[Series], context: Context, sink: Sink) -> tuple[list[Filled], Counts]:
    """Gives the filled PMUs only to a caller that does not take them as `cleaned`."""
    filled = fill_block(start_s, rows, context.config, context.forecaster)
    mark_corrected(filled, context.corrections)
    counts = {
        "rows_out": sum(int(np.count_nonzero(pmu.has_row)) for pmu in filled),
        "filled": sum(int(np.count_nonzero(pmu.method)) for pmu in filled),
        "left_empty": sum(int(np.count_nonzero(np.isnan(pmu.values) & pmu.listed)) for pmu in filled),
    }
    if not sink.wants(CLEANED):
        return filled, counts
    sink.send(REPAIRS, repairs_table(filled, context.forecaster.name if context.forecaster else None))
    if sink.wants(QUALITY_5MIN):
        sink.send(QUALITY_5MIN, quality_table(start_s, filled))
    columns, pmu_ids = cleaned_columns(filled, context.phases), sorted({pmu.pmu_id for pmu in filled})
    del filled  # hundreds of megabytes for a large fleet
    if sink.wants(CLEANED_1S):
        for table, rolled_up in rollup_tables(columns, pmu_ids).items():
            sink.send(table, rolled_up)
    sink.send(CLEANED, cleaned_table(columns, pmu_ids))
    return [], counts


NORMALIZE, DETECT, FILL = STEPS = (
    Step(
        "normalize",
        lambda config: normalize.MARGIN_S,
        lambda config: {"input": {"fps", "nominal_hz"}, "devices": config.devices.correct or set()},
        (NORMALIZED,),
        _normalize,
    ),
    Step(
        "detect",
        lambda config: detect.MARGIN_S,
        lambda config: {"detect": True, "devices": {"rotation"}, config.detect.method: True},
        (FLAGGED, DEVICE_EVIDENCE),
        _detect,
    ),
    Step(
        "fill",
        lambda config: limits.margin_s(config.fill),
        lambda config: {"fill": True, config.fill.method.replace("olap", "hankel"): True},
        (CLEANED, REPAIRS, CLEANED_1S, CLEANED_1MIN, QUALITY_5MIN),
        _fill,
    ),
)
# The part of detect that finds faults of devices, for those who need them before anything is corrected.
EXAMINE = Step("examine", lambda config: device_evidence.MARGIN_S, DETECT.settings, (DEVICE_EVIDENCE,), _examine)

_LEARNING: dict[str, Sections] = {"window": {"window": True}, "train": {"train": True}, "evaluate": {"train": True}}
CLEANING_STAGES = ("ingest", *(step.name for step in STEPS))
STAGES = (*CLEANING_STAGES, *_LEARNING)


def rules(config: Config) -> dict[str, Rule]:
    """What the journal must know of each stage, in their order."""
    found = {"ingest": Rule(_fingerprint(config, {"input": True, "ingest": {"earliest", "latest"}}))}
    found |= {step.name: Rule(_fingerprint(config, step.settings(config)), step.margin_s(config)) for step in STEPS}
    return found | {name: Rule(_fingerprint(config, own), reads_cleaned=True) for name, own in _LEARNING.items()}


def _fingerprint(config: Config, sections: Sections) -> str:
    # Defaults are left out, so that a release that adds a setting does not make years of data stale.
    changed = config.model_dump(mode="json", include=sections, exclude_defaults=True)
    text = json.dumps({name: values for name, values in changed.items() if values}, sort_keys=True)
    return hashlib.sha256(text.encode()).hexdigest()[:16]
