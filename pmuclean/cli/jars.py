"""`pmuclean jars`: fetch Delta Lake's jars for machines that are offline."""

from argparse import ArgumentParser, Namespace
from pathlib import Path

from pmuclean.settings import Config
from pmuclean.spark import kafka
from pmuclean.spark.jars import delta_package, require_spark
from pmuclean.storage import s3


def configure(parser: ArgumentParser) -> None:
    parser.add_argument("folder", type=Path, metavar="DIR", help="where to put them")
    parser.add_argument("--s3", action="store_true", help="also the connector for s3a://, about 700 MB")
    parser.add_argument("--kafka", action="store_true", help="also the connector for `pmuclean stream`")


def execute(args: Namespace, config: Config) -> int:
    require_spark()
    packages = [delta_package(), *[s3.connector()] * args.s3, *[kafka.connector()] * args.kafka]
    jars = [jar for package in packages for jar in package.fetch(args.folder / package.subfolder)]
    print(f"{len(jars)} jars are in {args.folder}. Use them with --set spark.jars_dir=DIR or PMUCLEAN_JARS=DIR.")
    return 0
