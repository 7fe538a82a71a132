"""The phasors of a device that declares its channels, as in C37.118 and COMTRADE."""

import re
from collections import Counter
from collections.abc import Sequence
from dataclasses import replace

from pmuclean.readers.columns.conventions import UNTELLING_PHASOR_NAME
from pmuclean.readers.columns.meanings import Meaning, read_phasor_names
from pmuclean.readers.columns.owners import join_phases


def name_phasors(
    device: str, names: Sequence[str], kinds: Sequence[str], phases: Sequence[str | None], station: str = ""
) -> list[Meaning]:
    """The magnitude of each phasor, from its name and from the kind and phase that the device declares.

    A kind is "" and a phase None where none is declared. Phasors that are not kept have the phase `other`, and those
    that their names do not tell apart get a number. `station` is the device's name as its phasors may repeat it.
    """
    meanings: dict[int, Meaning] = {}
    for name, kind, phase, named in zip(names, kinds, phases, read_phasor_names(names), strict=True):
        # Devices that send floats often leave every unit word at zero, which declares a voltage.
        if named and named.kind in ("v", "i") and (not kind or "i" not in kinds):
            kind = named.kind
        if not named or named.kind not in ("", "v", "i"):
            named = Meaning("", owner=name)
        terminal, phase = named.owner, named.phase if phase is None else phase
        if UNTELLING_PHASOR_NAME.fullmatch(name) or UNTELLING_PHASOR_NAME.fullmatch(terminal):
            terminal = ""
        elif letter := re.fullmatch(r"(?:(.*)[\W_])?([ABC])", terminal):
            siblings = {f"{terminal[:-1]}{other}" for other in "ABC"}
            if phase == letter[2].lower() or (not phase and siblings <= set(names)):
                terminal, phase = letter[1] or "", letter[2].lower()
        terminal = re.sub(rf"^{re.escape(station or device)}([\W_]+|$)", "", terminal)
        meanings[len(meanings)] = Meaning(kind or "v", "mag", phase, terminal)
    meanings = join_phases(meanings)
    copies = Counter(meanings.values())
    unclear = {m.owner for m, n_copies in copies.items() if n_copies > 1 and m.phase != "other"}
    return [
        replace(
            m, owner=f"{device}:{m.owner}" if m.owner else device, exact=True, number=n + 1 if m.owner in unclear else 0
        )
        for n, m in meanings.items()
    ]
