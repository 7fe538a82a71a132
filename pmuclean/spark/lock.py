"""One run at a time on a lake. A lock never outlives a killed run for long."""

import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any

from filelock import FileLock, Timeout
from py4j.protocol import Py4JError
from pyspark.sql import SparkSession

from pmuclean.errors import LakeBusyError, PmucleanError
from pmuclean.spark.hadoop import locate

LOCK_NAME = "_lock"

_HEARTBEAT_S = 15
_ABANDONED_S = 120


@contextmanager
def lock_folder(folder: Path, wait_s: float) -> Iterator[None]:
    """The operating system's lock, which it drops when the process dies. A lake that stays empty is removed."""
    is_new = not folder.exists()
    lock = FileLock(folder / LOCK_NAME, timeout=wait_s)
    try:
        folder.mkdir(parents=True, exist_ok=True)
        lock.acquire()
    except Timeout:
        raise _busy(str(folder)) from None
    except OSError as error:
        raise PmucleanError(f"{folder}: cannot write a lake here ({error.strerror}). Choose another --lake.") from None
    try:
        yield
    finally:
        with suppress(OSError):
            if {entry.name for entry in folder.iterdir()} <= {LOCK_NAME}:
                (folder / LOCK_NAME).unlink(missing_ok=True)
                if is_new:
                    folder.rmdir()
        lock.release()


@contextmanager
def lease(spark: SparkSession, root: str, wait_s: float) -> Iterator[None]:
    """For any other file system: a file that its holder keeps fresh, and that others take over once it is old."""
    files, path = locate(spark, f"{root}/{LOCK_NAME}")
    deadline = time.monotonic() + wait_s
    while not _take(files, path):
        if time.monotonic() >= deadline:
            raise _busy(root)
        time.sleep(1)
    released = threading.Event()

    def keep_fresh() -> None:
        while not released.wait(_HEARTBEAT_S):
            with suppress(Py4JError):  # the next beat tries again
                files.create(path, True).close()

    heartbeat = threading.Thread(target=keep_fresh, daemon=True)
    heartbeat.start()
    try:
        yield
    finally:
        released.set()
        heartbeat.join()
        with suppress(Py4JError):
            files.delete(path, False)


def _take(files: Any, path: Any) -> bool:
    with suppress(Py4JError):  # the file is not there, or has just gone
        if time.time() - files.getFileStatus(path).getModificationTime() / 1000 > _ABANDONED_S:
            files.delete(path, False)
    try:
        files.create(path, False).close()
    except Py4JError:
        if not files.exists(path):
            raise
        return False
    return True


def _busy(root: str) -> LakeBusyError:
    return LakeBusyError(
        f"{root}: another run is using this lake. Let it finish, or wait for it with --set lake.wait_s=3600."
    )
