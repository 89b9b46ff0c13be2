"""Zip archives: NumPy's .npz, which is read here, and workbooks."""

import zipfile
from collections.abc import Iterator
from typing import Any, BinaryIO

import numpy as np
from numpy.typing import NDArray

from streamci.formats.containers.base import Container, check_member
from streamci.formats.containers.datasets import Dataset, Datasets, check_count
from streamci.formats.containers.workbook import Workbook
from streamci.formats.notes import Refusal
from streamci.formats.npy import PICKLED, read_header
from streamci.formats.source import Events


class Archive(Container):
    """Tells from the names within a zip archive what it is."""

    format, description = "zip", "a zip archive, such as a workbook or a .npz file"

    def read_file(self, file: BinaryIO) -> Events:
        with self.explaining_errors(), zipfile.ZipFile(file) as archive:
            names = archive.namelist()
        if "xl/workbook.xml" in names:
            return Workbook(self.options, self.choices).read_file(file)
        if all(name.endswith(".npy") for name in names):
            return Npz(self.options, self.choices).read_file(file)
        raise Refusal(
            "this is a zip archive, and neither an .xlsx workbook nor a .npz file. Unzip it. Or is it an .ods or .xlsb "
            "workbook? Save it as .xlsx or CSV (File > Save As)"
        )


class Npz(Datasets):
    """NumPy's zip archive of named arrays."""

    format, description = "npz", "a .npz file"

    def events(self, file: BinaryIO) -> Events:
        with zipfile.ZipFile(file) as archive:
            named = f"{self.wanted}.npy"
            names = [named] if named in archive.namelist() else archive.namelist()
            check_count(len(names))
            yield from self.read_from({name.removesuffix(".npy"): _dataset(archive, name) for name in names})


def _dataset(archive: zipfile.ZipFile, name: str) -> Dataset:
    with archive.open(name) as member:
        layout = read_header(member.read)

    def blocks(rows: int) -> Iterator[NDArray[Any]]:
        if layout.dtype.hasobject:
            raise Refusal(PICKLED)
        check_member(archive, name)
        row_bytes = layout.row_items * layout.dtype.itemsize
        with archive.open(name) as member:
            read_header(member.read)
            for start in range(0, layout.rows, rows):
                length = min(rows, layout.rows - start) * row_bytes
                if len(data := member.read(length)) < length:
                    raise Refusal(f"{name} in it is cut short. Save the arrays again")
                yield np.frombuffer(data, layout.dtype)

    return Dataset(layout.dtype, layout.shape, layout.by_columns, blocks=blocks)
