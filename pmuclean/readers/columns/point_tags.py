"""The point tags and signal references of openPDC and openHistorian."""

from dataclasses import dataclass

from pmuclean.readers.columns.conventions import (
    DEVICE_SIGNALS,
    DEVICE_TAG,
    LABELLED_PHASOR_TAG,
    NUMBERED_PHASOR_TAG,
    PART_LETTERS,
    PHASE_SPELLINGS,
    POINT_NUMBER,
)

LONGEST_TAG = 200


@dataclass(frozen=True)
class PointTag:
    device: str
    kind: str  # as in a Meaning; "" for a phasor that may be either, `other` for a signal that is no channel
    part: str = ""
    phase: str = ""
    number: int = 0


def in_plain_words(heading: str) -> str:
    """A tag without the point's number and the base voltage, which would pass for parts of a PMU's name."""
    heading = POINT_NUMBER.sub("", heading)
    labelled = len(heading) < LONGEST_TAG and LABELLED_PHASOR_TAG.fullmatch(heading)
    return labelled["label"] + labelled["part"] if labelled else heading


def read_point_tag(text: str) -> PointTag | None:
    """None for a heading that is no such tag, or one that its words explain."""
    text = in_plain_words(text)
    if len(text) > LONGEST_TAG:
        return None
    if tag := NUMBERED_PHASOR_TAG.fullmatch(text):
        kind = {"v": "v", "i": "i", "c": "i"}.get((tag["kind"] or " ")[0].lower(), "")
        phase = PHASE_SPELLINGS.get((tag["phase"] or "").lower(), "other")
        return PointTag(tag["device"], kind, PART_LETTERS[tag["part"].lower()], phase, max(1, int(tag["number"])))
    if tag := DEVICE_TAG.fullmatch(text):
        return PointTag(tag["device"], DEVICE_SIGNALS.get(tag["old"] or tag["reference"] or tag["new"], "other"))
    return None
