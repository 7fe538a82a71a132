"""How vendors and historians name their signals. Data only: docs/inputs.md gives an example of each.

To add a convention, add a line to `RESPELLINGS`.
"""

import re

_VENDOR = "ABB|ALS|ARB|GE|GPA|HWY|MAC|MTA|OTR|QUAL|SEL|SIE|UTK"  # openPDC's acronyms

# A pattern, in any case, and the plain words that replace it in a heading, a tag or a phasor's name. Applied in order.
RESPELLINGS = {
    # openPDC's tags with a phasor's label: TVA_SHELBY-BUS1:ABBVH, TVA_SHELBY-DF:ABBDF
    rf"(?<!-P[MA]\d)(?<!-P[MA]\d\d):(?:{_VENDOR})([VI]H?)$": r":\1",
    rf"(?:-DF)?:(?:{_VENDOR})DF$": ":DF",
    rf":(?:{_VENDOR})F$": ":F",
    # Its descriptions: Shelby Frequency Delta (dF/dt)
    r"frequency delta \(df/dt\)": "dF/dt",
    # IEC 61850: MMXU1.PhV.phsA.cVal.mag.f, MMXU1.A.phsB.cVal.ang.f, MMXU1.Hz.mag.f
    r"[.$]PhV[.$]phs([ABC])[.$]cVal[.$](mag|ang)(?:[.$]f)?$": r".V\1.\2",
    r"[.$]A[.$]phs([ABC])[.$]cVal[.$](mag|ang)(?:[.$]f)?$": r".I\1.\2",
    r"[.$]Hz[.$]mag(?:[.$]f)?$": ".frequency",
    r"[.$]HzRte[.$]mag(?:[.$]f)?$": ".rocof",
    # Phase to ground, and positive sequence: Vag Mag, Vps_ang
    r"(?<![a-z])([vu][abc])g(?=[\W_]*(?:mag|ang))": r"\1",
    r"(?<![a-z])([vui])ps(?=[\W_]*(?:mag|ang))": r"\1pos",
    # Meters: VRMS A
    r"(?<![a-z])vrms(?=[\W_]+(?:[abc]|l[123])$)": "V rms",
    # Packet dissectors and loggers, which number the phasors as openPDC does: Phasor 2 Magnitude
    r"[\W_]*phasor[\W_]*(\d+)[\W_]+(?=mag|ang)(.)(?:ag|agnitude|ng|ngle)$": r"-P\2\1",
}

# SEL relays: quantity, phase or sequence, a terminal's letter, PM, and perhaps the part. L is the line itself.
SEL_PHASOR = re.compile(r"(?P<kind>[vi])(?P<phase>[abc012ngs]|ab|bc|ca)(?:l|(?P<terminal>[k-z]))?pm(?P<part>[mari])?")
SEL_WORDS = {"freqpm": {"kind": "freq"}, "dfdtpm": {"kind": "rocof"}}

# openPDC and openHistorian may put a point's number before its tag.
POINT_NUMBER = re.compile(r"^(\[(\w+:)?\d+\]|PPA:\d+)[\s:]*(?=\S)")
# Their old tags and signal references number the phasors of a device; a vendor's acronym may follow the colon.
NUMBERED_PHASOR_TAG = re.compile(
    r"(?P<device>.*)[-:]P(?P<part>[MA])(?P<number>\d{1,4})"
    r"(?::[A-Z_]*?(?P<phase>[ABC]PH|[PNZ]SQ|PHASE[ABC]_|(?:POS|NEG|ZERO)SEQ_)?"
    r"(?P<kind>[VI]H?|VOLTAGE(?:MAGNITUDE|ANGLE)|CURRENT(?:MAGNITUDE|ANGLE)))?",
    re.IGNORECASE,
)
DEVICE_TAG = re.compile(
    rf"(?P<device>.+)(?::(?:{_VENDOR})?_?(?P<old>F|DF|S|[AD]V?\d+)"
    r"|-(?P<reference>FQ|DF|SF|QF|[AD]V\d+)|[:.](?P<new>FLAG|QUAL|(?:ALOG|DIGI|CALC|STAT)\d+))"
)
DEVICE_SIGNALS = {"F": "freq", "FQ": "freq", "DF": "rocof", "S": "stat", "SF": "stat", "FLAG": "stat"}
# Their new tags end in the phasor's label, its quantity and phase, perhaps its base voltage, and the part.
LABELLED_PHASOR_TAG = re.compile(
    r"(?P<label>.+_[VI][ABCN012]?)(?:_|(?<=[VI])__)\d{1,4}(?:KV)?(?P<part>[:.](?:MAG|ANG))"
)

PHASE_SPELLINGS = {
    **{spelling: phase for phase in "abc" for spelling in (phase, f"{phase}ph", f"phase{phase}_")},
    **dict.fromkeys(("", "1", "psq", "posseq_"), ""),
}
PART_LETTERS = {"m": "mag", "a": "ang", "r": "real", "i": "imag"}

# Names that a phasor has until someone gives it one, such as GE's `PHS 1`.
UNTELLING_PHASOR_NAME = re.compile(r"(?i)(.*[\W_])?(phs|ph|phasor|ch|chan|channel|p[ma])[\W_]*\d+|")

# Words that say how a value was obtained, and so never whose it is.
QUALIFIERS = frozenset(
    """actual measured measurement meas raw filtered unfiltered instantaneous instant inst calculated calc computed
    estimated est reported recorded observed fundamental fund absolute wrapped unwrapped synchrophasor electrical
    primary final""".split()  # noqa: SIM905
)
# Words that name a PMU only where they tell two columns of one channel apart.
COMMON_NOUNS = frozenset(
    """system sys grid mains network net bus busbar line feeder terminal load supply source stator generator gen input
    output local signal data pmu device meter relay sensor station ac ch chan channel""".split()  # noqa: SIM905
)
