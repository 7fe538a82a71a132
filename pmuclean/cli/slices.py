"""Choose a short time of some PMUs, for the commands that show frames."""

import difflib
from argparse import Namespace
from datetime import datetime, timedelta

import pyarrow.compute as pc

from pmuclean.cli.options import checked_range
from pmuclean.errors import PmucleanError
from pmuclean.lake.cleaning import PMUS
from pmuclean.lake.reader import read_table, require_lake


def chosen_range(
    args: Namespace, pmu_ids: list[str] | None, usual: timedelta, longest: timedelta
) -> tuple[datetime, datetime]:
    """The part of --from to --to in which the PMUs report. An open end gives the `usual` length."""
    require_lake(args.lake)
    since, until = checked_range(args)
    periods = read_table(args.lake, PMUS, ["pmu_id", "first_ts", "last_ts"])
    names = periods["pmu_id"].unique().to_pylist()
    for name in set(pmu_ids or ()) - set(names):
        nearest = difflib.get_close_matches(name, names, n=1, cutoff=0)
        cure = f'Did you mean "{nearest[0]}"?' if nearest else "Run `pmuclean clean` first."
        raise PmucleanError(f'{args.lake}: there is no PMU "{name}". {cure}')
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
