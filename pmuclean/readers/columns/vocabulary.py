"""The words and units that headings are made of."""

import re
from dataclasses import dataclass
from functools import lru_cache

from pmuclean.readers.columns.conventions import PART_LETTERS, PHASE_SPELLINGS, SEL_PHASOR, SEL_WORDS
from pmuclean.readers.limits import MAX_COLUMNS

Sense = dict[str, str]  # what a word says of: kind, part, phase, unit, and a number that belongs to the owner


def _each(**spellings: str) -> dict[str, str]:
    return {word: meant for meant, words in spellings.items() for word in words.split()}


UNITS = _each(
    V="v volt volts vrms",
    kV="kv kvolt kvolts kilovolt kilovolts kvrms",
    A="a amp amps ampere amperes arms",
    kA="ka kamp kamps kiloamp kiloamps karms",
    mA="ma",
    pu="pu perunit",
    deg="deg degs degree degrees ° º grad",
    rad="rad rads radian radians",
    Hz="hz hertz 1/s",
    mHz="mhz millihertz",
    s="s sec secs second seconds",
    ms="ms msec millis millisecond milliseconds",
    us="us µs μs usec micros microsecond microseconds",
    ns="ns nsec nanos nanosecond nanoseconds",
    hex="hex",
    other="w kw mw var kvar mvar va kva mva % ohm ohms ω °c degc mv rad/s",
) | {"hz/s": "Hz/s", "hz/sec": "Hz/s", "hzps": "Hz/s", "hzs": "Hz/s", "hzpers": "Hz/s", "mhz/s": "mHz/s"}

KIND_OF_UNIT = _each(v="V kV", i="A kA mA", freq="Hz mHz", rocof="Hz/s mHz/s")

_KINDS = _each(
    v="v u vol volt volts voltage voltages spannung tension",
    i="i cur curr current currents strom courant",
    freq="f fq fr frq freq frequency frequencies frequenz frequence",
    rocof="df dfdt dfreq dfreqdt rocof rateofchange rateofchangeoffreq rateofchangeoffrequency frequencyrateofchange "
    "freqrate frequencyrate",
    stat="stat status flag flags statusflags",
)
_PARTS = _each(
    mag="mag magn magnitude magnitudes amplitude ampl abs modulus betrag",
    ang="ang angl angle angles phi theta arg winkel",
    real="re real",
    imag="imag imaginary",
    dev="dev deviation delta offset δ",
)
_PHASES = _each(
    a="phasea pha phase1",
    b="phaseb phb phase2",
    c="phasec phc phase3",
    r="phaser",
    y="phasey",
    pos="pos positive posseq possequence positiveseq positivesequence",
    other="neg negative zero neutral negseq negativeseq negativesequence zeroseq zerosequence phasen ab bc ca",
)
_WORDS: dict[str, Sense] = (
    {word: {"unit": unit} for word, unit in UNITS.items() if unit in {*KIND_OF_UNIT, "pu", "deg", "rad", "hex"}}
    | {word: {"kind": kind} for word, kind in _KINDS.items()}
    | {word: {"part": part} for word, part in _PARTS.items()}
    | {word: {"phase": phase} for word, phase in _PHASES.items()}
    | {word: {} for word in "phase phasor rms seq sequence value val word part of lpm measured".split()}  # noqa: SIM905
    | {
        "vh": {"kind": "v", "part": "ang"},
        "ih": {"kind": "i", "part": "ang"},
        "deltaf": {"kind": "freq", "part": "dev"},
    }
    | {"δf": {"kind": "freq", "part": "dev"}, "fdev": {"kind": "freq", "part": "dev"}}
    | {f"{kind}ph{part[0]}": {"kind": kind, "part": part} for kind in "vi" for part in ("mag", "ang")}
    | SEL_WORDS
)
del _WORDS["a"], _WORDS["ma"]  # only in brackets are these surely units

# Run-together spellings such as vm, vpa, ibm, ul1, v1ang and vamag.
_COMPACT = re.compile(
    r"(?P<kind>[vui])(?P<phase>l?[0-3]|ab|bc|ca|12|23|31|[abc]n?|[rypnz]|pos|neg)??(?:ph|rms)?"
    r"(?P<part>m|a|mag|ang|magnitude|angle|re|real|im|imag)?"
)
_COMPACT_PARTS = _PARTS | {"m": "mag", "a": "ang", "im": "imag"}
_LONGEST_HEADING = 500
_PIECES = re.compile(r"[A-Z]+(?![^\W\d_A-Z])\d*|[A-Z]?[^\W\d_A-Z]+\d*|\d+")
_PHRASE = re.compile(r"phase.|(pos|neg|zero).*seq.*|.*rateofchange.*|freq.*rate|dfdt|dfreqdt|hzs|hzpers|pu|perunit")

