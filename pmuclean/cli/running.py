"""What `clean`, `run` and `stage` share: run stages, show them, and choose the exit code."""

from argparse import ArgumentParser, Namespace
from collections.abc import Iterator, Sequence
from contextlib import ExitStack, contextmanager, suppress
from functools import partial

from pmuclean.alarms.fleet import Fleet
from pmuclean.alarms.gates import failed_gates, gates_set, judged_days
from pmuclean.alarms.totals import Totals
from pmuclean.cli import EXIT_GATE, EXIT_UNREADABLE_FILES
from pmuclean.cli.display import Display, one_line
from pmuclean.cli.options import add_dry_run, add_lake
from pmuclean.cli.stored_settings import with_stored
from pmuclean.config import load, to_store
from pmuclean.engine.steps import rules
from pmuclean.errors import DamageError
from pmuclean.frames.spans import Spans
from pmuclean.lake.audit import Audit
from pmuclean.lake.commits import Lake
from pmuclean.lake.journal import Journal
from pmuclean.lake.reader import require_lake
from pmuclean.readers import Source, find_sources
from pmuclean.readers.source import excerpt
from pmuclean.settings import Config
from pmuclean.spark.catalog import register
from pmuclean.spark.cluster import open_lake, spark_of
from pmuclean.spark.failures import explained
from pmuclean.spark.hadoop import connect
from pmuclean.spark.session import start_spark, task_progress
from pmuclean.stages.changed_settings import overwritten, what_changes
from pmuclean.stages.deliveries import is_current, known_files
from pmuclean.stages.pipeline import Pipeline
from pmuclean.stages.recorder import Recorder
from pmuclean.storage.locations import canonical, is_local


def add_inputs(parser: ArgumentParser, meaning: str = "files, folders or globs; none finishes what is pending") -> None:
    parser.add_argument("inputs", nargs="*", metavar="INPUT", help=meaning)
    add_lake(parser)
    add_dry_run(parser)


def find_places(args: Namespace, config: Config, inputs: Sequence[str]) -> list[Source]:
    """The sources in the inputs. With no inputs, the lake must be there."""
    if not all(map(is_local, [*inputs, args.lake])):  # how to reach them may be known only to `spark-submit`
        with explained(args.lake, args.verbose):
            connect(start_spark(config.spark, args.verbose), *inputs, args.lake)
    if not inputs:
        require_lake(args.lake)
    skipped: list[str] = []
    sources = find_sources(inputs, skipped) if inputs else []
    if skipped:
        names = "".join(f"\n  {excerpt(path, 1_000)}" for path in skipped) if args.verbose else " --verbose names them."
        Display().say(f"{len(skipped):,} files or folders were skipped for their names.{names}")
    return sources


@contextmanager
def recording(args: Namespace, config: Config, display: Display) -> Iterator[Recorder]:
    """For a command that tells the lake something. Spark is started only for a lake at a URI, or for much rewriting."""
    find_places(args, config, [])
    config = with_stored(args, config)
    with open_lake(args.lake, config, args.verbose) as lake, Recorder(lake, config, display.warn) as recorder:
        yield recorder


def _dry_run(args: Namespace, config: Config, stages: Sequence[str], sources: list[Source], display: Display) -> int:
    lake, journal = Lake(args.lake, is_held=lambda: False), Journal.read(args.lake, rules(config))
    audit = Audit(lake.root, journal)
    for line in (
        *filter(None, (one.message for one in audit.findings)),
        *what_changes(lake, audit.journal, config, sources, stages),
    ):
        display.say(line)
    if "ingest" in stages:
        known, fingerprint = known_files(lake), journal.rules["ingest"].fingerprint
        display.say(f"ingest: {sum(not is_current(one, known, fingerprint) for one in sources):,} files are due")
    for stage in stages:
        if days := audit.journal.pending(stage).days_in_words():
            display.say(f"{stage}: pending for {days}")
    display.say("Dry run: nothing was changed.")
    return 0


def run_stages(
    args: Namespace, config: Config, stages: Sequence[str], display: Display, redo: Spans | None = None
) -> int:
    sources = find_places(args, config, args.inputs)
    config, to_be_stored = with_stored(args, config, display.say), None
    if args.config:
        to_be_stored = to_store(load(args.config)), canonical(args.config)
        with suppress(DamageError):  # the check says so
            for line in overwritten(args.lake, *to_be_stored):
                display.warn(line)
    if args.dry_run:
        return _dry_run(args, config, stages, sources, display)
    with ExitStack() as stack:
        with display.working("spark"):
            lake = stack.enter_context(open_lake(args.lake, config, args.verbose))
            pipeline = Pipeline(lake, config, display.warn)
            pipeline.to_store = to_be_stored
            stack.enter_context(pipeline)
            spark = spark_of(lake)
        display.finished("spark", {}, spark.sparkContext.master)
        for line in what_changes(lake, pipeline.journal, config, sources, stages):
            display.warn(line)
        for index, stage in enumerate(stages):
            with display.working(stage, partial(task_progress, spark)):
                outcome = (
                    pipeline.ingest(sources) if stage == "ingest" else pipeline.run(stage, redo, stages[index + 1 :])
                )
            display.finished(stage, outcome.counts, outcome.message)
        if config.lake.catalog_schema:
            register(spark, lake.root, config.lake.catalog_schema)
    fleet = Fleet(lake.root, config.pmu) if "fill" in stages else None
    if fleet and (filled := list(pipeline.redone.get("fill", Spans()).by_day())):
        totals = Totals.of(fleet.daily(filled))
        display.counts["left_empty"] = totals.left_empty
        display.say(f"{Spans.of_days(filled).days_in_words()}: {totals.in_words()}")
    if pipeline.redone:
        display.summary()
    else:
        display.say("Nothing new: no data was written.")
    failures = failed_gates(fleet, config.gates, judged_days(fleet)) if fleet and gates_set(config.gates) else []
    for problem in (*pipeline.unreadable, *(one_line(failure.message) for failure in failures)):
        display.warn(problem)
    return EXIT_GATE if failures else EXIT_UNREADABLE_FILES if pipeline.unreadable else 0
