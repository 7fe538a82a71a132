"""Compare the tables with the journal, and say what follows for each stage. Nothing here writes."""

from collections.abc import Callable, Iterable, Sequence
from contextlib import suppress
from dataclasses import dataclass
from datetime import date

from pyarrow.fs import FileSelector

from pmuclean.errors import DamageError
from pmuclean.frames.clock import DAY_S
from pmuclean.frames.spans import ALL_TIME, BLOCK_S, NO_TIME, STRETCH_S, Spans
from pmuclean.lake.bookkeeping import FILES
from pmuclean.lake.catalog import WRITTEN_BY
from pmuclean.lake.cleaning import CLEANED, FLAGGED, INGESTED, NORMALIZED
from pmuclean.lake.files import Files, StoredFile
from pmuclean.lake.journal import CHECK, EDITED, GONE, LOST, RESTORED, Entry, Journal
from pmuclean.lake.reader import StoredTable, files_of, open_table, read_table
from pmuclean.lake.schema import Table
from pmuclean.lake.stream import CLEANED_LIVE, STREAMED
from pmuclean.lake.summaries import QUALITY_5MIN
from pmuclean.lake.tallies import Changes, Tally, changes, news, recorded
from pmuclean.storage.systems import locate

PACKED = (INGESTED, NORMALIZED, FLAGGED)
STAGE_OF = {
    table.name: "ingest" if stage == "stream" else stage for stage, tables in WRITTEN_BY.items() for table in tables
}

Inspection = Callable[[Files], Iterable[tuple[StoredFile, str]]]  # gives each damaged file, with what is wrong

_RECENT_DAYS = 31


@dataclass(frozen=True)
class Finding:
    table: Table
    state: str  # of the table's stage in the spans, for the journal
    spans: Spans
    message: str  # empty for one that only follows from another
    files: Sequence[StoredFile] = ()  # damaged

    @property
    def is_damage(self) -> bool:
        return bool(self.message) and self.state != EDITED


def wrong_sizes(files: Files, n_days: int | None = _RECENT_DAYS) -> Iterable[tuple[StoredFile, str]]:
    """The files of the latest days that are missing or cut short, from a listing of their folders."""
    system, root = locate(files.folder)
    folders = sorted({file.name.rpartition("/")[0] for file in files.files})[-n_days if n_days else 0 :]
    listed = (system.get_file_info(FileSelector(f"{root}/{own}".rstrip("/"), allow_not_found=True)) for own in folders)
    sizes = {info.base_name: info.size for infos in listed for info in infos}
    for file in files.files:
        folder, _, name = file.name.rpartition("/")
        if folder >= folders[0] and (size := sizes.get(name)) != file.size:
            yield file, "it is missing" if size is None else f"it has {size:,} bytes of {file.size:,}"


