"""A stream runs beside the night's run, and the two take turns at the tables that both write.

Delta alone would not keep them apart: in a folder and on S3, it is safe only among the writers of one process.
"""

import math
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path

from filelock import FileLock, Timeout

from pmuclean.errors import LakeBusyError
from pmuclean.lake.bookkeeping import REJECTS
from pmuclean.lake.cleaning import INGESTED
from pmuclean.lake.schema import Table
from pmuclean.lake.stream import CLEANED_LIVE, STREAMED
from pmuclean.spark.lake import Lake
from pmuclean.spark.lock import LOCK_NAME, lease
from pmuclean.storage.locations import is_local
from pmuclean.stream.checkpoint import Checkpoint
from pmuclean.stream.topics import FOLDER

# No topic has a "+" in its name.
_LOCKS = {CLEANED_LIVE.name: "+live", INGESTED.name: "+ingest", REJECTS.name: "+ingest", STREAMED.name: "+ingest"}


@contextmanager
def turn_at(lake: Lake, table: Table) -> Iterator[None]:
    """Wait until no other writes the table. `ingested`, `rejects` and `streamed` go together."""
    with ExitStack() as stack:
        if table.name in _LOCKS and Checkpoint.all_in(lake.root):
            stack.enter_context(_held(lake, _LOCKS[table.name], math.inf))
        yield


@contextmanager
def only_stream_of(lake: Lake, topic: str, wait_s: float) -> Iterator[None]:
    with ExitStack() as stack:
        try:
            stack.enter_context(_held(lake, topic, wait_s))
        except (Timeout, LakeBusyError):
            raise LakeBusyError(
                f"{lake.root}: another stream is reading {topic} into this lake. Stop it first."
            ) from None
        yield


@contextmanager
def _held(lake: Lake, name: str, wait_s: float) -> Iterator[None]:
    folder = f"{lake.root}/{FOLDER}/{name}"
    with FileLock(Path(folder, LOCK_NAME), wait_s) if is_local(folder) else lease(lake.spark, folder, wait_s):
        yield
