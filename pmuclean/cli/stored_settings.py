"""The settings that a command takes from its lake."""

from argparse import Namespace

from pmuclean.lake.bookkeeping import RUNS
from pmuclean.lake.conditions import among
from pmuclean.lake.reader import read_table
from pmuclean.settings import Config


def settings_of_last_run(args: Namespace, config: Config) -> Config:
    """Unless the command gives others."""
    if args.config or args.set:
        return config
    runs = read_table(args.lake, RUNS, ["entry", "settings"], where=among("status", ["started"])).sort_by("entry")
    return Config.model_validate_json(runs["settings"][-1].as_py()) if len(runs) else config
