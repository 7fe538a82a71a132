"""`pmuclean jars`: fetch Delta Lake's jars for machines that are offline."""

from argparse import ArgumentParser, Namespace
from pathlib import Path

from pmuclean.settings import Config
from pmuclean.spark.jars import fetch_jars


def configure(parser: ArgumentParser) -> None:
    parser.add_argument("folder", type=Path, metavar="DIR", help="where to put them")


def execute(args: Namespace, config: Config) -> int:
    jars = fetch_jars(args.folder)
    print(f"{len(jars)} jars are in {args.folder}. Use them with --set spark.jars_dir=DIR or PMUCLEAN_JARS=DIR.")
    return 0
