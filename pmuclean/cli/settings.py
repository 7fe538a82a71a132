"""`pmuclean settings`: show or change what the lake has stored. It needs no Spark."""

import difflib
import json
from argparse import ArgumentParser, Namespace

from pmuclean.cli.display import Display, one_line, warn
from pmuclean.cli.options import add_lake
from pmuclean.cli.running import recording
from pmuclean.config import load, to_store
from pmuclean.engine.inventory import names_of
from pmuclean.errors import PmucleanError
from pmuclean.lake.cleaning import PMUS
from pmuclean.lake.commits import Lake
from pmuclean.lake.reader import require_lake
from pmuclean.lake.stored_settings import BY_COMMAND, history, in_force, store
from pmuclean.settings import Config
from pmuclean.stages.changed_settings import what_changes

_NEVER_STORED = ("spark.", "stream.kafka", "stream.replay")


def configure(parser: ArgumentParser) -> None:
    parser.add_argument("action", nargs="?", choices=("show", "set", "unset"), default="show", help="default show")
    parser.add_argument("keys", nargs="*", metavar="KEY[=VALUE]", help="the settings to set or unset")
    add_lake(parser)
    parser.add_argument("--json", action="store_true", help="show for programs")


def execute(args: Namespace, config: Config) -> int:
    require_lake(args.lake)
    if (args.action == "show") == bool(args.keys) or (args.action == "show" and (args.set or args.config)):
        raise PmucleanError(
            "Write `pmuclean settings --lake DIR`, alone or with `set KEY=VALUE` or `unset KEY`. "
            "--set holds for one command, and a --config is stored by a run."
        )
    if args.action == "show":
        _show(args)
        return 0
    if secret := next((key for key in args.keys if key.strip().startswith(_NEVER_STORED)), None):
        raise PmucleanError(
            f"{secret.partition('=')[0]}: may hold a secret, and is never stored. Give it with --config or --set."
        )
    with recording(args, config, Display()) as recorder:
        stored = in_force(history(args.lake))
        for name in args.keys if args.action == "unset" else ():
            stored = _without(stored, name)
        new = load(None, args.keys if args.action == "set" else (), (stored, f"{args.lake}/settings"))
        changed = store(recorder.lake, to_store(new), BY_COMMAND)
        print(f"Stored the change of {', '.join(changed)}." if changed else "That is what the lake has stored already.")
        for line in what_changes(recorder.lake, recorder.journal, new, None):
            if line.startswith(tuple(f"{key} " for key in changed)):
                print(one_line(line))
        _warn_of_unseen(recorder.lake, new, new.pmu.keys() - recorder.config.pmu.keys())
    return 0


def _warn_of_unseen(lake: Lake, config: Config, pmu_ids: set[str]) -> None:
    seen = lake.rows(PMUS, columns=["pmu_id"])["pmu_id"].unique().to_pylist()
    for pmu_id in sorted(pmu_id for pmu_id in pmu_ids if not set(names_of(config.pmu, pmu_id)).intersection(seen)):
        nearest = "".join(f' Did you mean "{name}"?' for name in difflib.get_close_matches(pmu_id, seen, n=1))
        warn(f'the lake has no PMU "{pmu_id}" yet.{nearest} Unless it is excluded, it counts as silent from now on.')


def _without(stored: dict[str, object], name: str) -> dict[str, object]:
    """Less that setting, all of that section or PMU, or that entry of a table."""
    left = {key: value for key, value in stored.items() if not f"{key}.".startswith(f"{name}.")}
    for key, table in left.items():
        if isinstance(table, dict) and name.startswith(f"{key}."):
            left[key] = {entry: value for entry, value in table.items() if f"{key}.{entry}" != name}
    if left == stored:
        raise PmucleanError(f"{name}: is not stored. `pmuclean settings --lake DIR` shows what is.")
    return left


def _show(args: Namespace) -> None:
    stored = in_force(rows := history(args.lake))
    if args.json:
        changes = [row | {"ts": row["ts"].isoformat(), "value": json.loads(row["value"] or "null")} for row in rows]
        print(json.dumps({"settings": stored, "history": changes}, indent=2))
        return
    print("Stored settings:" if stored else "No setting is stored. A run with --config stores that file's.")
    for key, value in stored.items():
        print(one_line(f"  {key} = {json.dumps(value, ensure_ascii=False)}"))
    print("History:\n" * bool(rows), end="")
    for row in rows:
        change = "unset" if row["value"] is None else f"= {row['value']}"
        print(f"  {row['ts']:%Y-%m-%dT%H:%M:%SZ}  {row['key']} {change}  ({row['who']}, {row['origin']})")
