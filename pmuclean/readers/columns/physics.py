"""Whether a column's values can be what its heading, or the column map, says they are."""

from collections import Counter
from collections.abc import Iterator, Mapping, Sequence

import numpy as np
import pyarrow as pa

from pmuclean.errors import PmucleanError
from pmuclean.frames.arrays import Floats
from pmuclean.frames.clock import MICROS
from pmuclean.frames.phasors import wrap
from pmuclean.readers.columns.cells import to_floats
from pmuclean.readers.columns.meanings import Meaning
from pmuclean.readers.columns.terminals import Terminal
from pmuclean.readers.source import Ledger, excerpt

JUDGED_ROWS = 20_000

_FEW_VALUES = 8
_NEGATIVE_SHARE = 0.2  # fewer negative magnitudes are bad values, which are the detector's business
_MISNAMED_SHARE = 0.3  # of a channel's columns; fewer odd ones are faulty devices among sound ones
_TELLING_HZ = 0.002, 2  # off nominal: less is lost in a frequency's rounding, more is no live grid
_STEADY_TURN = 0.25  # relative spread within which an angle follows the frequency
_LARGEST_ANGLE_DEG = 720  # an unwrapped angle goes beyond, but then it moves with the frequency
_NAMES = {"mag": "a magnitude", "ang": "an angle", "freq": "a frequency", "rocof": "a rate of change of frequency"}


def by_series(rows: pa.Table) -> pa.Table:
    """The first rows, with those of each PMU together and in the order of time."""
    rows = rows[:JUDGED_ROWS]
    owners = np.asarray(rows["id"].combine_chunks().indices) if "id" in rows.column_names else np.zeros(len(rows))
    return rows.take(np.lexsort((np.asarray(rows["ts"]), owners)))


def turn_ratios(us: np.ndarray, angle: Floats, hz: Floats, nominal_hz: float | None) -> Floats:
    """Each step of an angle over the degrees that the frequency says it turns, where that is enough to tell."""
    step_s = np.diff(us) / MICROS
    off_hz = (hz[1:] + hz[:-1]) / 2 - (nominal_hz or np.where(hz[1:] < 55, 50, 60))
    telling = (step_s > 0) & (step_s <= 1) & (np.abs(off_hz) > _TELLING_HZ[0]) & (np.abs(off_hz) < _TELLING_HZ[1])
    telling &= np.abs(off_hz) * step_s < 0.25  # or the angle wraps in most steps
    ratios = np.diff(angle)[telling] / (360 * off_hz * step_s)[telling]
    return ratios[np.isfinite(ratios)]


def wraps_at(values: Floats, turn: float) -> bool:
    """Whether values stay within one turn, creep, and leap from one end of it to the other."""
    values = values[np.isfinite(values)]
    steps = np.abs(np.diff(values))
    if len(steps) < 2 or np.ptp(values) > 1.001 * turn or not (steps > 0.9 * turn).any():
        return False
    # A live magnitude that drops to zero leaps too, but is never seen on its way back.
    creeps = np.mean((steps < 0.1 * turn) | (steps > 0.9 * turn)) > 0.9
    moves_at_low_end = len(np.unique(values[values < values.min() + 0.1 * turn])) > 1
    ends_like_a_turn = min(abs(values.max() - turn), abs(values.max() - turn / 2)) < 0.1 * turn
    return bool(creeps and moves_at_low_end and ends_like_a_turn)


def check_values(
    rows: pa.Table,
    meanings: Mapping[int, Meaning],
    headings: Sequence[str],
    keys: Sequence[str],
    terminals: Sequence[Terminal],
    nominal_hz: float | None,
    ledger: Ledger,
) -> None:
    """Refuse where name and values disagree. `rows` are in volts, degrees and hertz; `keys` are their settings."""
    series = by_series(rows)
    findings: dict[int, tuple[str, bool]] = {}
    for terminal in terminals:
        values = {channel: to_floats(series[str(column)]) for channel, column in terminal.items() if channel != "stat"}
        for channel, finding, is_certain in _findings(np.asarray(series["ts"]), values, nominal_hz):
            findings.setdefault(terminal[channel], (finding, is_certain))
    for column, meaning in meanings.items():
        if meaning.kind != "stat" and _counts_rows(to_floats(rows[str(column)][:JUDGED_ROWS])):
            findings[column] = "count the rows", True
    n_columns = Counter(meaning.channel for meaning in meanings.values())
    n_odd = Counter(meanings[column].channel for column, (_, is_certain) in findings.items() if is_certain)
    for column, (finding, is_certain) in findings.items():
        meaning = meanings[column]
        name = _NAMES.get(meaning.part) or _NAMES.get(meaning.kind, "a part of a phasor")
        said = (
            f'column "{excerpt(headings[column]) or column + 1}" is {name} by '
            f"{'the column map' if meaning.is_mapped else 'its name'}, but its values {finding}"
        )
        is_misnamed = (
            finding == "count the rows" or n_odd[meaning.channel] > _MISNAMED_SHARE * n_columns[meaning.channel]
        )
        if is_certain and is_misnamed:
            raise PmucleanError(
                f"{said}. Say what it holds, or ignore, with --set {keys[column]}; "
                "or set input.check_values=false to read it as it is."
            )
        ledger.warn(f"{said[0].upper()}{said[1:]} ({keys[column]})")


