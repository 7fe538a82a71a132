"""The last step of every reader: rows of measured columns to input frames."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import cache

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from pmuclean.frames.channels import in_order
from pmuclean.readers.columns.cells import plain, to_floats, to_mask
from pmuclean.readers.columns.meanings import Meaning
from pmuclean.readers.columns.numbered import arrange
from pmuclean.readers.columns.physics import JUDGED_ROWS, check_values
from pmuclean.readers.columns.split_phases import join_split_phases, triples
from pmuclean.readers.columns.terminals import Terminal, group
from pmuclean.readers.columns.units import Units
from pmuclean.readers.limits import CHUNK_FRAMES
from pmuclean.readers.sequence import dropouts, phasors, positive_sequence, rotations
from pmuclean.readers.source import TIME, Ledger, NoPmuData, excerpt, map_setting
from pmuclean.readers.time.restamp import Restamper
from pmuclean.readers.time.stamps import LEAP_SECOND, REASONS
from pmuclean.readers.time.steadiness import check_steady
from pmuclean.settings.input import InputSettings

Channels = dict[str, pa.ChunkedArray | pa.Array]

_MIN_WINDOW_ROWS = 2_048


@dataclass(frozen=True)
class Measurements:
    """The measured columns of a table, by their numbers."""

    meanings: Mapping[int, Meaning]
    headings: Sequence[str]
    device: str  # the PMU of the columns that name none
    has_ids: bool = False  # rows name their PMU
    is_sparse: bool = False  # a PMU whose cells are all empty has no frame in that row
    is_declared: bool = False  # the device itself says what each column is, and in which unit
    keys: Sequence[str] | None = None  # what the column map calls each column, if not its position
    is_excerpt: bool = False  # a few seconds of a stream: too few to show units, times or a rate

    def key(self, column: int) -> str | int:
        return column + 1 if self.keys is None else self.keys[column]


class Assembler:
    """Takes tables of `ts` (int64 µs), perhaps `id`, and each of `columns` under its number, in the file's order."""

    def __init__(
        self, measurements: Measurements, settings: InputSettings, ledger: Ledger, as_given: bool = False
    ) -> None:
        self._measurements, self._settings, self._ledger, self._as_given = measurements, settings, ledger, as_given
        self.is_ordered = not (as_given or measurements.is_excerpt)  # the order of rows may be taken as evidence
        self._rotations: dict[tuple[str, str], int] = {}
        self._held: list[pa.Table] = []
        self._n_held = self._n_given = 0  # rows given already are held on, as the context of the next
        self._is_checked = as_given or measurements.is_declared or measurements.is_excerpt or not settings.check_values
        self._is_grouped = False
        is_numbered = any(meaning.number for meaning in measurements.meanings.values())
        if is_numbered or triples(measurements.meanings):  # their values will tell
            self.columns = sorted(measurements.meanings)
            self._n_pmus = max(1, len(self.columns) // 6)
        else:
            self._group(measurements.meanings)
            self.columns = sorted(self._meanings)
        self._window_rows = max(_MIN_WINDOW_ROWS, CHUNK_FRAMES // self._n_pmus)

    @property
    def n_held_frames(self) -> int:
        return self._n_held * self._n_pmus

    def _group(self, meanings: Mapping[int, Meaning]) -> None:
        settings, ledger, headings = self._settings, self._ledger, self._measurements.headings
        self._terminals = group(meanings, headings, self._measurements.device)
        if not self._terminals:
            raise NoPmuData("has no whole channel of PMU data. Say what its columns hold in input.columns.")
        self._is_grouped, self._n_pmus, terminals = True, len(self._terminals), list(self._terminals.values())
        self._meanings = {column: meanings[column] for column in sorted({c for own in terminals for c in own.values()})}
        self._units = None if self._as_given else Units(self._meanings, headings, terminals, settings, ledger)
        if self._units and self._measurements.is_excerpt:
            self._units.take_as_stated()
        measured = [str(column) for column, meaning in self._meanings.items() if meaning.kind != "stat"]
        self._restamper = Restamper(measured, settings.fps, ledger)
        self._describe()

    def add(self, rows: pa.Table) -> Iterator[pa.Table]:
        self._held.append(rows)
        self._n_held += len(rows)
        overlap = self._window_rows // 8
        while self._n_held >= self._n_given + self._window_rows + overlap:
            held, stop = pa.concat_tables(self._held), self._n_given + self._window_rows
            yield from self._release(held[: stop + overlap], stop)
            self._held = [held[stop - overlap :]]
            self._n_held, self._n_given = len(self._held[0]), overlap

    def finish(self) -> Iterator[pa.Table]:
        if self._n_held > self._n_given:
            yield from self._release(pa.concat_tables(self._held), self._n_held)
        self._held, self._n_held, self._n_given = [], 0, 0

    def _release(self, batch: pa.Table, stop: int) -> Iterator[pa.Table]:
        """The frames of the batch's rows from the first not yet given up to `stop`."""
        measurements = self._measurements
        if not self._is_grouped:
            first = batch[:JUDGED_ROWS]
            sample = cache(lambda column: to_floats(first[str(column)]))
            meanings = join_split_phases(measurements.meanings, sample, self._ledger)
            self._group(arrange(meanings, sample, self._ledger, keep_rest=not measurements.is_declared))
        restored = self._restamper.times(batch) if self.is_ordered else None
        rows = batch[self._n_given : stop]
        if restored is not None:
            us = restored[self._n_given : stop]
            if (is_leap := us == LEAP_SECOND).any():
                example = np.datetime64(rows["ts"][int(np.argmax(is_leap))].as_py(), "us")
                self._ledger.reject(REASONS[LEAP_SECOND], int(is_leap.sum()), f"{example}Z")
            rows = rows.set_column(0, "ts", pa.array(us)).filter(~is_leap)
        is_whole = not self._n_given and stop == len(batch)
        if self._units and len(rows):
            rows = self._units.convert(rows)
        if len(rows) and not self._is_checked:
            self._is_checked, terminals = True, list(self._terminals.values())
            keys = [map_setting(measurements.key(column)) for column in range(len(measurements.headings))]
            nominal_hz = self._settings.nominal_hz
            check_values(rows, self._meanings, measurements.headings, keys, terminals, nominal_hz, self._ledger)
        chunk_rows = max(1, CHUNK_FRAMES // self._n_pmus)
        for start in range(0, len(rows), chunk_rows):
            part = rows[start : start + chunk_rows]
            frames = [self._frames(name, terminal, part) for name, terminal in self._terminals.items()]
            # The terminals that have a frame in every row share their stamps, so one speaks for all.
            complete = [own for own in frames if len(own) == len(part)]
            for own in (*complete[:1], *(own for own in frames if len(own) < len(part))):
                if not measurements.is_excerpt:
                    check_steady(own, self._settings.fps, is_whole and len(part) == len(rows), self._ledger)
            joined = pa.concat_tables(frames, promote_options="default")
            stat = ["stat"] if "stat" in joined.column_names else []
            yield joined.select(["ts", "pmu_id", *in_order(joined.column_names), *stat])

    def _frames(self, name: str, terminal: Terminal, rows: pa.Table) -> pa.Table:
        if len(self._terminals) > 1:
            keys = ["ts", "id"] if self._measurements.has_ids else ["ts"]
            rows = rows.select([*keys, *map(str, set(terminal.values()))])
            is_sent = np.any([to_mask(rows[str(column)].is_valid()) for column in terminal.values()], axis=0)
            # Many empty rows are those of a faster PMU beside this one, not frames that were lost.
            if not is_sent.all() and (self._measurements.is_sparse or is_sent.mean() <= 2 / 3):
                rows = rows.filter(is_sent)
        if not self._measurements.has_ids:
            ids = pa.DictionaryArray.from_arrays(np.zeros(len(rows), np.int32), [name])
        elif name:
            ids = pc.binary_join_element_wise(plain(rows["id"].combine_chunks()), name, ":").dictionary_encode()
        else:
            ids = rows["id"].combine_chunks()
        channels = _polar({channel: rows[str(column)] for channel, column in terminal.items()})
        return pa.table({"ts": rows["ts"].cast(TIME), "pmu_id": ids, **channels, **self._sequences(channels, ids)})

    def _sequences(self, channels: Channels, ids: pa.DictionaryArray) -> Channels:
        """The positive sequences that the file lacks and its phases give."""
        derived: Channels = {}
        names, series = ids.dictionary.to_pylist(), np.asarray(ids.indices)
        magnitudes = {
            kind: np.stack([to_floats(channels[f"{kind}_mag_{phase}"]) for phase in "abc"])
            for kind in "vi"
            if all(f"{kind}_{part}_{phase}" in channels for part in ("mag", "ang") for phase in "abc")
        }
        for kind in (kind for kind in magnitudes if not {f"{kind}_mag", f"{kind}_ang"} & channels.keys()):
            phases = phasors(magnitudes[kind], np.stack([to_floats(channels[f"{kind}_ang_{p}"]) for p in "abc"]))
            for name, rotation in zip(names, rotations(phases, series, len(names)).tolist(), strict=True):
                if rotation:
                    self._rotations.setdefault((name, kind), rotation)
            # Currents may be far from balanced, so they turn as their voltages do.
            known = [
                self._rotations.get((name, "v")) or self._rotations.get((name, kind), int(kind == "i"))
                for name in names
            ]
            rotation = np.array(known, np.int64)[series]
            # One current of zero is an open pole, unless a voltage is zero with it.
            is_lost = dropouts(magnitudes[kind]) & dropouts(magnitudes.get("v", magnitudes[kind]))
            phases[:, is_lost | ((rotation == 0) & (magnitudes[kind] != 0).any(axis=0))] = np.nan
            magnitude, angle = positive_sequence(phases, rotation)
            derived |= {f"{kind}_mag": pa.array(magnitude), f"{kind}_ang": pa.array(angle)}
            self._ledger.note(f"{kind}_mag and {kind}_ang are the positive sequence of the three phases")
            for name in (name for name, turn in zip(names, known, strict=True) if turn < 0):
                self._ledger.guess(f"The phases of {excerpt(name)} turn in the order A, C, B")
        return derived

    def _describe(self) -> None:
        measurements = self._measurements
        users: dict[int, list[str]] = {}
        for name, terminal in self._terminals.items():
            for column in terminal.values():
                users.setdefault(column, []).append(name)
        for column in measurements.meanings:
            heading = measurements.headings[column] or f"column {column + 1}"
            if column not in users:
                self._ledger.ignore(heading, measurements.key(column))
                continue
            if (meaning := self._meanings[column]).is_guessed:
                setting = map_setting(measurements.key(column))
                self._ledger.warn(
                    f'"{excerpt(heading)}" names no quantity, and is taken for {meaning.channel} ({setting})'
                )
            whose = f" of {users[column][0]}" if users[column][0] else ""
            whose = f" of {len(users[column])} PMUs" if len(users[column]) > 1 else whose
            unit = meaning.unit or ("" if meaning.part not in ("mag", "real", "imag") else "as given")
            self._ledger.use(heading, f"{meaning.channel}{whose}" + (f" [{unit}]" if unit else ""))


def _polar(channels: Channels) -> Channels:
    """Real and imaginary parts as magnitude and angle."""
    for name in [name for name in channels if "_real" in name]:
        real, imag = to_floats(channels.pop(name)), to_floats(channels.pop(name.replace("real", "imag")))
        channels[name.replace("real", "mag")] = pa.array(np.hypot(real, imag))
        channels[name.replace("real", "ang")] = pa.array(np.degrees(np.arctan2(imag, real)))
    return channels
