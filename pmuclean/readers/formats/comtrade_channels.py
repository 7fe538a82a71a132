"""What the channels of a COMTRADE record measure, and whose they are."""

import re
from collections.abc import Callable
from dataclasses import replace

from pmuclean.readers.columns.conventions import PART_LETTERS
from pmuclean.readers.columns.meanings import Meaning, interpret
from pmuclean.readers.columns.owners import settle_owners
from pmuclean.readers.columns.phasor_names import name_phasors
from pmuclean.readers.columns.point_tags import in_plain_words, read_point_tag
from pmuclean.readers.columns.respelling import respelled
from pmuclean.readers.columns.roles import as_told, mapped
from pmuclean.readers.columns.vocabulary import KIND_OF_UNIT
from pmuclean.readers.formats.comtrade_config import Analog, Record
from pmuclean.readers.source import Ledger, NoPmuData
from pmuclean.settings.input import InputSettings

Bits = list[tuple[int, int]]  # digital channels, each with the bit of a word that it holds

_FASTEST_PHASORS = 300  # frames/s; waveforms are sampled several times a cycle
_TAG_ENDINGS = (":MAG", ".MAG", ":VH", ":IH")
_PHASOR_CODE = re.compile(r"(?i)([abcrstp0123nz+-])([mari])")
_PHASES = dict(zip("abcrstp1+", [*"abcabc", "", "", ""], strict=True))
_NUMBERED_PHASES = _PHASES | dict(zip("123", "abc", strict=True))  # without a 3, the digits are sequences


def analog_meanings(record: Record, station: str, settings: InputSettings, ledger: Ledger) -> dict[int, Meaning]:
    """By the column map; else by the `ph` codes of the phasor schema, or failing those by names and units."""
    meanings = _by_point_tag(record) or _by_code_and_circuit(record, station) or _by_name(record, station, ledger)
    told = mapped([analog.heading for analog in record.analogs], settings.columns, positions=False)
    for index, target in told.items():
        owner = meanings.pop(index).owner if index in meanings else _split_name(record.analogs[index].name, station)[0]
        if given := as_told(target):
            meaning = replace(given, owner=given.owner or owner, unit=given.unit or record.analogs[index].unit)
            meanings[index] = meaning if meaning.has_fitting_unit else replace(meaning, unit="")
    has_phasors = any(meaning.part != "mag" for meaning in meanings.values())
    if not has_phasors or max(rate for rate, _ in record.rates) > _FASTEST_PHASORS:
        raise NoPmuData(
            "is a COMTRADE record of waveforms, not phasor data. Export synchrophasors from the recorder or the PDC."
        )
    for index, analog in enumerate(record.analogs):
        if index not in meanings:
            ledger.ignore(analog.heading, analog.heading, is_wanted=index not in told)
    return meanings


def status_bits(record: Record, station: str, meanings: dict[int, Meaning]) -> dict[str, Bits]:
    """The bits of each device's status word."""
    # A historian may name a device in one way in its tags, and in another in `ccbm`.
    tagged = zip(record.analogs, interpret([analog.name for analog in record.analogs]), strict=True)
    aliases = {named.owner: meanings[i].owner for i, (_, named) in enumerate(tagged) if named and i in meanings}
    devices = {meaning.owner for meaning in meanings.values()}
    found: dict[str, Bits] = {}
    for index, digital in enumerate(record.digitals):
        owner, channel = _split_name(digital.name, station)
        if bit := re.fullmatch(r"S([0-9A-F])", digital.code) or re.fullmatch(r"S([0-9A-F])", channel):
            named = tag.device if (tag := read_point_tag(owner)) else owner
            known = (digital.circuit, f"{owner}:{digital.circuit}", owner, aliases.get(named), named)
            found.setdefault(next((name for name in known if name in devices), None) or owner, []).append(
                (index, int(bit[1], 16))
            )
    return {owner: bits for owner, bits in found.items() if len({bit for _, bit in bits}) == len(bits)}


def time_quality_bits(record: Record) -> Bits:
    """The four bits of C37.118's time quality, which the phasor schema gives once for all devices."""
    named = (re.fullmatch(r"(?i)(?:.*:)?TQ_CNT([0-3])", digital.name) for digital in record.digitals)
    return [(index, int(bit[1])) for index, bit in enumerate(named) if bit]


def _split_name(name: str, station: str) -> tuple[str, str]:
    """`station:channel`. The station may itself hold colons."""
    owner, _, channel = name.rpartition(":")
    return owner.strip() or station, channel.strip()


def _with_unit(analog: Analog) -> str:
    return f"{in_plain_words(analog.name)} [{analog.unit}]" if analog.unit else analog.name


