"""`pmuclean clean`: ingest to fill, into a lake or into one file."""

from argparse import ArgumentParser, Namespace
from pathlib import Path

from pmuclean.cli.display import Display
from pmuclean.settings import Config


def configure(parser: ArgumentParser) -> None:
    parser.add_argument(
        "inputs", nargs="*", metavar="INPUT", help="files, folders or globs; none finishes what is pending in a lake"
    )
    target = parser.add_mutually_exclusive_group(required=True)
    target.add_argument("--lake", metavar="DIR", help="the folder or URI of the Delta tables")
    target.add_argument(
        "--out", type=Path, metavar="FILE", help="a .csv, .csv.gz or .parquet file to write instead; needs no Spark"
    )


def execute(args: Namespace, config: Config) -> int:
    # Each way imports only what it needs: Spark's modules alone would be a good part of a small run.
    if args.out is not None:
        from pmuclean.cli.clean_to_file import clean_to_file

        return clean_to_file(args.inputs, args.out.expanduser(), config, Display())

    from pmuclean.cli.running import run_stages
    from pmuclean.engine.steps import CLEANING_STAGES

    return run_stages(args, config, CLEANING_STAGES, Display())
