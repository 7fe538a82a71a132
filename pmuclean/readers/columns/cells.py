"""Numbers, status words and names from columns of text or of any Arrow type."""

import re
import unicodedata
from collections.abc import Iterable, Sequence
from contextlib import suppress

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from pmuclean.errors import PmucleanError
from pmuclean.frames.arrays import Floats, Mask

MISSING_WORD = (
    r"(?i)^(|[-.?*_–—]+|#.*|[-+]?nan(\(.*\))?|[-+]?1\.#\w+|n\.?/?a\.?|<na>|nat|null|nil|none|\\n|missing|empty|undefined"
    r"|bad( .*)?|no ?(data|value|sample)|invalid|err(or)?|i/o timeout|comm fail|scan off|shutdown|pt created)$"
)
_NUMBER = r"(?i)^[-+]?((\d+\.?\d*|\.\d+)(e[-+]?\d+)?|inf(inity)?)$"
_STATUS_WORDS = {"good": 0, "ok": 0, "valid": 0, "bad": 0x8000, "invalid": 0x8000, "error": 0x8000}
_FORMULA = re.compile(r"'*[=+\-@\t\r]")


def is_text(cells: pa.Array) -> bool:
    return bool(pa.types.is_string(cells.type))


def plain(cells: pa.Array) -> pa.Array:
    """The column without dictionary encoding, and as `string` if it holds any kind of text or exact decimals."""
    if pa.types.is_dictionary(cells.type):
        cells = cells.dictionary_decode()
    is_kind_of_text = re.match(r"(large_)?(string|binary)|decimal|null", str(cells.type))
    return cells.cast(pa.string()) if is_kind_of_text else cells


def to_mask(flags: pa.Array) -> Mask:
    return np.asarray(flags.fill_null(False))


def to_floats(values: pa.Array | pa.ChunkedArray) -> Floats:
    """NaN for null."""
    return np.asarray(values, dtype=np.float64)


def find_decimal_mark(cells: Iterable[str], delimiter: str) -> str:
    """The decimal mark that a sample of cells shows. 1,234 and 1.234 show none."""
    cells = list(cells)
    if delimiter != ";" and not any("," in cell for cell in cells):
        return "."
    marked = [cell for cell in cells if re.fullmatch(r"[-+]?[\d.,\s']*[.,]\d+([eE][-+]?\d+)?", cell)]
    shown: dict[str, list[str]] = {".": [], ",": []}
    for cell in marked:
        mark = max(".,", key=cell.rfind)
        if cell.count(mark) == 1 and not re.fullmatch(r"[-+]?[1-9]\d{0,2}[.,]\d{3}", cell):
            shown[mark].append(cell)
    fewer, more = sorted(shown, key=lambda mark: len(shown[mark]))
    if len(shown[more]) > 20 * len(shown[fewer]):
        return more
    with_comma = [cell for cell in marked if cell.count(",") == 1]
    if not with_comma:
        return "," if delimiter == ";" and not marked else "."
    if delimiter == ";" and len(with_comma) == len(marked):
        return ","
    raise PmucleanError(
        f'the comma in "{with_comma[0]}" may mark decimals or thousands. Set input.decimal to "," or ".".'
    )


def numbers(cells: pa.Array, decimal: str = ".") -> tuple[pa.Array, pa.Array]:
    """Correctly rounded float64, null for an empty cell and NaN for a word; and the words that do not mean missing."""
    cells, no_words = plain(cells), pa.array([], pa.string())
    if not is_text(cells):
        if pa.types.is_integer(cells.type) or pa.types.is_floating(cells.type):
            return cells.cast(pa.float64(), safe=False), no_words
        return pa.nulls(len(cells), pa.float64()), pa.repeat(str(cells.type), len(cells) - cells.null_count)
    if decimal == ".":
        with suppress(pa.ArrowInvalid):
            cells[:16].cast(pa.float64())  # a failing cast is slow, so fail early
            return cells.cast(pa.float64()), no_words
    text = _respell(cells, decimal)
    is_number = pc.match_substring_regex(text, _NUMBER)
    blank = pc.if_else(pc.equal(text, ""), pa.scalar(None, pa.string()), "nan")
    words = text.filter(pc.invert(is_number))
    values = pc.if_else(is_number, text, blank).cast(pa.float64())
    return values, words.filter(pc.invert(pc.match_substring_regex(words, MISSING_WORD)))


