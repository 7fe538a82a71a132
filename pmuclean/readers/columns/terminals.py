"""Group measured columns into PMUs. A device with several terminals gives one PMU for each."""

import re
from collections import Counter
from collections.abc import Mapping, Sequence

from pmuclean.readers.columns.meanings import Meaning

Terminal = dict[str, int]  # column by channel, where a channel may also be a part such as `v_real`

_OF_THE_DEVICE = ("freq", "rocof", "stat")


def group(meanings: Mapping[int, Meaning], headings: Sequence[str], device: str) -> dict[str, Terminal]:
    """The PMUs by name. `device` names the PMU of the columns that name none."""
    owners = _by_owner(meanings, headings)
    local = {meaning.owner for meaning in meanings.values() if meaning.local}
    devices = {name for name, own in owners.items() if not own.keys().isdisjoint(_OF_THE_DEVICE)}
    families: dict[str, list[str]] = {}
    for name, own in owners.items():
        if "freq" not in own and _has_phasors(own) and (parent := _parent(name, devices, owners)) is not None:
            families.setdefault(parent, []).append(name)
    pmus = dict(owners)
    for parent, children in families.items():
        shared = {channel: column for channel, column in owners[parent].items() if channel in _OF_THE_DEVICE}
        family = {name: shared | pmus.pop(name) for name in (parent, *children) if name in pmus}
        family = {name: own for name, own in family.items() if _has_phasors(own)}
        # Columns under no device's name may be from all over the grid, so a voltage need not go with a current.
        if parent or all(name in local or not name for name in family):
            family = _share_voltage(family)
        if len(family) == 1 and (parent or local.issuperset(children)):
            family = {parent: next(iter(family.values()))}
        elif not parent and device:
            family = {f"{device}:{name}" if name in local else name: own for name, own in family.items()}
        pmus |= family
    return {name or device: own for name, own in pmus.items() if _is_measured(own)}


def _by_owner(meanings: Mapping[int, Meaning], headings: Sequence[str]) -> dict[str, Terminal]:
    """Columns under one heading are different sensors, and numbered; other rivals for a channel lose to the first."""
    copies = Counter((headings[column], meaning) for column, meaning in meanings.items())
    seen: Counter[tuple[str, Meaning]] = Counter()
    owners: dict[str, Terminal] = {}
    spellings: dict[str, str] = {}
    for column, meaning in sorted(meanings.items(), key=lambda item: _rank(item[1])):
        seen[key := (headings[column], meaning)] += 1
        owner = f"{meaning.owner}#{seen[key]}" if copies[key] > 1 else meaning.owner
        if not meaning.exact:
            owner = spellings.setdefault(re.sub(r"[\s_]+", " ", owner.lower()), owner)
        owners.setdefault(owner, {}).setdefault(meaning.channel, column)
    for own in owners.values():
        for channel in [channel for channel in own if re.search("_(real|imag)", channel)]:
            real, imag, mag, ang = (re.sub("real|imag", part, channel) for part in ("real", "imag", "mag", "ang"))
            if real not in own or imag not in own or (mag in own and ang in own):
                del own[channel]
    return owners


def _rank(meaning: Meaning) -> tuple[bool, ...]:
    return not meaning.is_mapped, not meaning.exact, meaning.part == "dev"


def _has_phasors(own: Terminal) -> bool:
    return any(channel not in _OF_THE_DEVICE for channel in own)


def _is_measured(own: Terminal) -> bool:
    return any(channel != "stat" for channel in own)


def _parent(name: str, devices: set[str], owners: dict[str, Terminal]) -> str | None:
    """The device whose name begins this terminal's, as `Sub 1` begins `Sub 1:Line 2`."""
    for separator in reversed(list(re.finditer(r"[\W_]", name))):
        prefix = name[: separator.start()]
        if prefix in devices and (separator[0] in ":." or not _has_phasors(owners[prefix])):
            return prefix
    return "" if name and "" in devices else None


def _share_voltage(family: dict[str, Terminal]) -> dict[str, Terminal]:
    """Give a device's only voltage to each of its terminals that has just a current."""
    with_voltage = [name for name, own in family.items() if any(channel.startswith("v_") for channel in own)]
    if len(with_voltage) != 1 or len(family) == 1:
        return family
    bus = with_voltage[0]
    voltage = {channel: column for channel, column in family[bus].items() if channel.startswith("v_")}
    has_current = any(channel.startswith("i_") for channel in family[bus])
    return {name: voltage | own for name, own in family.items() if name != bus or has_current}
