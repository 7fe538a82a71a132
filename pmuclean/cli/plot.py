"""`pmuclean plot`: one PMU, raw against cleaned."""

from argparse import ArgumentParser, Namespace
from datetime import timedelta
from pathlib import Path

from pmuclean.cli.display import one_line, warn
from pmuclean.cli.options import add_lake, add_range
from pmuclean.cli.slices import all_names, chosen_range, gone, known_pmus
from pmuclean.cli.stored_settings import settings_of_last_run
from pmuclean.errors import PmucleanError
from pmuclean.frames.channels import CHANNELS
from pmuclean.lake.reader import require_lake
from pmuclean.report.page import write_page
from pmuclean.report.traces import before_and_after, read_slice
from pmuclean.settings import Config


def configure(parser: ArgumentParser) -> None:
    add_lake(parser)
    parser.add_argument("--pmu", required=True, metavar="NAME")
    add_range(parser)
    parser.add_argument(
        "--channel", action="append", choices=CHANNELS, metavar="NAME", help="may be repeated; default all"
    )
    parser.add_argument("--out", type=Path, default=Path("plot.html"), metavar="FILE", help="default plot.html")


def execute(args: Namespace, config: Config) -> int:
    if args.out.suffix.lower() not in (".html", ".htm"):
        raise PmucleanError(f"{args.out}: the plot is a web page. Name it .html; its camera button saves a picture.")
    require_lake(args.lake)
    inventory = settings_of_last_run(args, config).pmu
    (pmu_id,) = known_pmus(args.lake, [args.pmu], inventory)
    names = all_names([pmu_id], inventory)
    start, end = chosen_range(args, names, usual=timedelta(minutes=5), longest=timedelta(minutes=60))
    part, notes = read_slice(args.lake, names, start, end), gone(args.lake, start, end)
    if part.cleaned.empty:
        cause = " ".join(notes) or "See `pmuclean status`."
        raise PmucleanError(f"{args.lake}: `cleaned` has no rows of {one_line(pmu_id)} in that time. {cause}")
    if absent := sorted(set(args.channel or ()) - set(part.channels)):
        raise PmucleanError(
            f"{one_line(pmu_id)} has no {absent[0]} in that time. Choose from {', '.join(part.channels)}."
        )
    plot = before_and_after(part, tuple(args.channel or part.channels), row_height=190)
    first, last = part.cleaned.index[[0, -1]]
    write_page(args.out, "plot.html", pmu_id=pmu_id, start=first, end=last, plot=plot, notes=notes)
    for sentence in notes:
        warn(sentence)
    print(f"Plot: {args.out.absolute()}")
    return 0
