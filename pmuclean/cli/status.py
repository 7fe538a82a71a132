"""`pmuclean status`: what is done, stale or failed, and which PMUs need attention. It needs no Spark."""

import json
from argparse import ArgumentParser, Namespace
from dataclasses import asdict
from itertools import groupby

from rich.console import Console
from rich.table import Table
from rich.text import Text

from pmuclean.alarms.fleet import Fleet
from pmuclean.alarms.gates import Failure, failed_gates, judged_days
from pmuclean.alarms.problems import Problem, find_problems
from pmuclean.alarms.stages import audited_journal, failed_stages
from pmuclean.cli.display import one_line
from pmuclean.cli.options import add_lake
from pmuclean.cli.stored_settings import settings_of_last_run
from pmuclean.engine.steps import STAGES
from pmuclean.errors import DamageError
from pmuclean.frames.spans import day_of
from pmuclean.lake.bookkeeping import FILES
from pmuclean.lake.conditions import among
from pmuclean.lake.devices import DEVICE_FAULTS
from pmuclean.lake.reader import read_table, require_lake
from pmuclean.settings import Config
from pmuclean.stream.progress import in_words, progress_of_streams

_STYLES = {
    "done": "green",
    "stale": "yellow",
    "failed": "bold red",
    "new": "dim",
    "damaged": "bold red",
    "edited": "cyan",
}
_ENDED_FAULTS = 5  # the latest are listed; those that go on are in the technician's list


def configure(parser: ArgumentParser) -> None:
    add_lake(parser)
    parser.add_argument("--json", action="store_true", help="print for programs")


def execute(args: Namespace, config: Config) -> int:
    require_lake(args.lake)
    config = settings_of_last_run(args, config)
    journal, findings = audited_journal(args.lake, config)
    failures, problems = _judged(args.lake, config)
    days = journal.status()
    failed = read_table(args.lake, FILES, ["path", "reason"], where=among("status", ["failed"])).to_pylist()
    faults = read_table(args.lake, DEVICE_FAULTS).sort_by([("end", "descending"), ("pmu_id", "ascending")]).to_pylist()
    streams = progress_of_streams(args.lake)
    if args.json:
        by_day = {str(day): states for day, states in days.items()}
        everything = {"days": by_day, "failed_files": failed, "device_faults": faults}
        everything |= {"failed_gates": [*map(asdict, failures)], "pmu_problems": [*map(asdict, problems)]}
        everything |= {"streams": streams} if streams else {}
        print(json.dumps(everything, indent=2, default=lambda time: time.isoformat()))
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
    if thinned := journal.thinned():
        print(f"Days before {day_of(thinned.ranges[-1][1])} were dropped from `cleaned` too; their roll-ups remain.")
    if absent := journal.sealed() - sealed:
        print(f"{absent.days_in_words()}: sealed, since `ingested` lacks rows of that time.")
    lines = [finding.message for finding in findings if finding.message]
    lines += [failure.message for failure in failed_stages(args.lake, journal)]
    lines += [f"unreadable: {file['reason']}" for file in failed]
    lines += [f"failed gate: {failure.message}" for failure in failures]
    for site, own in groupby(problems, key=lambda problem: problem.site):
        lines += [
            f"To look at{f' in {site}' if site else ', site not given' * any(one.site for one in problems)}:",
            *(f"  {problem.in_words()}" for problem in own),
        ]
    ended = [fault for fault in faults if not fault["ongoing"]]
    for fault in ended[:_ENDED_FAULTS]:
        time = f"since {fault['start']:%Y-%m-%d %H:%M:%S} until {fault['end']:%Y-%m-%d %H:%M:%S}"
        lines.append(f"device fault: {fault['pmu_id']} {time} UTC. {fault['symptom']}. {fault['cause']}")
    if len(ended) > _ENDED_FAULTS:
        lines.append(f"{len(ended) - _ENDED_FAULTS:,} earlier faults are in the table device_faults.")
    for line in lines:
        print(one_line(line))
    return 0


def _judged(lake: str, config: Config) -> tuple[list[Failure], list[Problem]]:
    try:
        fleet = Fleet(lake, config.pmu)
        return failed_gates(fleet, config.gates, judged_days(fleet)), find_problems(fleet)
    except DamageError as error:  # the state of the days is wanted most when a table is damaged
        return [Failure("stage", str(error))], []
