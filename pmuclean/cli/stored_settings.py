"""The settings that a command takes from its lake."""

from argparse import Namespace
from collections.abc import Callable

from pmuclean.config import load
from pmuclean.lake.bookkeeping import RUNS
from pmuclean.lake.conditions import among
from pmuclean.lake.reader import read_table
from pmuclean.lake.stored_settings import history, in_force
from pmuclean.settings import Config


def with_stored(args: Namespace, config: Config, say: Callable[[str], None] | None = None) -> Config:
    """The command's settings: those of its --config, or else the lake's; and over them those of --set."""
    if args.config or not (stored := in_force(history(args.lake))):
        return config
    if say:
        say(f"Using the {len(stored)} settings that the lake has stored; `pmuclean settings` shows them.")
    return load(None, args.set, (stored, f"{args.lake}/settings"))


def settings_of_last_run(args: Namespace, config: Config) -> Config:
    """By which a day is done or stale; unless the command gives others, or the stored ones have changed since."""
    runs = read_table(args.lake, RUNS, ["entry", "ts", "settings"], where=among("status", ["started"]))
    last, changes = runs.sort_by("entry")[-1:].to_pylist(), history(args.lake)
    if args.config or args.set or not last or (changes and changes[-1]["ts"] > last[0]["ts"]):
        return with_stored(args, config)
    return Config.model_validate_json(last[0]["settings"])
