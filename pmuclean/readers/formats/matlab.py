"""MATLAB files of versions 5 to 7.3. Arrays that run along the same times become the columns of one sheet."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import partial
from typing import IO, Any

import numpy as np
import pyarrow as pa

from pmuclean.errors import PmucleanError
from pmuclean.readers.columns.meanings import interpret
from pmuclean.readers.columns.roles import role_of
from pmuclean.readers.files import File
from pmuclean.readers.limits import BATCH_VALUES, MAX_COLUMNS, MAX_MATLAB_BYTES, MIB, check_columns
from pmuclean.readers.sheet import SAMPLE_ROWS, Batch, Sheet
from pmuclean.readers.source import Ledger, NoPmuData, excerpt

Path = tuple[str, ...]  # a variable's name, and the fields that lead into it

_HEADER_BYTES = 128
_HDF5_VERSION = b"\x00\x02IM"
_DEEPEST = 8
_TOO_LARGE = f"is past the limit for MATLAB files, of {MAX_MATLAB_BYTES // MIB:,} MiB unpacked. Save it in parts."


class _Object:
    """A table, timetable, datetime or string: MATLAB does not document how it stores them."""


@dataclass(frozen=True)
class _Column:
    heading: str
    cells: pa.Array


def is_matlab(head: bytes) -> bool:
    return head.startswith(b"MATLAB ") and head[_HEADER_BYTES - 2 : _HEADER_BYTES] in (b"IM", b"MI")


def read_matlab(file: File, ledger: Ledger) -> Iterator[Sheet]:
    if file.size > MAX_MATLAB_BYTES:
        raise PmucleanError(_TOO_LARGE)
    is_hdf5 = file.head(_HEADER_BYTES).endswith(_HDF5_VERSION)
    with file.open() as stream:
        leaves = dict(_leaves((_load_hdf5 if is_hdf5 else _load)(stream), ()))
    check_columns(len(leaves))
    arrays = {path: leaf for path, leaf in leaves.items() if isinstance(leaf, np.ndarray) and 0 < leaf.ndim < 3}
    clocks = {
        (path[:-1], len(array)) for path, array in arrays.items() if array.ndim == 1 and role_of(path[-1]) == "time"
    }
    # Text along the times is a column. Other text may name the columns of a matrix.
    labels = {
        path: arrays.pop(path)
        for path, array in list(arrays.items())
        if array.dtype.kind == "U" and not _clock_of(path, array, clocks)
    }
    sheets: dict[tuple[Path, int], list[_Column]] = {}
    used: set[Path] = set(arrays)
    for path, array in arrays.items():
        home, n_rows = _clock_of(path, array, clocks) or (_common(list(arrays)), max(array.shape))
        columns = sheets.setdefault((home, n_rows), [])
        columns += _columns(path[len(home) :], array if len(array) == n_rows else array.T, path, labels, used)
        check_columns(len(columns))
    titles = {home: _title(home, leaves, used) for home, _ in sheets}
    objects = [".".join(path) for path, leaf in leaves.items() if isinstance(leaf, _Object)]
    if objects and not clocks:
        raise NoPmuData(
            f'holds "{excerpt(objects[0])}", an object such as a table or datetime, which only MATLAB can read. '
            "Save plain arrays, with posixtime for times, or write the table with writetable or parquetwrite."
        )
    for path in (path for path in leaves if path not in used):
        ledger.ignore(".".join(path))
    for (home, _), columns in sheets.items():
        cells = [column.cells for column in columns]
        sample = [own[:SAMPLE_ROWS] for own in cells]
        headings = [column.heading for column in columns]
        yield Sheet(file.path, headings, sample, partial(_batches, cells), typed=True, title=titles[home])


def _batches(cells: list[pa.Array], columns: Sequence[int], _: Ledger) -> Iterator[Batch]:
    step = max(1, BATCH_VALUES // len(columns))
    for start in range(0, len(cells[0]), step):
        yield {column: cells[column][start : start + step] for column in columns}


def _clock_of(path: Path, array: np.ndarray, clocks: set[tuple[Path, int]]) -> tuple[Path, int] | None:
    """The nearest struct around an array that has as many times as the array has rows or columns."""
    around = ((path[:depth], length) for depth in reversed(range(len(path))) for length in array.shape)
    return next((clock for clock in around if clock in clocks), None)


def _common(paths: list[Path]) -> Path:
    """The struct that holds all these arrays."""
    first = paths[0][:-1]
    return next(first[:n] for n in range(len(first), -1, -1) if all(path[:-1][:n] == first[:n] for path in paths))


def _title(home: Path, leaves: dict[Path, Any], used: set[Path]) -> str:
    for path, leaf in leaves.items():
        if path[:-1] == home and isinstance(leaf, str) and role_of(path[-1]) in ("name", "pmu", "place"):
            used.add(path)
            return leaf
    return ".".join(home)


def _columns(
    name: Path, array: np.ndarray, path: Path, labels: dict[Path, np.ndarray], used: set[Path]
) -> Iterator[_Column]:
    heading = ".".join(name)
    if array.ndim == 1:
        headings, array = [heading], array[:, None]
    else:
        check_columns(array.shape[1])
        fitting = [own for own, texts in labels.items() if own[:-1] == path[:-1] and texts.shape == array.shape[1:]]
        used.update(fitting[:1])
        texts = [text.strip() for text in labels[fitting[0]]] if fitting else [""] * array.shape[1]
        is_channel = interpret([heading])[0] is not None
        headings = [f"{text or n}.{heading}" if is_channel else text for n, text in enumerate(texts, 1)]
    for own, values in zip(headings, array.T, strict=True):
        if values.dtype.kind == "c":
            yield from (_Column(f"{own} {part}", pa.array(getattr(values, part).copy())) for part in ("real", "imag"))
        else:
            yield _Column(own, pa.array(values.astype(values.dtype.newbyteorder("="))))


def _leaves(value: Any, path: Path) -> Iterator[tuple[Path, Any]]:
    if len(path) > _DEEPEST:
        yield path, None
    elif isinstance(value, dict):
        for name, field in value.items():
            yield from _leaves(field, (*path, name))
    elif isinstance(value, list) or (isinstance(value, np.ndarray) and value.dtype == object):
        cells = list(value.ravel()) if isinstance(value, np.ndarray) else value
        if cells and all(isinstance(cell, str) for cell in cells):
            yield path, np.array(cells)
        else:
            check_columns(len(cells))
            for number, cell in enumerate(cells, 1):
                yield from _leaves(cell, (*path[:-1], f"{path[-1]}{number}"))
    elif isinstance(value, np.ndarray) and (value.dtype.kind not in "biufcU" or value.size < 2):
        yield path, _Object() if value.dtype.names else None
    else:
        yield path, value


def _load(stream: IO[bytes]) -> dict[str, Any]:
    from scipy.io import loadmat, whosmat  # slow to import, and rarely needed

    try:
        n_values = sum(np.prod(shape, dtype=float) for _, shape, _ in whosmat(stream))
    except TypeError:  # an object has no shape
        n_values = 0
    if 8 * n_values > MAX_MATLAB_BYTES:
        raise PmucleanError(_TOO_LARGE)
    stream.seek(0)
    return {name: value for name, value in loadmat(stream, simplify_cells=True).items() if not name.startswith("__")}


def _load_hdf5(stream: IO[bytes]) -> dict[str, Any]:
    import h5py

    n_bytes = n_nodes = 0

    def load(node: Any, depth: int) -> Any:
        nonlocal n_bytes, n_nodes
        n_nodes += 1
        if depth > _DEEPEST or n_nodes > 64 * MAX_COLUMNS:
            return None
        if isinstance(node, h5py.Group):
            # Other links, like external storage below, would read files that the user did not name.
            names = [
                name for name in node if name[0] != "#" and isinstance(node.get(name, getlink=True), h5py.HardLink)
            ]
            fields = {name: load(node[name], depth + 1) for name in names}
            # A struct array is stored as one struct whose fields are arrays of references without a class.
            if names and all(
                isinstance(fields[name], list) and "MATLAB_class" not in node[name].attrs for name in names
            ):
                return [dict(zip(names, cells, strict=True)) for cells in zip(*fields.values(), strict=True)]
            return fields
        if "MATLAB_object_decode" in node.attrs:
            return _Object()
        if node.external or node.is_virtual or "MATLAB_empty" in node.attrs:
            return None
        if (n_bytes := n_bytes + node.size * node.dtype.itemsize) > MAX_MATLAB_BYTES:
            raise PmucleanError(_TOO_LARGE)
        array = np.asarray(node[()]).T
        if h5py.check_ref_dtype(node.dtype):
            return [load(node.file[reference], depth + 1) for reference in array.ravel(order="F")]
        if node.attrs.get("MATLAB_class") in (b"char", "char"):
            rows = [row.astype("<u2").tobytes().decode("utf-16-le", "replace") for row in np.atleast_2d(array)]
            return rows[0] if len(rows) == 1 else rows
        return np.squeeze(array["real"] + 1j * array["imag"] if array.dtype.names else array)

    with h5py.File(stream, "r") as root:
        return dict(load(root, 0))
