"""Run stages on what is pending, and keep the journal that makes that safe."""

import json
import time
import uuid
from collections import Counter, defaultdict
from collections.abc import Iterator, Sequence
from contextlib import ExitStack, contextmanager, suppress
from dataclasses import replace
from datetime import UTC, datetime
from functools import partial
from pkgutil import resolve_name
from typing import Any

import pyarrow as pa

import pmuclean
from pmuclean.devices.correct import changed, corrections, destinations
from pmuclean.engine.corrections import corrections_table
from pmuclean.engine.journal import (
    CLEANING_STAGES,
    CORRECTIONS,
    LOG,
    SEAL,
    STAGES,
    Entry,
    Journal,
    fingerprint,
    reach_s,
    spans_to_json,
)
from pmuclean.errors import PmucleanError
from pmuclean.frames.clock import DAY_S
from pmuclean.frames.spans import ALL_TIME, BLOCK_S, Spans
from pmuclean.lake.bookkeeping import RUNS
from pmuclean.lake.cleaning import INGESTED
from pmuclean.lake.devices import DEVICE_CORRECTIONS
from pmuclean.readers import Source
from pmuclean.settings import Config
from pmuclean.spark.failures import explained
from pmuclean.spark.lake import Lake
from pmuclean.spark.lock import lease, lock_folder
from pmuclean.spark.session import start_spark
from pmuclean.spark.turns import turn_at
from pmuclean.stages.amendments import amendments
from pmuclean.stages.devices import corrections_in_force, examine_ingested
from pmuclean.stages.ingest import due_batches, ingest, known_files
from pmuclean.stages.run import Carried, Outcome, Run, Stage
from pmuclean.stages.streamed import take_streamed
from pmuclean.storage.locations import Location, is_local, local_path

_WHOLE_LAKE_STAGES = ("train", "evaluate")


@contextmanager
def open_lake(root: Location, config: Config, verbose: bool = False, to_compact: bool = False) -> Iterator[Lake]:
    """Start Spark, and hold the lake against other runs."""
    with ExitStack() as stack:
        if is_local(root):
            stack.enter_context(lock_folder(local_path(root), config.lake.wait_s))
        stack.enter_context(explained(str(root), verbose))
        lake = Lake(start_spark(config.spark, verbose, encodes=to_compact), root)
        if not is_local(root):
            stack.enter_context(lease(lake.spark, lake.root, config.lake.wait_s))
        yield lake


