"""Choose a short time of some PMUs, for the commands that show frames."""

import difflib
import sys
from argparse import Namespace
from collections.abc import Sequence
from datetime import datetime, timedelta

import pandas as pd
import pyarrow.compute as pc

from pmuclean.cli.display import one_line
from pmuclean.cli.options import checked_range
from pmuclean.engine.inventory import Inventory, ids_by_alias, names_of
from pmuclean.engine.steps import rules
from pmuclean.engine.unpacked import what_is_gone
from pmuclean.errors import PmucleanError
from pmuclean.export.formats import write_frames
from pmuclean.lake.cleaning import PMUS
from pmuclean.lake.journal import Journal
from pmuclean.lake.reader import read_table
from pmuclean.settings import Config


def known_pmus(lake: str, given: Sequence[str], inventory: Inventory) -> list[str]:
    """The IDs under which they are cleaned; an alias will do for one."""
    ids = ids_by_alias(inventory)
    known = sorted({ids.get(name, name) for name in read_table(lake, PMUS, ["pmu_id"])["pmu_id"].unique().to_pylist()})
    for name in given:
        if (pmu_id := ids.get(name, name)) in known:
            continue
        if pmu_id in inventory and inventory[pmu_id].exclude:
            said = f'the inventory excludes "{name}", so it is not cleaned. `pmuclean show ingested` has its rows.'
        else:
            nearest = difflib.get_close_matches(name, known, n=1, cutoff=0)
            cure = f'Did you mean "{nearest[0]}"?' if nearest else "Run `pmuclean clean` first."
            said = f'there is no PMU "{name}". {cure}'
        raise PmucleanError(f"{lake}: {one_line(said)}")
    return [ids.get(name, name) for name in given]


def all_names(given: Sequence[str], inventory: Inventory) -> list[str]:
    """With their other names: `ingested` has those that they came with, and a sealed day those of its time."""
    ids = ids_by_alias(inventory)
    return [name for one in given for name in names_of(inventory, ids.get(one, one))]


def gone(lake: str, start: datetime, end: datetime) -> list[str]:
    return what_is_gone(Journal.read(lake, rules(Config())), start, end)


def print_frames(frames: pd.DataFrame, path: str | None = None, float_format: str | None = None) -> None:
    """As CSV. A terminal is not given the control codes that a name may hold."""
    if not path and sys.stdout.isatty():
        frames = frames.assign(**{name: frames[name].map(one_line) for name in ("pmu_id", "path") if name in frames})
    write_frames(frames, path or sys.stdout, float_format)


def chosen_range(
    args: Namespace, pmu_ids: list[str] | None, usual: timedelta, longest: timedelta
) -> tuple[datetime, datetime]:
    """The part of --from to --to in which the PMUs report. An open end gives the `usual` length."""
    since, until = checked_range(args)
    periods = read_table(args.lake, PMUS, ["pmu_id", "first_ts", "last_ts"])
    if pmu_ids:
        periods = periods.filter(pc.field("pmu_id").isin(pmu_ids))
    if since:
        periods = periods.filter(pc.field("last_ts") >= since)
    if until:
        periods = periods.filter(pc.field("first_ts") < until)
    if not len(periods):
        raise PmucleanError(
            f"{args.lake}: no frames lie in that time, which is UTC unless it names an offset. "
            "The `pmus` table says when each PMU reported."
        )
    # A raw stamp may lie a little off the grid.
    first = pc.min(periods["first_ts"]).as_py() - timedelta(milliseconds=2)
    last = pc.max(periods["last_ts"]).as_py() + timedelta(milliseconds=2)
    start, end = max(since or first, first), min(until or last, last)
    if not until:
        end = min(end, start + usual)
    elif not since:
        start = max(start, end - usual)
    if end - start > longest + timedelta(seconds=1):
        minutes = longest // timedelta(minutes=1)
        raise PmucleanError(
            f"That is more than {minutes} minutes of frames. Narrow --from and --to, or use `pmuclean export`."
        )
    return start, end
