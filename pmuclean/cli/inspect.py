"""`pmuclean inspect`: how a file will be read, and what is a guess."""

import sys
from argparse import ArgumentParser, Namespace
from collections.abc import Sequence

import numpy as np
from rich.console import Console
from rich.table import Table

from pmuclean.cli import EXIT_ERROR
from pmuclean.frames.channels import in_order
from pmuclean.frames.clock import MICROS
from pmuclean.readers import find_sources
from pmuclean.readers.source import NoStart, excerpt
from pmuclean.readers.survey import Survey, survey
from pmuclean.settings import Config

_PATIENCE_S = 0.5
_SHOWN_FILES = 10
_SHOWN_LINES = 40


def configure(parser: ArgumentParser) -> None:
    parser.add_argument("inputs", nargs="+", metavar="FILE", help="files, folders or globs")
    parser.add_argument("--all", action="store_true", help="read every file to its end, and shorten no list")


def execute(args: Namespace, config: Config) -> int:
    console = Console(markup=False, highlight=False, emoji=False, soft_wrap=True)
    if not console.is_terminal:
        console.width = 250
    sources = find_sources(args.inputs)
    shown, exit_code = sources if args.all else sources[:_SHOWN_FILES], 0
    for source in shown:
        found = survey(source, config.input, np.inf if args.all else _PATIENCE_S)
        _show(console, excerpt(source.path, 1_000), found, None if args.all else _SHOWN_LINES)
        if found.refusal:
            print(f"pmuclean: {found.refusal}", file=sys.stderr)
            exit_code = EXIT_ERROR
    if len(shown) < len(sources):
        console.print(f"{len(sources) - len(shown):,} more files were not read. Pass --all to inspect them.")
    return exit_code


def _show(console: Console, path: str, found: Survey, limit: int | None) -> None:
    ledger = found.ledger

    def section(title: str, rows: Sequence[Sequence[str]]) -> None:
        if rows:
            console.print(title, style="bold")
            table = Table(box=None, show_header=False, padding=(0, 0, 0, 2))
            for _ in rows[0]:
                table.add_column(overflow="fold")
            for row in rows[:limit]:
                table.add_row(*(excerpt(cell, 300) for cell in row))
            console.print(table, soft_wrap=False)
            if limit and len(rows) > limit:
                console.print(f"  and {len(rows) - limit:,} more (--all)")

    console.print(path, style="bold")
    for fact in ledger.facts:
        console.print(f"  {fact}")
    if found.pmus:
        console.print(f"  {_summary(found)}")
    section("Columns", list(ledger.columns))
    section("Ignored", [[heading, setting or "mapped to ignore"] for heading, setting in ledger.ignored.items()])
    section("PMUs", _pmu_rows(found))
    section("Rejected", [[f"{r.n_rows:,}", r.pmu_id or "", r.reason, r.example] for r in found.rejects])
    section("Guesses, and the setting that overrules each", [[guess] for guess in ledger.guesses])
    console.print()


def _summary(found: Survey) -> str:
    pmus = found.pmus.values()
    rates = " and ".join(map(str, sorted({pmu.fps for pmu in pmus if pmu.fps})))
    span = _span(min(pmu.first_us for pmu in pmus), max(pmu.last_us for pmu in pmus), found)
    return (
        f"{len(pmus):,} PMU{'s' * (len(pmus) > 1)}, {sum(pmu.n_frames for pmu in pmus):,} frames"
        + f" at {rates} frames/s" * bool(rates)
        + f", {span}"
        + " in the part that was read. Pass --all to read to the end." * (not found.is_whole)
    )


def _pmu_rows(found: Survey) -> list[list[str]]:
    return [
        [
            name,
            f"{pmu.n_frames:,} frames",
            f"{pmu.fps} frames/s" if pmu.fps else "",
            _span(pmu.first_us, pmu.last_us, found),
            " ".join([*in_order(pmu.channels), *pmu.channels & {"stat"}]),
        ]
        for name, pmu in found.pmus.items()
    ]


def _span(first_us: int, last_us: int, found: Survey) -> str:
    if isinstance(found.refusal, NoStart):
        return f"{first_us / MICROS:.3f} s to {last_us / MICROS:.3f} s after an unknown start"
    return " to ".join(f"{np.datetime64(us // 1_000, 'ms')}Z" for us in (first_us, last_us))
