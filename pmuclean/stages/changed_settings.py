"""Say which finished days a change of settings will redo, before it does."""

import json
import shlex
from collections.abc import Iterator, Sequence
from contextlib import suppress
from typing import Any

from pmuclean.config import load, to_store
from pmuclean.engine.steps import STAGES, rules
from pmuclean.errors import PmucleanError
from pmuclean.frames.spans import Spans
from pmuclean.lake.bookkeeping import RUNS
from pmuclean.lake.commits import Lake
from pmuclean.lake.conditions import among
from pmuclean.lake.journal import Journal
from pmuclean.lake.stored_settings import BY_COMMAND, history, in_force
from pmuclean.readers import Source
from pmuclean.settings import Config
from pmuclean.stages.deliveries import DUE, known_files, spans_of
from pmuclean.stream.topics import is_topic_path


def what_changes(
    lake: Lake, journal: Journal, config: Config, sources: Sequence[Source] | None, stages: Sequence[str] = STAGES
) -> Iterator[str]:
    """A sentence for each setting, with its old and new value. Without `sources`, every file is taken to be there."""
    journal, new = Journal(rules(config), journal.entries), to_store(config, given_only=False)
    stored = to_store(load(None, (), (in_force(history(lake.root)), f"{lake.root}/settings")), given_only=False)
    said = set[tuple[str, str]]()
    for stage in stages:
        for fingerprint, spans in _outdated(lake, journal, stage, sources).items():
            old = _settings_with(lake, stage, fingerprint)
            for key in sorted(key for key in {*old, *new} if old.get(key) != new.get(key)):
                if (key, was := _shown(old.get(key))) not in said and _matters(stage, new, key, old.get(key), config):
                    said.add((key, was))
                    yield (
                        f"{key} was {was} and is now {_shown(new.get(key))}, so {stage} and the stages after it are "
                        f"redone for {spans.days_in_words()}. {_advice(lake.root, key, old, new, stored)}"
                    )


def _outdated(lake: Lake, journal: Journal, stage: str, sources: Sequence[Source] | None) -> dict[str, Spans]:
    """The finished time that the stage must redo for its settings alone, by the fingerprint that it was done with."""
    found: dict[str, Spans] = {}
    if stage == "ingest":
        known = known_files(lake)
        for path in known if sources is None else (source.path for source in sources if source.path in known):
            for file in known[path][-1:] if not is_topic_path(path) else ():
                if file["status"] == "read" and file["fingerprint"] not in (DUE, journal.rules[stage].fingerprint):
                    found[file["fingerprint"]] = found.get(file["fingerprint"], Spans()) | spans_of([file])
        return {fingerprint: left for fingerprint, spans in found.items() if (left := spans - journal.sealed())}
    due = journal.pending(stage) - journal.pending(stage, any_settings=True)
    for entry in reversed(journal.entries):
        if entry.stage == stage and entry.status == "done" and (own := due & entry.spans):
            found[entry.fingerprint], due = found.get(entry.fingerprint, Spans()) | own, due - own
    return found


def _settings_with(lake: Lake, stage: str, fingerprint: str) -> dict[str, Any]:
    texts = lake.rows(RUNS, among("stage", [stage]) & among("fingerprint", [fingerprint]), ["settings"])["settings"]
    return to_store(Config.model_validate_json(texts[0].as_py() if len(texts) else "{}"), given_only=False)


def _matters(stage: str, values: dict[str, Any], key: str, old: Any, config: Config) -> bool:
    with suppress(PmucleanError):  # it does not go with the others, so they changed together
        reverted = load(None, (), ({k: v for k, v in (values | {key: old}).items() if v is not None}, ""))
        return rules(reverted)[stage].fingerprint != rules(config)[stage].fingerprint
    return True


def overwritten(root: str, values: dict[str, Any], origin: str) -> Iterator[str]:
    """A sentence for each setting that `pmuclean settings` stored, and that the values of a --config do not repeat."""
    for key, row in {row["key"]: row for row in history(root)}.items():
        if row["origin"] == BY_COMMAND and row["value"] and (old := json.loads(row["value"])) != values.get(key):
            yield (
                f"{origin} replaces the stored settings: {key} = {_shown(old)}, which `{BY_COMMAND}` stored, becomes "
                f"{_shown(values.get(key))}. To keep it, add it to that file."
            )


def _advice(root: str, key: str, old: dict[str, Any], new: dict[str, Any], stored: dict[str, Any]) -> str:
    is_stored = (
        (stored.get(key) or None) == (new.get(key) or None)
        if key.startswith("pmu.")
        else stored.get(key) == new.get(key)
    )
    value = old.get(key) if is_stored else new.get(key)
    change = ["unset", key] if value is None else ["set", f"{key}={_shown(value)}"]
    command = shlex.join(["pmuclean", "settings", "--lake", root, *change])
    return f"To {'go back' if is_stored else 'store the new value'}: {command}"


def _shown(value: Any) -> str:
    """In TOML, as `--set` takes it."""
    if isinstance(value, dict):
        return f"{{{', '.join(f'{_shown(name)} = {_shown(own)}' for name, own in value.items())}}}"
    return "unset" if value is None else json.dumps(value, ensure_ascii=False)
