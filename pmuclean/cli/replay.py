"""`pmuclean replay`: send files to a topic of Kafka."""

from argparse import ArgumentParser, Namespace
from collections.abc import Iterator

import pyarrow as pa

from pmuclean.cli.display import Display
from pmuclean.cli.options import add_topic
from pmuclean.errors import PmucleanError
from pmuclean.readers import Ledger, find_sources, read_source
from pmuclean.settings import Config
from pmuclean.stream.replay import in_time_order, send
from pmuclean.stream.topics import Topic


def configure(parser: ArgumentParser) -> None:
    parser.add_argument("inputs", nargs="+", metavar="INPUT", help="files, folders or globs")
    add_topic(parser)
    parser.add_argument(
        "--speed", type=float, default=1, metavar="FACTOR", help="times as fast as measured; default 1; inf for at once"
    )


def execute(args: Namespace, config: Config) -> int:
    topic, display = Topic(args.kafka, args.topic), Display()
    if not args.speed > 0:
        raise PmucleanError("--speed must be more than 0. Write inf to send without pauses.")

    def frames() -> Iterator[pa.Table]:
        for source in find_sources(args.inputs):
            ledger = Ledger()
            for chunk in read_source(source, config.input, ledger):
                yield chunk.frames
                for reject in chunk.rejects:
                    display.warn(f"{source.path}: {reject.n_rows:,} rows are not sent: {reject.reason}")
            for warning in ledger.warnings():
                display.warn(f"{source.path}: {warning}")

    n_sent = send(topic, in_time_order(frames()), args.speed, config.stream)
    display.say(f"replay: sent {n_sent:,} frames to {topic.name}")
    return 0