# A heading whose owner ends in one of these holds something about a channel, not the channel.
_NOT_AN_OWNER = re.compile(
    r"power|active|reactive|apparent|[km]?(w|var|va)|mx|pf|factor|energy|impedance|thd|harmonics?|unbalance|imbalance"
    r"|sag|swell|quality|error|err|flags?|min|max|avg|average|mean|median|std|nominal|nom|base|rated|limit|level|class"
    r"|diff|difference|ratio|scale|units?|sampling|sample|reporting|rotor|count|true|truth|filled|predicted|forecast"
)


@dataclass(frozen=True)
class Token:
    word: str  # in lower case
    start: int
    stop: int


@lru_cache(maxsize=MAX_COLUMNS)
def tokens(text: str) -> tuple[Token, ...]:
    """The words of a heading, split at punctuation and at changes of case. Known phrases become one word."""
    if len(text) > _LONGEST_HEADING:
        return ()
    found: list[Token] = []
    for run in re.finditer(r"[^\W_]+", text):
        pieces = [run] if sense(run[0].lower()) is not None else _PIECES.finditer(text, run.start(), run.end())
        found += [Token(piece[0].lower(), piece.start(), piece.end()) for piece in pieces]
    joined: list[Token] = []
    while found:
        length = next((n for n in range(min(5, len(found)), 1, -1) if _is_phrase(found[:n])), 1)
        phrase, found = found[:length], found[length:]
        joined.append(Token("".join(token.word for token in phrase), phrase[0].start, phrase[-1].stop))
    return tuple(joined)


def _is_phrase(run: list[Token]) -> bool:
    words = "".join(token.word for token in run)
    is_unbroken = run[-1].stop - run[0].start == len(words)
    return words in _WORDS and bool(_PHRASE.fullmatch(words) or (is_unbroken and len(words) > 4))


@lru_cache(maxsize=4096)
def sense(word: str) -> Sense | None:
    """What a word says when taken alone; None for a word that is no part of the vocabulary."""
    if word in _WORDS:
        return _WORDS[word]
    if word in ("in", "up", "um"):
        return None
    if word in ("va", "ua", "ia"):
        return {"kind": _KINDS[word[0]], "phase": "a"}
    if sel := SEL_PHASOR.fullmatch(word):
        phase, terminal = PHASE_SPELLINGS.get(sel["phase"], "other") or "pos", (sel["terminal"] or "").upper()
        said = {"kind": sel["kind"], "phase": phase, "number": terminal, "part": PART_LETTERS.get(sel["part"])}
        return {key: value for key, value in said.items() if value}
    if compact := _COMPACT.fullmatch(word):
        said = {"kind": _KINDS[compact["kind"]], "phase": compact["phase"], "part": _COMPACT_PARTS.get(compact["part"])}
        return {key: value for key, value in said.items() if value}
    if micro := re.fullmatch(r"([lc][123])(mag|ang)?", word):
        return {"phase": micro[1]} | ({"part": micro[2]} if micro[2] else {})
    if len(word) > 40:
        return None
    if numbered := re.fullmatch(r"([a-z]+)(\d+)", word):
        stem = {"pm": {"part": "mag"}, "pa": {"part": "ang"}}.get(numbered[1]) or sense(numbered[1]) or {}
        return stem | {"number": numbered[2]} if "kind" in stem or stem.get("part") in ("mag", "ang") else None
    for cut in range(len(word) - 2, 2, -1):
        if word[:cut] in _WORDS and (rest := sense(word[cut:])) is not None and not _WORDS[word[:cut]].keys() & rest:
            return _WORDS[word[:cut]] | rest
    return None


def unit_of(text: str) -> str:
    """The usual spelling of a unit, `other` for one that no channel has, and "" for any other text."""
    word = re.sub(r"[\s.,()\[\]{}_]", "", text.lower())
    if re.fullmatch(r"[x×*/]10+\w*", word):  # a scale factor
        return "other"
    return UNITS.get(word) or UNITS.get(re.sub(r"(?<=[va])(rms)?(l-?[ln])?(rms)?$", "", word), "")


def split_unit(heading: str) -> tuple[str, str]:
    """A heading without the unit that it gives in brackets or after `in`, and that unit."""
    for bracket in reversed(list(re.finditer(r"[\[({]([^][(){}]*)[\])}]|(?<= )in (\S+)$|°$", heading))):
        if unit := unit_of(bracket[1] or bracket[2] or bracket[0]):
            return f"{heading[: bracket.start()].rstrip(' _')}{heading[bracket.end() :]}".strip(), unit
    return heading.strip(), ""


def is_no_owner(name: str) -> bool:
    """Whether the rest of a heading makes it a derived quantity, as in `Voltage-Sag` and `system_median`."""
    words = tokens(name)
    return bool(words and _NOT_AN_OWNER.fullmatch(words[-1].word))
