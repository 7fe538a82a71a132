"""`pmuclean maintain`: seal, compact and vacuum."""

from argparse import ArgumentParser, Namespace

from pmuclean.cli import EXIT_ERROR
from pmuclean.cli.display import Display
from pmuclean.cli.options import add_lake
from pmuclean.cli.running import find_places
from pmuclean.errors import DamageError, PmucleanError
from pmuclean.frames.clock import DAY_S
from pmuclean.frames.spans import day_of
from pmuclean.lake.audit import STAGE_OF, Audit, wrong_sizes
from pmuclean.lake.catalog import TABLES
from pmuclean.lake.cleaning import INGESTED
from pmuclean.lake.commits import Lake
from pmuclean.lake.journal import SEAL, Journal
from pmuclean.lake.reader import open_table
from pmuclean.lake.schema import Table
from pmuclean.lake.stream import CLEANED_LIVE
from pmuclean.lake.vacuum import FILES_KEPT, LOG_KEPT, WEEK_HOURS, retain, retention_hours, vacuum
from pmuclean.settings import Config
from pmuclean.spark.cluster import open_lake
from pmuclean.stages.maintain import drop_sealed, newest_days, require_final, time_before
from pmuclean.stages.recorder import Recorder
from pmuclean.stages.streamed import drop_final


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
    parser.add_argument("--dry-run", action="store_true", help="say what would be done, and change nothing")


def execute(args: Namespace, config: Config) -> int:
    if (args.retain_hours or 0) < 0 or (args.keep_days is not None and args.keep_days < 1):
        raise PmucleanError("--retain-hours must be 0 or more, and --keep-days 1 or more.")
    find_places(args, config, [])
    display = Display()
    with open_lake(args.lake, config, args.verbose) as lake:
        recorder = Recorder(lake, config, display.warn)
        with display.working("check"):
            recorder.audit = audit = Audit(lake.root, recorder.journal, lambda files: wrong_sizes(files, None))
        display.finished("check", {}, None)
        journal, failing = audit.journal, {finding.table.name for finding in audit.findings if finding.is_damage}
        failing |= {name for name, stage in STAGE_OF.items() if journal.damaged(stage) | journal.beyond_repair(stage)}
        if args.dry_run:
            for message in filter(None, (finding.message for finding in audit.findings)):
                display.warn(message)
            _seal(args, lake, audit.journal, None, display, bool(failing))
            failing |= _tidy(args, lake, failing, display)
            display.say("Dry run: nothing was changed.")
        else:
            with recorder:
                _seal(args, lake, recorder.journal, recorder, display, bool(failing))
                if lake.exists(CLEANED_LIVE) and not failing:
                    drop_final(lake, recorder.journal, config)
                failing |= _tidy(args, lake, failing, display)
    if failing:
        display.warn(
            f"{lake.root}: no day was sealed, and nothing was deleted from {', '.join(sorted(failing))}, since rows "
            "are lost. Run `pmuclean verify --repair`."
        )
    return EXIT_ERROR if failing else 0


def _seal(
    args: Namespace, lake: Lake, journal: Journal, recorder: Recorder | None, display: Display, is_damaged: bool
) -> None:
    """Without a recorder, only say what would be sealed."""
    newest_s, strays = newest_days(journal)
    if not args.keep_days or newest_s is None or is_damaged:
        return
    if strays:
        display.warn(
            f"{lake.root}: --keep-days counts back from {day_of(newest_s - 1)}, since {strays.days_in_words()} stands "
            "apart from the days before it, as a wrong date would."
        )
    before_s = max(newest_s - args.keep_days * DAY_S, 0)
    new = (time_before(before_s) - journal.dropped()) & journal.occupied()
    with display.working("seal"), lake.holding(INGESTED):
        require_final(lake, journal, time_before(before_s) - journal.dropped())
        if recorder and new:
            recorder.log(SEAL, "done", time_before(before_s))
            recorder.flush()
        counts = {"packed_rows_removed": drop_sealed(lake, journal.dropped())} if recorder else {}
    verb = "are" if recorder else "would be"
    display.finished(
        "seal", counts, f"days before {day_of(before_s)} {verb} final; new: {new.days_in_words() or 'none'}"
    )


def _tidy(args: Namespace, lake: Lake, failing: set[str], display: Display) -> set[str]:
    """Gives the names of the tables in which it met a damaged file."""
    damaged, tables = set(), [table for table in TABLES if table.name not in failing and lake.exists(table)]
    for number, table in enumerate(tables, start=1):
        # `cleaned_live` keeps its own hour, or less.
        hours = None if table is CLEANED_LIVE and args.retain_hours else args.retain_hours
        try:
            with display.working(table.name):
                if hours and not args.dry_run:
                    _retain(lake, table, hours)
                n_merged, n_new = lake.compact(table, dry_run=args.dry_run)
                n_deleted, n_bytes = vacuum(lake, table, hours, args.dry_run)
        except DamageError as error:
            display.warn(str(error))
            damaged.add(table.name)
            continue
        counts = {"files_merged": n_merged, "into": n_new, "files_deleted": n_deleted, "MB_freed": n_bytes // 10**6}
        display.finished(table.name, {name: n for name, n in counts.items() if n}, f"table {number} of {len(tables)}")
    return damaged


def _retain(lake: Lake, table: Table, hours: int) -> None:
    """Have the table keep replaced files, and its log, for so long. Less than a week is not made a habit."""
    stored = open_table(lake.root, table)
    is_due = {FILES_KEPT: hours >= WEEK_HOURS, LOG_KEPT: stored and hours > retention_hours(stored, LOG_KEPT)}
    retain(lake, table, {name: hours for name, due in is_due.items() if due})
