"""`pmuclean verify`: check every file, log and count of a lake, and redo what is damaged."""

from argparse import ArgumentParser, Namespace

from pmuclean.cli import EXIT_ERROR
from pmuclean.cli.display import Display
from pmuclean.cli.options import add_lake
from pmuclean.cli.running import find_places
from pmuclean.cli.stored_settings import settings_of_last_run
from pmuclean.engine.steps import CLEANING_STAGES, STAGES, rules
from pmuclean.errors import PmucleanError
from pmuclean.lake.journal import GONE
from pmuclean.settings import Config
from pmuclean.spark.cluster import open_lake
from pmuclean.stages.pipeline import Pipeline
from pmuclean.stages.verify import accept_loss, check_journal_and_logs, deep_audit, outstanding


def configure(parser: ArgumentParser) -> None:
    add_lake(parser)
    parser.add_argument("--repair", action="store_true", help="redo what can be redone, and say what cannot")
    parser.add_argument(
        "--accept-loss", action="store_true", help="with --repair: go on without the rows that cannot be made again"
    )


def execute(args: Namespace, config: Config) -> int:
    if args.accept_loss and not args.repair:
        raise PmucleanError("--accept-loss is part of a repair. Add --repair.")
    find_places(args, config, [])
    display = Display()
    with open_lake(args.lake, config, args.verbose) as lake:
        with display.working("verify"):
            problems = check_journal_and_logs(lake, args.repair)
            for problem in problems:
                display.warn(problem)
            if problems and not args.repair:
                raise PmucleanError(f"{lake.root}: the rest cannot be checked until that is mended. Add --repair.")
            config = settings_of_last_run(args, config)
            audit = deep_audit(lake, rules(config))
        display.finished("verify", {}, None)
        if args.repair:
            pipeline = Pipeline(lake, config, display.warn)
            pipeline.audit = audit
            with pipeline:
                _redo(pipeline, display)
                if args.accept_loss:
                    accept_loss(pipeline, audit)
            journal, problems = pipeline.journal, pipeline.unreadable
        else:
            journal, problems = audit.journal, [one.message for one in audit.findings if one.is_damage]
            for edit in (one.message for one in audit.findings if one.message and not one.is_damage):
                display.say(edit)
    for problem in (problems := [*problems, *outstanding(lake.root, journal)]):
        display.warn(problem)
    if gone := journal.in_state("ingest", GONE) - journal.dropped():
        display.say(f"The input of {gone.days_in_words()} is gone, so that time is sealed.")
    if not problems:
        display.say(f"{lake.root} is sound.")
    return EXIT_ERROR if problems else 0


def _redo(pipeline: Pipeline, display: Display) -> None:
    stages = [stage for stage in STAGES if stage in CLEANING_STAGES or pipeline.journal.touched(stage)]
    for index, stage in enumerate(stages):
        with display.working(stage):
            outcome = pipeline.run(stage, None, stages[index + 1 :]) if index else pipeline.ingest([], retry_gone=True)
        display.finished(stage, outcome.counts, outcome.message)
