"""How inner loops are compiled, once for each installation."""

import hashlib
from collections.abc import Callable
from functools import cache
from pathlib import Path
from typing import Any, TypeVar, cast

from numba import njit

Function = TypeVar("Function", bound=Callable[..., Any])


def kernel(function: Function, **options: Any) -> Function:
    """Divisions go unchecked, so that loops vectorise. With fastmath, results would depend on the processor."""
    compiled: Any = njit(cache=True, error_model="numpy", **options)(function)
    # numba checks a cached kernel against its own file alone, but the kernel also holds those that it calls.
    if index := getattr(getattr(compiled, "_cache", None), "_cache_file", None):
        folders = Path(function.__code__.co_filename).parent, Path(__file__).parent
        index._source_stamp = index._source_stamp, *map(_digest, folders)
    return cast(Function, compiled)


def lean_kernel(function: Function) -> Function:
    """For one that is called for each value and allocates nothing. It counts no references to its arrays."""
    return kernel(function, _nrt=False)


@cache
def _digest(folder: Path) -> str:
    return hashlib.sha256(b"".join(path.read_bytes() for path in sorted(folder.glob("*.py")))).hexdigest()
