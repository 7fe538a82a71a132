"""Bring measured columns to volts, amperes, degrees and hertz, working out the units that headings leave open."""

from collections.abc import Mapping, Sequence

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from pmuclean.errors import PmucleanError
from pmuclean.frames.arrays import Floats
from pmuclean.readers.columns.cells import to_floats
from pmuclean.readers.columns.meanings import Meaning
from pmuclean.readers.columns.physics import JUDGED_ROWS, by_series, turn_ratios, wraps_at
from pmuclean.readers.columns.terminals import Terminal
from pmuclean.readers.source import Ledger, excerpt
from pmuclean.settings.input import InputSettings

_DEGREES_PER_RADIAN = 180 / np.pi
_FACTORS = {"kV": 1e3, "kA": 1e3, "rad": _DEGREES_PER_RADIAN}
_THOUSANDTHS = ("mA", "mHz", "mHz/s")
_FULL_TURN = 2 * np.pi + 0.01


class Units:
    """A column's unit is settled on the first rows in which it has values, and then holds for the whole file."""

    def __init__(
        self,
        meanings: Mapping[int, Meaning],
        headings: Sequence[str],
        terminals: Sequence[Terminal],
        settings: InputSettings,
        ledger: Ledger,
    ) -> None:
        self._meanings, self._headings, self._settings, self._ledger = meanings, headings, settings, ledger
        self._terminal_of = {column: terminal for terminal in terminals for column in terminal.values()}
        self._units = {column: meaning.unit for column, meaning in meanings.items()}
        self._deviations = {column for column, meaning in meanings.items() if meaning.kind == "freq" and meaning.part}
        self._open_freqs = [column for column, meaning in meanings.items() if meaning.kind == "freq"]
        self._open_angles = [
            column for column, meaning in meanings.items() if meaning.part == "ang" and not meaning.unit
        ]
        if settings.angle_unit:
            self._units |= dict.fromkeys(self._open_angles, settings.angle_unit)
            self._open_angles = []

    def take_as_stated(self) -> None:
        """Work nothing out: a column without a unit is in degrees or hertz."""
        self._open_freqs, self._open_angles = [], []

    def convert(self, rows: pa.Table) -> pa.Table:
        if self._open_freqs:
            self._settle_frequencies(rows)
        if self._open_angles:
            self._settle_angles(rows)
        columns = dict(zip(rows.column_names, rows.columns, strict=True))
        return pa.table(columns | {str(column): self._converted(rows, column) for column in self._units})

    def _converted(self, rows: pa.Table, column: int) -> pa.ChunkedArray:
        values, unit = rows[str(column)], self._units[column]
        if unit in _FACTORS:
            values = pc.multiply(values, _FACTORS[unit])
        elif unit in _THOUSANDTHS:
            values = pc.divide(values, 1e3)
        elif unit == "pu" and self._meanings[column].kind == "freq":
            values = pc.multiply(values, self._nominal_hz(column))
        return pc.add(values, self._nominal_hz(column)) if column in self._deviations else values

    def _nominal_hz(self, column: int) -> float:
        if not self._settings.nominal_hz:
            raise PmucleanError(
                f'column "{excerpt(self._headings[column])}" gives frequency relative to the nominal. '
                "Set input.nominal_hz to 50 or 60."
            )
        return self._settings.nominal_hz

    def _settle_frequencies(self, rows: pa.Table) -> None:
        """Columns of one unit are judged together, so that a dead PMU beside live ones is no deviation."""
        sent = {column: values for column in self._open_freqs if len(values := _sent(rows, column))}
        self._open_freqs = [column for column in self._open_freqs if column not in sent]
        for unit in {self._units[column] for column in sent}:
            columns = [column for column in sent if self._units[column] == unit]
            hz = np.concatenate([sent[column] for column in columns]) / (1e3 if unit == "mHz" else 1)
            if unit == "pu" or np.mean(np.abs(hz / (self._settings.nominal_hz or 55) - 1) < 0.3) > 0.05:
                self._deviations -= set(columns) if unit != "pu" and np.median(hz) > 40 and (hz % 1).any() else set()
                if not self._deviations & set(columns) or unit:
                    continue
            self._settle_odd_frequency(columns, unit, hz)

    def _settle_odd_frequency(self, columns: list[int], unit: str, hz: Floats) -> None:
        heading, size = excerpt(self._headings[columns[0]]), float(np.percentile(np.abs(hz), 90))
        if not unit and 45_000 < size < 65_000:
            self._units |= dict.fromkeys(columns, "mHz")
            self._ledger.guess(f'"{heading}" is in mHz, by its values (input.columns)')
        elif not unit and (np.abs(hz - 1) < 0.05).mean() > 0.9 and (hz % 1).any() and not self._deviations:
            self._units |= dict.fromkeys(columns, "pu")
            self._ledger.guess(f'"{heading}" is per unit, by its values (input.columns)')
        elif size < 3 and (unit or (hz % 1).any()):
            self._deviations |= set(columns)
            self._ledger.guess(f'"{heading}" is a deviation from the nominal frequency (input.columns)')
        elif not all(self._is_own_spelling(column) and column not in self._deviations for column in columns):
            raise PmucleanError(
                f'column "{heading}" holds values such as {hz[0]:g}, which are no grid frequency in Hz. '
                'Say what it is in input.columns, such as "freq_dev [mHz]" or "ignore".'
            )

    def _is_own_spelling(self, column: int) -> bool:
        """Whether the file itself uses pmuclean's name for the column, and so presumably its unit."""
        return self._meanings[column].exact and not self._meanings[column].is_mapped

    def _settle_angles(self, rows: pa.Table) -> None:
        angles = {column: values for column in self._open_angles if len(values := _sent(rows, column))}
        self._open_angles = [column for column in self._open_angles if column not in angles]
        if not angles:
            return
        series = by_series(rows)
        by_slope = {column: self._unit_by_slope(series, column) for column in angles}
        votes = [unit for unit in by_slope.values() if unit]
        is_wide = {column: np.mean(np.abs(values) > _FULL_TURN) > 0.02 for column, values in angles.items()}
        usual = max(sorted(set(votes)), key=votes.count) if votes else "deg" if any(is_wide.values()) else ""
        for column in angles:
            # A current's angle wanders when the current is small, so only a voltage's may outvote the others.
            unit = by_slope[column] if self._meanings[column].kind == "v" else ""
            unit = unit or ("deg" if is_wide[column] and not votes else usual)
            if unit == "rad" and is_wide[column] and not by_slope[column] and np.abs(angles[column]).max() <= 360:
                unit = "deg" if not any(is_wide[other] for other in angles if by_slope[other] == "rad") else unit
            self._units[column] = unit or self._unit_of_small_angles(series, angles, column)
            if not self._is_own_spelling(column) or self._units[column] == "rad":
                name = "radians" if self._units[column] == "rad" else "degrees"
                why = "their slope against frequency" if votes else "their range"
                self._ledger.guess(f"Angles without a unit are in {name}, by {why} (input.angle_unit)")

    def _unit_by_slope(self, series: pa.Table, column: int) -> str:
        """An angle turns by 2π(f − f₀) radians a second."""
        if (freq := self._terminal_of[column].get("freq")) is None:
            return ""
        hz, angle = to_floats(self._converted(series, freq)), to_floats(series[str(column)])
        ratios = turn_ratios(np.asarray(series["ts"]), angle, hz, self._settings.nominal_hz)
        if len(ratios) < (10 if self._meanings[column].exact else 2):
            return ""
        for unit, degrees in (("rad", _DEGREES_PER_RADIAN), ("deg", 1.0)):
            scaled = ratios * degrees
            if 0.8 < np.median(scaled) < 1.25 and np.mean(np.abs(scaled - 1) < 1) > 0.6:
                return unit
        return ""

    def _unit_of_small_angles(self, series: pa.Table, angles: dict[int, Floats], column: int) -> str:
        """For angles within ±2π: radians if they wrap there, or if phases lie 2π/3 apart."""
        is_exact = self._meanings[column].exact
        for other in angles:
            values = to_floats(series[str(other)])
            if wraps_at(values, 2 * np.pi) if is_exact else (np.abs(np.abs(np.diff(values)) - 2 * np.pi) < 0.3).any():
                return "rad"
            if (
                self._meanings[other].channel == "v_ang_a"
                and (b := self._terminal_of[other].get("v_ang_b")) is not None
            ):
                apart = np.abs(values - to_floats(series[str(b)])) / (2 * np.pi / 3)
                if np.mean((np.abs(apart - 1) < 0.1) | (np.abs(apart - 2) < 0.1)) > 0.5:
                    return "rad"
        if self._meanings[column].is_mapped:
            self._ledger.warn("Mapped angles stay within ±2π, and are taken for degrees (input.angle_unit)")
        if is_exact:
            return "deg"
        raise PmucleanError(
            f'column "{excerpt(self._headings[column])}" stays within ±2π, and nothing shows whether it is in degrees '
            "or radians. Set input.angle_unit to deg or rad."
        )


def _sent(rows: pa.Table, column: int) -> Floats:
    """A spread of a column's values, without the zeros that many devices send for missing."""
    values = to_floats(rows[str(column)])
    spaced = values[:: len(values) // JUDGED_ROWS | 1]
    spaced = spaced[np.isfinite(spaced) & (spaced != 0)]
    return spaced if len(spaced) else values[np.isfinite(values) & (values != 0)][:JUDGED_ROWS]
