"""`pmuclean stream`: follow a topic of Kafka into the lake."""

import signal
import threading
from argparse import ArgumentParser, Namespace
from collections.abc import Iterator
from contextlib import contextmanager

from pmuclean.cli.display import Display
from pmuclean.cli.options import add_lake, add_topic
from pmuclean.errors import PmucleanError
from pmuclean.settings import Config
from pmuclean.spark.failures import explained
from pmuclean.spark.hadoop import connect
from pmuclean.spark.session import start_spark
from pmuclean.stages.stream import stream
from pmuclean.storage.locations import canonical
from pmuclean.stream.topics import Topic, redacted

# Spark keeps a record of its last thousand jobs, and a heap that starts small stays so.
_FOR_EVER = dict.fromkeys(("spark.ui.retainedJobs", "spark.ui.retainedStages", "spark.sql.ui.retainedExecutions"), "20")
_HEAP = {"spark.driver.defaultJavaOptions": "-Xms512m"}
_SHOWN = {
    "n_messages": "messages",
    "rows_in": "rows in",
    "rows_rejected": "rejected",
    "n_lost": "lost offsets",
    "rows_late": "late or repeated",
    "rows_live": "rows live",
}


def configure(parser: ArgumentParser) -> None:
    add_topic(parser)
    add_lake(parser)
    parser.add_argument("--until-idle", type=float, metavar="SECONDS", help="end once no message has come for so long")


def execute(args: Namespace, config: Config) -> int:
    topic, display = Topic(args.kafka, args.topic), Display()
    if args.until_idle is not None and not args.until_idle >= 0:
        raise PmucleanError("--until-idle must be 0 or more.")
    spark = config.spark.model_copy(update={"conf": _FOR_EVER | _HEAP | config.spark.conf})
    try:
        with explained(args.lake, args.verbose):
            connect(session := start_spark(spark, args.verbose), args.lake)
            with _stop_signal() as stop:
                counts = stream(
                    session, canonical(args.lake), topic, config, args.until_idle, stop, display.say, display.warn
                )
    except PmucleanError as error:
        raise type(error)(redacted(str(error), config.stream.kafka)) from None
    display.say("stream: ended: " + ", ".join(f"{name} {counts.get(key, 0):,}" for key, name in _SHOWN.items()))
    return 0


@contextmanager
def _stop_signal() -> Iterator[threading.Event]:
    """Set by the first Ctrl-C or SIGTERM. A second one ends the process at once, which loses nothing either."""
    stop = threading.Event()
    is_main = threading.current_thread() is threading.main_thread()
    before = {number: signal.getsignal(number) for number in (signal.SIGINT, signal.SIGTERM) if is_main}

    def on_signal(number: int, _: object) -> None:
        signal.signal(number, signal.SIG_DFL)
        stop.set()

    for number in before:
        signal.signal(number, on_signal)
    try:
        yield stop
    finally:
        for number, handler in before.items():
            signal.signal(number, handler)