class Pipeline:
    """The stages of one command. Use it in a `with` block, which writes the last of the journal."""

    def __init__(self, lake: Lake, config: Config) -> None:
        self.lake, self.config = lake, config
        columns = ["entry", "stage", "status", "spans", "fingerprint"]
        self.journal = Journal(lake.rows(RUNS, columns=columns).to_pylist())
        self.unreadable: list[str] = []  # why each failed file failed
        self.redone: dict[str, Spans] = {}
        self._run_id = uuid.uuid4().hex[:12]
        self._unwritten: list[dict[str, Any]] = []
        self._attempt: tuple[str, Spans] | None = None
        self._since = time.monotonic()
        self._carried = Carried()
        self._outcomes: dict[str, list[Outcome]] = defaultdict(list)  # that `run` has not yet given

    def __enter__(self) -> "Pipeline":
        return self

    def __exit__(self, kind: object, error: BaseException | None, trace: object) -> None:
        if error is None:
            self._flush()
        elif isinstance(error, Exception):
            with suppress(Exception):  # `started` without `done` already counts as failed
                self._end("failed", Outcome(message=str(error).strip()[:2000]))
                self._flush()

    def ingest(self, sources: list[Source]) -> Outcome:
        outcomes = []
        known = known_files(self.lake)
        # What a killed run left of files must be finished before the streams' time is marked as done.
        streamed = None if self.journal.pending("ingest", self.config) else self._take_streamed(known)
        for batch in due_batches(sources, known, self.config):
            with turn_at(self.lake, INGESTED):
                outcome, failures = ingest(self._prepare("ingest"), batch, known, partial(self._begin, "ingest"))
            self._end("done", outcome)
            outcomes.append(outcome)
            self.unreadable += failures
        streamed = streamed or self._take_streamed(known)
        return _total([*outcomes, streamed] if streamed else outcomes)

    def _take_streamed(self, known: dict[str, dict[str, Any]]) -> Outcome | None:
        if outcome := take_streamed(self._prepare("ingest"), known, partial(self._begin, "ingest")):
            self._end("done", outcome)
        return outcome

    def run(self, stage: str, redo: Spans | None = None, then: Sequence[str] = ()) -> Outcome:
        """Run a stage after ingest on what is pending, or on the time to `redo` whether it is pending or not.

        `then` names the stages that will be run next, in their order. Those that clean are begun on the way.
        """
        if stage == "window" and (amended := amendments(self.lake.root, self.config.window, self.journal.log_digest())):
            digest, around = amended
            self._log(LOG, around & self.journal.touched(stage), "done", Outcome(), digest)
        spans = self.journal.pending(stage, self.config) if redo is None else self._checked(stage, redo)
        if stage == "normalize" and spans:
            self._revise_corrections(spans)
            spans = self.journal.pending(stage, self.config) if redo is None else spans
        later = [name for name in then if name in CLEANING_STAGES]
        for index, batch in enumerate(_batches(stage, spans)):
            if index:
                self._catch_up(stage, later)
            self._run_batch(stage, batch, later)
        return _total(self._outcomes.pop(stage, [Outcome(message="up to date")]))

    def seal(self, before_s: int) -> None:
        """Record that the time before `before_s` is final, once it is sure that its cleaning is."""
        spans = Spans((start, before_s) for start, _ in ALL_TIME)
        for stage in CLEANING_STAGES:
            if behind := self.journal.pending(stage, self.config, any_settings=True) & spans:
                raise PmucleanError(
                    f"{self.lake.root}: {stage} is not up to date for {next(iter(behind.by_day()))}, so its input "
                    "cannot be dropped. Run `pmuclean clean` first."
                )
        if spans - self.journal.sealed():
            self._log(SEAL, spans, "done", Outcome())
            self._flush()

    def _revise_corrections(self, spans: Spans) -> None:
        """Before these spans are normalised. The time that new corrections change becomes pending first."""
        old, run = corrections_in_force(self.lake), self._prepare("normalize")
        new = corrections(examine_ingested(run, spans)) if self.config.devices.correct else ()
        if stale := changed(old, new) | (destinations(new, spans) - spans):
            self._log(CORRECTIONS, stale, "done", Outcome())
            self._flush()
        if new != old or not self.lake.exists(DEVICE_CORRECTIONS):
            self.lake.replace(DEVICE_CORRECTIONS, corrections_table(new))

    def _run_batch(self, stage: str, spans: Spans, later: Sequence[str]) -> None:
        function: Stage = resolve_name(f"pmuclean.stages.{stage}:{stage}")
        steps = [resolve_name(f"pmuclean.stages.{name}:step")(self._prepare(name)) for name in later]
        run = replace(self._prepare(stage), later_steps=steps)
        self._begin(stage, spans)
        self._outcomes[stage].append(outcome := function(run, spans))
        self._end("done", outcome)

    def _catch_up(self, stage: str, later: Sequence[str]) -> None:
        """Finish the days that `stage` is done with, so that a long run that is killed loses only its last day."""
        waiting = self.journal.pending(stage, self.config)
        for index, name in enumerate(later):
            waiting = waiting.widened(reach_s(name, self.config)).aligned(BLOCK_S) & self.journal.known(name)
            for batch in _batches(name, self.journal.pending(name, self.config) - waiting):
                self._run_batch(name, batch, later[index + 1 :])

    def _checked(self, stage: str, redo: Spans) -> Spans:
        """The Blocks to redo, once it is sure that their input is whole."""
        spans = redo.aligned(BLOCK_S) & self.journal.known(stage)
        if not spans:
            raise PmucleanError(
                f"{self.lake.root}: the lake holds no data to redo in that range, or only sealed days. "
                "See `pmuclean status`."
            )
        for before in STAGES[1 : STAGES.index(stage)]:
            if behind := self.journal.pending(before, self.config, any_settings=True) & spans.widened(BLOCK_S):
                day = next(iter(behind.by_day()))
                raise PmucleanError(
                    f"{self.lake.root}: {stage} needs {before}, which is not up to date for {day}. "
                    f"Run `pmuclean stage {before}` first, or `pmuclean run` to bring every stage up to date."
                )
        return spans

    def _prepare(self, stage: str) -> Run:
        self._since = time.monotonic()
        self.lake.versions_read.clear()
        return Run(self.lake, self.config, self.journal, self.journal.touched(stage), self._carried)

    def _begin(self, stage: str, spans: Spans) -> None:
        self._attempt = stage, spans
        self._log(stage, spans, "started", Outcome())
        self._flush()

    def _end(self, status: str, outcome: Outcome) -> None:
        """The row is written with the next one, to save a commit; if it is lost, the stage merely runs again."""
        if self._attempt:
            stage, spans = self._attempt
            self._log(stage, spans, status, outcome)
            self.redone[stage] = self.redone.get(stage, Spans()) | spans
            self._attempt = None

    def _log(self, stage: str, spans: Spans, status: str, outcome: Outcome, digest: str | None = None) -> None:
        entry = Entry(stage, status, spans, digest or fingerprint(stage, self.config))
        self._unwritten.append(
            {
                "entry": len(self.journal.entries),
                "run_id": self._run_id,
                "stage": stage,
                "status": status,
                "ts": datetime.now(UTC),
                "seconds": time.monotonic() - self._since,
                "spans": spans_to_json(spans),
                "settings": self.config.model_dump_json(exclude={"spark"}),  # Spark's may hold credentials
                "fingerprint": entry.fingerprint,
                "input_versions": json.dumps(self.lake.versions_read),
                "counts": json.dumps(outcome.counts),
                "message": outcome.message,
                "version": pmuclean.__version__,
            }
        )
        self.journal.entries.append(entry)

    def _flush(self) -> None:
        if self._unwritten:
            rows, self._unwritten = pa.Table.from_pylist(self._unwritten, RUNS.schema), []
            self.lake.append(RUNS, rows)


def _batches(stage: str, spans: Spans) -> list[Spans]:
    return [spans] if spans and stage in _WHOLE_LAKE_STAGES else list(spans.batches(DAY_S))


def _total(outcomes: list[Outcome]) -> Outcome:
    counts: Counter[str] = Counter()
    for outcome in outcomes:
        counts.update(outcome.counts)
    return Outcome(dict(counts), outcomes[-1].message)
