"""Tell paths from URIs as Hadoop does: a scheme needs only one slash after it, and nothing is percent-encoded."""

import os
import re
from pathlib import Path
from typing import NamedTuple
from urllib.parse import unquote

Location = str | os.PathLike[str]

LAKE_SIGNS = ("runs", "ingested")  # a folder with either of these Delta tables is a lake

_URI = re.compile(r"([a-z][a-z0-9+.-]+):(?=/)(?://([^/]*))?(.*)", re.IGNORECASE | re.DOTALL)


class Uri(NamedTuple):
    scheme: str
    authority: str  # a bucket or a host; empty for the default one
    path: str  # empty, or from a slash on; with none at its end

    def __str__(self) -> str:
        return f"{self.root}{self.path}"

    @property
    def root(self) -> str:
        return f"{self.scheme}://{self.authority}"


def remote_uri(location: Location) -> Uri | None:
    """None for a path on this machine."""
    found = _URI.fullmatch(os.fspath(location))
    if found is None or found[1].lower() == "file":
        return None
    return Uri(found[1].lower(), found[2] or "", re.sub("/+", "/", found[3]).rstrip("/"))


def is_local(location: Location) -> bool:
    return remote_uri(location) is None


def local_path(location: Location) -> Path:
    """The absolute path that a path or a `file:` URI names."""
    text = os.fspath(location)
    if found := _URI.fullmatch(text):
        text = found[3] if found[2] in (None, "", "localhost") else found[2] + found[3]
        if not Path(text).exists() and Path(unquote(text)).exists():  # as `Path.as_uri` writes it
            text = unquote(text)
    return Path(text).expanduser().absolute()


def canonical(location: Location) -> str:
    """One spelling for each place."""
    return str(remote_uri(location) or local_path(location))
