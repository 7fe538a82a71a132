"""Tell the words left over in a heading that name a PMU from those that do not."""

import re
from collections import Counter
from collections.abc import Mapping
from dataclasses import replace

from pmuclean.readers.columns.conventions import COMMON_NOUNS, QUALIFIERS
from pmuclean.readers.columns.meanings import Meaning
from pmuclean.readers.columns.vocabulary import tokens
from pmuclean.readers.source import Ledger, excerpt

_SEPARATORS = " _.:;,-/|\\"
_LAST_NUMBER_OR_LETTER = re.compile(r"(\d+|(?<![^\W_])[A-Za-z])$")

Meanings = dict[int, Meaning]


def settle_owners(meanings: Mapping[int, Meaning], ledger: Ledger) -> Meanings:
    """The meanings, with the columns of one device under one owner. Those in pmuclean's own spelling keep theirs."""
    settled = _renamed(meanings, {m.owner: _without(m.owner, QUALIFIERS) for m in meanings.values()})
    settled = join_phases(settled)
    settled = _joined(settled, {m.owner: _without(m.owner, COMMON_NOUNS) for m in settled.values()})
    strays = _strays(settled)
    joined = _joined(settled, strays)
    for column in (column for column in settled if joined[column] != settled[column]):
        ledger.guess(f'"{excerpt(settled[column].owner)}" is taken for no PMU of its own (input.columns)')
    channels = _channels(joined)
    if "v_mag" in channels.get("", ()):
        for owner in (owner for owner in sorted(strays) if owner in channels and not strays[owner]):
            ledger.warn(f'"{excerpt(owner)}" has no phasor, but is taken for a PMU of its own (input.columns)')
    return joined


def join_phases(meanings: Mapping[int, Meaning]) -> Meanings:
    """`Ch1 VA`, `Ch2 VB` and `Ch3 VC` are one terminal: each has one phase, and together they have all three."""
    phasors: dict[str, set[tuple[str, str]]] = {}
    for meaning in meanings.values():
        phasors.setdefault(meaning.owner, set()).add((meaning.kind, meaning.phase))
    families: dict[str, list[str]] = {}
    for owner in (owner for owner, own in phasors.items() if len({phase for _, phase in own}) == 1):
        if (stem := _LAST_NUMBER_OR_LETTER.sub("", owner)) != owner:
            families.setdefault(stem.rstrip(_SEPARATORS), []).append(owner)
    stems: dict[str, str] = {}
    for stem, owners in families.items():
        held = Counter(phasor for owner in (*owners, stem) for phasor in phasors.get(owner, ()))
        has_three = any(all((kind, phase) in held for phase in "abc") for kind in "vi")
        if has_three and all(n == 1 for (_, phase), n in held.items() if phase != "other"):
            stems |= dict.fromkeys(owners, stem)
    return _renamed(meanings, stems)


def _without(owner: str, words: frozenset[str]) -> str:
    """The name less those of these words that end it."""
    kept = list(tokens(owner))
    n_words = len(kept)
    while kept and kept[-1].word in words:
        kept.pop()
    stop = len(owner) if len(kept) == n_words else kept[-1].stop if kept else 0
    return owner[:stop]


def _renamed(meanings: Mapping[int, Meaning], names: Mapping[str, str]) -> Meanings:
    return {i: m if m.exact or m.number else replace(m, owner=names.get(m.owner, m.owner)) for i, m in meanings.items()}


def _channels(meanings: Meanings) -> dict[str, set[str]]:
    channels: dict[str, set[str]] = {}
    for meaning in meanings.values():
        channels.setdefault(meaning.owner, set()).add(meaning.channel)
    return channels


def _joined(meanings: Meanings, hosts: Mapping[str, str]) -> Meanings:
    """Give an owner's columns to its host, unless another has one of its channels to give or the host has it."""
    channels = _channels(meanings)
    everywhere = Counter(channel for own in channels.values() for channel in own)
    claims = Counter((host, channel) for owner, own in channels.items() for channel in own
                     for host in {owner, hosts.get(owner, owner)})  # fmt: skip
    # A shorter name that no column has is no better, unless it is no name at all.
    moves = {
        owner: host
        for owner, host in hosts.items()
        if (host in channels or not host)
        and all((claims[host, channel] if host else everywhere[channel]) == 1 for channel in channels[owner])
    }
    return _renamed(meanings, moves)


def _strays(meanings: Meanings) -> dict[str, str]:
    """The owners that may only complete another: `freq1` beside bare phasors, `East PLL Freq` beside East's."""
    with_phasors = {m.owner for m in meanings.values() if m.kind in ("v", "i")}
    hosts = {}
    for owner in {m.owner for m in meanings.values()} - {""}:
        words = [] if owner in with_phasors else tokens(owner)
        prefixes = [owner[: word.stop] for word in words[:-1] if not re.search(r"\d", owner[word.stop :])]
        if (host := next((name for name in (*reversed(prefixes), "") if name in with_phasors), None)) is not None:
            hosts[owner] = host
    return hosts
