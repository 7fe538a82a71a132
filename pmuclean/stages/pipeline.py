"""Run stages on what is pending, in the order and with the checks that make that safe."""

from collections import Counter, defaultdict
from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import partial
from pkgutil import resolve_name

from pmuclean.devices.correct import changed, corrections, destinations
from pmuclean.engine.corrections import corrections_table
from pmuclean.engine.steps import CLEANING_STAGES, STAGES, STEPS
from pmuclean.errors import PmucleanError
from pmuclean.frames.clock import DAY_S
from pmuclean.frames.spans import BLOCK_S, STRETCH_S, Spans
from pmuclean.lake.cleaning import INGESTED
from pmuclean.lake.commits import Lake
from pmuclean.lake.conditions import during
from pmuclean.lake.devices import DEVICE_CORRECTIONS
from pmuclean.lake.journal import CORRECTIONS, EDITED, GONE, LOG, LOST, RESTORED
from pmuclean.readers import Source
from pmuclean.settings import Config
from pmuclean.stages.amendments import amendments
from pmuclean.stages.context import corrections_in_force
from pmuclean.stages.deliveries import known_files, of_deliveries, spans_of
from pmuclean.stages.devices import examine_ingested
from pmuclean.stages.ingest import due_batches, ingest
from pmuclean.stages.recorder import Recorder
from pmuclean.stages.recovery import list_again, short_deliveries, to_read_again, unlisted
from pmuclean.stages.run import Carried, Outcome, Run, Stage
from pmuclean.stages.streamed import take_streamed

_WHOLE_LAKE_STAGES = ("train", "evaluate")


