"""`pmuclean stage`: redo one stage."""

import math
from argparse import ArgumentParser, Namespace

from pmuclean.cli.display import Display
from pmuclean.cli.options import add_range, checked_range
from pmuclean.cli.running import add_inputs, run_stages
from pmuclean.engine.steps import STAGES
from pmuclean.errors import PmucleanError
from pmuclean.frames.spans import ALL_TIME, Spans
from pmuclean.settings import Config


def configure(parser: ArgumentParser) -> None:
    parser.add_argument("name", choices=STAGES, metavar="NAME", help=", ".join(STAGES))
    add_inputs(parser, "for ingest: files, folders or globs")
    add_range(parser)


def execute(args: Namespace, config: Config) -> int:
    since, until = checked_range(args)
    if args.name == "ingest" and (since or until or not args.inputs):
        raise PmucleanError(
            "ingest works on files, not on a range of time. Write: pmuclean stage ingest INPUT --lake DIR."
        )
    if args.name != "ingest" and args.inputs:
        raise PmucleanError(
            f"{args.inputs[0]}: {args.name} reads the lake, not files. Leave it out, or use `pmuclean clean`."
        )
    ((first, last),) = ALL_TIME
    redo = Spans([(math.floor(since.timestamp()) if since else first, math.ceil(until.timestamp()) if until else last)])
    return run_stages(args, config, [args.name], Display(), redo)
