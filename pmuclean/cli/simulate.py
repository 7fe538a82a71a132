"""`pmuclean simulate`: generate an archive."""

from argparse import ArgumentParser, Namespace
from pathlib import Path

from pmuclean.cli.options import moment
from pmuclean.errors import PmucleanError
from pmuclean.settings import Config
from pmuclean.simulate import Scenario
from pmuclean.simulate.archive import write_archive
from pmuclean.simulate.device_faults import KINDS, parse_fault

_RANGES = {
    "pmus": (1, 10_000),
    "minutes": (0.01, 10**7),
    "fps": (1, 240),
    "events": (0, 10**7),
    "lost": (0, 0.9),
    "bad": (0, 0.9),
    "seed": (0, 2**63),
}


def configure(parser: ArgumentParser) -> None:
    parser.add_argument("folder", type=Path, metavar="DIR", help="gets raw/, truth/ and the event logs")
    parser.add_argument("--pmus", type=int, default=12, help="default 12")
    parser.add_argument("--minutes", type=float, default=10, help="default 10")
    parser.add_argument("--fps", type=int, default=30, help="frames a second; default 30")
    parser.add_argument("--hz", type=int, choices=(50, 60), default=60, help="nominal frequency; default 60")
    parser.add_argument("--events", type=int, help="default one in five minutes")
    parser.add_argument("--lost", type=float, default=0.05, help="share of frames lost; default 0.05")
    parser.add_argument("--bad", type=float, default=0.01, help="share of values made wrong; default 0.01")
    parser.add_argument(
        "--fault",
        action="append",
        default=[],
        metavar="KIND[:PMU[:START_S[:END_S[:SIZE]]]]",
        help=f"plant a lasting fault of a device; may be repeated. Kinds: {', '.join(KINDS)}",
    )
    parser.add_argument("--seed", type=int, default=0, help="default 0")
    parser.add_argument("--format", choices=("parquet", "csv"), default="parquet", help="default parquet")
    parser.add_argument("--no-truth", action="store_true", help="write the damaged data only")


def execute(args: Namespace, config: Config) -> int:
    if args.events is None:
        args.events = round(args.minutes / 5) if 0 < args.minutes < 10**7 else 0
    for name, (least, most) in _RANGES.items():
        if not least <= getattr(args, name) <= most:
            raise PmucleanError(f"--{name} cannot be {getattr(args, name)}. Choose from {least} to {most}.")
    scenario = Scenario(
        n_pmus=args.pmus,
        duration_s=max(args.minutes * 60, 1 / args.fps),
        fps=args.fps,
        nominal_hz=args.hz,
        start=moment(config.input.start.isoformat()) if config.input.start else Scenario.start,
        n_events=args.events,
        lost=args.lost,
        bad=args.bad,
        seed=args.seed,
        faults=tuple(parse_fault(text, args.pmus, args.minutes * 60) for text in args.fault),
    )
    n_rows = write_archive(scenario, args.folder, args.format, not args.no_truth)
    print(f"Simulated {n_rows:,} rows of {args.pmus} PMUs with {args.events} events in {args.folder / 'raw'}")
    return 0
