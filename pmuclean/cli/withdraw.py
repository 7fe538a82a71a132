"""`pmuclean withdraw`: take a file's rows out of the lake."""

from argparse import ArgumentParser, Namespace

from pmuclean.cli.display import Display
from pmuclean.cli.options import add_lake
from pmuclean.cli.running import recording
from pmuclean.settings import Config
from pmuclean.stages.withdrawal import take_back, withdraw


def configure(parser: ArgumentParser) -> None:
    parser.add_argument("files", nargs="+", metavar="FILE", help="its path, even if it is gone; or its digest")
    add_lake(parser)
    parser.add_argument("--why", metavar="TEXT", help="the reason, for the table `files`")
    parser.add_argument("--undo", action="store_true", help="take the withdrawal back")


def execute(args: Namespace, config: Config) -> int:
    with recording(args, config, Display()) as recorder:
        for name in args.files:
            if args.undo:
                print(f"{take_back(recorder, name)['path']}: is let in again. The next run reads it.")
                continue
            n_rows, spans = withdraw(recorder, name, args.why)
            then = f" The next run cleans {spans.days_in_words()} without them." * bool(spans)
            print(f"{name}: {n_rows:,} rows are withdrawn, and stay out while the file is unchanged.{then}")
    return 0
