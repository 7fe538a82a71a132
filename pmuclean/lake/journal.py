"""What the `runs` table says is done, stale, failed or damaged. Nothing else records it."""

import json
from collections.abc import Collection, Iterable, Mapping
from dataclasses import dataclass, field
from datetime import date
from typing import Any, NamedTuple

from pmuclean.frames.clock import DAY_S
from pmuclean.frames.spans import BLOCK_S, Spans
from pmuclean.lake.bookkeeping import RUNS
from pmuclean.lake.reader import read_table
from pmuclean.storage.locations import Location

# Logged like stages:
CHECK = "check"  # the tables were compared with the journal
SEAL = "seal"  # `maintain` drops the input of this time
LOG = "log"  # the operator's event log has changed
CORRECTIONS = "corrections"  # those of device faults have

# Beside `started`, `done` and `failed`, what a check finds of a stage's tables:
LOST = "lost"  # rows are not as the stage left them, and nobody meant that
EDITED = "edited"  # someone meant it
GONE = "gone"  # of ingest alone: lost, and its files cannot be read again
RESTORED = "restored"  # whole, but not as the journal knew them

_CAUSES = {LOG: "window", CORRECTIONS: "normalize"}  # the stage that each makes pending


class Rule(NamedTuple):
    fingerprint: str  # of the settings that the stage's own result depends on
    margin_s: int = 0  # how far around a change in its input its result may change
    reads_cleaned: bool = False  # so it can be redone on a sealed day


@dataclass(frozen=True)
class Entry:
    stage: str
    status: str
    spans: Spans
    fingerprint: str = ""
    tallies: dict[str, Any] = field(default_factory=dict)  # by table; see `audit`
    number: int = 0


class Journal:
    """A stage logs `started` before it writes and `done` after, so a run killed anywhere leaves its work pending."""

    def __init__(self, rules: Mapping[str, Rule], entries: Iterable[Entry] = ()) -> None:
        """`rules` has the stages in their order, beginning with ingest."""
        self.rules, self.entries = rules, sorted(entries, key=lambda entry: entry.number)

    @classmethod
    def read(cls, lake: Location, rules: Mapping[str, Rule]) -> "Journal":
        rows = read_table(lake, RUNS, ["stage", "status", "spans", "fingerprint", "tallies", "entry"]).to_pydict()
        return cls(
            rules,
            (
                Entry(stage, status, Spans.from_json(spans), fingerprint, json.loads(tallies or "{}"), number)
                for stage, status, spans, fingerprint, tallies, number in zip(*rows.values(), strict=True)
            ),
        )

    @property
    def length(self) -> int:
        """The number of the next entry."""
        return self.entries[-1].number + 1 if self.entries else 0

    def touched(self, stage: str) -> Spans:
        """The time for which the stage may ever have written."""
        return Spans(span for entry in self.entries if entry.stage == stage for span in entry.spans)

    def last_digest(self, stage: str) -> str | None:
        return next((entry.fingerprint for entry in reversed(self.entries) if entry.stage == stage), None)

    def in_state(self, stage: str, *states: str) -> Spans:
        """The time whose last word from a check is one of these. Only a check clears that of ingest."""
        return self._last_was(stage, states, (LOST, EDITED, GONE, RESTORED, *["done"] * (stage != "ingest")))

    def dropped(self) -> Spans:
        """The time that `maintain` has sealed. It ends with the last day that held data then."""
        spans = Spans()
        for index, entry in enumerate(self.entries):
            if entry.stage == SEAL and (held := Journal(self.rules, self.entries[:index]).occupied() & entry.spans):
                spans |= entry.spans & Spans([(entry.spans.ranges[0][0], held.aligned(DAY_S).ranges[-1][1])])
        return spans

    def sealed(self) -> Spans:
        """The time that lacks its input for good, and so takes no more rows."""
        return self.dropped() | self.in_state("ingest", EDITED, GONE)

    def occupied(self) -> Spans:
        """The Blocks that may hold frames: as they are stamped, or where a correction has moved them."""
        return (self.touched("ingest") | self.touched(CORRECTIONS)).aligned(BLOCK_S)

    def known(self, stage: str) -> Spans:
        """The Blocks that the stage can work on. Input that is absent is never taken for input that is empty."""
        if self.rules[stage].reads_cleaned:
            return self.occupied()
        absent, first_step = self.in_state("ingest", LOST, EDITED, GONE), list(self.rules)[1]
        if stage == "ingest":
            absent = self.sealed()
        elif stage != first_step:  # the later steps need only its table
            absent &= self.in_state(first_step, LOST, EDITED)
        return self.occupied() - self.dropped() - absent.aligned(BLOCK_S)

    def unfinished(self, stage: str) -> Spans:
        """Where the stage's last attempt failed or was killed."""
        return self._last_was(stage, ("started", "failed"), ("started", "failed", "done")) & self.known(stage)

    def damaged(self, stage: str) -> Spans:
        """Where the stage's tables have lost rows that are still to be made again."""
        return self.in_state(stage, LOST) & self.known(stage)

    def beyond_repair(self, stage: str) -> Spans:
        """Where they have lost rows whose input is sealed. Only the last step's are missed there."""
        last_step = [name for name, rule in self.rules.items() if not rule.reads_cleaned][-1]
        return (self.in_state(stage, LOST) & self.sealed()) - self.known(stage) if stage == last_step else Spans()

    def pending(self, stage: str, any_settings: bool = False) -> Spans:
        """What the stage has to redo: its input changed, it did not finish, or it ran with other settings."""
        if stage == "ingest":
            return self.unfinished(stage)
        stages, rule, due = list(self.rules), self.rules[stage], Spans()
        before = stages[stages.index(stage) - 1]
        for entry in self.entries:
            if entry.status in (EDITED, GONE):
                continue
            if (entry.stage == before and entry.status != LOST) or _CAUSES.get(entry.stage) == stage:
                due |= entry.spans.widened(rule.margin_s).aligned(BLOCK_S)
            elif entry.stage == stage:
                good = entry.status == "done" and (any_settings or entry.fingerprint == rule.fingerprint)
                due = due - entry.spans if good else due | entry.spans
        return due & self.known(stage)

    def status(self) -> dict[date, dict[str, str]]:
        """Per day and stage: `done`, `stale`, `failed`, `damaged`, `edited`, or `new` if it never ran on that day."""
        days: dict[date, dict[str, str]] = {day: {} for day in self.touched("ingest").by_day()}
        stale = Spans()
        for stage, rule in self.rules.items():
            stale = (stale.widened(rule.margin_s) & self.known(stage)) | self.pending(stage)
            states = {"done": self.touched(stage), "edited": self.in_state(stage, EDITED)}
            states |= {"stale": stale & self.touched(stage).aligned(DAY_S), "failed": self.unfinished(stage)}
            states["damaged"] = self.damaged(stage) | self.beyond_repair(stage)
            latest = {day: state for state, spans in states.items() for day in spans.by_day()}
            for day, own in days.items():
                own[stage] = latest.get(day, "new")
        return days

    def _last_was(self, stage: str, states: Collection[str], among: Collection[str]) -> Spans:
        spans = Spans()
        for entry in self.entries:
            if entry.stage == stage and entry.status in among:
                spans = spans | entry.spans if entry.status in states else spans - entry.spans
        return spans
