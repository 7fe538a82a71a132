"""`pmuclean show`: a packed table as frames, in CSV."""

from argparse import ArgumentParser, Namespace
from datetime import timedelta

from pmuclean.cli.display import warn
from pmuclean.cli.options import add_lake, add_range
from pmuclean.cli.slices import all_names, chosen_range, gone, known_pmus, print_frames
from pmuclean.cli.stored_settings import settings_of_last_run
from pmuclean.engine.unpacked import PACKED, unpacked
from pmuclean.lake.reader import require_lake
from pmuclean.settings import Config


def configure(parser: ArgumentParser) -> None:
    parser.add_argument("table", choices=PACKED, metavar="TABLE", help=", ".join(PACKED))
    add_lake(parser)
    parser.add_argument("--pmu", action="append", metavar="NAME", help="may be repeated; default all")
    add_range(parser)


def execute(args: Namespace, config: Config) -> int:
    require_lake(args.lake)
    inventory = settings_of_last_run(args, config).pmu
    excluded = all_names([pmu_id for pmu_id, own in inventory.items() if own.exclude], inventory)
    listed = [name for name in args.pmu or () if args.table != "ingested" or name not in excluded]
    known_pmus(args.lake, listed, inventory)
    names = all_names(args.pmu, inventory) if args.pmu else None
    longest = timedelta(minutes=60 if args.pmu else 5)
    # `pmus` does not say when an excluded PMU reported.
    start, end = chosen_range(args, names if listed == args.pmu else None, timedelta(seconds=1), longest)
    for sentence in gone(args.lake, start, end):
        warn(sentence)
    print_frames(unpacked(args.lake, PACKED[args.table], start, end, names))
    return 0
