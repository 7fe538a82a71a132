"""What a stage is given, and what it gives back."""

from collections.abc import Callable
from dataclasses import dataclass, field

from pyspark.sql import DataFrame

from pmuclean.engine.journal import Journal
from pmuclean.frames.spans import Spans
from pmuclean.settings import Config
from pmuclean.spark.lake import Lake, Load, during
from pmuclean.tables.schema import Table


@dataclass(frozen=True)
class Outcome:
    counts: dict[str, int] = field(default_factory=dict)
    message: str | None = None  # a sentence for the user, such as why nothing was done


@dataclass(frozen=True)
class Run:
    lake: Lake
    config: Config
    journal: Journal
    written: Spans  # where this stage may have written before

    def store(self, table: Table, rows: DataFrame | Load, spans: Spans, where: str | None = None) -> None:
        """Make `rows` the table's rows in the spans, or in the part of them that meets `where`, in one commit."""
        if spans & self.written:
            self.lake.replace(table, rows, where or during(table, spans))
        else:
            self.lake.append(table, rows)  # much cheaper, and the usual case at night


Stage = Callable[[Run, Spans], Outcome]
