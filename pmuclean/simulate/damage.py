"""Damage a Block. Each kind has one generator, which `assess`, the demo and the training of the models share."""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from pmuclean.errors import PmucleanError
from pmuclean.frames.arrays import Floats, Mask
from pmuclean.frames.block import Block
from pmuclean.simulate import bad_values, losses, padding
from pmuclean.simulate.target import Style, Target, difference, noise_of

Case = dict[str, float]
"""The share of values that each kind damages."""

Generators = dict[str, Callable[[Target, float], None]]

ERRORS: Generators = {
    "frozen": padding.frozen,
    "copies": padding.copies,
    "repeats": padding.repeats,
    "lines": padding.lines,
    "misplaced_frames": bad_values.misplaced_frames,
    "spikes": bad_values.spikes,
    "faint_spikes": bad_values.faint_spikes,
    "B1": bad_values.b1,
    "B2": bad_values.b2,
    "B3": bad_values.b3,
    "garbled_frames": bad_values.garbled_frames,
    "common_jumps": bad_values.common_jumps,
    "bad_runs": bad_values.bad_runs,
    "wrong_digits": bad_values.wrong_digits,
    "clock_slips": bad_values.clock_slips,
    "averaged_wraps": bad_values.averaged_wraps,
    "zeros": padding.zeros,
    "sentinels": bad_values.sentinels,
    "error_bits": bad_values.error_bits,
}
LOSSES: Generators = {
    "M1": losses.m1,
    "M2": losses.m2,
    "M3": losses.m3,
    "frames": losses.frames,
    "outage": losses.outage,
    "blackout": losses.blackout,
    "slow_rows": losses.slow_rows,
}
GENERATORS = ERRORS | LOSSES | {"garbled_edges": bad_values.garbled_edges}  # in the order in which they strike

# The kinds that `--damage` offers, which keep to their share, and the percentage of values if none is given.
MODES = {
    "frozen": 0.5,
    "copies": 3.0,
    "repeats": 3.0,
    "lines": 1.0,
    "spikes": 0.5,
    "B1": 3.0,
    "B2": 3.0,
    "B3": 1.0,
    "zeros": 0.2,
    "M1": 3.0,
    "M2": 3.0,
    "M3": 5.0,
    "frames": 5.0,
    "outage": 3.0,
    "blackout": 2.0,
}
NAMED_CASES = {"gaps": "M1+outage+blackout", "faults": "spikes+frozen+zeros"}
MAX_PERCENT = 50.0


@dataclass(frozen=True)
class Damaged:
    block: Block
    touched: Mask  # a generator wrote here, although a copied value may still equal the truth
    hidden: Mask
    corrupted: Mask  # present, and not the true value


def parse_case(text: str) -> Case:
    """A named case, or modes joined by `+`, each with an optional percentage: `M1=20+B1=8`."""
    case: Case = {}
    known = {name.lower(): name for name in MODES}
    for term in text.split("+"):
        if term.strip().lower() in NAMED_CASES:
            case |= parse_case(NAMED_CASES[term.strip().lower()])
            continue
        word, has_percent, number = (part.strip() for part in term.partition("="))
        if word.lower() not in known:
            raise PmucleanError(
                f'--damage {text}: there is no mode "{word}". Join any of {", ".join([*NAMED_CASES, *MODES])} with "+".'
            )
        name = known[word.lower()]
        try:
            percent = float(number.removesuffix("%")) if has_percent else MODES[name]
        except ValueError:
            percent = np.nan
        if not 0 < percent <= MAX_PERCENT:
            raise PmucleanError(
                f'--damage {text}: "{number}" is not above 0 and up to {MAX_PERCENT:g}. Write {name}=5 for 5%.'
            )
        case[name] = percent / 100
    return case


def damage(truth: Block, case: Case, rng: np.random.Generator, style: Style | None = None) -> Damaged:
    """A damaged copy. A value both corrupted and lost is lost."""
    target = Target(truth, rng, style or Style())
    for name in sorted(case, key=list(GENERATORS).index):
        GENERATORS[name](target, case[name])
    hidden = target.touched & np.isnan(target.values)
    corrupted = target.touched & ~hidden & (target.values != truth.values)
    return Damaged(replace(truth.with_values(target.values), stat=target.stat), target.touched, hidden, corrupted)


def error_sizes(truth: Block, damaged: Damaged) -> Floats:
    """(frame, pmu, channel) how far each value is off, in units of its series' noise; NaN if it is lost."""
    return np.abs(difference(truth, damaged.block.values, truth.values)) / noise_of(truth)
