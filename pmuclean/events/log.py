"""The operator's event log, and which onset in the signal each of its entries means."""

import io
import re
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import pandas as pd
import scipy  # which loads `optimize` on first use
from python_calamine import CalamineError

from pmuclean.errors import PmucleanError
from pmuclean.events.find import Onset
from pmuclean.events.tensor import FREQUENCY, OSCILLATION, VOLTAGE
from pmuclean.frames.clock import MICROS

_TIME_NAMES = ("time", "ts", "timestamp", "datetime", "start", "start time", "event time")
_KIND_NAMES = ("kind", "type", "category", "event type", "event")
_KIND_WORDS = {  # the first that matches wins
    r"oscillat": OSCILLATION,
    r"freq": FREQUENCY,
    r"volt|fault|\bsag|swell": VOLTAGE,
    r"\bgen|\bunit|\bload": FREQUENCY,
    r"\bline|transformer|\bbus|\bdip": VOLTAGE,
}

# Costs of a match, beside 1 for an onset at the very end of the search.
_FAINT_COST, _OTHER_KIND_COST, _UNMATCHED_COST = 0.25, 0.75, 2.5


@dataclass(frozen=True, order=True)
class Entry:
    time_us: int
    words: str  # the kind, as the log has it

    @property
    def kind(self) -> str | None:
        return next((kind for words, kind in _KIND_WORDS.items() if re.search(words, self.words.lower())), None)


def read_log(path: Path) -> list[Entry]:
    """The entries of a CSV or Excel log, in the order of time, without repeats. A time without a zone is UTC."""
    cure = "Point window.log at a CSV or Excel file with the columns time and kind, or unset it."
    rows = read_rows(path, "the event log", cure)
    time_name = next((name for name in _TIME_NAMES if name in rows), None)
    if time_name is None:
        raise PmucleanError(f'{path}: the event log has no column "time". Head its columns with: time,kind')
    stamps = rows[time_name]
    if "date" in rows:
        stamps = stamps.where(~stamps.str.match(r"\d\d?:"), rows["date"].str[:10] + " " + stamps)
    dated = stamps.where(stamps.str.match(r"\d{4}\D?\d\d\D?\d\d[ T]\d")).str.replace(r"\s*UTC$", "", regex=True)
    times = pd.to_datetime(dated, format="ISO8601", utc=True, errors="coerce")
    if times.isna().any():
        row = times.isna().idxmax()
        raise PmucleanError(
            f'{path}: row {row + 2} has the time "{stamps[row]}", which is no ISO date and time. '
            "Write it as 2024-03-01 12:30:05 (UTC), or with its zone, as 2024-03-01T07:30:05-05:00."
        )
    kinds = next((rows[name] for name in _KIND_NAMES if name in rows), [""] * len(rows))
    entries = [Entry(time.value // 1000, words) for time, words in zip(times, kinds, strict=True)]
    return sorted({(entry.time_us, entry.kind): entry for entry in sorted(entries)}.values())


def read_rows(path: Path, what: str, cure: str) -> pd.DataFrame:
    """A CSV or Excel file that a person keeps, as text, under lower-case headings and without its empty rows."""
    try:
        if path.suffix.lower() in (".xlsx", ".xlsm", ".xls", ".ods"):
            rows = pd.read_excel(path.expanduser(), engine="calamine", dtype=str, keep_default_na=False)
        else:
            text = _decoded(path.expanduser().read_bytes())
            separator = max(",;\t", key=text.partition("\n")[0].count)
            options = {"dtype": str, "index_col": False, "skip_blank_lines": False, "keep_default_na": False}
            rows = pd.read_csv(io.StringIO(text, newline=None), sep=separator, **options)
    except (OSError, ValueError, CalamineError) as error:
        raise PmucleanError(f"{path}: cannot read {what} ({str(error).strip()}). {cure}") from None
    rows = rows.fillna("").map(str.strip)
    rows.columns = [str(name).strip().lower().replace("_", " ") for name in rows.columns]
    return rows.loc[(rows != "").any(axis=1), ~rows.columns.duplicated()]


def _decoded(content: bytes) -> str:
    """As Excel saves text: in UTF-8, UTF-16 or the code page of Western Windows."""
    try:
        return content.decode("utf-16" if content[:2] in (b"\xff\xfe", b"\xfe\xff") else "utf-8-sig")
    except UnicodeDecodeError:
        return content.decode("cp1252", errors="replace")


def locate(entries: Sequence[Entry], onsets: Sequence[Onset], max_error_s: float) -> list[Onset | None]:
    """The onset of each entry, or None. All are matched at once, so no two entries take the same onset."""
    errors = np.subtract.outer([e.time_us for e in entries], [o.time_us for o in onsets]) / (max_error_s * MICROS)
    # Squared, the errors keep entries in their order when the log's clock is off by a constant.
    costs = errors**2 + _FAINT_COST * np.array([onset.faint for onset in onsets])
    for row, kind in enumerate(entry.kind for entry in entries):
        costs[row] += _OTHER_KIND_COST * np.array([kind not in (None, onset.kind) for onset in onsets])
    costs[np.abs(errors) > 1] = np.inf
    unmatched = np.full((len(entries), len(entries)), _UNMATCHED_COST)
    _, columns = scipy.optimize.linear_sum_assignment(np.hstack([costs, unmatched]))
    return [onsets[column] if column < len(onsets) else None for column in columns]
