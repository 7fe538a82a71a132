"""`pmuclean export`: part of `cleaned` as a file."""

from argparse import ArgumentParser, Namespace
from pathlib import Path

from pmuclean.cli.display import warn
from pmuclean.cli.options import add_lake, add_range, checked_range
from pmuclean.engine.steps import rules
from pmuclean.engine.unpacked import spans_between
from pmuclean.errors import PmucleanError
from pmuclean.export import WRITERS, export
from pmuclean.export.files import format_of
from pmuclean.lake.journal import Journal
from pmuclean.settings import Config


def configure(parser: ArgumentParser) -> None:
    parser.add_argument("file", type=Path, metavar="FILE", help="the file to write: .csv, .csv.gz or .parquet")
    add_lake(parser)
    add_range(parser)
    parser.add_argument("--pmu", action="append", metavar="ID", help="one PMU; may be repeated (default: all)")
    parser.add_argument("--format", choices=WRITERS, help="default: by the file's suffix")


def execute(args: Namespace, config: Config) -> int:
    file_format = args.format or format_of(args.file)
    if not file_format:
        raise PmucleanError(f"{args.file}: the suffix does not tell the format. Pass --format {'|'.join(WRITERS)}.")
    start, end = checked_range(args)
    journal = Journal.read(args.lake, rules(config))
    if thinned := journal.thinned() & journal.occupied() & spans_between(start, end):
        warn(f"{thinned.days_in_words()}: `maintain` has dropped the frames of `cleaned`. The roll-ups remain.")
    n_rows = export(args.lake, args.file.expanduser(), file_format, start, end, args.pmu)
    print(f"Wrote {n_rows:,} frames to {args.file}")
    return 0
