"""A topic, its names in the lake, and the secrets that open it."""

import re
from collections.abc import Mapping
from dataclasses import dataclass

from pmuclean.errors import PmucleanError

_NAME = re.compile(r"(?!\.\.?$)[\w.-]{1,249}", re.ASCII)
_SERVERS = re.compile(r"[\w.:\[\]-]+:\d{1,5}(,[\w.:\[\]-]+:\d{1,5})*", re.ASCII)
_SECRET_OPTION = re.compile(r"password|secret|token|jaas|\.key$|\.key\.pem$|credentials")
_SHORTEST_SECRET = 3


@dataclass(frozen=True)
class Topic:
    servers: str
    name: str

    def __post_init__(self) -> None:
        if not _SERVERS.fullmatch(self.servers):
            raise PmucleanError("--kafka names no broker. Write HOST:PORT, or several with commas between them.")
        if not is_topic(self.name):
            raise PmucleanError(f'--topic "{self.name}" is no name of a topic. Use letters, digits, ".", "_" and "-".')

    @property
    def path(self) -> str:
        """What stands for a file's path in the lake's tables."""
        return f"kafka:{self.name}"


def is_topic(name: str) -> bool:
    return bool(_NAME.fullmatch(name))


def redacted(text: str, options: Mapping[str, str]) -> str:
    """The text without the secrets among the options. Kafka's errors quote single words of a faulty JAAS line."""
    secrets: set[str] = set()
    for key, value in options.items():
        if _SECRET_OPTION.search(key):
            _, _, given = value.partition("required") if "jaas" in key and "required" in value else ("", "", value)
            words = re.findall(r"[^\s\"';=]+", given) + re.findall(r"[^\W_]+", given)
            secrets |= {value, *words} - {"username", "password"}
    for secret in sorted(secrets, key=len, reverse=True):
        if len(secret) >= _SHORTEST_SECRET:
            text = re.sub(rf"(?<![^\W_]){re.escape(secret)}(?![^\W_])", "…", text)
    return text


def is_topic_path(path: str) -> bool:
    return path.startswith("kafka:")
