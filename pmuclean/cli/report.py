"""`pmuclean report`: write the HTML report."""

from argparse import ArgumentParser, Namespace
from pathlib import Path

from pmuclean.cli.options import add_lake, add_range, checked_range
from pmuclean.cli.stored_settings import settings_of_last_run
from pmuclean.lake.reader import require_lake
from pmuclean.report.build import write_report
from pmuclean.settings import Config
from pmuclean.storage.locations import is_local, local_path


def configure(parser: ArgumentParser) -> None:
    add_lake(parser)
    add_range(parser)
    parser.add_argument("--out", type=Path, metavar="FILE", help="default report.html in the lake")


def execute(args: Namespace, config: Config) -> int:
    path = args.out or default_path(args.lake)
    require_lake(args.lake)
    write_report(args.lake, path, settings_of_last_run(args, config), *checked_range(args))
    print(f"Report: {path.absolute()}")
    return 0


def default_path(lake: str) -> Path:
    """In the lake if that is a folder, else in the working directory."""
    return (local_path(lake) if is_local(lake) else Path.cwd()) / "report.html"
