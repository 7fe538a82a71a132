"""Where jars and compiled kernels are kept between runs, also for a user without a home."""

import os
import stat
import tempfile
from contextlib import suppress
from pathlib import Path


def cache_home() -> Path:
    """The user's cache folder; or, if that cannot be written, a private one among the temporary files."""
    with suppress(OSError, RuntimeError):
        usual = Path(os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache")
        if not usual.exists() and usual.parent.is_dir():
            usual.mkdir(mode=0o700, exist_ok=True)
        if usual.is_dir() and os.access(usual, os.W_OK):
            return usual.absolute()
    spare = Path(tempfile.gettempdir(), f"pmuclean-cache-{os.getuid()}")
    with suppress(OSError):
        spare.mkdir(mode=0o700, exist_ok=True)
        found = spare.lstat()  # what is kept here gets executed, so nobody else may have a hand in it
        if stat.S_ISDIR(found.st_mode) and found.st_uid == os.getuid() and not found.st_mode & 0o077:
            return spare
    return Path(tempfile.mkdtemp(prefix="pmuclean-cache-"))


def cache_folder(name: str) -> Path:
    return cache_home() / "pmuclean" / name.replace(":", "-")
