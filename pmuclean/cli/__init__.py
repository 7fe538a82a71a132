"""The command line. Each command is a module with `configure(parser)` and `execute(args, config)`."""

import argparse
import atexit
import difflib
import gc
import json
import os
import sys
from collections.abc import Sequence
from importlib import import_module
from pathlib import Path
from types import ModuleType

import pmuclean
from pmuclean.errors import LakeBusyError, PmucleanError

EXIT_ERROR = 1
EXIT_USAGE = 2
EXIT_UNREADABLE_FILES = 3
EXIT_GATE = 4
EXIT_BUSY = 5
EXIT_INTERRUPTED = 130

COMMANDS = {
    "clean": "ingest, normalize, detect and fill what is new",
    "run": "every stage on what is new, then the report",
    "stage": "redo one stage, for all time or a range",
    "stream": "follow a topic of Kafka into the lake, and clean it live",
    "replay": "send files to a topic of Kafka, as a stream",
    "status": "show per day what is done, stale or failed",
    "maintain": "compact and vacuum the lake; drop old intermediate days",
    "verify": "check every file, log and count of a lake; redo what is damaged",
    "inspect": "show how a file will be read",
    "assess": "measure the cleaning on your own data",
    "report": "write the HTML report of a lake",
    "plot": "plot one PMU, raw against cleaned",
    "show": "print a packed table as frames",
    "export": "write part of `cleaned` to CSV, JSIS CSV or Parquet",
    "forecast": "predict every PMU's next frames",
    "simulate": "generate a damaged archive, with its truth and event log",
    "doctor": "check Java, Spark, Delta, the lake and the executors' Python",
    "jars": "fetch Delta Lake's jars into a folder, for use offline",
}


def main(argv: Sequence[str] | None = None) -> int:
    words = list(sys.argv[1:] if argv is None else argv)
    if argv is None and words[:1] != ["stream"]:
        _collect_less()
    try:
        return _run(words)
    except PmucleanError as error:
        print(f"pmuclean: {error}", file=sys.stderr)
        return EXIT_BUSY if isinstance(error, LakeBusyError) else EXIT_ERROR
    except BrokenPipeError:  # the reader of our output, such as `head`, has had enough
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        return 0
    except Exception as error:
        if "--verbose" in words:
            raise
        if isinstance(error, OSError):
            print(f"pmuclean: {error}. Check the path, your access to it and the free space.", file=sys.stderr)
        else:
            print(f"pmuclean: unexpected {error!r}. Run again with --verbose, and report it.", file=sys.stderr)
        return EXIT_ERROR
    except KeyboardInterrupt:
        print("pmuclean: interrupted. No table is half written, and the next run resumes.", file=sys.stderr)
        return EXIT_INTERRUPTED


def _collect_less() -> None:
    """For a process of our own that will end. Walking the libraries' objects for garbage is a fifth of a small run."""
    gc.set_threshold(100_000)
    atexit.register(gc.freeze)


def _run(words: list[str]) -> int:
    parser = argparse.ArgumentParser(prog="pmuclean", description="Clean synchrophasor archives into Delta tables.")
    parser.add_argument("--version", action="version", version=f"pmuclean {pmuclean.__version__}")
    commands = parser.add_subparsers(dest="command", required=True, metavar="COMMAND")
    for name, summary in COMMANDS.items():
        command = commands.add_parser(
            name, help=summary, description=f"{summary[0].upper()}{summary[1:]}.", allow_abbrev=False
        )
        if words[:1] == [name]:  # only the chosen command is imported: some take seconds
            module = import_module(f"pmuclean.cli.{name}")
            module.configure(command)
            _add_common_options(command)
            return _execute(module, command.parse_intermixed_args(words[1:]))
    if words and not words[0].startswith("-"):
        nearest = difflib.get_close_matches(words[0], COMMANDS, n=1, cutoff=0)[0]
        parser.error(f'there is no command "{words[0]}". Did you mean "{nearest}"?')
    parser.parse_args(words or ["--help"])
    return EXIT_USAGE


def _execute(module: ModuleType, args: argparse.Namespace) -> int:
    from pmuclean.config import load
    from pmuclean.storage.cache import cache_home
    from pmuclean.storage.hadoop import configure
    from pmuclean.storage.locations import is_local, local_path

    start = [f"input.start={json.dumps(args.start)}"] if args.start else []
    for name, value in vars(args).items():
        if isinstance(value, Path) and not is_local(value):  # or a folder named `s3a:` would be made here
            raise PmucleanError(f"{value}: only inputs and lakes can be at a URI. Name a path on this machine.")
        if isinstance(value, Path) and str(value).startswith("file:"):
            setattr(args, name, local_path(value))
    config = load(args.config, [*args.set, *start])
    configure(config.spark)
    os.environ["XDG_CACHE_HOME"] = str(cache_home())  # where numba goes if it cannot write beside the kernels
    return module.execute(args, config)


def _add_common_options(parser: argparse.ArgumentParser) -> None:
    common = parser.add_argument_group("common options")
    common.add_argument("--config", metavar="FILE", help="settings in TOML")
    common.add_argument("--set", action="append", default=[], metavar="KEY=VALUE", help="one setting; may be repeated")
    common.add_argument("--start", metavar="TIME", help="time of the first frame, for files that do not say")
    common.add_argument("--verbose", action="store_true", help="show Spark's log and full tracebacks")
