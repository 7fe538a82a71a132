"""Send this very package to the executors, which then need only its dependencies installed.

Spark unpacks it in each executor's working directory, so numba keeps the kernels that it compiles beside their source,
as it does anywhere, and needs no home. That directory ends with the run. So tasks send new kernels back, the driver
keeps them, and the next run's package holds them. numba itself checks that a kernel fits the source and the processor.
"""

import atexit
import hashlib
import io
import tarfile
import zipfile
from collections.abc import Iterator
from contextlib import suppress
from functools import cache
from pathlib import Path
from typing import Any

from pyspark import Accumulator, SparkContext, TaskContext

import pmuclean
from pmuclean.spark.accumulators import ByKey
from pmuclean.storage.cache import cache_folder

Kernels = dict[str, bytes]  # by the path of a kernel's index: a zip of that index and the machine code that it lists

_PACKAGE = Path(pmuclean.__file__).parent
_SENT = ".sent"  # beside an index: the driver has it, as it was at this file's time
_SENDING_TASKS = 32  # the first of a stage; all would send the same megabytes, and together overrun the driver

_returned: Accumulator[Kernels] | None = None


def ship_package(context: Any) -> None:
    global _returned
    # For whatever else keeps a cache: an executor's user may have no home.
    context.environment |= {"NUMBA_CACHE_DIR": "", "XDG_CACHE_HOME": ".cache"}
    if not _PACKAGE.is_dir():
        return  # it came as a zip through --py-files, which Spark ships itself
    archive = Path(context._temp_dir, "pmuclean.tar.gz")
    pack(_PACKAGE, archive)
    context.addArchive(f"{archive.as_uri()}#pmuclean")
    _returned = returned = context.accumulator({}, ByKey())
    atexit.register(lambda: keep(_PACKAGE, returned.value))


def kernel_sink() -> Accumulator[Kernels] | None:
    """For the driver to give to a task that runs kernels. None if tasks use the installed package."""
    return _returned if SparkContext._active_spark_context else None


def send_kernels(sink: Accumulator[Kernels] | None) -> None:
    """For such a task to call when it is done."""
    task = TaskContext.get()
    if sink is not None and task and task.partitionId() < _SENDING_TASKS:
        with suppress(OSError):  # another task is writing them, and will send them
            sink.add(new_kernels(_PACKAGE))


def pack(package: Path, archive: Path) -> None:
    """The code, its data files, and the kernels that were compiled from it here or on executors."""
    kernels = {
        path.relative_to(package).as_posix(): path.read_bytes() for path in package.rglob("__pycache__/*.nb[ic]")
    }
    for kept in _kept_folder(package).glob("*.zip"):
        with suppress(zipfile.BadZipFile), zipfile.ZipFile(kept) as zipped:
            kernels |= {name: zipped.read(name) for name in zipped.namelist()}
    kernels |= {name + _SENT: b"" for name in kernels if name.endswith(".nbi")}
    with tarfile.open(archive, "w:gz", compresslevel=1, dereference=True) as packed:
        for source in _sources(package):  # with their times, by which an older numba knows a source
            packed.add(source, source.relative_to(package), filter=_unowned)
        for name, content in kernels.items():
            entry = tarfile.TarInfo(name)
            entry.size = len(content)
            packed.addfile(entry, io.BytesIO(content))


def new_kernels(package: Path) -> Kernels:
    """Those that were compiled since the package was unpacked, and that no task has sent yet."""
    kernels = {}
    for index in package.rglob("__pycache__/*.nbi"):
        sent = index.with_name(index.name + _SENT)
        if not sent.exists() or sent.stat().st_mtime_ns < index.stat().st_mtime_ns:
            sent.touch()
            with zipfile.ZipFile(bundle := io.BytesIO(), "w", zipfile.ZIP_DEFLATED) as zipped:
                for file in (index, *index.parent.glob(f"{index.stem}.*.nbc")):
                    zipped.writestr(file.relative_to(package).as_posix(), file.read_bytes())
            kernels[index.relative_to(package).as_posix()] = bundle.getvalue()
    return kernels


def keep(package: Path, kernels: Kernels) -> None:
    """Each in one file, because an index must never meet another executor's code."""
    folder = _kept_folder(package)
    with suppress(OSError):  # the next run merely compiles them again
        for name, bundle in kernels.items():
            folder.mkdir(parents=True, exist_ok=True)
            part = folder / f"{name.replace('/', '.')}.part"
            part.write_bytes(bundle)
            part.replace(part.with_suffix(".zip"))


def _kept_folder(package: Path) -> Path:
    return cache_folder(f"kernels-{_digest(package)}")


@cache
def _digest(package: Path) -> str:
    return hashlib.sha256(b"".join(source.read_bytes() for source in _sources(package))).hexdigest()[:16]


def _sources(package: Path) -> Iterator[Path]:
    return (path for path in sorted(package.rglob("*")) if path.is_file() and path.parent.name != "__pycache__")


def _unowned(entry: tarfile.TarInfo) -> tarfile.TarInfo:
    entry.mode, entry.uid, entry.gid, entry.uname, entry.gname = 0o644, 0, 0, "", ""
    return entry
