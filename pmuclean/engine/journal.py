"""What the `runs` table says is done, stale or failed. Nothing else records it."""

import hashlib
import json
from collections.abc import Iterable
from dataclasses import dataclass
from datetime import date
from typing import Any

from pmuclean.engine import detect, normalize
from pmuclean.engine.limits import margin_s
from pmuclean.frames.spans import BLOCK_S, Spans
from pmuclean.settings import Config

STAGES = ("ingest", "normalize", "detect", "fill", "window", "train", "evaluate")
CLEANING_STAGES = STAGES[:4]
SEAL = "seal"  # logged like a stage by `pmuclean maintain`
LOG = "log"  # likewise, when the operator's event log has changed
CORRECTIONS = "corrections"  # likewise, when those of device faults have


def spans_to_json(spans: Spans) -> str:
    return json.dumps(spans.ranges, separators=(",", ":"))


def spans_from_json(text: str) -> Spans:
    return Spans(json.loads(text))


def fingerprint(stage: str, config: Config) -> str:
    """A digest of the settings that the stage's own result depends on."""
    sections: dict[str, dict[str, Any]] = {
        "ingest": {"input": True, "ingest": True},
        "normalize": {"input": {"fps", "nominal_hz"}, "devices": config.devices.correct or set()},
        "detect": {"detect": True, "devices": {"rotation"}, config.detect.method: True},
        "fill": {"fill": True, config.fill.method.replace("olap", "hankel"): True},
        "window": {"window": True},
        "train": {"train": True},
        "evaluate": {"train": True},
    }
    # Defaults are left out, so that a release that adds a setting does not make years of data stale.
    changed = config.model_dump(mode="json", include=sections.get(stage, {}), exclude_defaults=True)
    text = json.dumps({name: values for name, values in changed.items() if values}, sort_keys=True)
    return hashlib.sha256(text.encode()).hexdigest()[:16]


def reach_s(stage: str, config: Config) -> int:
    """How far around a change in its input a stage's result may change."""
    return {"normalize": normalize.MARGIN_S, "detect": detect.MARGIN_S, "fill": margin_s(config.fill)}.get(stage, 0)


@dataclass(frozen=True)
class Entry:
    stage: str
    status: str
    spans: Spans
    fingerprint: str


class Journal:
    """A stage logs `started` before it writes and `done` after, so a run killed anywhere leaves its work pending."""

    def __init__(self, rows: Iterable[dict[str, Any]] = ()) -> None:
        self.entries = [
            Entry(row["stage"], row["status"], spans_from_json(row["spans"]), row["fingerprint"])
            for row in sorted(rows, key=lambda row: row["entry"])
        ]

    def touched(self, stage: str) -> Spans:
        """The time for which the stage may ever have written."""
        return Spans(span for entry in self.entries if entry.stage == stage for span in entry.spans)

    def log_digest(self) -> str | None:
        return next((entry.fingerprint for entry in reversed(self.entries) if entry.stage == LOG), None)

    def sealed(self) -> Spans:
        """The time whose intermediate tables were dropped. It can never be cleaned again."""
        return self.touched(SEAL)

    def occupied(self) -> Spans:
        """The Blocks that may hold frames: as they are stamped, or where a correction has moved them."""
        return (self.touched("ingest") | self.touched(CORRECTIONS)).aligned(BLOCK_S)

    def known(self, stage: str) -> Spans:
        """The Blocks that the stage can work on."""
        return self.occupied() - self.sealed() if stage in CLEANING_STAGES else self.occupied()

    def unfinished(self, stage: str) -> Spans:
        """Where the stage's last attempt failed or was killed."""
        spans = Spans()
        for entry in self.entries:
            if entry.stage == stage:
                spans = spans - entry.spans if entry.status == "done" else spans | entry.spans
        return spans

    def pending(self, stage: str, config: Config, any_settings: bool = False) -> Spans:
        """What the stage has to redo: its input changed, it did not finish, or it ran with other settings."""
        if stage == "ingest":
            return self.unfinished(stage) - self.sealed()
        before, current, reach = STAGES[STAGES.index(stage) - 1], fingerprint(stage, config), reach_s(stage, config)
        due = Spans()
        for entry in self.entries:
            if entry.stage == before or (entry.stage, stage) in ((LOG, "window"), (CORRECTIONS, "normalize")):
                due |= entry.spans.widened(reach).aligned(BLOCK_S)
            elif entry.stage == stage:
                good = entry.status == "done" and (any_settings or entry.fingerprint == current)
                due = due - entry.spans if good else due | entry.spans
        return due & self.known(stage)

    def status(self, config: Config) -> dict[date, dict[str, str]]:
        """Per day and stage: `done`, `stale`, `failed`, or `new` if the stage never ran on that day."""
        days: dict[date, dict[str, str]] = {day: {} for day in self.touched("ingest").by_day()}
        stale = Spans()
        for stage in STAGES:
            stale = (stale.widened(reach_s(stage, config)) & self.known(stage)) | self.pending(stage, config)
            failed, outdated, tried = (
                spans.by_day() for spans in (self.unfinished(stage) & self.known(stage), stale, self.touched(stage))
            )
            for day, states in days.items():
                states[stage] = (
                    "failed" if day in failed else "new" if day not in tried else "stale" if day in outdated else "done"
                )
        return days
