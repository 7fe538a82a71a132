"""The whole check of a lake, and what it takes to get a damaged one going again."""

from collections.abc import Iterator, Mapping

from pmuclean.lake.audit import PACKED, STAGE_OF, Audit
from pmuclean.lake.bookkeeping import RUNS
from pmuclean.lake.catalog import TABLES
from pmuclean.lake.cleaning import INGESTED
from pmuclean.lake.commits import Lake
from pmuclean.lake.journal import EDITED, Journal, Rule
from pmuclean.lake.verify import broken_log, compare_counts, damaged_files, set_aside
from pmuclean.stages.deliveries import spans_of
from pmuclean.stages.recorder import Recorder
from pmuclean.stages.recovery import short_deliveries
from pmuclean.stages.run import Outcome


def check_journal_and_logs(lake: Lake, repair: bool) -> list[str]:
    """What keeps the audit from reading the lake. A repair sets it aside, and the audit then finds the rows lost."""
    problems = []
    for table in TABLES:
        with lake.holding(table):
            if broken := broken_log(folder := f"{lake.root}/{table.name}"):
                problems.append(f"{folder}: its log is damaged at {broken[0].base_name}.")
                if repair:
                    lake.require_lock(table)
                    set_aside(folder, broken)
    if (repair or not problems) and (damaged := dict(damaged_files(lake.files(RUNS)))):
        problems += [f"{lake.root}/{RUNS.name}/{file.name}: {cause}." for file, cause in damaged.items()]
        if repair:
            lake.commit(lake.prepared(RUNS), [], list(damaged))
    return problems


def deep_audit(lake: Lake, rules: Mapping[str, Rule]) -> Audit:
    audit = Audit(lake.root, Journal.read(lake.root, rules), damaged_files)
    compare_counts(audit)
    journal = audit.journal
    if not any(STAGE_OF[finding.table.name] == "ingest" for finding in audit.findings):
        excused = journal.sealed() | journal.damaged("ingest") | journal.unfinished("ingest")
        if short := [
            file for file in short_deliveries(lake, journal.known("ingest")) if not spans_of([file]) & excused
        ]:
            audit.lose(INGESTED, spans_of(short), f"`files` counts more rows of {short[0]['path']}")
    return audit


def outstanding(root: str, journal: Journal) -> Iterator[str]:
    """A sentence for each stage whose tables still lack rows."""
    for stage in journal.rules:
        if days := journal.damaged(stage).days_in_words():
            yield f"{root}: {stage} is damaged on {days}. `pmuclean verify --repair`, or the next run, redoes it."
        if days := journal.beyond_repair(stage).days_in_words():
            yield (
                f"{root}: what {stage} lost on {days} cannot be redone, since its input is gone. Bring the table back, "
                "by RESTORE to the version that `runs` names or from a backup. Or add --accept-loss to --repair."
            )


def accept_loss(recorder: Recorder, audit: Audit) -> None:
    """Take what cannot be made again as removed on purpose."""
    for stage in recorder.journal.rules:
        if spans := recorder.journal.beyond_repair(stage):
            recorder.log(stage, EDITED, spans, Outcome(message="the loss was accepted"))
    recorder.flush()
    for finding in (one for one in audit.findings if one.table not in PACKED):
        if left := [file for file in recorder.lake.files(finding.table).files if file in finding.files]:
            recorder.lake.commit(recorder.lake.prepared(finding.table.with_channels(())), [], left)
