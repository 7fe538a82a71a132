"""Phasors that have only a number within their device: their values show which are the phases of one terminal."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, replace

import numpy as np
from numpy.typing import NDArray

from pmuclean.frames.arrays import Floats
from pmuclean.frames.phasors import to_complex
from pmuclean.readers.columns.meanings import Meaning
from pmuclean.readers.source import Ledger, excerpt

_TURN = np.exp(2j * np.pi / 3)
_UNBALANCE = {"v": 0.15, "i": 0.4}  # the other sequences over the main one; loads are less even than voltages
_SAME_PHASOR = 0.02  # relative to the main sequence; a device computes its own from the same samples


@dataclass
class _Phasor:
    number: int
    kind: str = ""
    phase: str = ""
    columns: dict[str, int] = field(default_factory=dict)  # by part
    values: NDArray[np.complex128] = field(default_factory=lambda: np.zeros(0, np.complex128))


_Terminal = dict[str, _Phasor]  # of one kind, by phase


def arrange(
    meanings: Mapping[int, Meaning], sample: Callable[[int], Floats], ledger: Ledger, keep_rest: bool
) -> dict[int, Meaning]:
    """The meanings without numbers. Unless `keep_rest`, a device keeps only its first voltage and first current."""
    arranged = {column: meaning for column, meaning in meanings.items() if not meaning.number}
    devices: dict[str, dict[int, _Phasor]] = {}
    for column, meaning in meanings.items():
        if meaning.number:
            phasor = devices.setdefault(meaning.owner, {}).setdefault(meaning.number, _Phasor(meaning.number))
            phasor.columns.setdefault(meaning.part, column)
            phasor.kind, phasor.phase = phasor.kind or meaning.kind, phasor.phase or meaning.phase
    for device, numbered in devices.items():
        phasors = [numbered[number] for number in sorted(numbered)]
        for phasor in phasors:
            phasor.values = _complex(phasor, meanings, sample)
        voltages, currents = (_terminals([p for p in phasors if p.kind == kind], kind) for kind in "vi")
        if not voltages and (unknown := _terminals([p for p in phasors if not p.kind], "v")):
            voltages = unknown[:1]
            ledger.warn(
                f"The first phasor{f' of {excerpt(device)}' * bool(device)} is taken for a voltage (input.columns)"
            )
        if not keep_rest:
            voltages, currents = voltages[:1], currents[:1]
        if any(phase and not p.phase for terminal in (*voltages, *currents) for phase, p in terminal.items()):
            ledger.guess("Three numbered phasors in a row, 120° apart, are phases A, B and C (input.columns)")
        for kind, terminals, names in zip("vi", (voltages, currents), _names(device, voltages, currents), strict=True):
            for terminal, name in zip(terminals, names, strict=True):
                for phase, phasor in terminal.items():
                    for column in phasor.columns.values():
                        arranged[column] = replace(meanings[column], kind=kind, phase=phase, owner=name, number=0)
    return {column: arranged[column] for column in meanings if column in arranged}


def _complex(
    phasor: _Phasor, meanings: Mapping[int, Meaning], sample: Callable[[int], Floats]
) -> NDArray[np.complex128]:
    """NaN where a part is missing."""
    parts = {part: sample(column) for part, column in phasor.columns.items()}
    if {"real", "imag"} <= parts.keys():
        return np.asarray(parts["real"] + 1j * parts["imag"])
    if not {"mag", "ang"} <= parts.keys():
        return np.full(len(next(iter(parts.values()))), np.nan, np.complex128)
    unit = meanings[phasor.columns["ang"]].unit
    angles = [column for column, meaning in meanings.items() if meaning.part == "ang"][:12]
    is_radians = (
        unit == "rad" if unit else not any((np.abs(sample(column)) > 2 * np.pi + 0.01).any() for column in angles)
    )
    return to_complex(parts["mag"], np.degrees(parts["ang"]) if is_radians else parts["ang"])


def _sequences(phases: list[_Phasor]) -> NDArray[np.complex128]:
    """(sequence, row): the main one, whichever way the phases turn; the opposite one; and the zero sequence."""
    a, b, c = (phase.values for phase in phases)
    forward, backward = (a + _TURN * b + _TURN**2 * c) / 3, (a + _TURN**2 * b + _TURN * c) / 3
    is_forward = np.mean(np.abs(forward) > np.abs(backward)) >= np.mean(np.abs(forward) < np.abs(backward))
    return np.stack([*((forward, backward) if is_forward else (backward, forward)), (a + b + c) / 3])


def _mostly(holds: NDArray[np.bool_], main: NDArray[np.complex128]) -> bool:
    is_live = np.abs(main) > 0
    return bool(is_live.any() and holds[is_live].mean() > 0.5)


def _is_three_phase(phasors: list[_Phasor], kind: str) -> bool:
    if len(phasors) < 3 or any(phasor.phase for phasor in phasors):
        return sorted(phasor.phase for phasor in phasors) == [*"abc"]
    main, opposite, zero = _sequences(phasors)
    return _mostly(np.abs(opposite) + np.abs(zero) < _UNBALANCE[kind] * np.abs(main), main)


def _terminals(phasors: list[_Phasor], kind: str) -> list[_Terminal]:
    """In the order of their numbers. The negative and zero sequences of three phases are left out."""
    terminals: list[_Terminal] = []
    singles, index = [], 0
    while index < len(phasors):
        three = phasors[index : index + 3]
        if _is_three_phase(three, kind):
            terminals.append({phasor.phase or phase: phasor for phase, phasor in zip("abc", three, strict=True)})
            index += 3
        else:
            singles.append(phasors[index])
            index += 1
    sequences = [_sequences([terminal[phase] for phase in "abc"]) for terminal in terminals]
    for single in singles:
        for terminal, own in zip(terminals, sequences, strict=False):
            is_same = [_mostly(np.abs(single.values - one) < _SAME_PHASOR * np.abs(own[0]), own[0]) for one in own]
            if not single.phase and (any(is_same[1:]) or (is_same[0] and terminal.setdefault("", single) is single)):
                break
        else:
            terminals.append({single.phase: single})
    return sorted(terminals, key=_first_number)


def _first_number(terminal: _Terminal) -> int:
    return min(phasor.number for phasor in terminal.values())


def _names(device: str, voltages: list[_Terminal], currents: list[_Terminal]) -> tuple[list[str], list[str]]:
    """A terminal is named by its first number. Where voltages and currents alternate, each pair is one."""
    if len(voltages) <= 1 and len(currents) <= 1:
        return [device] * len(voltages), [device] * len(currents)
    v_numbers, i_numbers = ([_first_number(terminal) for terminal in own] for own in (voltages, currents))
    in_turn = [number for pair in zip(v_numbers, i_numbers, strict=False) for number in pair]
    if len(voltages) == len(currents) and in_turn == sorted(in_turn):
        i_numbers = v_numbers
    return [f"{device}:{number}" for number in v_numbers], [f"{device}:{number}" for number in i_numbers]