def _counts_rows(values: Floats) -> bool:
    return len(values) >= _FEW_VALUES and values[0] % 1 == 0 and bool((np.diff(values) == 1).all())


def _findings(us: np.ndarray, terminal: dict[str, Floats], nominal_hz: float | None) -> Iterator[tuple[str, str, bool]]:
    """A channel, what its values do, and whether that rules its name out."""
    hz = terminal.get("freq", np.full(len(us), np.nan))
    for channel, values in terminal.items():
        sent = values[np.isfinite(values) & (values != 0)]
        if len(np.unique(sent[:: len(sent) // 1_000 | 1])) < _FEW_VALUES:  # sentinels, or a frozen device
            continue
        is_grid_frequency = np.mean(np.abs(sent / (nominal_hz or 55) - 1) < 0.3) > 0.05
        if "_mag" in channel:
            yield from ((channel, finding, True) for finding in _of_magnitude(us, values, sent, hz, nominal_hz))
        elif "_ang" in channel:
            yield from ((channel, *found) for found in _of_angle(us, values, sent, hz, nominal_hz, channel[0] == "v"))
        elif channel == "freq" and not is_grid_frequency and np.median(np.abs(sent)) > 1:
            yield channel, f"lie near {np.median(sent):.6g}", False
        elif channel == "rocof" and np.mean(np.minimum(np.abs(sent - 50), np.abs(sent - 60)) < 1) > 0.9:
            yield channel, f"lie near {np.median(sent):.6g}, like a frequency", True
    for kind in "vi":
        if all(f"{kind}_mag_{phase}" in terminal for phase in "abc"):
            a, b, c = (terminal[f"{kind}_mag_{phase}"] for phase in "abc")
            apart = np.abs(np.abs(wrap(np.stack([a - b, b - c, c - a]))) - 120).max(axis=0)
            if f"{kind}_ang_a" not in terminal and np.mean((apart < 3) & (np.max([a, b, c], axis=0) <= 360)) > 0.9:
                yield f"{kind}_mag_a", "lie 120 from those of the other phases, like angles", True


def _steady_ratio(ratios: Floats) -> float:
    """The ratio that most steps keep to; NaN if they keep to none."""
    if len(ratios) < 2 * _FEW_VALUES:
        return np.nan
    usual = float(np.median(ratios))
    return usual if np.mean(np.abs(ratios - usual) <= _STEADY_TURN * abs(usual)) > 0.75 else np.nan


def _of_magnitude(us: np.ndarray, values: Floats, sent: Floats, hz: Floats, nominal_hz: float | None) -> Iterator[str]:
    ratio = _steady_ratio(turn_ratios(us, values, hz, nominal_hz))
    if any(abs(ratio * per_unit - 1) < _STEADY_TURN for per_unit in (1, 180 / np.pi)):
        yield "turn with the frequency, like an angle"
    elif wraps_at(values, 360) or wraps_at(values, 2 * np.pi):
        yield f"wrap between {sent.min():.4g} and {sent.max():.4g}, like an angle"
    elif np.mean(sent < 0) > _NEGATIVE_SHARE and len(np.unique(sent[sent < 0])) >= _FEW_VALUES:
        yield f"are often negative, such as {sent[sent < 0][0]:.6g}"


def _of_angle(
    us: np.ndarray, values: Floats, sent: Floats, hz: Floats, nominal_hz: float | None, is_voltage: bool
) -> Iterator[tuple[str, bool]]:
    ratios = turn_ratios(us, values, hz, nominal_hz)
    ratio, size = _steady_ratio(ratios), float(np.median(np.abs(sent)))
    if abs(ratio * 180 / np.pi - 1) < _STEADY_TURN or (wraps_at(values, 2 * np.pi) and not abs(ratio - 1) < 0.5):
        yield "turn like radians, not degrees", True
    elif abs(ratio * np.pi / 180 - 1) < _STEADY_TURN:
        yield "turn like degrees, not radians", True
    elif (
        size > _LARGEST_ANGLE_DEG
        and np.ptp(np.percentile(sent, [5, 95])) < 0.2 * size
        and len(ratios) > 2 * _FEW_VALUES
    ):
        if np.mean(np.abs(ratios - 1) < 1) < 0.3:
            yield f"stay near {size:.6g} and do not turn with the frequency, like a magnitude", True
    elif is_voltage and not 0.5 < ratio < 2 and np.isfinite(ratio):
        # A faulty clock does this too, and so does an angle taken against another bus.
        yield f"turn {ratio + 0:.3g} times as fast as the frequency says", False
