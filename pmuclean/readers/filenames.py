"""What a file's name says: its start, its PMU, and what it measures."""

import re
from datetime import UTC, date, datetime
from pathlib import PurePosixPath
from urllib.parse import unquote

from pmuclean.readers.columns.meanings import Meaning, interpret

_STAMP = re.compile(
    r"(?<!\d)((?:19|20)\d\d)[-_.]?(0[1-9]|1[0-2])[-_.]?([0-2]\d|3[01])"
    r"(?:[T_ -]{0,2}([01]\d|2[0-3])(?:[-_.:h]?([0-5]\d)(?:[-_.:m]?([0-5]\d)(?:\.(\d{1,6}))?)?)?(Z)?)?(?!\d)"
)
_UNTELLING = re.compile(r"(?i)((^|[\W_]+)(raw|data|export|output|values|part-\d+.*))+$")
_SEPARATORS = " _-."


def stem(path: str) -> str:
    return re.sub(r"\.[A-Za-z]\w{0,6}$", "", PurePosixPath(path).name)


def named_start(path: str) -> datetime | date | None:
    """The time in a name such as NAME_20170720_140000.csv, without a zone unless Z follows; or only its date."""
    if not (found := _STAMP.search(stem(path))):
        return None
    year, month, day, hour, minute, second = (int(part or 0) for part in found.groups()[:6])
    try:
        start = datetime(year, month, day, hour, minute, second, int((found[7] or "").ljust(6, "0")))
    except ValueError:
        return None
    return start.replace(tzinfo=UTC if found[8] else None) if found[5] else start.date()


def named_channel(name: str) -> Meaning | None:
    """The one channel that a name such as BusVolMag or frequency announces."""
    name = _UNTELLING.sub("", _STAMP.sub("", name).strip(_SEPARATORS))
    meaning = interpret([name])[0]
    # One letter is too little to go by, as in pmu_f.csv.
    return meaning if meaning and meaning.kind != "stat" and len(name) - len(meaning.owner) > 2 else None


def named_pmu(path: str, kinds: set[str]) -> str:
    """The file's name without dates, or failing that its folder's. `kinds` are the quantities in the file."""
    folders = PurePosixPath(path).parent.parts
    for folder in reversed(folders):
        if partition := re.fullmatch(r"(?i)(?:pmu_?id|pmu|id|term_?id|station|device)=(.+)", folder):
            return unquote(partition[1])
    for name in (stem(path), *(re.sub(r"(?i)\.zip$", "", f) for f in reversed(folders) if "=" not in f)):
        if (channel := named_channel(name)) and kinds - {"stat"} == {channel.kind}:
            name = channel.owner
        name = "_".join(filter(None, (part.strip(_SEPARATORS) for part in _STAMP.sub("\0", name).split("\0"))))
        if name := _UNTELLING.sub("", name).strip("/"):
            return name
    return "PMU"
