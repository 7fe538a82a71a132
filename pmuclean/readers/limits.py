"""The sizes past which a file is refused, and those in which it is streamed. docs/inputs.md states them."""

from pmuclean.errors import PmucleanError

MIB = 1 << 20

MAX_COLUMNS = 16_384
MAX_LINE_BYTES = 2 * MIB
MAX_WORKBOOK_BYTES = 512 * MIB  # a workbook cannot be streamed
MAX_WORKBOOK_CELLS = 30_000_000
MAX_MATLAB_BYTES = 1_024 * MIB  # nor can a MATLAB file
MAX_PACKET_BYTES = 16 * MIB
MAX_STREAMS = 4_096
MAX_UNPACKED_RATIO = 200  # recordings pack by 3 to 30
ALWAYS_UNPACKED_BYTES = 64 * MIB

BLOCK_BYTES = 8 * MIB
BATCH_VALUES = 1 << 21
CHUNK_FRAMES = 1 << 20


def check_columns(n_columns: int) -> None:
    if n_columns > MAX_COLUMNS:
        raise PmucleanError(f"has {n_columns:,} columns or tags, past the limit of {MAX_COLUMNS:,}. Split it by PMU.")


def check_unpacked(unpacked_bytes: int, packed_bytes: int) -> None:
    if unpacked_bytes > max(ALWAYS_UNPACKED_BYTES, MAX_UNPACKED_RATIO * packed_bytes):
        raise PmucleanError(
            f"unpacks to more than the limit of {MAX_UNPACKED_RATIO} times its size. "
            "If it is a real recording, unpack it first."
        )
