"""`pmuclean maintain`: compact and vacuum."""

from argparse import ArgumentParser, Namespace

from pmuclean.cli.display import Display
from pmuclean.cli.options import add_lake
from pmuclean.cli.running import find_places
from pmuclean.errors import PmucleanError
from pmuclean.frames.clock import DAY_S
from pmuclean.frames.spans import Spans, day_of
from pmuclean.lake.catalog import TABLES
from pmuclean.lake.cleaning import INGESTED
from pmuclean.lake.stream import CLEANED_LIVE
from pmuclean.settings import Config
from pmuclean.spark.turns import turn_at
from pmuclean.spark.vacuum import retain
from pmuclean.stages.maintain import compact_and_vacuum, drop_sealed
from pmuclean.stages.pipeline import Pipeline, open_lake
from pmuclean.stages.streamed import drop_final, require_taken


def configure(parser: ArgumentParser) -> None:
    add_lake(parser)
    parser.add_argument(
        "--retain-hours",
        type=int,
        metavar="N",
        help="keep replaced versions so long; by default 168, or the last N above that which was given",
    )
    parser.add_argument(
        "--keep-days",
        type=int,
        metavar="N",
        help="drop ingested, normalized and flagged but for the N days up to the newest; earlier days become final",
    )


def execute(args: Namespace, config: Config) -> int:
    if (args.retain_hours or 0) < 0 or (args.keep_days is not None and args.keep_days < 1):
        raise PmucleanError("--retain-hours must be 0 or more, and --keep-days 1 or more.")
    find_places(args, config, [])
    display = Display()
    with open_lake(args.lake, config, args.verbose, to_compact=True) as lake, Pipeline(lake, config) as pipeline:
        if args.retain_hours is not None:  # first, for any commit may cut the log
            for table in filter(lake.exists, TABLES):
                if table is not CLEANED_LIVE:
                    with turn_at(lake, table):
                        retain(lake, table, args.retain_hours)
        if args.keep_days and (data := pipeline.journal.touched("ingest")):
            with display.working("seal"), turn_at(lake, INGESTED):
                before_s = ((data.ranges[-1][1] - 1) // DAY_S + 1 - args.keep_days) * DAY_S
                require_taken(lake, Spans([(0, before_s)]) - pipeline.journal.sealed())
                pipeline.seal(max(before_s, 0))
                drop_sealed(lake, pipeline.journal.sealed())
            display.finished("seal", {}, f"days before {day_of(max(before_s, 0))} are final")
        if lake.exists(CLEANED_LIVE):
            drop_final(lake, pipeline.journal, config)
        for table in filter(lake.exists, TABLES):
            is_own = table is CLEANED_LIVE and args.retain_hours  # it keeps its own hour, or less
            with display.working(table.name), turn_at(lake, table):
                counts = compact_and_vacuum(lake, table, None if is_own else args.retain_hours)
            display.finished(table.name, counts, None)
    return 0
