"""What a heading measures, and whose measurement it is.

The measuring words stand at the end of a heading (`Austin_V1LPM_Magnitude`), at its start (`Frequency Bus 4`) or
at both (`v_north_m`), and what is left names the owner. Short spellings are settled by the other headings: `VA` is
an angle beside `VM`, and phase A beside `VB`.
"""

import re
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, replace

from pmuclean.readers.columns.point_tags import read_point_tag
from pmuclean.readers.columns.respelling import respelled
from pmuclean.readers.columns.vocabulary import (
    KIND_OF_UNIT,
    Sense,
    Token,
    is_no_owner,
    sense,
    split_unit,
    tokens,
    unit_of,
)
from pmuclean.settings.input import COLUMN_TARGET

_CHANNEL = re.compile(r"(?P<kind>[vi]|freq|rocof|stat)(?:_(?P<part>mag|ang|real|imag|dev))?(?:_(?P<phase>[abc]))?")
_PHASE_NAMES = {"": "", "p": "", "pos": "", "r": "a", "y": "b"} | {p + n: p for p in "abc" for n in ("", "n")}
_UNITS_OF = {
    "v": ("V", "kV", "pu"),
    "i": ("A", "kA", "mA", "pu"),
    "ang": ("deg", "rad"),
    "freq": ("Hz", "mHz", "pu"),
    "rocof": ("Hz/s", "mHz/s", "Hz"),
    "stat": ("hex",),
}


@dataclass(frozen=True)
class Meaning:
    kind: str  # v, i, freq, rocof or stat
    part: str = ""  # mag, ang, real or imag of a phasor; dev of a frequency
    phase: str = ""  # a, b or c; "" for the positive sequence; `other` for phasors that pmuclean does not keep
    owner: str = ""
    unit: str = ""
    exact: bool = False  # spelled as pmuclean spells it
    local: bool = False  # the owner is a name within one device, not within the grid
    number: int = 0  # of a phasor within its device, where nothing else tells it from the others; its kind may be ""
    is_mapped: bool = False  # the user said so
    is_guessed: bool = False  # a bare angle that may as well be another magnitude's

    @property
    def channel(self) -> str:
        if self.kind not in ("v", "i"):
            return self.kind
        return "_".join(filter(None, (self.kind, self.part, self.phase)))

    @property
    def has_fitting_unit(self) -> bool:
        return not self.unit or self.unit in _UNITS_OF["ang" if self.part == "ang" else self.kind or "v"]


def spelled_out(heading: str) -> Meaning | None:
    """The meaning of a heading in pmuclean's own spelling: `v_mag`, `Bus 1.v_ang_b [rad]`."""
    target = COLUMN_TARGET.fullmatch(heading)
    channel = target and _CHANNEL.fullmatch(target["name"])
    if not (target and channel):
        return None
    unit = (unit_of(target["unit"]) or "other") if target["unit"] else ""
    return Meaning(channel["kind"], channel["part"] or "", channel["phase"] or "", target["owner"] or "", unit, True)


def interpret(headings: Sequence[str], sequences: bool = False) -> list[Meaning | None]:
    """The meaning of each heading; None if it names no measurement. With `sequences`, V2 is never a second bus."""
    headings = [
        given if spelled_out(given) else plain for given, plain in zip(headings, respelled(headings), strict=True)
    ]
    reader = _Reader(headings, sequences)
    found = [reader.read(heading) for heading in headings]
    reader.owners = {m.owner.lower() for m in found if m and m.owner and not _is_kind(m.owner.lower())}
    if reader.owners:
        found = [reader.read(heading) for heading in headings]
    found = _lend_kinds(_lone_a_as_angle(found, headings))
    return [m if m and m.phase != "other" and m.has_fitting_unit else None for m in found]


def read_phasor_names(names: Sequence[str]) -> list[Meaning | None]:
    """Like `interpret`, for the names of whole phasors. A kind may be "", and a phase `other`."""
    headings = respelled([f"{name} mag" for name in names])
    reader = _Reader(headings, sequences=True)
    return [reader.read(heading) for heading in headings]


