"""`pmuclean status`: what is done, stale or failed. It needs no Spark."""

import json
from argparse import ArgumentParser, Namespace
from datetime import datetime
from itertools import groupby

from rich.console import Console
from rich.table import Table
from rich.text import Text

from pmuclean.cli.options import add_lake
from pmuclean.cli.stored_settings import settings_of_last_run
from pmuclean.engine.steps import STAGES, rules
from pmuclean.frames.spans import day_of
from pmuclean.lake.audit import Audit
from pmuclean.lake.bookkeeping import FILES, RUNS
from pmuclean.lake.conditions import among
from pmuclean.lake.devices import DEVICE_FAULTS
from pmuclean.lake.journal import Journal
from pmuclean.lake.reader import read_table, require_lake
from pmuclean.settings import Config
from pmuclean.storage.locations import canonical
from pmuclean.stream.progress import in_words, progress_of_streams

_STYLES = {
    "done": "green",
    "stale": "yellow",
    "failed": "bold red",
    "new": "dim",
    "damaged": "bold red",
    "edited": "cyan",
}
_ENDED_FAULTS = 5  # the latest are listed, beside all that go on


def configure(parser: ArgumentParser) -> None:
    add_lake(parser)
    parser.add_argument("--json", action="store_true", help="print for programs")


def execute(args: Namespace, config: Config) -> int:
    require_lake(args.lake)
    runs = read_table(args.lake, RUNS).sort_by("entry").to_pylist()
    journal = Journal.read(args.lake, rules(settings_of_last_run(args, config)))
    audit = Audit(canonical(args.lake), journal)
    is_still = len(read_table(args.lake, RUNS, ["entry"])) == len(runs)  # or a run's new commits would look forgotten
    journal, findings = (audit.journal, audit.findings) if is_still else (journal, [])
    days = journal.status()
    failed = read_table(args.lake, FILES, ["path", "reason"], where=among("status", ["failed"])).to_pylist()
    faults = read_table(args.lake, DEVICE_FAULTS).sort_by([("end", "descending"), ("pmu_id", "ascending")]).to_pylist()
    streams = progress_of_streams(args.lake)
    if args.json:
        by_day = {str(day): states for day, states in days.items()}
        everything = {"days": by_day, "failed_files": failed, "device_faults": faults}
        everything |= {"streams": streams} if streams else {}
        print(json.dumps(everything, indent=2, default=datetime.isoformat))
        return 0

    table = Table("day", *STAGES, box=None, header_style="bold")
    for states, same in groupby(days.items(), key=lambda item: item[1]):
        names = [str(day) for day, _ in same]
        for name in names if len(names) <= 31 else [names[0], f"{len(names) - 2} more", names[-1]]:
            table.add_row(name, *(Text(states[stage], _STYLES[states[stage]]) for stage in STAGES))
    console = Console(markup=False, highlight=False, emoji=False)
    if days or not streams:
        console.print(table)
    for topic, progress in streams.items():
        print(in_words(topic, progress))
    if sealed := journal.dropped():
        print(f"Days before {day_of(sealed.ranges[-1][1])} are sealed: their intermediate tables were dropped.")
    if absent := journal.sealed() - sealed:
        print(f"{absent.days_in_words()}: sealed, since `ingested` lacks rows of that time.")
    for message in filter(None, (finding.message for finding in findings)):
        print(message)
    for stage in STAGES:
        if journal.unfinished(stage):
            last = next(
                run for run in reversed(runs) if run["stage"] == stage and run["status"] in ("started", "failed")
            )
            print(f"{stage} failed: {last['message'] or 'it was killed, or is still running'}")
    for file in failed:
        print(f"unreadable: {file['reason']}")
    ended = [fault for fault in faults if not fault["ongoing"]]
    for fault in [fault for fault in faults if fault["ongoing"]] + ended[:_ENDED_FAULTS]:
        until = "" if fault["ongoing"] else f" until {fault['end']:%Y-%m-%d %H:%M:%S}"
        since = f"since {fault['start']:%Y-%m-%d %H:%M:%S}{until}"
        print(f"device fault: {fault['pmu_id']} {since} UTC. {fault['symptom']}. {fault['cause']}")
    if len(ended) > _ENDED_FAULTS:
        print(f"{len(ended) - _ENDED_FAULTS:,} earlier faults are in the table device_faults.")
    return 0
