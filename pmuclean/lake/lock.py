"""The one lock: of a lake among runs, of a topic among streams, and of a table between a run and a stream.

Delta alone would not keep writers apart on S3, or on a mount without hard links.
"""

import os
import platform
import random
import threading
import time
import uuid
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from filelock import FileLock, Timeout
from pyarrow.fs import FileSelector

from pmuclean.errors import LakeBusyError, PmucleanError
from pmuclean.storage.locations import is_local
from pmuclean.storage.systems import locate

IsHeld = Callable[[], bool]

_NAME = "_lock"
_HEARTBEAT_S = 15
_ABANDONED_S = 120


@contextmanager
def locked(folder: str, wait_s: float, busy: str) -> Iterator[IsHeld]:
    """Raises LakeBusyError with `busy` after waiting in vain. Gives the test of whether the lock is still held."""
    with (_in_folder if is_local(folder) else _on_store)(folder, wait_s, busy) as is_held:
        yield is_held


@contextmanager
def _in_folder(folder: str, wait_s: float, busy: str) -> Iterator[IsHeld]:
    """The operating system's lock, which it drops when the process dies. A folder that stays empty is removed."""
    file = Path(folder, _NAME)
    is_new, lock = not file.parent.exists(), FileLock(file, timeout=wait_s)
    try:
        file.parent.mkdir(parents=True, exist_ok=True)
        lock.acquire()
        inode = file.stat().st_ino
    except Timeout:
        raise LakeBusyError(busy) from None
    except OSError as error:
        raise PmucleanError(f"{folder}: cannot write a lake here ({error.strerror}). Choose another --lake.") from None
    try:
        yield lambda: file.exists() and file.stat().st_ino == inode  # whoever deletes the file lets the next one in
    finally:
        with suppress(OSError):
            if is_new and list(file.parent.iterdir()) == [file]:
                file.unlink()
                file.parent.rmdir()
        lock.release()


@contextmanager
def _on_store(folder: str, wait_s: float, busy: str) -> Iterator[IsHeld]:
    """Each contender writes a file of its own, and has the lock if it then sees no other. The holder keeps it fresh."""
    system, path = locate(folder)
    own, deadline = f"{path}/{_NAME}-{uuid.uuid4()}", time.monotonic() + wait_s

    def claim() -> None:
        with system.open_output_stream(own) as file:
            file.write(f"{_process_space()} {os.getpid()}".encode())

    def rivals_ages_s() -> Iterator[float]:
        for info in system.get_file_info(FileSelector(path, allow_not_found=True)):
            if info.base_name.startswith(_NAME) and info.path != own:
                age_s, holder = time.time() - info.mtime_ns / 1e9, ""
                with suppress(OSError), system.open_input_file(info.path) as file:  # it may be renewed under us
                    holder = file.read().decode(errors="replace")
                if age_s <= _ABANDONED_S and not _has_died(holder):
                    yield age_s
                else:
                    with suppress(FileNotFoundError):
                        system.delete_file(info.path)

    while True:
        if not (ages_s := list(rivals_ages_s())):
            claim()
            if not list(rivals_ages_s()):
                break
            system.delete_file(own)
        elif time.monotonic() >= deadline and min(ages_s) < 2 * _HEARTBEAT_S:  # one that misses beats is probably dead
            raise LakeBusyError(busy)
        time.sleep(random.uniform(0.1, 1))
    released, renewing = threading.Event(), threading.RLock()

    def is_held() -> bool:
        with renewing:
            return bool(system.get_file_info(own).is_file)

    def keep_fresh() -> None:
        while not released.wait(_HEARTBEAT_S):
            with suppress(OSError), renewing:  # the next beat tries again
                if is_held():
                    claim()

    threading.Thread(target=keep_fresh, daemon=True).start()
    try:
        yield is_held
    finally:
        released.set()
        with suppress(OSError), renewing:
            system.delete_file(own)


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
