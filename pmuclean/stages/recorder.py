"""Keep the journal of one command, beginning with what the check of the lake finds."""

import json
import time
import uuid
from collections.abc import Callable
from contextlib import suppress
from datetime import UTC, datetime
from typing import Any, Self

import pyarrow as pa

import pmuclean
from pmuclean.engine.steps import rules
from pmuclean.errors import PmucleanError
from pmuclean.frames.spans import Spans
from pmuclean.lake.audit import PACKED, STAGE_OF, Audit
from pmuclean.lake.bookkeeping import FILES, RUNS
from pmuclean.lake.commits import Lake
from pmuclean.lake.conditions import NO_ROW
from pmuclean.lake.journal import CHECK, LOST, Entry, Journal
from pmuclean.lake.reader import open_table
from pmuclean.lake.schema import Table
from pmuclean.lake.stream import CLEANED_LIVE
from pmuclean.lake.tallies import Changes, changes, news, recorded
from pmuclean.settings import Config
from pmuclean.stages.recovery import list_again
from pmuclean.stages.run import Outcome

_NOTHING = Outcome()


class Recorder:
    """Use it in a `with` block, which checks the lake first, and writes the last of the journal."""

    def __init__(self, lake: Lake, config: Config, warn: Callable[[str], None]) -> None:
        self.lake, self.config, self.warn = lake, config, warn
        self.journal = Journal.read(lake.root, rules(config))
        self.redone: dict[str, Spans] = {}
        self.audit: Audit | None = None  # set it beforehand for a deeper check than the usual one
        lake.n_entries, self._run_id = self.journal.length, uuid.uuid4().hex[:12]
        self._unwritten: list[dict[str, Any]] = []
        self._attempt: tuple[str, Spans] | None = None
        self._since = time.monotonic()

    def __enter__(self) -> Self:
        self.audit = self.audit or Audit(self.lake.root, self.journal)
        self._respond(self.audit)
        return self

    def __exit__(self, kind: object, error: BaseException | None, trace: object) -> None:
        if error is None:
            if tallies := self._own_tallies():
                self._log_check(tallies)
            self.flush()
        elif isinstance(error, Exception):
            with suppress(Exception):  # `started` without `done` already counts as failed
                self.end("failed", Outcome(message=str(error).strip()[:2000]))
                self.flush()

    def start_clock(self) -> None:
        self._since = time.monotonic()
        self.lake.versions_read.clear()

    def begin(self, stage: str, spans: Spans) -> None:
        self._attempt = stage, spans
        self.log(stage, "started", spans)
        self.flush()

    def end(self, status: str, outcome: Outcome) -> None:
        """The row is written with the next one, to save a commit; if it is lost, the stage merely runs again."""
        if self._attempt:
            (stage, spans), self._attempt = self._attempt, None
            self.log(stage, status, spans, outcome, tallies=self._own_tallies())
            self.redone[stage] = self.redone.get(stage, Spans()) | spans

    def log(
        self,
        stage: str,
        status: str,
        spans: Spans,
        outcome: Outcome = _NOTHING,
        digest: str = "",
        tallies: dict[str, Any] | None = None,
    ) -> None:
        fingerprint = self.journal.rules[stage].fingerprint if stage in self.journal.rules else digest
        self.journal.entries.append(
            entry := Entry(stage, status, spans, fingerprint, tallies or {}, self.journal.length)
        )
        self._unwritten.append(
            {
                "entry": entry.number,
                "run_id": self._run_id,
                "stage": stage,
                "status": status,
                "ts": datetime.now(UTC),
                "seconds": time.monotonic() - self._since,
                "spans": spans.to_json(),
                "settings": self.config.model_dump_json(exclude={"spark"}),  # Spark's may hold credentials
                "fingerprint": fingerprint,
                "input_versions": json.dumps(self.lake.versions_read),
                "counts": json.dumps(outcome.counts),
                "message": outcome.message,
                "version": pmuclean.__version__,
                "tallies": json.dumps(tallies, separators=(",", ":")) if tallies else None,
            }
        )

    def flush(self) -> None:
        if self._unwritten:
            rows, self._unwritten = pa.Table.from_pylist(self._unwritten, RUNS.schema), []
            self.lake.replace(RUNS, rows, NO_ROW)
            self.lake.n_entries = self.journal.length

    def require_unchanged_input(self) -> None:
        """Before each stage, since rows that went after the check would be taken for rows that never were."""
        for table in PACKED:
            if (found := self._changes(table)).lost or found.edited:
                raise PmucleanError(f"{self.lake.root}/{table.name}: was changed during this run. Run again.")

    def _respond(self, audit: Audit) -> None:
        """A loss is in the journal before anything is changed that would hide it."""
        for finding in audit.findings:
            if finding.message:
                self.warn(finding.message)
            self.log(
                STAGE_OF[finding.table.name], finding.state, finding.spans, Outcome(message=finding.message or None)
            )
        self.flush()
        tallies, before = dict(audit.tallies), recorded(self.journal)
        for table in audit.missing:  # its commits can be followed only from a table with an id
            stored = self.lake.prepared(table.with_channels(()))
            tallies[table.name] = news(before[table.name], changes(stored, before[table.name]).tally) or {}
        for finding in audit.findings:
            stuck = self.journal.beyond_repair(STAGE_OF[finding.table.name])
            is_only_copy = finding.table.daily and finding.table not in (*PACKED, CLEANED_LIVE)  # of what is left of it
            if files := [file for file in finding.files if not (is_only_copy and file.spans & stuck)]:
                with self.lake.holding(finding.table):
                    self.lake.commit(self.lake.prepared(finding.table.with_channels(())), [], files)
        if any(finding.table is FILES and finding.state == LOST for finding in audit.findings):
            list_again(self.lake, self.journal.known("ingest"))
        if audit.findings or (tallies and self.journal.entries):
            self._log_check(tallies, audit.holes)
            self.flush()

    def _changes(self, table: Table) -> Changes:
        return changes(open_table(self.lake.root, table), recorded(self.journal).get(table.name))

    def _own_tallies(self) -> dict[str, Any]:
        """Of the tables that this command changed. One that another has changed too is left for the next check."""
        tables, self.lake.changed, before = self.lake.changed.values(), {}, recorded(self.journal)
        found = {
            table.name: self._changes(table) for table in tables if table.name not in (RUNS.name, CLEANED_LIVE.name)
        }
        tallies = {
            name: news(before.get(name), own.tally) for name, own in found.items() if not (own.lost or own.edited)
        }
        return {name: tally for name, tally in tallies.items() if tally}

    def _log_check(self, tallies: dict[str, Any], holes: str | None = None) -> None:
        self.log(CHECK, "done", Spans(), digest=holes or self.journal.last_digest(CHECK) or "0", tallies=tallies)
