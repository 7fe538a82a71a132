"""Owners such as `Ch A`, `Ch B` and `Ch C`: three PMUs, or the phases of one. Their angles tell which."""

import re
from collections.abc import Callable, Mapping
from dataclasses import replace

import numpy as np

from pmuclean.frames.arrays import Floats
from pmuclean.frames.phasors import wrap
from pmuclean.readers.columns.meanings import Meaning
from pmuclean.readers.source import Ledger, excerpt

_MARKED = re.compile(r"(?i)(?P<stem>.*?)[\W_]*(?P<mark>(?<![a-z])[abc]|(?<!\d)L?[123])")
_PHASE_OF = dict(zip("abc123", "abcabc", strict=True))
_UNBALANCE_DEG = 10


def triples(meanings: Mapping[int, Meaning]) -> dict[str, dict[str, str]]:
    """By the start that their names share, the phase of each of three owners that have no phases of their own."""
    settled = {m.owner for m in meanings.values() if m.exact or m.phase or m.number}
    families: dict[str, dict[str, str]] = {}
    for owner in {m.owner for m in meanings.values()} - settled:
        if marked := _MARKED.fullmatch(owner):
            families.setdefault(marked["stem"], {})[owner] = _PHASE_OF[marked["mark"][-1].lower()]
    return {stem: phases for stem, phases in families.items() if sorted(phases.values()) == [*"abc"]}


def join_split_phases(
    meanings: Mapping[int, Meaning], sample: Callable[[int], Floats], ledger: Ledger
) -> dict[int, Meaning]:
    """The meanings, with each triple that is one terminal under one owner. Of its frequencies, the first is read."""
    joined = dict(meanings)
    for stem, phases in sorted(triples(meanings).items()):
        own = {column: m for column, m in meanings.items() if m.owner in phases}
        if any(m.kind in ("v", "i") for m in own.values()):
            angles = ({m.owner: sample(c) for c, m in own.items() if m.channel == f"{kind}_ang"} for kind in "vi")
            if not _are_a_third_apart(next((list(three.values()) for three in angles if len(three) == 3), [])):
                continue
        elif not {m.phase for m in meanings.values() if m.owner == stem} >= {*"abc"}:
            continue
        names = ", ".join(f'"{excerpt(owner)}"' for owner in sorted(phases))
        ledger.guess(f"{names} are taken for the phases of one PMU (input.columns)")
        for column, m in own.items():
            joined[column] = replace(m, owner=stem, phase=phases[m.owner] * (m.kind in ("v", "i")), local=False)
    return joined


def _are_a_third_apart(angles: list[Floats]) -> bool:
    """Whether three angles, in degrees or in radians, mostly lie a third of a turn from each other."""
    if not angles:
        return False
    apart = np.stack(angles) - np.roll(angles, 1, axis=0)
    apart = apart[:, np.isfinite(apart).all(axis=0) & apart.any(axis=0)]
    errors = (np.abs(np.abs(wrap(degrees)) - 120).max(axis=0, initial=0) for degrees in (apart, np.degrees(apart)))
    return any(2 * np.count_nonzero(error < _UNBALANCE_DEG) > len(error) for error in errors)
