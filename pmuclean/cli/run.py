"""`pmuclean run`: every stage, then the report."""

from argparse import ArgumentParser, Namespace

from pmuclean.cli.display import Display
from pmuclean.cli.report import default_path
from pmuclean.cli.running import add_inputs, run_stages
from pmuclean.engine.steps import STAGES
from pmuclean.errors import PmucleanError
from pmuclean.report.build import write_report
from pmuclean.settings import Config


def configure(parser: ArgumentParser) -> None:
    add_inputs(parser)


def execute(args: Namespace, config: Config) -> int:
    display = Display()
    code = run_stages(args, config, STAGES, display)
    path = default_path(args.lake)
    try:
        write_report(args.lake, path)
    except PmucleanError as error:  # the tables are written, so the night has not failed
        display.warn(f"no report: {error}")
    else:
        display.say(f"Report: {path}")
    return code
