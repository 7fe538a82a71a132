"""What `pmuclean doctor` runs on an executor. It must import where pmuclean's dependencies are missing."""

import platform
import sys
from importlib import import_module
from importlib.metadata import version
from typing import NamedTuple

# The libraries that tasks import, by the name under which they are installed.
LIBRARIES = {
    **{name: name for name in ("numpy", "pyarrow", "pandas", "scipy", "numba", "xgboost", "torch", "deltalake")},
    **{name: name for name in ("pydantic", "filelock", "threadpoolctl", "dpkt", "h5py")},
    "scikit-learn": "sklearn",
    "python-calamine": "python_calamine",
}


class Findings(NamedTuple):
    python: str  # which one, and where
    versions: dict[str, str]  # of the libraries that can be imported
    trouble_with_lake: str | None


def probe(lake: str | None) -> Findings:
    versions = {}
    for name, module in LIBRARIES.items():
        try:
            import_module(module)
            versions[name] = version(name)
        except Exception:  # a broken installation raises anything
            continue
    python = f"{sys.executable} (Python {platform.python_version()}) on {platform.node()}"
    return Findings(python, versions, _trouble_with(lake) if lake and len(versions) == len(LIBRARIES) else None)


def _trouble_with(lake: str) -> str | None:
    from pmuclean.errors import PmucleanError
    from pmuclean.lake.reader import require_lake

    try:
        require_lake(lake)
    except (PmucleanError, OSError) as error:
        return str(error)
    return None
