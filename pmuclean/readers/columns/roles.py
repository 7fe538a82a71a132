"""Headings that say when and whose a row is, and the user's column map."""

import re
from collections.abc import Mapping, Sequence
from dataclasses import replace
from fnmatch import fnmatchcase

from pmuclean.errors import PmucleanError
from pmuclean.readers.columns.meanings import Meaning, spelled_out
from pmuclean.readers.columns.vocabulary import split_unit, tokens
from pmuclean.settings.input import COLUMN_TARGET

_NAMED = r"(id|name|no|nr|num|number|code|idcode|label|key|acronym)?"
_ROLES = {
    "fraction": r"frac(tion)?(of)?(sec(ond)?s?)?|subsec(ond)?s?|[mun]s(ec)?|(milli|micro|nano)(s|sec|seconds?)?",
    "calendar": r"year|yyyy|month|day|hours?|hh|hr|minutes?|min",
    "time": r"(utc|gmt|unix|posix|epoch|local|iso|excel|serial|elapsed|rel(ative)?|date|time|stamps?|soc|sec(ond)?s?"
    r"|of|day|century|[mun]s|ts|t|s|hhmmss|ticks|zeit(stempel)?|uhrzeit|datum|fecha|hora|heure|tiempo)+",
    "pmu": rf"(pmu|upmu|device|dev|sensor|fdr|meter|stream|source){_NAMED}|id|idcode|unitid",
    "place": rf"((sub)?station|stn|sub|site|location|bus|node){_NAMED}",
    "terminal": rf"(term(inal)?|line|feeder|bay|circuit|branch){_NAMED}",
    "tag": rf"((point)?tag|point|signal|channel|measurement|variable|metric|quantity|param(eter)?|field)"
    rf"(type|{_NAMED})",
    "name": r"name",
    "value": r"(measured|measurement|signal|tag|point)?(values?|val|reading)",
    "unit": r"units?|uom|engunits",
}
_UNNAMED = re.compile(r"unnamed: \d+(\.\d+)?")  # what pandas calls a column without a heading
_TIME_WORD = re.compile(r"time|timestamp|datetime|date|ts|utc|epoch|soc")
_ABOUT_TIME = re.compile(r"quality|error|zone|base|(un)?lock(ed)?|sync|flags?|status|offset|delay|step|diff|delta")


def role_of(heading: str) -> str:
    """One of the keys of `_ROLES`; `some time` for a time with further words, as in `arrival time`; or ""."""
    text = split_unit(heading[:200])[0]
    letters = re.sub(r"[\W_]", "", text.lower())
    if len(letters) < 40:
        for role, pattern in _ROLES.items():
            if re.fullmatch(pattern, letters):
                return role
    words = [token.word for token in tokens(text)]
    return "some time" if any(map(_TIME_WORD.fullmatch, words)) and not any(map(_ABOUT_TIME.fullmatch, words)) else ""


def mapped(headings: Sequence[str], columns: Mapping[str, str], positions: bool = True) -> dict[int, str]:
    """The target of each column that the map names: by heading, else by position, else by pattern."""
    by_heading = {key.strip().lower(): target for key, target in columns.items()}
    patterns = {key: target for key, target in by_heading.items() if "*" in key or "?" in key}
    targets = {}
    for index, heading in enumerate(headings):
        name = heading.strip().lower()
        target = by_heading.get(name) or by_heading.get(split_unit(name)[0])
        if not target and positions and str(index + 1) not in headings:
            target = by_heading.get(str(index + 1))
        if not target and not role_of(heading) and not _UNNAMED.fullmatch(name):
            target = next((_owned(heading, key, to) for key, to in patterns.items() if fnmatchcase(name, key)), None)
        if target:
            meaning = spelled_out(target)
            if meaning and not meaning.has_fitting_unit:
                raise PmucleanError(f'input.columns: "{target}" has a unit that is unknown or unfit. Correct it.')
            targets[index] = target
    return targets


def as_told(target: str) -> Meaning | None:
    """The meaning that a target in the column map gives; None if it is no channel."""
    meaning = spelled_out(target)
    return meaning and replace(meaning, is_mapped=True)


def _owned(heading: str, pattern: str, target: str) -> str:
    """A channel matched by a pattern belongs to the PMU that the first `*` matched."""
    parts = COLUMN_TARGET.fullmatch(target)
    if not (parts and spelled_out(target)) or parts["owner"]:
        return target
    expression = re.escape(pattern).replace(r"\*", "(.*)").replace(r"\?", ".")
    match = re.fullmatch(expression, heading.strip(), re.IGNORECASE | re.DOTALL)
    owner = match[1].strip() if match and match.groups() else ""
    return f"{owner}.{target}" if owner else target


def role_of_target(target: str) -> str:
    """The role that a target in the column map gives; "" for a channel."""
    roles = {"ts": "time", "ts_fraction": "fraction", "pmu_id": "pmu", "tag": "tag", "value": "value"}
    name = target.partition("[")[0].strip()
    return "ignore" if name == "ignore" else roles.get(name, "")
