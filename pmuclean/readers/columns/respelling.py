"""Headings in the plain words of the vocabulary, whatever convention they were written in."""

import re
from collections.abc import Sequence

from pmuclean.readers.columns.conventions import RESPELLINGS
from pmuclean.readers.columns.point_tags import LONGEST_TAG, in_plain_words
from pmuclean.readers.columns.vocabulary import sense, split_unit

_RST_PHASE = re.compile(r"(?i)(?<![a-z])([uvi][\W_]?)([rst])(?![a-z])")
_PHASE_WORD = re.compile(r"(?i)phase(?![a-z])")


def respelled(headings: Sequence[str]) -> list[str]:
    plain = _without_copy_numbers([_by_convention(in_plain_words(heading)) for heading in headings])
    siblings = {split_unit(heading)[0].lower() for heading in plain}
    return [_phase_as_angle(_rst_as_abc(heading, siblings), heading, siblings) for heading in plain]


def _by_convention(heading: str) -> str:
    text, unit = split_unit(heading)
    plain = text
    for pattern, words in RESPELLINGS.items() if len(text) < LONGEST_TAG else ():
        plain = re.sub(pattern, words, plain, flags=re.IGNORECASE)
    return heading if plain == text else f"{plain} [{'%' if unit == 'other' else unit}]" if unit else plain


def _rst_as_abc(heading: str, siblings: set[str]) -> str:
    """`UR` is phase A where `US` and `UT` stand beside it."""
    text = split_unit(heading)[0].lower()
    if not (_RST_PHASE.search(text) and all(_RST_PHASE.sub(rf"\1{phase}", text) in siblings for phase in "rst")):
        return heading
    return _RST_PHASE.sub(lambda found: found[1] + "ABC"["rst".index(found[2].lower())], heading)


def _phase_as_angle(heading: str, given: str, siblings: set[str]) -> str:
    """`Phase VA` is an angle beside `Mag VA`, and `Vphase` beside `Vmag`."""
    text = split_unit(given)[0].lower()
    if len(_PHASE_WORD.findall(text)) == 1 and any(
        _PHASE_WORD.sub(word, text) in siblings for word in ("mag", "magnitude")
    ):
        return _PHASE_WORD.sub("Angle", heading)
    return heading


def _without_copy_numbers(headings: list[str]) -> list[str]:
    """pandas writes the second `Angle` as `Angle.1`. A heading that names a quantity keeps it, as a sensor's number."""
    known = set(headings)
    stems = [re.sub(r"\.\d+$", "", heading) for heading in headings]
    return [
        stem if stem in known and sense(split_unit(stem)[0].lower().replace(" ", "")) == {"part": "ang"} else heading
        for stem, heading in zip(stems, headings, strict=True)
    ]