class _Reader:
    def __init__(self, headings: Sequence[str], sequences: bool) -> None:
        texts = [split_unit(heading)[0] for heading in headings]
        self._siblings = {text.lower() for text in (*texts, *headings)}
        words = {token.word for text in texts for token in tokens(text)}
        senses = [said for word in words if (said := sense(word))]
        phases = {said.get("phase") for said in senses}
        self.owners: set[str] = set()  # those that a first reading of all headings found
        self._red_yellow_blue = "y" in phases or {"r", "y"} <= words
        self._digits = self._digit_phases(senses, sequences or "b" in phases)
        self._lines_are_phases = not words & {"l4", "l5"} and not any(re.match(r"l2\W*_?f", s) for s in self._siblings)

    @staticmethod
    def _digit_phases(senses: list[Sense], has_phases: bool) -> dict[str, str]:
        """What the digit in V1 or I3 stands for. Empty if it numbers the owners."""
        digits = {said["phase"] for said in senses if said.get("phase", "").isdigit()} - {"12", "23", "31"}
        if any(said.get("number", "1") != "1" and said["number"].isdigit() and "kind" in said for said in senses):
            return {}
        if "3" in digits:
            return {} if has_phases else {"1": "a", "2": "b", "3": "c", "0": "other"}
        return {"1": "", "2": "other", "0": "other"} if has_phases or "0" in digits or "2" not in digits else {}

    def read(self, heading: str) -> Meaning | None:
        letters = self.owners.isdisjoint("bd")  # v_mag_A is no phase beside freq_B or v_mag_D
        if (exact := spelled_out(heading) or _in_any_case(heading)) and (letters or exact.owner or not exact.phase):
            return exact
        text, unit = split_unit(heading)
        if (tag := read_point_tag(text)) and (tag.kind == "other" or not is_no_owner(tag.device)):
            kind = tag.kind or KIND_OF_UNIT.get(unit, "")
            return None if kind == "other" else Meaning(kind, tag.part, tag.phase, tag.device, unit, number=tag.number)
        if unit == "A" and re.sub(r"a(?=[\])]\s*$)", "b", heading.lower()) in self._siblings - {heading.lower()}:
            text, unit = heading, ""  # `Voltage (A)` beside `Voltage (B)`
        words = tokens(text)
        # A known owner is not searched for words: Delta_Freq is no deviation beside Delta_Vmag.
        n_owned = next((n for n, word in enumerate(words[:-1], 1) if text[: word.stop].lower() in self.owners), 0)
        from_the_end = range(len(words) - 1, n_owned - 1, -1)
        said, stop = self._scan(text, words, from_the_end, {}, letters)
        if said.get("kind") not in ("v", "i"):
            said, stop = self._scan(text, words, from_the_end, {}, letters=False)
        low, high = 0, len(words) - stop
        if "kind" not in said and not n_owned:
            both, n_taken = self._scan(text, words, range(high), said, letters)
            if "kind" in both or ("part" in both and "part" not in said):
                said, low = both, n_taken
        owner = text[words[low - 1].stop if low else 0 : words[high].start if high < len(words) else len(text)]
        owner = owner.strip(" _.:;,-/|\\").rstrip(" ([+") if low < high else ""
        owner = owner[1:].rstrip(")]") if owner[:1] in ("(", "[") else owner
        if said.get("kind") == "freq" and owner.lower() in ("power", "voltage"):
            owner = ""
        elif is_no_owner(owner) and not (said.get("kind") == "freq" and owner.lower().endswith("power")):
            return None
        says_phase = any(token.word == "phase" for token in words[:low] + words[high:])
        meaning = self._settle(said, unit or said.get("unit", ""), says_phase)
        number = said.get("number", "")
        local = bool(low and high < len(words)) or bool(number and not owner)
        return meaning and replace(meaning, owner=":".join(filter(None, (owner, number))), local=local)

    def _scan(self, text: str, words: Sequence[Token], order: range, said: Sense, letters: bool) -> tuple[Sense, int]:
        """Add the words in `order` to what is `said`, up to the first that does not fit; and count those taken."""
        n_taken, backwards = 0, order.step < 0
        for position, index in enumerate(order, start=1):
            past_kind = backwards and "kind" in said
            new = self._sense(text, words, index, letters and not past_kind and (backwards or "kind" in said))
            if new is None or any(said.get(key, value) != value for key, value in new.items()):
                break
            is_slight = len(words[index].word) < 3 and "phase" not in new
            if past_kind and ("unit" in new or (("number" in new or is_slight) and "part" not in new)):
                break
            if "phase" in said | new and (said | new).get("kind") in ("freq", "rocof", "stat"):
                break
            said, n_taken = said | new, position
        return said, n_taken

    def _sense(self, text: str, words: Sequence[Token], index: int, letters: bool) -> Sense | None:
        token = words[index]
        word, before = token.word, words[index - 1].word if index else ""
        end = token.start + len(word.rstrip("0123456789"))

        def beside(letter: str) -> bool:
            return f"{text[: end - 1]}{letter}{text[end:]}".lower() in self._siblings

        if word in ("im", "imag"):  # the imaginary part, or the magnitude of I
            twins = {f"{text[: token.start]}{real}{text[token.stop :]}".lower() for real in ("re", "real")}
            has_other_kind = any(
                _is_kind(other.word) for other in words[max(0, index - 1) : index + 2] if other != token
            )
            return {"part": "imag"} if twins & self._siblings or has_other_kind else {"kind": "i", "part": "mag"}
        if word == "v" and before in ("voltage", "mag", "magnitude") and _is_kind(words[0].word):
            return {"unit": "V"}
        if word == "m" or (word == "a" and beside("m")):
            return {"part": "mag" if word == "m" else "ang"} if index else None
        if (word == "r" and beside("i")) or (word == "i" and beside("r")):
            return {"part": "real" if word == "r" else "imag"}
        if word in ("vr", "vi", "ir", "ii") and beside("i") and beside("r"):
            return {"kind": word[0], "part": "real" if word[1] == "r" else "imag"}
        if word in ("a", "b", "c", "r", "y", "n"):
            is_current = any((sense(other.word) or {}).get("kind") == "i" for other in words[:index])
            if word == "a" and is_current and not beside("b"):
                return {"unit": "A"} if index == len(words) - 1 else {"phase": "a"}
            return {"phase": word} if letters else None
        said = sense(word)
        if said is None or (said.get("unit") in ("kV", "kA") and before.isdigit() and len(before) > 1):
            return None
        if said.get("phase") == "a" and re.fullmatch(r"[vui]a\d*", word) and beside("m"):
            return {key: value for key, value in said.items() if key != "phase"} | {"part": "ang"}
        return self._with_digit(said)

    def _with_digit(self, said: Sense) -> Sense | None:
        phase = said.get("phase", "")
        if phase in ("0", "1", "2", "3") and phase not in self._digits:
            return {key: value for key, value in said.items() if key != "phase"} | {"number": phase}
        return None if re.fullmatch(r"l\d", phase) and not self._lines_are_phases else said

    def _settle(self, said: Sense, unit: str, says_phase: bool) -> Meaning | None:
        phase = said.get("phase", "")
        kind = said.get("kind") or KIND_OF_UNIT.get(unit, "")
        part = said.get("part", "")
        if not part and (unit in ("deg", "rad") or (says_phase and not phase and not unit)):
            part = "ang"
        if re.fullmatch(r"[lc]\d", phase):
            kind, phase = kind or ("v" if phase[0] == "l" else "i") * bool(part), " abc0"[int(phase[1]) or 4]
        elif phase in ("b", "bn") and self._red_yellow_blue:
            phase = "c"
        phase = self._digits.get(phase, _PHASE_NAMES.get(phase, "other"))
        if kind in ("freq", "rocof", "stat"):
            return Meaning(kind, part, unit=unit) if not part or (kind, part) == ("freq", "dev") else None
        if part == "dev" or not (kind or part) or unit == "other":
            return None
        return Meaning(kind, part or "mag", phase, unit=unit)


