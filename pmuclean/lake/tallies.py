"""What the journal records of each table, and what has become of the table since. Only Delta's log is read.

A tally holds the table's id and version, and each day's rows and a digest of its files' names. The digest is an XOR, so
the commits since that version can be replayed on it. A day whose digest they do not explain has lost a commit.
"""

import hashlib
from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import Any

from pmuclean.lake.commits import STAMP
from pmuclean.lake.journal import Journal
from pmuclean.lake.reader import StoredTable, read_commit

Tally = dict[str, Any]  # `id`, `version`, and `days`: [rows, digest] by date, or under "" in a table without days

_NO_FILES = [0, 0]
_LOOKED_BACK = 20  # commits of a table without a tally


@dataclass
class Changes:
    """Days, by what happened to them since the tally."""

    tally: Tally  # of the table as it is
    ours: set[str] = field(default_factory=set)  # pmuclean wrote them
    edited: dict[str, str] = field(default_factory=dict)  # someone else did, by this operation
    lost: set[str] = field(default_factory=set)
    short: set[str] = field(default_factory=set)  # those of the lost days that have fewer rows than they had
    cause: str = "its log has lost commits"
    last_stamp: int = 0  # the longest journal that a commit has seen


def recorded(journal: Journal) -> dict[str, Tally]:
    """By table. Each entry holds only the days that changed."""
    tallies: dict[str, Tally] = {}
    for entry in journal.entries:
        for name, own in entry.tallies.items():
            tallies[name] = own | {"days": tallies.get(name, {}).get("days", {}) | own["days"]}
    return tallies


def news(before: Tally | None, now: Tally) -> Tally | None:
    """What to record; None if nothing has changed."""
    old = before["days"] if before else {}
    days = {day: own for day in old.keys() | now["days"] if (own := now["days"].get(day, _NO_FILES)) != old.get(day)}
    is_same = before and not days and (before["id"], before["version"]) == (now["id"], now["version"])
    return None if is_same else now | {"days": dict(sorted(days.items()))}


def changes(stored: StoredTable | None, before: Tally | None) -> Changes:
    found = Changes(now := _tally(stored))
    if before is None:
        versions = range(now["version"], max(now["version"] - _LOOKED_BACK, -1), -1)
        found.last_stamp = max((stamp or 0 for _, stamp, _ in _commits(stored, versions)), default=0)
        found.ours = set(now["days"])
        return found
    digests = {day: digest for day, (_, digest) in before["days"].items()}
    versions = range(before["version"] + 1, now["version"] + 1 if now["id"] == before["id"] else 0)
    commits = list(_commits(stored, versions))
    for operation, stamp, files in commits:
        if operation == "RESTORE":
            found.cause = "it was restored to an earlier version"
            continue
        found.last_stamp = max(found.last_stamp, stamp or 0)
        for file in files:
            day = (file.get("partitionValues") or {}).get("date", "")
            digests[day] = digests.get(day, 0) ^ _digest(file["path"])
            if stamp is not None:
                found.ours.add(day)
            elif file.get("dataChange", True):
                found.edited[day] = operation
    if now["id"] != before["id"]:
        found.cause = "it was replaced by another table" if stored else "the table is gone"
    for day in digests.keys() | now["days"]:
        (n_before, old), (n_rows, digest) = (one["days"].get(day, _NO_FILES) for one in (before, now))
        is_fewer = n_rows is not None and n_rows < (n_before or 0)
        is_rewritten = day in found.ours or day in found.edited
        if len(commits) < len(versions):  # the log was cut since, so only the counts can tell
            is_lost = is_fewer and digest != old
        else:
            is_lost = digest != digests.get(day, 0) or (is_fewer and digest != old and not is_rewritten)
        if is_lost:
            found.lost.add(day)
            found.short |= {day} if is_fewer else set()
        if is_fewer and (is_lost or digest == old):  # a day is whole again once it has as many rows as it had
            now["days"][day] = [n_before, digest]
    return found


def _tally(stored: StoredTable | None) -> Tally:
    days: dict[str, list[Any]] = {}
    for file in stored.files().files if stored else ():
        n_rows, digest = days.get(day := str(file.day or ""), _NO_FILES)
        days[day] = [None if None in (n_rows, file.n_rows) else n_rows + file.n_rows, digest ^ _digest(file.name)]
    return {"id": stored and stored.delta.metadata().id, "version": stored.version if stored else -1, "days": days}


def _digest(path: str) -> int:
    return int.from_bytes(hashlib.blake2b(path.rpartition("/")[2].encode(), digest_size=6).digest())


def _commits(stored: StoredTable | None, versions: range) -> Iterator[tuple[str, int | None, list[dict[str, Any]]]]:
    """The operation, pmuclean's stamp, and the files added or removed, of each commit that the log still has."""
    for version in versions if stored else ():
        try:
            actions = read_commit(stored.folder if stored else "", version)
        except (FileNotFoundError, ValueError):
            continue
        info: dict[str, Any] = next((action["commitInfo"] for action in actions if "commitInfo" in action), {})
        said = str(info.get("userMetadata"))
        stamp = int(said.removeprefix(STAMP)) if said.startswith(STAMP) and said[len(STAMP) :].isdecimal() else None
        files = [file for action in actions if (file := action.get("add") or action.get("remove"))]
        yield info.get("operation", "a commit"), stamp, files
