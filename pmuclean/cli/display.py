"""Progress and the closing summary: live on a terminal, plain log lines elsewhere."""

import sys
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from datetime import UTC, datetime

from rich.console import Console
from rich.progress import BarColumn, Progress, SpinnerColumn, TextColumn, TimeElapsedColumn
from rich.table import Table
from rich.text import Text

_SUMMARY = ("rows_in", "duplicates", "rejected", "rows_removed", "flagged", "filled", "left_empty")

Tasks = Callable[[], tuple[int, int]]  # tasks done and in all, of what Spark is running now


class Display:
    def __init__(self) -> None:
        self._console = Console(markup=False, highlight=False, emoji=False, soft_wrap=True)
        self._live = self._console.is_terminal
        self._began = time.monotonic()
        self.counts: dict[str, int] = {}

    @contextmanager
    def working(self, name: str, tasks: Tasks | None = None) -> Iterator[None]:
        self._step_began = time.monotonic()
        if not self._live:
            self.say(f"{name}: started")
            yield
            return
        columns = (SpinnerColumn(), TextColumn("{task.description:<10}"), BarColumn(), TimeElapsedColumn())
        with Progress(*columns, console=self._console, transient=True, refresh_per_second=5) as progress:
            bar, stop = progress.add_task(name, total=None), threading.Event()

            def follow() -> None:
                with suppress(Exception):  # Spark may be going down; the stage itself reports that
                    while tasks and not stop.wait(0.5):
                        done, total = tasks()
                        if total > 1:
                            progress.update(bar, completed=done, total=total + 0.5)

            threading.Thread(target=follow, daemon=True).start()
            try:
                yield
            finally:
                stop.set()

    def finished(self, name: str, counts: dict[str, int], message: str | None) -> None:
        self.counts |= counts
        said = ", ".join(f"{key.replace('_', ' ')} {count:,}" for key, count in counts.items())
        detail = "; ".join(filter(None, [said, message]))
        seconds = time.monotonic() - self._step_began
        if self._live:
            self._console.print(
                Text.assemble(("✓ ", "green"), (f"{name:<10}", "bold"), (f"{seconds:6.1f} s  ", "dim"), detail)
            )
        else:
            self.say(f"{name}: done in {seconds:.1f} s{': ' if detail else ''}{detail}")

    def say(self, text: str) -> None:
        print(text if self._live else f"{datetime.now(UTC):%Y-%m-%dT%H:%M:%SZ} {text}", flush=True)

    def warn(self, text: str) -> None:
        print(f"pmuclean: {text}", file=sys.stderr, flush=True)

    def summary(self) -> None:
        figures = {key.replace("_", " "): f"{self.counts[key]:,}" for key in _SUMMARY if key in self.counts}
        figures["seconds"] = f"{time.monotonic() - self._began:.0f}"
        if not self._live:
            self.say("summary: " + ", ".join(f"{name} {figure}" for name, figure in figures.items()))
            return
        table = Table(box=None, header_style="dim", padding=(0, 1))
        for name in figures:
            table.add_column(name, justify="right", style="bold")
        table.add_row(*figures.values())
        self._console.print()
        self._console.print(table)
