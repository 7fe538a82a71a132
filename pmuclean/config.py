"""Build the settings from a TOML file and KEY=VALUE pairs, and say exactly what is wrong with them."""

import difflib
import os
import re
import tomllib
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Any

from pydantic import ValidationError

from pmuclean.errors import PmucleanError
from pmuclean.settings import Config

Settings = Config | Mapping[str, Any] | str | os.PathLike[str] | None


def keys() -> list[str]:
    """Every setting, as `section.name`."""
    return [f"{section}.{name}" for section, fields in Config.sections().items() for name in type(fields).model_fields]


def resolve(settings: Settings) -> Config:
    """Settings from a TOML file's path, or from a mapping such as `{"fill.max_gap_s": 30}`."""
    if isinstance(settings, Config):
        return settings
    if isinstance(settings, Mapping):
        return _validate(_merge({}, settings.items()), "settings")
    return load(settings)


def load(
    path: str | os.PathLike[str] | None, pairs: Iterable[str] = (), stored: tuple[Mapping[str, Any], str] = ({}, "")
) -> Config:
    """Settings from a TOML file, or else from those `stored` in a place, overridden by `KEY=VALUE` pairs."""
    tree = _read_toml(Path(path)) if path else _merge({}, stored[0].items())
    _validate(tree, str(path or stored[1]))
    return _validate(_merge(tree, (_parse_pair(pair) for pair in pairs)), "--set")


def to_store(config: Config, given_only: bool = True) -> dict[str, Any]:
    """The settings that were given, or all, by key and as JSON has them. None that may hold a secret."""
    tree = config.model_dump(mode="json", exclude={"spark"}, exclude_unset=given_only)
    tree |= {f"pmu.{pmu_id}": own for pmu_id, own in tree.pop("pmu", {}).items()}
    values = {f"{section}.{name}": value for section, own in tree.items() for name, value in own.items()}
    values |= {f"pmu.{pmu_id}.exclude": False for pmu_id, own in config.pmu.items() if not own.model_fields_set}
    return {key: value for key, value in values.items() if value is not None}


def _read_toml(path: Path) -> dict[str, Any]:
    try:
        return tomllib.loads(path.read_text(encoding="utf-8-sig"))
    except OSError as error:
        raise PmucleanError(f"{path}: cannot read the settings file ({error.strerror}). Check the path.") from None
    except (tomllib.TOMLDecodeError, UnicodeDecodeError) as error:
        raise PmucleanError(f"{path}: not valid TOML in UTF-8 ({error}). Correct the file.") from None


def _parse_pair(pair: str) -> tuple[str, Any]:
    key, equals, text = pair.partition("=")
    if not equals:
        raise PmucleanError(f'--set {pair}: there is no "=". Write it as --set KEY=VALUE.')
    try:
        return key.strip(), tomllib.loads(f"value = {text}")["value"]
    except tomllib.TOMLDecodeError:
        return key.strip(), text  # a bare word


def _merge(tree: dict[str, Any], pairs: Iterable[tuple[str, Any]]) -> dict[str, Any]:
    """Set dotted keys. Dots after the second belong to the entry of a table, as in `spark.conf.spark.ui.port`."""
    for key, value in pairs:
        of_pmu = re.fullmatch(r"(pmu)\.(.+?)\.(?:(scale)\.)?(\w+)", key, re.DOTALL)  # an ID may have dots
        *parents, last = filter(None, of_pmu.groups()) if of_pmu else key.split(".", 2)
        parents[1:2] = [name.strip('"') if of_pmu and name[0] == name[-1] == '"' else name for name in parents[1:2]]
        node = tree
        for parent in parents:
            if not isinstance(node.get(parent), dict):
                node[parent] = {}
            node = node[parent]
        node[last] = dict(value) if isinstance(value, Mapping) else value
    return tree


def _validate(tree: dict[str, Any], origin: str) -> Config:
    try:
        return Config.model_validate(tree)
    except ValidationError as invalid:
        raise PmucleanError("\n".join(f"{origin}: {_explain(error)}" for error in invalid.errors())) from None


def _explain(error: Mapping[str, Any]) -> str:
    key = ".".join(str(part) for part in error["loc"])
    if not key:  # several settings disagree
        return f"{error['msg'].removeprefix('Value error, ')}."
    if error["type"] != "extra_forbidden":
        if error["loc"][:2] in (("stream", "kafka"), ("stream", "replay")):  # the value may be a secret
            return f"{key} must be a table of options. Write {key}.NAME=VALUE."
        return f"{key} cannot be {error['input']!r}. {error['msg'].removeprefix('Value error, ').rstrip('.')}."
    if len(error["loc"]) == 1 and isinstance(error["input"], dict) and error["input"]:
        key += f".{next(iter(error['input']))}"
    same_name = [known for known in keys() if known.rpartition(".")[2] == key.rpartition(".")[2]]
    nearest = difflib.get_close_matches(key, same_name or keys(), n=1, cutoff=0)[0]
    return f'there is no setting "{key}". Did you mean "{nearest}"?'
