"""MATLAB's .mat files up to -v7, which SciPy loads whole. Those of -v7.3 are HDF5 files."""

import struct
import warnings
import zlib
from collections.abc import Iterator
from typing import Any, BinaryIO

import numpy as np

from streamci.formats.containers.datasets import Dataset, Datasets, check_count
from streamci.formats.containers.hdf5 import MAX_DEPTH, Hdf5
from streamci.formats.notes import Refusal
from streamci.formats.source import Events

MAX_EXPANDED_BYTES = 256 << 20
_HEADER_BYTES = 128
_COMPRESSED = 15


class Matlab(Datasets):
    """MATLAB's older formats, which SciPy loads whole."""

    format, description, library = "mat", "a MATLAB file", "scipy"
    how_to_save = "Save the samples as a full array, or a table with writetable"

    def events(self, file: BinaryIO) -> Events:
        import scipy.io

        _check_size(file)
        file.seek(0)
        with warnings.catch_warnings(action="ignore"):
            variables = scipy.io.loadmat(file)  # type: ignore[arg-type]
        datasets: dict[str, Dataset] = {}
        for name, variable in variables.items():
            for path, dataset in _datasets(name, variable) if not name.startswith("__") else ():
                datasets[path] = dataset
                check_count(len(datasets))
        yield from self.read_from(datasets)


class Matlab73(Hdf5):
    """MATLAB's newest format, which is HDF5 behind a header of its own."""

    format, description, how_to_save = "mat", "a MATLAB -v7.3 file", Matlab.how_to_save


def _check_size(file: BinaryIO) -> None:
    """Each variable begins with its type and length. A compressed one holds another such beginning."""
    file.seek(_HEADER_BYTES - 2)
    tag = struct.Struct("<II" if file.read(2) == b"IM" else ">II")
    expanded = count = 0
    while len(start := file.read(tag.size)) == tag.size:
        kind, length = tag.unpack(start)
        end = file.tell() + length
        if kind == _COMPRESSED:
            _, length = tag.unpack(zlib.decompressobj().decompress(file.read(min(length, 4096)), tag.size))
        expanded, count = expanded + length, count + 1
        check_count(count)
        if expanded > MAX_EXPANDED_BYTES:
            raise Refusal(
                f"its variables take over {MAX_EXPANDED_BYTES >> 20} MiB, and this version of .mat is loaded whole. "
                "Save the samples alone, or save with -v7.3"
            )
        file.seek(end)


def _datasets(path: str, variable: Any) -> Iterator[tuple[str, Dataset]]:
    """The arrays in a variable. A structure is a group, and an array of structures is a table."""
    # Sparse matrices and objects, among them MATLAB's tables, are of other classes.
    if type(variable) is not np.ndarray or path.count("/") >= MAX_DEPTH:
        return
    if variable.dtype.names:
        for field in variable.dtype.names:
            parts = variable[field].ravel()
            yield from _datasets(f"{path}/{field}", parts[0] if len(parts) == 1 else parts)
    elif (array := _from_cells(variable) if variable.dtype.hasobject else variable) is not None:
        array = array.ravel() if array.ndim < 2 or (array.ndim == 2 and 1 in array.shape) else array

        def blocks(rows: int) -> Iterator[Any]:
            return (array[start : start + rows].ravel() for start in range(0, len(array), rows))

        yield path, Dataset(array.dtype, array.shape, blocks=blocks)


def _from_cells(cells: Any) -> Any:
    """Cells that each hold one number or one word, as an array; else None. An empty cell is a missing value."""
    if not all(type(cell) is np.ndarray and cell.size <= 1 and cell.dtype.kind in "biufU" for cell in cells.flat):
        return None
    return np.array([cell.item() if cell.size else np.nan for cell in cells.flat]).reshape(cells.shape)
