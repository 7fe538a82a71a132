"""The stages that failed, or whose tables are damaged."""

from collections.abc import Iterator

from pmuclean.alarms.gates import Failure
from pmuclean.engine.steps import rules
from pmuclean.frames.spans import Spans
from pmuclean.lake.audit import Audit, Finding
from pmuclean.lake.bookkeeping import RUNS
from pmuclean.lake.conditions import among
from pmuclean.lake.journal import Journal
from pmuclean.lake.reader import Location, read_table
from pmuclean.settings import Config
from pmuclean.storage.locations import canonical


def audited_journal(lake: Location, config: Config) -> tuple[Journal, list[Finding]]:
    """The journal with what a comparison with the tables finds. No lock is taken."""
    journal = Journal.read(lake, rules(config))
    audit = Audit(canonical(lake), journal)
    # If a run is at work, its new commits would look forgotten.
    is_still = len(read_table(lake, RUNS, ["entry"])) == len(journal.entries)
    return (audit.journal, audit.findings) if is_still else (journal, [])


def failed_stages(lake: Location, journal: Journal) -> Iterator[Failure]:
    for stage in journal.rules:
        if spans := journal.unfinished(stage):
            attempts = among("stage", [stage]) & among("status", ["started", "failed"])
            cause = read_table(lake, RUNS, ["entry", "message"], where=attempts).sort_by("entry")["message"][-1].as_py()
            yield _failure(spans, f"{stage} failed: {cause or 'it was killed, or is still running'}")
        if spans := journal.damaged(stage):
            said = f"{stage} is damaged on {spans.days_in_words()}: its tables have lost rows. The next run redoes it."
            yield _failure(spans, said)
        if spans := journal.beyond_repair(stage):
            said = f"{stage} is damaged on {spans.days_in_words()}, which is sealed. Restore its tables from a backup."
            yield _failure(spans, said)


def _failure(spans: Spans, message: str) -> Failure:
    return Failure("stage", message, min(spans.by_day()))
