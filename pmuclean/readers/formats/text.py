"""Text in any encoding and with any line ends, as blocks of whole UTF-8 lines."""

import codecs
import re
from collections.abc import Iterator

from pmuclean.errors import PmucleanError
from pmuclean.readers.files import File
from pmuclean.readers.limits import MAX_LINE_BYTES, MIB
from pmuclean.readers.source import NoPmuData

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),  # before UTF-16, whose mark begins alike
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF8, "utf-8"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_SNIFFED_BYTES = 1 << 16
_LATIN = {0xDC00 + byte: bytes([byte]).decode("cp1252", "ignore") or chr(byte) for byte in range(128, 256)}


def find_encoding(file: File, declared: str | None) -> str:
    """The codec of a text file. `utf-8` stands for UTF-8 in which other bytes are Latin-1."""
    head = file.head(_SNIFFED_BYTES)
    if marked := next((name for mark, name in _MARKS if head.startswith(mark)), declared):
        return marked
    for name, high_bytes, low_bytes in (("utf-16-le", head[1::2], head[::2]), ("utf-16-be", head[::2], head[1::2])):
        if high_bytes.count(0) > 0.8 * len(high_bytes) and 0 not in low_bytes:
            return name
    if len(re.findall(rb"[\x01-\x08\x0e-\x19]", head)) > 0.02 * len(head) or not head.strip(b"\0"):
        raise NoPmuData("is not PMU data in any format that pmuclean reads. Export it as CSV or Parquet.")
    if re.search("[\udc80-\udcff]", head[:-3].decode("utf-8", "surrogateescape")) and _is_other_script(head):
        raise PmucleanError("is neither UTF-8 nor Latin-1. Name its code page, as in --set input.encoding=cp1251.")
    return "utf-8"


def _is_other_script(head: bytes) -> bool:
    """Western words never hold four accented letters in a row; words in other scripts nearly always do."""
    return any("\ufffd" in run.decode("utf-8", "replace") for run in re.findall(rb"[\x80-\xff]{4,}", head))


def decode(text: bytes) -> str:
    """UTF-8, with each byte that is not UTF-8 read as Latin-1."""
    try:
        return text.decode()
    except UnicodeDecodeError:
        return text.decode("utf-8", "surrogateescape").translate(_LATIN)


def line_blocks(file: File, encoding: str, offset: int = 0) -> Iterator[bytes]:
    """Blocks of lines that end in LF. Only the last may lack its line end."""
    decoder = codecs.getincrementaldecoder(encoding)("replace")
    rest = b""
    for block in file.blocks(offset):
        rest += block if encoding == "utf-8" else decoder.decode(block).encode(errors="replace")
        _check_line_length(rest)
        # A CR at the very end may be the first half of a CRLF.
        cut = max(rest.rfind(b"\n"), rest.rfind(b"\r", 0, -1)) + 1
        if len(rest) > MIB and cut:
            yield _tidy(rest[:cut])
            rest = rest[cut:]
    if rest := _tidy(rest):
        yield rest


def _tidy(lines: bytes) -> bytes:
    if b"\r" in lines:
        lines = lines.replace(b"\r\r\n", b"\n").replace(b"\r\n", b"\n").replace(b"\r", b"\n")
    if not lines.isascii():
        lines = decode(lines).replace("\ufeff", "").encode()
    return lines.rstrip(b"\x1a")


def _check_line_length(text: bytes) -> None:
    start = 0
    while len(text) - start > MAX_LINE_BYTES:
        stop = start + MAX_LINE_BYTES + 1
        start = max(text.rfind(b"\n", start, stop), text.rfind(b"\r", start, stop)) + 1
        if not start:
            raise PmucleanError(f"has a line past the limit of {MAX_LINE_BYTES // MIB} MiB. Check that it is a table.")