def _is_kind(word: str) -> bool:
    return "kind" in (sense(word) or {})


def _in_any_case(heading: str) -> Meaning | None:
    meaning = spelled_out(heading.strip().lower())
    return meaning if meaning and not meaning.owner and meaning.unit != "other" else None


def _lone_a_as_angle(found: list[Meaning | None], headings: Sequence[str]) -> list[Meaning | None]:
    """`Va` beside `Vmag` is the angle, if there is no other angle or phase that it could go with."""
    groups = Counter((m.owner, m.kind) for m in found if m)
    plain = {(m.owner, m.kind) for m in found if m and (m.part, m.phase) == ("mag", "")}
    return [
        replace(m, part="ang", phase="")
        if m and (m.owner, m.kind) in plain and groups[m.owner, m.kind] == 2 and re.search(r"(?i)[vui]_?a$", heading)
        else m
        for m, heading in zip(found, headings, strict=True)
    ]


def _lend_kinds(found: list[Meaning | None]) -> list[Meaning | None]:
    """Take a bare `Magnitude` for a voltage, and give each bare `Angle` to the next magnitude that lacks one."""
    numbered = {index: m for index, m in enumerate(found) if m and m.number}
    found = [None if index in numbered else m for index, m in enumerate(found)]
    owners = {m.owner for m in found if m and m.kind}
    found = [m if not m or m.kind or not m.owner or m.owner in owners or not owners else None for m in found]
    found = [replace(m, kind="v") if m and not m.kind and m.part in ("mag", "real") else m for m in found]
    paired = {(m.owner, m.kind, m.phase) for m in found if m and m.part in ("ang", "imag")}
    unpaired: dict[str, list[Meaning]] = {}
    for m in found:
        if m and m.part in ("mag", "real") and (m.owner, m.kind, m.phase) not in paired:
            unpaired.setdefault(m.owner, []).append(m)
    n_bare = Counter(m.owner for m in found if m and not m.kind)
    unclear = {owner for owner, own in unpaired.items() if len(own) > n_bare[owner] and len({m.kind for m in own}) > 1}
    for index, angle in enumerate(found):
        if angle and not angle.kind:
            waiting = unpaired.get(angle.owner, [])
            partner = next((m for m in waiting if angle.phase in ("", m.phase)), None)
            found[index] = replace(angle, kind="v")
            if partner:
                # The angle after the second of two magnitudes may be that one's.
                before = found[index - 1] if index else None
                is_guessed = angle.owner in unclear and before != partner
                found[index] = replace(angle, kind=partner.kind, phase=partner.phase, is_guessed=is_guessed)
                waiting.remove(partner)
    return [numbered.get(index, m) for index, m in enumerate(found)]