class Audit:
    """`journal` is a copy that has the findings in it. `tallies` is what to record once they are logged."""

    def __init__(self, root: str, journal: Journal, inspect: Inspection = wrong_sizes) -> None:
        self.root, self.journal = root, Journal(journal.rules, journal.entries)
        self.findings: list[Finding] = []
        self.holes = str(journal.length - len(journal.entries))  # entries that were deleted from the journal
        has_holes = self.holes != (journal.last_digest(CHECK) or "0")
        self._before = recorded(journal)
        trusted = {} if has_holes else self._before
        tables = [table for own in WRITTEN_BY.values() for table in own]
        stored = {table: open_table(root, table) for table in tables}
        found = {
            table: changes(stored[table], trusted.get(table.name)) for table in tables if table is not CLEANED_LIVE
        }
        is_unrecorded = not trusted and any(stored[table] for table in (FILES, NORMALIZED, CLEANED))
        if (
            has_holes
            or (is_unrecorded and not journal.entries)
            or any(c.last_stamp > journal.length for c in found.values())
        ):
            self._relearn(found)
            self._find_absent(stored)
        elif is_unrecorded:  # an earlier release wrote the lake
            self._find_absent(stored)
        for table in tables:
            if table in found:
                self._explain(table, found[table], stored[table])
            if (own := stored[table]) and (damaged := dict(inspect(own.files()))):
                file, cause = next(iter(damaged.items()))
                more = f", and {len(damaged) - 1:,} more files are damaged" * (len(damaged) > 1)
                self.lose(
                    table, Spans(s for one in damaged for s in one.spans), f"{file.name}: {cause}{more}", [*damaged]
                )
        self.missing = [table for table in found if not stored[table] and table.name in self._before]
        self.tallies: dict[str, Tally] = {
            table.name: new
            for table, own in found.items()
            if (stored[table] or table in self.missing) and (new := news(self._before.get(table.name), own.tally))
        }

    def lose(self, table: Table, spans: Spans, cause: str, files: Sequence[StoredFile] = ()) -> None:
        """Find that the table has lost rows in the spans."""
        stage = STAGE_OF[table.name]
        spans = (spans.widened(STRETCH_S) & spans.aligned(DAY_S)).aligned(BLOCK_S) & self.journal.occupied()
        if table is CLEANED_LIVE or table is STREAMED:
            spans = NO_TIME
        elif table in PACKED:
            spans -= self.journal.dropped()
        elif "date" not in table.schema.names and stage != "ingest":  # any run of the stage writes all of it
            spans = self.journal.known(stage).last_day()
        elif not table.daily:
            spans &= self.journal.known(stage)
        days = f" on {spans.days_in_words()}" if spans and table.daily else ""
        self._add(table, LOST, spans, f"has lost rows{days} ({cause})", files)
        if table is STREAMED:  # so nothing tells the night what a stream has brought
            self._add(INGESTED, RESTORED, self._time_in(INGESTED) - self.journal.sealed())

    def _explain(self, table: Table, found: Changes, stored: StoredTable | None) -> None:
        stage = STAGE_OF[table.name]
        if edited := {day: operation for day, operation in found.edited.items() if day not in found.lost}:
            spans = _days(edited) & self.journal.occupied() if table.daily else NO_TIME
            said = f"was changed by {' and '.join(sorted(set(edited.values())))}"
            said += f" on {_days(edited).days_in_words()}" * table.daily + ", which is taken as meant"
            self._add(table, EDITED, spans, said + ". That time is sealed: it takes no more rows" * (table is INGESTED))
        if not found.lost:
            return
        spans = _days(found.lost) if table.daily else self._written_since(table, found.tally)
        if table.daily and table not in PACKED:
            # What has all its rows may be old, but is as good as it can be made.
            whole = (spans - _days(found.short) - self.journal.known(stage)) & self.journal.occupied()
            said = f"has its rows on {whole.days_in_words()}, which cannot be redone, from other files ({found.cause})"
            self._add(table, RESTORED, whole, said * bool(whole))
            spans -= _days(whole.by_day())
        if spans or not table.daily:
            self.lose(table, spans, f"{found.cause}; the journal knew version {self._before[table.name]['version']}")

    def _written_since(self, table: Table, tally: Tally) -> Spans:
        """For a table without days: the time that was worked on since it last had these files. Else all time."""
        spans, digest = Spans(), tally["days"].get("", [0, 0])[1]
        for entry in reversed(self.journal.entries):
            if own := entry.tallies.get(table.name, {}).get("days"):
                if own[""][1] == digest:
                    return spans
                spans |= entry.spans.aligned(DAY_S) if entry.stage != CHECK else ALL_TIME
        return ALL_TIME

    def _relearn(self, found: dict[Table, Changes]) -> None:
        """The journal has lost entries. What was written since its last tallies is done again."""
        days = _days(day for table, own in found.items() if table.daily for day in own.ours)
        spans = (self._time_in(INGESTED) | self._claimed()) & days
        said = f"has rows that `runs` has forgotten, so {spans.days_in_words() or 'nothing'} must be cleaned again"
        self._add(INGESTED, RESTORED, spans - self.journal.sealed(), said)
        for stage in list(self.journal.rules)[1:]:
            self._add(WRITTEN_BY[stage][0], RESTORED, self.journal.occupied() & days)

    def _find_absent(self, stored: dict[Table, StoredTable | None]) -> None:
        """Without tallies to go by: the days on which a table lacks what the others show that it had."""
        claimed = self._claimed() - self.journal.dropped() - self.journal.unfinished("ingest")
        self._add(INGESTED, RESTORED, claimed - self.journal.touched("ingest"))
        cleaned = self._time_in(QUALITY_5MIN).aligned(BLOCK_S) & claimed
        for table, had, state in ((INGESTED, claimed, GONE), (NORMALIZED, cleaned, EDITED)):
            if absent := (had - self._time_in(table).widened(BLOCK_S)).aligned(DAY_S):
                self._add(table, state, absent & self.journal.occupied(), f"has no rows on {absent.days_in_words()}")
        for table in (FLAGGED, CLEANED):
            if not stored[table] and table.name not in self._before and cleaned:
                self.lose(table, cleaned, "the table is gone")

    def _claimed(self) -> Spans:
        """The time that was ingested, by what the tables around `ingested` say."""
        with suppress(DamageError):
            if spans := Spans.from_json(*read_table(self.root, FILES, ["spans"])["spans"].to_pylist()):
                return spans
        return self._time_in(QUALITY_5MIN)

    def _time_in(self, table: Table) -> Spans:
        """From each day's first row to its last, by the log."""
        spans = Spans(span for file in files_of(self.root, table).files for span in file.spans).aligned(STRETCH_S)
        return Spans((own.ranges[0][0], own.ranges[-1][1]) for own in spans.by_day().values())

    def _add(self, table: Table, state: str, spans: Spans, said: str = "", files: Sequence[StoredFile] = ()) -> None:
        if spans or said:
            self.findings.append(Finding(table, state, spans, said and f"{self.root}/{table.name}: {said}.", files))
            self.journal.entries.append(Entry(STAGE_OF[table.name], state, spans, number=self.journal.length))


def _days(days: Iterable[str | date]) -> Spans:
    return Spans.of_days(date.fromisoformat(str(day)) for day in days if day)