class Pipeline(Recorder):
    """The stages of one command. Use it in a `with` block, which checks the lake first."""

    def __init__(self, lake: Lake, config: Config, warn: Callable[[str], None]) -> None:
        super().__init__(lake, config, warn)
        self.unreadable: list[str] = []  # why each file that gave nothing did
        self._carried = Carried()
        self._outcomes: dict[str, list[Outcome]] = defaultdict(list)  # that `run` has not yet given

    def ingest(self, sources: list[Source], retry_gone: bool = False) -> Outcome:
        """With the files whose rows `ingested` has lost. `retry_gone` looks again for those that were not found."""
        outcomes, lake = [], self.lake
        lost = self.journal.in_state("ingest", LOST, *[GONE] * retry_gone) - self.journal.dropped()
        if gone := lost & self.journal.sealed():
            self.log("ingest", LOST, gone)
        with lake.holding(INGESTED):
            if unfinished := self.journal.pending("ingest"):
                list_again(lake, unfinished)
            if lost:
                sources = list({source.path: source for source in (*to_read_again(lake, lost), *sources)}.values())
        known = known_files(lake)
        # What a killed run left of files must be finished before the streams' time is marked as done.
        streamed = None if unfinished else self._take_streamed()
        for batch in due_batches(sources, known, self.journal.rules["ingest"].fingerprint):
            with lake.holding(INGESTED):
                outcome, failures = ingest(self._prepare(), batch, known, partial(self.begin, "ingest"))
            self.end("done", outcome)
            outcomes.append(outcome)
            self.unreadable += failures
        streamed = streamed or self._take_streamed()
        if lost:
            self._settle(lost)
        self._remake_edited(Spans())
        return _total([*outcomes, streamed] if streamed else outcomes)

    def run(self, stage: str, redo: Spans | None = None, then: Sequence[str] = ()) -> Outcome:
        """Run a stage after ingest on what is pending, or on the time to `redo` whether it is pending or not.

        `then` names the stages that will be run next, in their order. Those that clean are begun on the way.
        """
        if stage == "window" and (new := amendments(self.lake.root, self.config.window, self.journal.last_digest(LOG))):
            self.log(LOG, "done", new[1] & self.journal.touched(stage), digest=new[0])
        spans = self.journal.pending(stage) if redo is None else self._checked(stage, redo)
        if stage == STEPS[0].name and spans:
            self._revise_corrections(spans)
            spans = self.journal.pending(stage) if redo is None else spans
        later = [name for name in then if name in CLEANING_STAGES]
        for index, batch in enumerate(_batches(stage, spans)):
            if index:
                self._catch_up(stage, later)
            self._run_batch(stage, batch, later)
        return _total(self._outcomes.pop(stage, [Outcome(message="up to date")]))

    def _take_streamed(self) -> Outcome | None:
        if outcome := take_streamed(self._prepare(), partial(self.begin, "ingest")):
            self.end("done", outcome)
        return outcome

    def _settle(self, lost: Spans) -> None:
        """Once all that is left of their files is read again: the lost time is whole, or its input is gone."""
        short = short_deliveries(self.lake, lost)
        gone = spans_of(short).aligned(BLOCK_S) & lost
        if stale := unlisted(self.lake, lost - gone):  # an old version of the table brought them back
            self.lake.replace(INGESTED, [], during(INGESTED, (lost - gone).aligned(STRETCH_S)) & of_deliveries(stale))
        if gone:
            more = f" and {len(short) - 1:,} more" * (len(short) > 1)
            self.unreadable.append(
                f"{short[0]['path']}{more}: `ingested` has lost rows of {gone.days_in_words()} that cannot be read "
                "again. The later tables keep theirs, and that time is sealed. If you can put the files back as they "
                "were, do so, and run `pmuclean verify --repair`."
            )
            self.log("ingest", GONE, gone, Outcome(message=self.unreadable[-1]))
        if lost - gone:
            self.log("ingest", RESTORED, lost - gone)
        self.flush()

    def _remake_edited(self, redo: Spans) -> None:
        """What someone took from `normalized` or `flagged` stays out until a later step needs it."""
        reach_s = len(STEPS) * BLOCK_S  # each step passes its work on to the Blocks beside it
        for step in reversed(STEPS[:-1]):
            if edited := self.journal.in_state(step.name, EDITED) & self.journal.known(step.name):
                due = Spans(span for one in STEPS for span in self.journal.pending(one.name)) | redo
                if (
                    needed := Spans(own for own in edited.aligned(DAY_S) if Spans([own]) & due.widened(reach_s))
                    & edited
                ):
                    self.warn(
                        f"{self.lake.root}: {step.name} is redone for {needed.days_in_words()}, whose rows are needed."
                    )
                    self.log(step.name, LOST, needed)
                    self._remake_edited(redo)

    def _revise_corrections(self, spans: Spans) -> None:
        """Before these spans are normalised. The time that new corrections change becomes pending first."""
        old, run = corrections_in_force(self.lake), self._prepare()
        new = corrections(examine_ingested(run, spans)) if self.config.devices.correct else ()
        if stale := changed(old, new) | (destinations(new, spans) - spans):
            self.log(CORRECTIONS, "done", stale)
            self._remake_edited(Spans())
            self.flush()
        if new != old or not self.lake.exists(DEVICE_CORRECTIONS):
            self.lake.replace(DEVICE_CORRECTIONS, corrections_table(new))

    def _run_batch(self, stage: str, spans: Spans, later: Sequence[str]) -> None:
        function: Stage = resolve_name(f"pmuclean.stages.{stage}:{stage}")
        run = replace(self._prepare(), later_steps=[step for step in STEPS if step.name in later])
        self.require_unchanged_input()
        self.begin(stage, spans)
        self._outcomes[stage].append(outcome := function(run, spans))
        self.end("done", outcome)

    def _catch_up(self, stage: str, later: Sequence[str]) -> None:
        """Finish the days that `stage` is done with, so that a long run that is killed loses only its last day."""
        waiting = self.journal.pending(stage)
        for index, name in enumerate(later):
            waiting = waiting.widened(self.journal.rules[name].margin_s).aligned(BLOCK_S) & self.journal.known(name)
            for batch in _batches(name, self.journal.pending(name) - waiting):
                self._run_batch(name, batch, later[index + 1 :])

    def _checked(self, stage: str, redo: Spans) -> Spans:
        """The Blocks to redo, once it is sure that their input is whole."""
        spans = redo.aligned(BLOCK_S) & self.journal.known(stage)
        if stage in CLEANING_STAGES[2:]:
            self._remake_edited(spans)
        for before in STAGES[: STAGES.index(stage)]:
            due = self.journal.damaged(before) | self.journal.pending(before, any_settings=True)
            if behind := due & (spans or redo).widened(BLOCK_S):
                self.flush()
                raise PmucleanError(
                    f"{self.lake.root}: {stage} needs {before}, which is not up to date for {behind.days_in_words()}. "
                    f"Run `pmuclean stage {before}` first, or `pmuclean run` to bring every stage up to date."
                )
        if not spans:
            raise PmucleanError(
                f"{self.lake.root}: the lake holds no data to redo in that range, or only sealed days. "
                "See `pmuclean status`."
            )
        return spans

    def _prepare(self) -> Run:
        self.start_clock()
        return Run(self.lake, self.config, self.journal, self.warn, self._carried)


def _batches(stage: str, spans: Spans) -> list[Spans]:
    return [spans] if spans and stage in _WHOLE_LAKE_STAGES else list(spans.batches(DAY_S))


def _total(outcomes: list[Outcome]) -> Outcome:
    counts: Counter[str] = Counter()
    for outcome in outcomes:
        counts.update(outcome.counts)
    return Outcome(dict(counts), outcomes[-1].message)
