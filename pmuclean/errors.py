"""The exceptions that users are meant to see."""


class PmucleanError(Exception):
    """A problem that the user can cure. The message names the file or setting, the cause and the cure."""


class LakeBusyError(PmucleanError):
    """Another run holds the lake."""


class DamageError(PmucleanError):
    """A table or file of a lake cannot be read."""

    def __init__(self, path: str, cause: str) -> None:
        super().__init__(path, cause)
        self.path, self.cause = path, cause

    def __str__(self) -> str:
        return f"{self.path}: {self.cause}. If you have access to it, run `pmuclean verify --repair` on the lake."
