"""`pmuclean explain`: where one frame came from, and what was done to it. It needs no Spark."""

import json
import math
from argparse import ArgumentParser, Namespace
from collections.abc import Iterator
from dataclasses import asdict
from datetime import datetime
from itertools import groupby
from typing import Any

from pmuclean.cli.display import one_line
from pmuclean.cli.options import add_lake, moment
from pmuclean.cli.slices import known_pmus
from pmuclean.cli.stored_settings import settings_of_last_run
from pmuclean.explain.trace import Trace, Value, trace
from pmuclean.lake.reader import require_lake
from pmuclean.settings import Config

_STAMP = "%Y-%m-%dT%H:%M:%S.%fZ"


def configure(parser: ArgumentParser) -> None:
    add_lake(parser)
    parser.add_argument("--pmu", required=True, metavar="ID")
    parser.add_argument("--at", required=True, type=moment, metavar="TIME", help="the nearest frame is taken (UTC)")
    parser.add_argument("--json", action="store_true", help="print for programs")


def execute(args: Namespace, config: Config) -> int:
    require_lake(args.lake)
    config = settings_of_last_run(args, config)
    (pmu_id,) = known_pmus(args.lake, [args.pmu], config.pmu)
    found = trace(args.lake, config, pmu_id, args.at)
    if args.json:
        print(json.dumps(_finite(asdict(found)), indent=2, default=datetime.isoformat))
    else:
        print("\n".join(map(one_line, _lines(found))))
    return 0


def _finite(tree: Any) -> Any:
    """JSON has no number for an infinity, which a file may hold."""
    if isinstance(tree, dict):
        return {key: _finite(value) for key, value in tree.items()}
    if isinstance(tree, list | tuple):
        return [*map(_finite, tree)]
    return str(tree) if isinstance(tree, float) and not math.isfinite(tree) else tree


def _lines(found: Trace) -> Iterator[str]:
    yield f"{found.pmu_id} at {found.ts:{_STAMP}}, {found.fps} frames/s"
    yield from found.notes
    yield from ("", "Originals")
    for one in found.originals:
        yield f"  {one.role}: {one.path}"
        yield f"    SHA-256 {one.digest or 'not recorded'}"
        status = "" if one.stat is None else f", status word 0x{one.stat:04X}"
        yield f"    sent as {one.pmu_id}, stamped {one.ts:{_STAMP}}{status}"
        yield f"    {', '.join(f'{name} {value!r}' for name, value in one.values.items()) or 'no values'}"
    if not found.originals:
        yield "  The lake holds no row for this frame."
    yield from ("", "Cleaned")
    for value in found.values:
        yield from _value_lines(value)
    for fault in found.device_faults:
        yield f"  device fault since {fault['start']:%Y-%m-%d %H:%M:%S} UTC. {fault['symptom']}. {fault['cause']}"
    yield from ("", "Made by")
    for _, same in groupby(found.runs, key=lambda run: run["run_id"]):
        runs = list(same)
        run, stages = runs[-1], ", ".join(one["stage"] for one in runs)
        yield f"  {stages}: run {run['run_id']} at {run['ts']:%Y-%m-%dT%H:%M:%SZ}, pmuclean {run['version']}"
        pairs = (f"{key}={json.dumps(value, ensure_ascii=False)}" for key, value in run["settings"].items())
        yield f"    settings: {', '.join(pairs) or 'the defaults'}"
    if any(f"pmu.{found.pmu_id}.scale" in key for run in found.runs for key in run["settings"]):
        yield "  The inventory scales this PMU: the originals are before that, and the cleaned values after."


def _value_lines(value: Value) -> Iterator[str]:
    absent = "left empty" if value.quality and not value.method else "not in `cleaned`"
    result = absent if value.cleaned is None else f"{value.cleaned!r} {value.unit}"
    yield f"  {value.channel:<8}{result}{', as measured' * (value.quality == 'good')}"
    if value.quality not in (None, "good"):
        was = "" if value.received is None else f" It was {value.received!r}."
        sure = "" if value.confidence is None else f" Confidence {value.confidence:.2f}."
        yield f"          {value.quality}: {value.meaning}{was}{sure}"
    if mark := value.mark:
        yield f"          mark {mark['mark_id']} ({mark['verdict']}) by {mark['who']}: {mark['why']}"
    if value.method:
        band = f"; 90% band {value.band[0]:.8g} to {value.band[1]:.8g}" if value.band else ""
        yield f"          filled by {value.method}{band}"