def _by_point_tag(record: Record) -> dict[int, Meaning]:
    """openHistorian names a channel by its point tag, and its device in `ccbm`."""
    names = respelled([analog.name for analog in record.analogs])
    is_tag = [bool((tag := read_point_tag(name)) and tag.number) or name.endswith(_TAG_ENDINGS) for name in names]
    if not any(is_tag) or not all(
        read_point_tag(name) or re.search(r"[:.]([A-Z]{3,4}\d*|[VI]H?)$", name) for name in names
    ):
        return {}
    found = {i: m for i, m in enumerate(interpret([_with_unit(analog) for analog in record.analogs])) if m}
    tagged = {record.analogs[i].circuit: m.owner for i, m in found.items() if m.kind == "freq" or m.number}
    meanings = {}
    for index, meaning in found.items():
        analog = record.analogs[index]
        if device := analog.circuit:
            is_of_device = device in tagged and meaning.owner.startswith(tagged[device])
            terminal = (
                meaning.owner.removeprefix(tagged[device]) if is_of_device else meaning.owner.partition(device)[2]
            )
            meaning = replace(meaning, owner=":".join(filter(None, (device, terminal.strip(" _.:-")))))
        if meaning.number and not meaning.phase and _PHASOR_CODE.fullmatch(analog.code):
            meaning = replace(meaning, phase=_NUMBERED_PHASES.get(analog.code[0].lower(), "other"))
        if meaning.phase != "other":
            meanings[index] = meaning
    return meanings


def _by_name(record: Record, station: str, ledger: Ledger) -> dict[int, Meaning]:
    found = enumerate(interpret([_with_unit(analog) for analog in record.analogs]))
    named = {i: m for i, m in found if m and m.kind != "stat" and record.analogs[i].unit != "other"}
    return {index: replace(m, owner=m.owner or station) for index, m in settle_owners(named, ledger).items()}


def _by_code_and_circuit(record: Record, station: str) -> dict[int, Meaning]:
    """`ccbm`, the circuit that a channel monitors, joins a PMU's name where the channels' own names fall short."""

    def n_told_apart(meanings: dict[int, Meaning]) -> int:
        return len({(meaning.owner, meaning.channel) for meaning in meanings.values()})

    def plain(analog: Analog) -> str:
        return _split_name(analog.name, station)[0]

    by_name = _by_code(record, plain)
    by_circuit = _by_code(record, lambda analog: ":".join(filter(None, (plain(analog), analog.circuit))))
    return max(by_name, by_circuit, key=n_told_apart)


def _by_code(record: Record, device_of: Callable[[Analog], str]) -> dict[int, Meaning]:
    meanings: dict[int, Meaning] = {}
    firsts: dict[str, list[int]] = {}  # each device's magnitudes and real parts
    seconds: list[tuple[int, str]] = []
    for index, analog in enumerate(record.analogs):
        device, code = device_of(analog), analog.code.lower()
        if code in ("f", "df"):
            meanings[index] = Meaning("freq" if code == "f" else "rocof", owner=device, unit=analog.unit)
        elif _PHASOR_CODE.fullmatch(code) and code[1] in "mr":
            firsts.setdefault(device, []).append(index)
        elif _PHASOR_CODE.fullmatch(code):
            seconds.append((index, device))
    if not seconds and firsts:  # `AM` or `CR` may be a waveform's circuit name
        return {}
    for device, indices in firsts.items():
        analogs = [record.analogs[index] for index in indices]
        names = [_split_name(analog.name, device)[1] for analog in analogs]
        kinds = [KIND_OF_UNIT.get(analog.unit, "") for analog in analogs]
        known = _NUMBERED_PHASES if any(analog.code[0] == "3" for analog in analogs) else _PHASES
        # P is also written for a phasor of any kind, so then the name decides.
        phases = [None if a.code[0] in "Pp" else known.get(a.code[0].lower(), "other") for a in analogs]
        for index, analog, named in zip(indices, analogs, name_phasors(device, names, kinds, phases), strict=True):
            meanings[index] = replace(named, part=PART_LETTERS[analog.code[1].lower()], unit=analog.unit)
    for index, device in seconds:
        analog, partners = record.analogs[index], firsts.get(device, [])
        same_phase = [i for i in partners if record.analogs[i].code[0].lower() == analog.code[0].lower()]
        twins = [i for i in same_phase if record.analogs[i].name == analog.name]
        if earlier := [i for i in twins or same_phase or partners if i < index] or twins:
            part = PART_LETTERS[analog.code[1].lower()]
            unit = analog.unit or ("rad" if part == "ang" else "")
            meanings[index] = replace(meanings[earlier[-1]], part=part, unit=unit)
    return {
        index: meaning for index, meaning in meanings.items() if meaning.phase != "other" and meaning.has_fitting_unit
    }
