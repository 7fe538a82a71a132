"""What a stage is given, what it gives back, and how its Blocks are spread over tasks."""

from collections import Counter
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass, field
from functools import partial

from pmuclean.engine.loop import Done, Source, run_steps
from pmuclean.engine.steps import Context, Counts, Step
from pmuclean.frames.spans import BLOCK_S, Spans, day_of
from pmuclean.lake.commits import Lake
from pmuclean.lake.journal import Journal
from pmuclean.lake.parts import Part, TableWriter
from pmuclean.lake.schema import Table
from pmuclean.settings import Config


@dataclass(frozen=True)
class Outcome:
    counts: dict[str, int] = field(default_factory=dict)
    message: str | None = None  # a sentence for the user, such as why nothing was done


@dataclass
class Written:
    """The Blocks that steps are done with, and their files, which are not yet committed."""

    done: Done = field(default_factory=dict)
    parts: dict[str, list[Part]] = field(default_factory=dict)  # by table

    def __getitem__(self, table: Table) -> list[Part]:
        return self.parts.get(table.name, [])

    def add(self, other: "Written") -> None:
        for name, counts in other.done.items():
            self.done.setdefault(name, {}).update(counts)
        for name, parts in other.parts.items():
            self.parts.setdefault(name, []).extend(parts)

    def take(self, step: Step, spans: Spans) -> "Written":
        """Split off what the step did on the days of the spans."""
        days, counts = spans.by_day(), self.done.get(step.name, {})
        taken = Written({step.name: {start: counts.pop(start) for start in list(counts) if day_of(start) in days}})
        for table in step.tables:
            taken.parts[table.name] = [part for part in self[table] if part.day in days]
            self.parts[table.name] = [part for part in self[table] if part.day not in days]
        return taken

    def totals(self) -> Counts:
        totals: Counter[str] = Counter()
        for counts in (counts for by_block in self.done.values() for counts in by_block.values()):
            totals.update(counts)
        return dict(totals)


@dataclass
class Carried:
    """What the stages of one command hand on."""

    channels: set[str] = field(default_factory=set)  # in which ingest found a value
    ahead: list[tuple[Context, Written]] = field(default_factory=list)  # done by the tasks of an earlier stage


@dataclass(frozen=True)
class Run:
    lake: Lake
    config: Config
    journal: Journal
    warn: Callable[[str], None]
    carried: Carried = field(default_factory=Carried)
    later_steps: Sequence[Step] = ()  # of the stages that the command goes on to

    def map_blocks(self, step: Step, context: Context, source: Source, spans: Spans) -> Written:
        """The step on each Block of the spans, but for those that an earlier stage's tasks have done."""
        steps, ahead = [step, *self.later_steps], next((w for own, w in self.carried.ahead if own == context), None)
        if ahead is None:
            self.carried.ahead.append((context, ahead := Written()))
        self.lake.claim(*(table for one in steps for table in one.tables))
        starts = [start_s for start_s in spans.starts(BLOCK_S) if start_s not in ahead.done.get(step.name, {})]
        task = partial(_run_task, self.lake.root, steps, context, source, self.journal.occupied())
        for written in self.lake.cluster.map(starts, task):
            ahead.add(written)
        return ahead.take(step, spans)


def _run_task(
    root: str, steps: Sequence[Step], context: Context, source: Source, occupied: Spans, starts: Iterable[int]
) -> Iterator[Written]:
    spans, writer, written = Spans((start_s, start_s + BLOCK_S) for start_s in starts), TableWriter(root), Written()
    for _ in run_steps(steps, context, source, spans, occupied, writer, written.done):
        pass
    written.parts = writer.finish()
    yield written


Stage = Callable[[Run, Spans], Outcome]
