"""Clean synchrophasor archives without erasing grid events.

The names in `__all__` are the whole public Python interface. Every module below this one is internal.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from pmuclean.errors import PmucleanError

if TYPE_CHECKING:
    from pmuclean.api import clean, diagnose, read
    from pmuclean.lake.events import load_events
    from pmuclean.methods.online import OnlineCleaner

__version__ = "1.0.0"
__all__ = ["OnlineCleaner", "PmucleanError", "clean", "diagnose", "load_events", "read"]

# Loaded on first use, so that the command line and Spark's workers start quickly.
_HOMES = {
    "clean": "api",
    "diagnose": "api",
    "read": "api",
    "OnlineCleaner": "methods.online",
    "load_events": "lake.events",
}


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module 'pmuclean' has no attribute {name!r}")
    return getattr(import_module(f"pmuclean.{_HOMES[name]}"), name)


def __dir__() -> list[str]:
    return [*__all__, "__version__"]
