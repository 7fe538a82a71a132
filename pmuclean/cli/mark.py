"""`pmuclean mark`: overrule the detector on some values. It needs no Spark."""

import json
import re
from argparse import ArgumentParser, ArgumentTypeError, Namespace
from collections.abc import Iterator
from dataclasses import replace
from datetime import UTC, datetime, timedelta
from pathlib import Path

import numpy as np

from pmuclean.cli.display import Display
from pmuclean.cli.options import add_lake, add_range, end_of_range, moment
from pmuclean.cli.running import recording
from pmuclean.engine.marks import BAD, KEEP, REVOKE, Mark, marks_in_force
from pmuclean.errors import PmucleanError
from pmuclean.events.log import read_rows
from pmuclean.lake.operator import MARKS
from pmuclean.lake.reader import read_table, require_lake
from pmuclean.lake.stored_settings import user_name
from pmuclean.settings import Config
from pmuclean.stages.marking import add_marks, revoke

_COLUMNS = ("verdict", "pmu", "from", "to", "why")
_SPELLINGS = {"mark": "verdict", "pmu id": "pmu", "start": "from", "end": "to", "reason": "why", "channels": "channel"}


def configure(parser: ArgumentParser) -> None:
    parser.add_argument(
        "action",
        choices=(KEEP, BAD, "list", "revoke", "load"),
        help="keep restores what was measured; bad has it filled; the others list, revoke or load marks",
    )
    parser.add_argument(
        "what", nargs="*", metavar="N|FILE", help="the marks to revoke, or the CSV or Excel file to load"
    )
    add_lake(parser)
    parser.add_argument("--pmu", action="append", metavar="ID", help="a name or a pattern; may be repeated")
    add_range(parser)
    parser.add_argument("--channel", action="append", default=[], metavar="NAME", help="likewise; default all")
    parser.add_argument("--why", metavar="TEXT", help="the reason")
    parser.add_argument("--who", metavar="NAME", help="default your login")
    parser.add_argument("--json", action="store_true", help="list for programs")


def execute(args: Namespace, config: Config) -> int:
    require_lake(args.lake)
    who = args.who or user_name()
    if args.action == "list":
        marks = marks_in_force(read_table(args.lake, MARKS))
        lines = list(map(_in_words, marks)) or ["No mark is in force."]
        print(json.dumps(list(map(_listed, marks)), indent=2) if args.json else "\n".join(lines))
        return 0
    if args.action == "revoke" and not (args.what and all(word.isdecimal() for word in args.what)):
        raise PmucleanError("mark revoke takes the numbers of marks. `pmuclean mark list` shows them.")
    given = (
        [] if args.action == "revoke" else list(_loaded(args.what, who) if args.action == "load" else _given(args, who))
    )
    with recording(args, config, Display()) as recorder:
        if args.action == "load":  # a file that has grown may be loaded again
            known = {replace(mark, mark_id=0, who="") for mark in marks_in_force(recorder.lake.rows(MARKS))}
            given = [(place, mark) for place, mark in given if replace(mark, who="") not in known]
        if args.action == "revoke":
            added = revoke(recorder, list(map(int, args.what)), args.why or "", who)
        else:
            added = add_marks(recorder, given)
        for mark in added:
            print(
                _in_words(mark)
                + " (the lake has no frames of that time yet)" * (not mark.spans & recorder.journal.occupied())
            )
    print("The next run applies that." if added else "The lake has all these marks already.")
    return 0


def _given(args: Namespace, who: str) -> Iterator[tuple[str, Mark]]:
    if args.what or not (args.pmu and args.since and args.until and args.why):
        raise PmucleanError(f"Write: pmuclean mark {args.action} --lake DIR --pmu ID --from TIME --to TIME --why TEXT.")
    for pmu in args.pmu:
        yield "the mark", _mark(args.action, pmu, ",".join(args.channel), args.since, args.until, args.why, who)


def _loaded(names: list[str], who: str) -> Iterator[tuple[str, Mark]]:
    cure = f"Head its columns with {','.join(_COLUMNS)}, and perhaps channel and who."
    if not names:
        raise PmucleanError(f"mark load takes a CSV or Excel file. {cure}")
    for name in names:
        rows = read_rows(Path(name), "the marks", cure).rename(columns=_SPELLINGS)
        if missing := [column for column in _COLUMNS if column not in rows]:
            raise PmucleanError(f'{name}: has no column "{missing[0]}". {cure}')
        for index, row in rows.iterrows():
            place, verdict = f"{name}: row {index + 2}", row["verdict"].lower()
            if verdict not in (KEEP, BAD):
                raise PmucleanError(f'{place}: has the verdict "{verdict}". Write keep or bad.')
            if not row["why"]:
                raise PmucleanError(f"{place}: has no reason. Give one under why.")
            try:
                since, until = moment(row["from"]), end_of_range(row["to"])
            except ArgumentTypeError as error:
                raise PmucleanError(f"{place}: {error}.") from None
            yield (
                place,
                _mark(verdict, row["pmu"], row.get("channel", ""), since, until, row["why"], row.get("who") or who),
            )


def _mark(verdict: str, pmu: str, channels: str, since: datetime, until: datetime, why: str, who: str) -> Mark:
    start_us, end_us = ((time - datetime.fromtimestamp(0, UTC)) // timedelta(microseconds=1) for time in (since, until))
    return Mark(0, verdict, pmu, tuple(re.findall(r"[^,;\s]+", channels)), start_us, end_us, why, who)


def _listed(mark: Mark) -> dict[str, object]:
    ends = {"from": f"{np.datetime64(mark.start_us, 'us')}Z", "to": f"{np.datetime64(mark.end_us, 'us')}Z"}
    return {name: value for name, value in vars(mark).items() if not name.endswith("_us")} | ends


def _in_words(mark: Mark) -> str:
    if mark.verdict == REVOKE:
        return f"mark {mark.mark_id}: revoked"
    pmu, why, who = (json.dumps(text, ensure_ascii=False) for text in (mark.pmu, mark.why, mark.who))
    what, listed = f"{','.join(mark.channels) or 'all channels'} of {pmu}", _listed(mark)
    return f"mark {mark.mark_id}: {mark.verdict} {what} from {listed['from']} to {listed['to']}: {why}, by {who}"
