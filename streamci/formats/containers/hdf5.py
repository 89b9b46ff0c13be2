"""HDF5 files, which include netCDF-4 and MATLAB's -v7.3, read a slab of rows at a time."""

import contextlib
import importlib
import math
from collections.abc import Iterator
from typing import Any, BinaryIO

import numpy as np
from numpy.typing import NDArray

from streamci.formats.containers.conventions import decoded, has_fill, rows_of
from streamci.formats.containers.datasets import MAX_BLOCK_BYTES, Dataset, Datasets, check_count
from streamci.formats.notes import Refusal, shown
from streamci.formats.source import Events

MAX_DEPTH = 32
# MATLAB keeps the parts of cells and objects under "#refs#", and PyTables its indexes under "_i_".
_INTERNAL = ("#", "_i_")
_MATLAB_NUMBERS = (b"double", b"single", b"logical", b"int", b"uint")


class Hdf5(Datasets):
    """The arrays of an HDF5 file, read a slice at a time."""

    format, description, library = "hdf5", "an HDF5 file", "h5py"

    def events(self, file: BinaryIO) -> Events:
        import h5py

        with h5py.File(file, "r") as root:
            # A file may hold too many arrays to list, so one that is named is looked for alone.
            datasets = self._datasets(root, self.wanted.split("/")) if self.wanted else {}
            yield from self.read_from(datasets or self._datasets(root, []))

    def _datasets(self, root: Any, wanted: list[str]) -> dict[str, Dataset]:
        """The arrays at or below a path. Links are not followed, as they may lead out of the file."""
        import h5py

        groups: list[tuple[Any, list[str]]] = [(root, [])]
        found: dict[str, Dataset] = {}
        visited = 0
        for group, above in groups:
            for name in wanted[len(above) : len(above) + 1] or group:
                link = name and not name.startswith(_INTERNAL) and group.get(name, getlink=True)
                if not isinstance(link, h5py.HardLink):
                    continue
                check_count(visited := visited + 1)
                member, path = group[name], [*above, name]
                if isinstance(member, h5py.Group) and member.attrs.get("pandas_type") in (b"frame", "frame"):
                    found |= {"/".join([*path, column]): each for column, each in _frame_columns(member)}
                elif isinstance(member, h5py.Group) and len(path) < MAX_DEPTH:
                    groups.append((member, path))
                elif isinstance(member, h5py.Dataset) and len(path) >= len(wanted) and _holds_values(member):
                    found["/".join(path)] = _dataset(member)
        return found


def _holds_values(stored: Any) -> bool:
    """Not so netCDF's bare dimensions, nor MATLAB's text, objects and empty arrays, though all look like numbers."""
    if "netCDF dimension but not a netCDF variable" in str(stored.attrs.get("NAME")):
        return False
    if "MATLAB_class" not in stored.attrs:
        return stored.shape is not None
    return bytes(stored.attrs["MATLAB_class"]).startswith(_MATLAB_NUMBERS) and "MATLAB_empty" not in stored.attrs


def _dataset(stored: Any, column: int | None = None) -> Dataset:
    """A whole array, or one column of a matrix."""
    # MATLAB stores an array transposed, and has no vectors but matrices of one row or one column.
    is_transposed = "MATLAB_class" in stored.attrs and stored.shape[1:] != (1,)
    shape = stored.shape[::-1] if is_transposed else stored.shape and (rows_of(stored), *stored.shape[1:])
    shape, within = (shape, ...) if column is None else (shape[:1], column)
    # What is read of a table of pandas can be of other types than are stored.
    dtype = decoded(stored, np.empty(0, stored.dtype)).dtype if stored.dtype.names else stored.dtype

    def blocks(rows: int) -> Iterator[NDArray[Any]]:
        _check_storage(stored)
        for start in range(0, dataset.rows, rows):
            span = slice(start, start + rows)
            block = stored[...] if not shape else stored[..., span].T if is_transposed else stored[span, within]
            items = decoded(stored, block.ravel())
            lacking = min(rows, dataset.rows - start) * dataset.row_items - len(items)
            yield np.append(items, np.full(lacking, np.nan)) if lacking else items

    dataset = Dataset(dtype, shape, blocks=blocks, stored_rows=(stored.chunks or [1])[-1 if is_transposed else 0])
    return dataset


def _frame_columns(frame: Any) -> Iterator[tuple[str, Dataset]]:
    """pandas stores the columns of each type as one matrix, with their names apart. Text is pickled, and left alone."""
    for number in range(frame.attrs["nblocks"]):
        stored, names = frame[f"block{number}_values"], frame[f"block{number}_items"]
        _check_filters(names)
        # Dates and empty blocks have a value_type.
        if stored.ndim == 2 and stored.dtype.kind in "biuf" and "value_type" not in stored.attrs:
            for position, name in enumerate(names[...].tolist()):
                yield name.decode() if isinstance(name, bytes) else str(name), _dataset(stored, position)


def _check_storage(stored: Any) -> None:
    name = shown(stored.name)
    if stored.is_virtual or stored.external:
        raise Refusal(f"the values of {name} are stored in other files. Name those files, or copy the values in")
    _check_filters(stored)
    if stored.chunks:
        if math.prod(stored.chunks) * stored.dtype.itemsize > MAX_BLOCK_BYTES:
            raise Refusal(f"{name} is stored in chunks of over {MAX_BLOCK_BYTES >> 20} MiB. Write it with smaller ones")
        chunks = math.prod(-(-size // chunk) for size, chunk in zip(stored.shape, stored.chunks, strict=True))
        is_whole = stored.id.get_num_chunks() >= chunks
    else:
        is_whole = stored.id.get_storage_size() > 0
    if not is_whole and stored.size and not has_fill(stored):
        advice = "Let its writer finish, or cut the array to the runs that were made"
        raise Refusal(f"part of {name} was never written, and would be read as zeros. {advice}")


def _check_filters(stored: Any) -> None:
    """HDF5 itself has only a few kinds of compression. Importing hdf5plugin adds Blosc, Zstandard, LZ4 and others."""
    from h5py import h5z

    settings = stored.id.get_create_plist()
    for number, _, _, name in map(settings.get_filter, range(settings.get_nfilters())):
        if not h5z.filter_avail(number):
            with contextlib.suppress(ImportError):
                importlib.import_module("hdf5plugin")
        if not h5z.filter_avail(number):
            raise Refusal(
                f"{shown(stored.name)} is compressed with {shown(name.decode(errors='replace') or str(number))}, which "
                "h5py lacks. Write it with gzip, or add the usual others with: pip install hdf5plugin"
            )
