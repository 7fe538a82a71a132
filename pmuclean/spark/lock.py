"""One run at a time on a lake. A lock never outlives a killed run for long."""

import os
import platform
import threading
import time
import uuid
from collections.abc import Iterator
from contextlib import closing, contextmanager, suppress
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
_SETTLING_S = 2  # where two runs can both write their name, the one whose name stands after this has won
_ONLY_IF_ABSENT = "fs.option.create.conditional.overwrite"  # S3's conditional write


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
    """For any other file system: a file that names its holder, who keeps it fresh."""
    own = _Lease(spark, root)
    own.take(wait_s)
    released = threading.Event()

    def keep_fresh() -> None:
        while not released.wait(_HEARTBEAT_S):
            with suppress(Py4JError):  # the next beat tries again
                own.renew()

    heartbeat = threading.Thread(target=keep_fresh, daemon=True)
    heartbeat.start()
    _leases[root] = own
    try:
        yield
    finally:
        del _leases[root]
        released.set()
        heartbeat.join()
        with suppress(Py4JError):
            own.release()


def require_lease(root: str) -> None:
    """Stop a run that stood still for so long that another has taken its lake."""
    if root in _leases and not _leases[root].is_held():
        raise LakeBusyError(f"{root}: another run took this lake over while this one stood still. Let it finish.")


class _Lease:
    def __init__(self, spark: SparkSession, root: str) -> None:
        self._root = root
        self._files, self._path = locate(spark, f"{root}/{LOCK_NAME}")
        self._name = f"{_process_space()} {os.getpid()} {uuid.uuid4()}"
        self._writing = threading.RLock()  # on HDFS the file is empty while it is renewed

    def take(self, wait_s: float) -> None:
        deadline = time.monotonic() + wait_s
        while True:
            holder, age_s = self._look()
            if holder is None or age_s > _ABANDONED_S or _has_died(holder):
                if self._claim(is_vacant=holder is None):
                    return
            # A holder that has missed two beats is probably dead: that is worth waiting for.
            elif time.monotonic() >= deadline and age_s < 2 * _HEARTBEAT_S:
                raise _busy(self._root)
            time.sleep(1)

    def is_held(self) -> bool:
        with self._writing:
            return self._look()[0] == self._name

    def renew(self) -> None:
        with self._writing:
            if self._look()[0] in (self._name, ""):  # a renewal that broke off leaves it empty
                self._write(self._files.create(self._path, True))

    def release(self) -> None:
        if self.is_held():
            self._files.delete(self._path, False)

    def _claim(self, is_vacant: bool) -> bool:
        try:
            if is_vacant and self._files.hasPathCapability(self._path, _ONLY_IF_ABSENT):
                self._write(self._files.createFile(self._path).recursive().must(_ONLY_IF_ABSENT, "true").build())
                return True
            self._write(self._files.create(self._path, not is_vacant))
        except Py4JError:
            if self._look()[0] is None or not is_vacant:
                raise
            return False
        time.sleep(_SETTLING_S)
        return self.is_held()

    def _write(self, stream: Any) -> None:
        stream.write(self._name.encode())
        stream.close()

    def _look(self) -> tuple[str | None, float]:
        """The holder's name, and how long ago it was written. None if there is no holder."""
        for is_last in (False, False, True):  # a read can fail if the file is replaced under it
            try:
                if not self._files.exists(self._path):
                    break
                age_s = time.time() - self._files.getFileStatus(self._path).getModificationTime() / 1000
                with closing(self._files.open(self._path)) as stream:
                    return stream.readAllBytes().decode(errors="replace"), age_s
            except Py4JError:
                if is_last:
                    raise
        return None, 0


_leases: dict[str, _Lease] = {}  # that this process holds, by lake


def _process_space() -> str:
    """The same for processes that can see each other's ids: those of one container, since one boot of Linux."""
    try:
        boot = Path("/proc/sys/kernel/random/boot_id").read_text().strip()
        return f"{platform.node()}/{boot}/{Path('/proc/self/ns/pid').readlink()}"
    except OSError:
        return uuid.uuid4().hex


def _has_died(holder: str) -> bool:
    space, _, rest = holder.partition(" ")
    if space != _process_space():
        return False
    try:
        os.kill(int(rest.partition(" ")[0]), 0)  # sends nothing
    except (OSError, ValueError) as error:
        return isinstance(error, ProcessLookupError)
    return False


def _busy(root: str) -> LakeBusyError:
    return LakeBusyError(
        f"{root}: another run is using this lake. Let it finish, or wait for it with --set lake.wait_s=3600."
    )
