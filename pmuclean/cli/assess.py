"""Hide and corrupt part of your own data, clean it, and score the result beside a straight line."""

import json
from argparse import ArgumentParser, Namespace
from dataclasses import asdict

from rich.console import Console
from rich.table import Table

from pmuclean.assess.contenders import CONTENDERS, choose
from pmuclean.assess.sample import sample_blocks
from pmuclean.assess.trial import Assessment, CaseScore, assess
from pmuclean.cli.display import Display
from pmuclean.errors import PmucleanError
from pmuclean.settings import Config
from pmuclean.simulate.damage import MODES, parse_case

LEGEND = """\
MAE, RMSE and R² are over the damaged values, missed faults included.
vs line: RMSE over that of a straight line that is told which values are bad.
in band: how often the stated 90% band holds the true value.
harmed: undamaged values that were replaced. Faults already in your data count
here, and against precision.
P, Q, angle between PMUs: over the frames in which a value behind them was
damaged or replaced. before, after: the RMSE of the damaged input and of the
result, without the frames that either lacks. If it grows, cleaning did harm."""
DERIVED = {"p": "P", "q": "Q", "angle_between": "angle between PMUs"}


def configure(parser: ArgumentParser) -> None:
    parser.add_argument("inputs", nargs="+", metavar="INPUT", help="files, folders or globs")
    parser.add_argument(
        "--methods",
        default="default",
        metavar="A,B",
        help=f"all, or any of {', '.join(CONTENDERS)}; line is always scored (default: %(default)s)",
    )
    parser.add_argument(
        "--damage",
        default="gaps,faults",
        metavar="CASE,CASE",
        help="each case is gaps, faults, or modes joined by + with optional percentages, as in M1=20+B1=8; "
        f"the modes are {', '.join(MODES)} (default: %(default)s)",
    )
    parser.add_argument("--seed", type=int, default=0, help="of the damage (default: %(default)s)")
    parser.add_argument(
        "--max-values",
        type=int,
        default=3_000_000,
        metavar="N",
        help="how many values to sample from a larger archive (default: %(default)s)",
    )
    parser.add_argument("--json", action="store_true", help="print JSON instead of tables")


def execute(args: Namespace, config: Config) -> int:
    if args.seed < 0:
        raise PmucleanError(f"--seed {args.seed}: a seed cannot be negative. Give 0 or more.")
    if args.max_values < 1000:
        raise PmucleanError(f"--max-values {args.max_values}: too few to measure anything. Give 1000 or more.")
    cases = {text.strip(): parse_case(text) for text in args.damage.split(",")}
    methods = choose(args.methods.split(","))
    blocks = sample_blocks(args.inputs, config, args.max_values, Display().warn)
    assessment = assess(blocks, cases, methods, config, args.seed)
    if args.json:
        print(json.dumps(asdict(assessment), indent=2, allow_nan=False))
    else:
        _show(assessment)
    return 0


def _show(assessment: Assessment) -> None:
    # Wider than any table, so that no figure is ever cut to fit a terminal.
    console = Console(markup=False, highlight=False, emoji=False, width=400)
    for part in assessment.sample:
        console.print(
            f"{part.start[:19]}Z, {part.duration_s:.1f} s at {part.fps} frames/s: {part.n_pmus} PMUs "
            f"({part.n_devices} counting twins once), {part.n_values:,} values, "
            f"{part.n_excluded:,} left out as already bad"
        )
    console.print(f"default: detect.method = {assessment.detector}, fill.method = {assessment.filler}")
    for case in assessment.cases:
        shares = ", ".join(f"{mode} {100 * share:g}%" for mode, share in case.shares.items())
        console.print(f"\n{case.damage} ({shares})", style="bold")
        if not any(score.n_hidden or score.n_corrupted for score in case.methods[0].channels):
            console.print("Nothing was damaged: the data are too short, or lack the phasors that B1 to B3 need.")
            continue
        console.print(_channel_table(case), "", _method_table(case))
        if any(score.rmse is not None for method in case.methods for score in method.derived):
            console.print("", _derived_table(case))
        for method in case.methods:
            if n_unfilled := sum(score.n_unfilled for score in method.channels):
                console.print(f"{method.method} left {n_unfilled:,} damaged values empty; its errors leave them out.")
    console.print(f"\n{LEGEND}", style="dim")


def _channel_table(case: CaseScore) -> Table:
    rows = []
    for scores in zip(*(method.channels for method in case.methods), strict=True):
        for position, (method, score) in enumerate(zip(case.methods, scores, strict=True)):
            rows.append(
                {
                    "channel": "" if position else f"{score.channel} ({score.unit.replace('degrees', '°')})",
                    "method": method.method,
                    "precision": _cell(score.precision, ".3f"),
                    "recall": _cell(score.recall, ".3f"),
                    "MAE": _cell(score.mae, ".3g"),
                    "RMSE": _cell(score.rmse, ".3g"),
                    "R²": _cell(score.r2, ".4f" if (score.r2 or 0) >= 0 else ".3g"),
                    "vs line": _cell(score.error, ".3g"),
                    "in band": _cell(score.coverage, ".0%"),
                }
            )
    return _table(rows)


def _derived_table(case: CaseScore) -> Table:
    return _table(
        [
            {
                "derived": "" if position else f"{DERIVED[score.quantity]} ({score.unit.replace('degrees', '°')})",
                "method": method.method,
                "RMSE": _cell(score.rmse, ".3g"),
                "vs line": _cell(score.error, ".3g"),
                "before": _cell(score.rmse_before, ".3g"),
                "after": _cell(score.rmse_after, ".3g"),
            }
            for scores in zip(*(method.derived for method in case.methods), strict=True)
            for position, (method, score) in enumerate(zip(case.methods, scores, strict=True))
        ]
    )


def _method_table(case: CaseScore) -> Table:
    return _table(
        [
            {
                "all channels": method.method,
                "precision": _cell(method.precision, ".3f"),
                "recall": _cell(method.recall, ".3f"),
                "harmed": _cell(method.harmed, ".3%"),
                "vs line": _cell(method.error, ".3g"),
                "in band": _cell(method.coverage, ".0%"),
                "phasor error": _cell(method.phasor_error, ".3%"),
                "CPU s": f"{method.cpu_s:.2f}",
            }
            for method in case.methods
        ]
    )


def _table(rows: list[dict[str, str]]) -> Table:
    """A table of the columns that hold anything."""
    names = [name for name in rows[0] if any(row[name] for row in rows)]
    table = Table(box=None, padding=(0, 1, 0, 0), pad_edge=False, header_style="dim")
    for name in names:
        table.add_column(name, justify="left" if name in ("channel", "derived", "method", "all channels") else "right")
    for row in rows:
        table.add_row(*(row[name] for name in names))
    return table


def _cell(figure: float | None, spec: str) -> str:
    return "" if figure is None else format(figure, spec)
