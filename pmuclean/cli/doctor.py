"""`pmuclean doctor`: check all that a run needs, and name the cure for what is wrong."""

import signal
import time
from argparse import ArgumentParser, Namespace
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import partial

from pmuclean.cli import EXIT_ERROR
from pmuclean.errors import PmucleanError
from pmuclean.settings import Config
from pmuclean.spark.checks import check_delta, check_executors, check_java, check_lake
from pmuclean.spark.failures import explained
from pmuclean.spark.jars import require_spark
from pmuclean.spark.session import start_spark

_SILENCES = {  # why a check may get no answer
    "session": "Check spark.master and that the cluster is up; a first run also downloads jars",
    "lake": "Check the endpoint or the name node; a first run on S3 also downloads its connector",
    "executors": "Check that the cluster has room for an executor, and that it can reach the driver",
}


def configure(parser: ArgumentParser) -> None:
    parser.add_argument("--lake", metavar="DIR", help="a folder or URI to check as the lake; it need not exist yet")
    parser.add_argument("--timeout", type=float, default=55, metavar="S", help="give up after so long; default 55")


def execute(args: Namespace, config: Config) -> int:
    deadline = time.monotonic() + args.timeout
    spark = partial(start_spark, config.spark, args.verbose)

    def passes(name: str, check: Callable[[], str]) -> bool:
        try:
            with _until(deadline), explained(args.lake or name, args.verbose, writes=False):
                print(f"ok      {name}: {check()}", flush=True)
        except (PmucleanError, OSError) as error:
            print(f"FAILED  {name}: {' '.join(str(error).splitlines())}", flush=True)
        except _TimeIsUp:
            cure = _SILENCES.get(name, "The machine may be busy")
            print(f"FAILED  {name}: no answer in {args.timeout:g} s. {cure}. --timeout allows longer.", flush=True)
        else:
            return True
        return False

    if not (passes("java", check_java) & passes("spark", require_spark)):
        return EXIT_ERROR
    if not passes("session", lambda: str(spark().sparkContext.master)):
        return EXIT_ERROR
    is_sound = passes("delta", lambda: check_delta(spark()))
    lake = args.lake if args.lake and passes("lake", lambda: check_lake(spark(), args.lake)) else None
    is_sound &= lake == args.lake
    is_sound &= time.monotonic() < deadline and passes("executors", lambda: check_executors(spark(), lake))
    return 0 if is_sound else EXIT_ERROR


class _TimeIsUp(BaseException):
    """No `Exception`, which py4j would take for a broken connection and try again."""


@contextmanager
def _until(deadline: float) -> Iterator[None]:
    """Spark and Hadoop wait for minutes on a server that is down, and for ever on a cluster that is full."""

    def give_up(*_: object) -> None:
        raise _TimeIsUp

    before = signal.signal(signal.SIGALRM, give_up)
    signal.setitimer(signal.ITIMER_REAL, max(deadline - time.monotonic(), 0.001))
    try:
        yield
    finally:
        signal.setitimer(signal.ITIMER_REAL, 0)
        signal.signal(signal.SIGALRM, before)
