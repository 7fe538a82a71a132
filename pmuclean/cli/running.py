"""What `clean`, `run` and `stage` share: run stages, show them, and choose the exit code."""

from argparse import ArgumentParser, Namespace
from collections.abc import Sequence
from contextlib import ExitStack
from functools import partial

from pmuclean.cli import EXIT_GATE, EXIT_UNREADABLE_FILES
from pmuclean.cli.display import Display
from pmuclean.cli.options import add_lake
from pmuclean.frames.spans import Spans
from pmuclean.lake.reader import require_lake
from pmuclean.readers import Source, find_sources
from pmuclean.readers.source import excerpt
from pmuclean.settings import Config
from pmuclean.spark.catalog import register
from pmuclean.spark.cluster import open_lake, spark_of
from pmuclean.spark.failures import explained
from pmuclean.spark.hadoop import connect
from pmuclean.spark.session import start_spark, task_progress
from pmuclean.stages.gates import failed_gates
from pmuclean.stages.pipeline import Pipeline
from pmuclean.storage.locations import is_local


def add_inputs(parser: ArgumentParser, meaning: str = "files, folders or globs; none finishes what is pending") -> None:
    parser.add_argument("inputs", nargs="*", metavar="INPUT", help=meaning)
    add_lake(parser)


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
        Display().say(f"{len(skipped):,} files or folders were skipped, since their names are no recordings'.{names}")
    return sources


def run_stages(
    args: Namespace, config: Config, stages: Sequence[str], display: Display, redo: Spans | None = None
) -> int:
    sources = find_places(args, config, args.inputs)
    with ExitStack() as stack:
        with display.working("spark"):
            lake = stack.enter_context(open_lake(args.lake, config, args.verbose))
            pipeline = stack.enter_context(Pipeline(lake, config, display.warn))
            spark = spark_of(lake)
        display.finished("spark", {}, spark.sparkContext.master)
        for index, stage in enumerate(stages):
            with display.working(stage, partial(task_progress, spark)):
                outcome = (
                    pipeline.ingest(sources) if stage == "ingest" else pipeline.run(stage, redo, stages[index + 1 :])
                )
            display.finished(stage, outcome.counts, outcome.message)
        if config.lake.catalog_schema:
            register(spark, lake.root, config.lake.catalog_schema)
        filled = pipeline.redone.get("fill", Spans())
        # A retry by the scheduler must not turn a failed night green, so with nothing new the newest day is judged.
        judged = filled or pipeline.journal.touched("fill").last_day()
        failures = failed_gates(lake, config.gates, judged) if "fill" in stages else []
    if pipeline.redone:
        display.summary()
    else:
        display.say("Nothing new: no data was written.")
    for problem in (*pipeline.unreadable, *failures):
        display.warn(problem)
    return EXIT_GATE if failures else EXIT_UNREADABLE_FILES if pipeline.unreadable else 0
