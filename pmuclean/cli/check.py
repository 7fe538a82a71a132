"""`pmuclean check`: exit with 4 for as long as a gate or a stage fails. It needs no Spark."""

import json
from argparse import ArgumentParser, Namespace
from dataclasses import asdict
from datetime import date

from pmuclean.alarms.fleet import Fleet
from pmuclean.alarms.gates import Failure, failed_gates, gates_set, judged_days
from pmuclean.alarms.stages import audited_journal, failed_stages
from pmuclean.cli import EXIT_GATE
from pmuclean.cli.display import one_line, warn
from pmuclean.cli.options import add_lake, add_range, checked_range
from pmuclean.cli.stored_settings import with_stored
from pmuclean.errors import DamageError, PmucleanError
from pmuclean.frames.spans import Spans
from pmuclean.lake.conditions import between
from pmuclean.lake.reader import read_table, require_lake
from pmuclean.lake.summaries import QUALITY_DAILY
from pmuclean.settings import Config


def configure(parser: ArgumentParser) -> None:
    add_lake(parser)
    add_range(parser)
    parser.add_argument("--json", action="store_true", help="print for programs")


def execute(args: Namespace, config: Config) -> int:
    require_lake(args.lake)
    failures: list[Failure] = []
    days: list[date] = []
    try:
        config = with_stored(args, config, None if args.json else print)
        journal, findings = audited_journal(args.lake, config)
        failures += [Failure("stage", finding.message) for finding in findings if finding.is_damage]
        failures += failed_stages(args.lake, journal)
        fleet = Fleet(args.lake, config.pmu)
        days = _chosen_days(args, fleet)
        failures += failed_gates(fleet, config.gates, days)
    except DamageError as error:
        failures.append(Failure("stage", str(error)))
    gates = gates_set(config.gates)
    if args.json:
        result = {"passed": not failures, "days": days, "gates": gates, "failures": [*map(asdict, failures)]}
        print(json.dumps(result, indent=2, default=date.isoformat))
    elif not gates:
        print(f"{'Failed' if failures else 'Passed'}. No gate is set, so only the stages were checked.")
    else:
        judged = Spans.of_days(days).days_in_words() or "no day"
        print(f"{'Failed' if failures else 'Passed'}. Judged {judged} by {', '.join(f'gates.{n}' for n in gates)}.")
    for failure in failures:
        warn(one_line(failure.message))
    return EXIT_GATE if failures else 0


def _chosen_days(args: Namespace, fleet: Fleet) -> list[date]:
    since, until = checked_range(args)
    if not (since or until):
        return judged_days(fleet)
    where = between(QUALITY_DAILY, since, until and until - until.resolution)
    if not (days := read_table(args.lake, QUALITY_DAILY, ["date"], where=where)["date"].unique().to_pylist()):
        raise PmucleanError(f"{args.lake}: no cleaned data lies in that time. `pmuclean status` lists its days.")
    return sorted(days)
