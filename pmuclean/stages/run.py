"""What a stage is given, and what it gives back."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field

from pmuclean.engine.journal import Journal
from pmuclean.frames.spans import BLOCK_S, Spans
from pmuclean.lake.schema import Table
from pmuclean.settings import Config
from pmuclean.spark.conditions import Where, during
from pmuclean.spark.lake import Lake, Load
from pmuclean.stages.chain import Source, Step, Written, run_steps


@dataclass(frozen=True)
class Outcome:
    counts: dict[str, int] = field(default_factory=dict)
    message: str | None = None  # a sentence for the user, such as why nothing was done


@dataclass
class Carried:
    """What the stages of one command hand on."""

    channels: set[str] = field(default_factory=set)  # in which ingest found a value
    ahead: list[tuple[Step, Written]] = field(default_factory=list)  # done by the tasks of an earlier stage


@dataclass(frozen=True)
class Run:
    lake: Lake
    config: Config
    journal: Journal
    written: Spans  # where this stage may have written before
    carried: Carried = field(default_factory=Carried)
    later_steps: Sequence[Step] = ()  # of the stages that the command goes on to

    def map_blocks(self, step: Step, source: Source, spans: Spans) -> Written:
        """The step on each Block of the spans, but for those that an earlier stage's tasks have done."""
        steps, ahead = [step, *self.later_steps], self.carried.ahead
        self.lake.claim(*(table for one in steps for table in one.tables))
        written = Written()
        for done_by, done in ahead:
            if done_by == step:
                written.add(done.take(spans))
        starts = [start_s for start_s in spans.starts(BLOCK_S) if start_s not in written.counts]
        known = self.journal.occupied()
        own, *later = run_steps(self.lake.spark, self.lake.root, steps, source, starts, known)
        ahead[:] = [pair for pair in (*ahead, *zip(self.later_steps, later, strict=True)) if pair[1].counts]
        written.add(own)
        return written

    def store(self, table: Table, rows: Load, spans: Spans, where: Where | None = None) -> None:
        """Make `rows` the table's rows in the spans, or in the part of them that meets `where`, in one commit."""
        if spans & self.written:
            self.lake.replace(table, rows, where or during(table, spans))
        else:
            self.lake.append(table, rows)  # no file need be looked at


Stage = Callable[[Run, Spans], Outcome]