def _respell(text: pa.Array, decimal: str) -> pa.Array:
    """Numbers with ASCII digits, a decimal point and no thousands marks."""
    if not pc.all(pc.string_is_ascii(text)).as_py():
        text = pc.replace_substring(pc.utf8_normalize(text, "NFKC"), "−", "-")
    text = pc.utf8_trim(text, " \t\0")
    thousands = "[, ']" if decimal == "." else "[. ']"
    grouped = pc.match_substring_regex(text, rf"^[-+]?[1-9]\d{{0,2}}({thousands}\d{{3}})+([{decimal}]\d*)?$")
    if pc.any(grouped).as_py():
        text = pc.if_else(grouped, pc.replace_substring_regex(text, thousands, ""), text)
    return text if decimal == "." else pc.replace_substring(text, ",", ".")


def looks_hexadecimal(cells: pa.Array) -> bool:
    """Whether status words without a prefix are hexadecimal, as 0000, 8000 and C000 are."""
    cells = plain(cells)
    words = [word.strip() for word in cells.drop_null().unique().to_pylist()] if is_text(cells) else []
    digits = [word for word in words if re.fullmatch(r"(?i)[0-9a-f]{1,8}", word) and word.lower() != "bad"]
    padded = all(len(word) in (4, 8) for word in digits) and any(word[0] == "0" or word == "8000" for word in digits)
    return padded or not all(word.isdigit() for word in digits)


def status_words(cells: pa.Array, hexadecimal: bool = False) -> pa.Array:
    """Unsigned 16-bit words as int32, from signed, unsigned, hexadecimal or binary spellings; else null."""
    cells = plain(cells)
    if is_text(cells):
        coded = cells.dictionary_encode()
        words = [_status_word(text.strip().lower(), hexadecimal) for text in coded.dictionary.to_pylist()]
        return pa.array(words, pa.int32()).take(coded.indices)
    if pa.types.is_integer(cells.type):
        return pc.bit_wise_and(cells.cast(pa.int32(), safe=False), pa.scalar(0xFFFF, pa.int32()))
    values = to_floats(numbers(cells)[0])
    usable = np.abs(values) < 2**32
    return pa.array((np.where(usable, values, 0).astype(np.int64) & 0xFFFF).astype(np.int32), mask=~usable)


def _status_word(text: str, hexadecimal: bool) -> int | None:
    if text in _STATUS_WORDS:
        return _STATUS_WORDS[text]
    if re.fullmatch(r"(0b)?[01]{16}", text):
        return int(text, 2)
    if not hexadecimal and (whole := re.fullmatch(r"([-+]?[0-9]{1,10})([.,]0*)?", text)):
        return int(whole[1]) & 0xFFFF
    digits = re.fullmatch(r"(?:0x|&h|\$)?([0-9a-f]{1,8})h?", text.replace(" ", ""))
    return int(digits[1], 16) & 0xFFFF if digits else None


def names(cells: pa.Array, typed: bool) -> pa.DictionaryArray:
    """Names as dictionary<string>, null where blank. Those from text lose their padding and formula guard."""
    coded = cells if pa.types.is_dictionary(cells.type) else plain(cells).dictionary_encode()
    given = [str(int(n)) if isinstance(n, float) and n.is_integer() else n for n in plain(coded.dictionary).to_pylist()]
    tidy = ["" if name is None or name != name else str(name) if typed else tidy_name(name) for name in given]
    if tidy == given and all(name.strip() for name in tidy) and coded.type == pa.dictionary(pa.int32(), pa.string()):
        return coded
    recoded = pa.array([name if name.strip() else None for name in tidy], pa.string()).dictionary_encode()
    return pa.DictionaryArray.from_arrays(recoded.indices.take(coded.indices), recoded.dictionary)


def joined_names(columns: Sequence[pa.Array], typed: bool, length: int) -> pa.DictionaryArray:
    """The names in several columns as one, such as `station:terminal`. Null where all are blank."""
    parts = [names(cells, typed) for cells in columns]
    if len(parts) < 2:
        return parts[0] if parts else pa.DictionaryArray.from_arrays(np.zeros(length, np.int32), [""])
    joined = pc.binary_join_element_wise(*(plain(part).fill_null("") for part in parts), ":")
    return names(pc.utf8_trim(joined, ":"), typed=True)


def tidy_name(text: str) -> str:
    name = unicodedata.normalize("NFC", text).strip("\0").strip()
    return name[1:] if name.startswith("'") and _FORMULA.match(name) else name


def guard_formula(name: str) -> str:
    """The name as a spreadsheet must be given it, lest it run as a formula. `tidy_name` undoes this."""
    return f"'{name}" if _FORMULA.match(name) else name
