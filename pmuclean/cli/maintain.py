"""`pmuclean maintain`: seal, compact and vacuum."""

from argparse import ArgumentParser, Namespace
from datetime import UTC, datetime, timedelta

from pmuclean.cli import EXIT_ERROR
from pmuclean.cli.display import Display
from pmuclean.cli.options import add_dry_run, add_lake
from pmuclean.cli.running import find_places
from pmuclean.cli.stored_settings import with_stored
from pmuclean.errors import DamageError, PmucleanError
from pmuclean.frames.clock import DAY_S
from pmuclean.frames.spans import day_of
from pmuclean.lake.audit import STAGE_OF, Audit, wrong_sizes
from pmuclean.lake.catalog import TABLES, TOLD
from pmuclean.lake.cleaning import CLEANED, INGESTED
from pmuclean.lake.commits import Lake
from pmuclean.lake.conditions import on_days
from pmuclean.lake.journal import SEAL, THIN, Journal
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
    parser.add_argument(
        "--keep-cleaned-days",
        type=int,
        metavar="N",
        help="drop `cleaned` too but for the N days up to the newest; its roll-ups, repairs and events stay",
    )
    add_dry_run(parser)


def execute(args: Namespace, config: Config) -> int:
    kept_days = [days for days in (args.keep_days, args.keep_cleaned_days) if days is not None]
    if (args.retain_hours or 0) < 0 or min(kept_days, default=1) < 1:
        raise PmucleanError("--retain-hours must be 0 or more, and --keep-days and --keep-cleaned-days 1 or more.")
    args.keep_days = min(kept_days, default=None)  # a day without its cleaned rows is sealed, or a run would redo it
    find_places(args, config, [])
    display = Display()
    config = with_stored(args, config, display.say)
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
        if recorder:
            drop_sealed(lake, journal.dropped())
    verb = "are" if recorder else "would be"
    display.finished("seal", {}, f"days before {day_of(before_s)} {verb} final; new: {new.days_in_words() or 'none'}")
    if args.keep_cleaned_days:
        _thin(args, lake, journal, recorder, display, max(newest_s - args.keep_cleaned_days * DAY_S, 0))


def _thin(
    args: Namespace, lake: Lake, journal: Journal, recorder: Recorder | None, display: Display, before_s: int
) -> None:
    """Drop the sealed days before then from `cleaned`."""
    spans = time_before(before_s) & journal.dropped()
    new = (spans - journal.thinned()) & journal.occupied()
    if behind := journal.pending("window", any_settings=True) & new if journal.touched("window") else None:
        raise PmucleanError(
            f"{lake.root}: the events of {behind.days_in_words()} are not yet cut. Run `pmuclean run` first."
        )
    with display.working("thin"):
        files = lake.files(CLEANED, spans).files
        if recorder and new:
            recorder.log(THIN, "done", spans)
            recorder.flush()
        if recorder and files:
            lake.replace(CLEANED.with_channels(()), [], on_days(spans))
    verb = "are" if recorder else "would be"
    said = f"days before {day_of(before_s)} {verb} dropped from cleaned, and keep their roll-ups"
    if files and (stored := open_table(lake.root, CLEANED)):
        hours = retention_hours(stored, FILES_KEPT) if args.retain_hours is None else args.retain_hours
        then = f"the first `maintain` after {datetime.now(UTC) + timedelta(hours=hours):%Y-%m-%dT%H:%MZ}"
        size_mb = sum(file.size for file in files) / 1e6
        said += f"; their {size_mb:,.1f} MB of space return {f'with {then}' if hours else 'now'}"
    display.finished("thin", {"cleaned_rows_removed": sum(file.n_rows or 0 for file in files)}, said)


def _tidy(args: Namespace, lake: Lake, failing: set[str], display: Display) -> set[str]:
    """Gives the names of the tables in which it met a damaged file."""
    damaged, tables = (
        set(),
        [table for table in TABLES if table.name not in failing and table not in TOLD and lake.exists(table)],
    )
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
