"""Options that several commands share."""

from argparse import ArgumentParser, ArgumentTypeError, Namespace
from datetime import UTC, date, datetime, timedelta

from pmuclean.errors import PmucleanError


def add_lake(parser: ArgumentParser) -> None:
    parser.add_argument("--lake", required=True, metavar="DIR", help="the folder or URI of the Delta tables")


def add_dry_run(parser: ArgumentParser) -> None:
    parser.add_argument("--dry-run", action="store_true", help="say what would be done, and change nothing")


def add_topic(parser: ArgumentParser) -> None:
    parser.add_argument("--kafka", required=True, metavar="HOST:PORT", help="a broker, or several with commas")
    parser.add_argument("--topic", required=True, metavar="NAME")


def add_range(parser: ArgumentParser) -> None:
    parser.add_argument("--from", dest="since", type=moment, metavar="DATE", help="first day, or a time (UTC)")
    parser.add_argument(
        "--to", dest="until", type=end_of_range, metavar="DATE", help="last day, or the time to stop before"
    )


def checked_range(args: Namespace) -> tuple[datetime | None, datetime | None]:
    if args.since and args.until and args.since >= args.until:
        raise PmucleanError("--from is not before --to. Swap them.")
    return args.since, args.until


def moment(text: str) -> datetime:
    """An ISO date or time; UTC unless it names a zone."""
    try:
        parsed = datetime.fromisoformat(text)
    except ValueError:
        raise ArgumentTypeError(f'"{text}" is no date or time. Write 2024-03-01 or 2024-03-01T12:30:00Z') from None
    return parsed.astimezone(UTC) if parsed.tzinfo else parsed.replace(tzinfo=UTC)


def end_of_range(text: str) -> datetime:
    """A bare day counts whole."""
    try:
        date.fromisoformat(text)
    except ValueError:
        return moment(text)
    return moment(text) + timedelta(days=1)
