"""What goes into a reader and what comes out."""

from dataclasses import dataclass, field, replace

import pyarrow as pa

from pmuclean.errors import PmucleanError

TIME = pa.timestamp("us", "UTC")
UNWANTED = "(mapped to ignore)"


@dataclass(frozen=True)
class Source:
    """One file, COMTRADE pair or Delta table. Its size and time cover all its parts."""

    path: str  # absolute, or a URI that pyarrow.fs opens
    size: int
    modified_ns: int
    problem: str | None = None  # why it cannot be opened, and the cure


@dataclass(frozen=True)
class Reject:
    """Rows that gave no frame, for one reason."""

    pmu_id: str | None
    reason: str
    n_rows: int
    example: str


@dataclass(frozen=True)
class Chunk:
    """Input frames (`ts`, `pmu_id`, channels as float64, perhaps `stat` as int32) and the rows that gave none."""

    frames: pa.Table
    rejects: list[Reject] = field(default_factory=list)


class NoPmuData(PmucleanError):
    """A table without one PMU channel. In a workbook, such a sheet is passed over."""


class NoStart(PmucleanError):
    """A file that lacks nothing but the time at which it starts."""


@dataclass
class Ledger:
    """Everything that reading a source decides or leaves out. `pmuclean inspect` prints it."""

    columns: dict[tuple[str, str], None] = field(default_factory=dict)  # ordered set of (heading, what it is read as)
    ignored: dict[str, str] = field(default_factory=dict)  # the setting that would read each; "" if the user said no
    facts: dict[str, None] = field(default_factory=dict)
    guesses: dict[str, None] = field(default_factory=dict)
    unconfirmed: dict[str, None] = field(default_factory=dict)  # the guesses that the file does not bear out
    idcodes: dict[str, set[int]] = field(default_factory=dict)  # of the C37.118 devices that go by each name
    rejects: dict[tuple[str | None, str], Reject] = field(default_factory=dict)
    _first_setting: str | None = None

    def use(self, heading: str, reading: str) -> None:
        self.columns[heading, reading] = None

    def ignore(self, heading: str, key: str | int | None = None, is_wanted: bool = True) -> None:
        """`key` names the column in the column map, if the map can name it. Unwanted columns raise no warning."""
        setting = "" if not is_wanted else "no setting reads it" if key is None else map_setting(key)
        self.ignored.setdefault(heading, setting)
        if is_wanted and key is not None and self._first_setting is None:
            self._first_setting = setting

    def note(self, fact: str) -> None:
        self.facts[fact] = None

    def guess(self, guess: str) -> None:
        self.guesses[guess] = None

    def warn(self, guess: str) -> None:
        self.guesses[guess] = self.unconfirmed[guess] = None

    def ignored_lines(self) -> list[str]:
        """Each column that was not read, with the setting that would read it."""
        return [f"{heading} {f'({setting})' if setting else UNWANTED}" for heading, setting in self.ignored.items()]

    def warnings(self) -> list[str]:
        """What a user who reads no `inspect` must still be told."""
        unread = [f'"{excerpt(heading)}"' for heading, setting in self.ignored.items() if setting]
        cure = f" To read one, set {self._first_setting}; to silence it, map it to ignore." * bool(self._first_setting)
        return [f"Not read: {', '.join(unread)}.{cure}"] * bool(unread) + list(self.unconfirmed)

    def reject(self, reason: str, n_rows: int, example: str, pmu_id: str | None = None) -> None:
        known = self.rejects.get((pmu_id, reason), Reject(pmu_id, reason, 0, excerpt(example)))
        self.rejects[pmu_id, reason] = replace(known, n_rows=known.n_rows + n_rows)

    def take_rejects(self) -> list[Reject]:
        """The rejects since the last call."""
        taken, self.rejects = list(self.rejects.values()), {}
        return taken


def map_setting(key: str | int, target: str = "CHANNEL") -> str:
    """An entry of the column map, by position from 1 or by name."""
    return f"input.columns.{key}={target}" if isinstance(key, int) else f'"input.columns.{excerpt(key)}={target}"'


def excerpt(text: object, length: int = 120) -> str:
    """The start of a file's text, safe to print on one line."""
    whole = str(text)
    return "".join(c if c.isprintable() else " " for c in whole[:length]) + "…" * (len(whole) > length)
