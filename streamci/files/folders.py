"""A folder of Parquet files as one table, partitioned as Spark, pyarrow and Polars do it: policy=a/part.parquet."""

import os
import urllib.parse
from collections.abc import Iterator
from pathlib import Path
from typing import BinaryIO

from streamci.errors import SampleError
from streamci.files.bytestream import ByteStream
from streamci.formats.notes import Choices
from streamci.formats.options import ReadOptions
from streamci.formats.reader import Decoder
from streamci.formats.source import Events

_NO_VALUE = "__HIVE_DEFAULT_PARTITION__"


class FolderStream(ByteStream):
    """Stands in for the stream of one file that is written whole. It has no bytes of its own to give."""

    def __init__(self, path: str) -> None:
        self._folder = Path(path)
        # Writers keep their marks and unfinished files under such names.
        self._files = [
            file
            for file in sorted(self._folder.rglob("*"))
            if file.is_file() and not any(part.startswith(("_", ".")) for part in file.relative_to(path).parts)
        ]
        if not self._files:
            raise SampleError(f"{path} is a folder with no files in it.")
        for file in self._files:
            super().__init__(str(file))
            is_parquet = self.is_file and os.read(self._handle, 4) == b"PAR1"
            if not is_parquet or file != self._files[-1]:
                self.close()
            if not is_parquet:
                example = file.parent / f"*{file.suffix}"
                raise SampleError(
                    f"{path} is a folder, and not one of Parquet files alone. Name its files, as in {example}."
                )
        self.name, self.path = path, os.path.realpath(path)

    def read(self) -> bytes:
        self.as_read = self.version(), self.ending_at(0)
        return b""

    def version(self) -> list[int]:
        with self._reporting():
            statuses = [file.stat() for file in self._files]
        return [sum(each.st_size for each in statuses), max(each.st_mtime_ns for each in statuses) // 1000]

    def identity(self) -> None:
        return None

    def container_decoder(self, start: bytes, options: ReadOptions) -> Decoder:
        return self._decode

    def _decode(self, options: ReadOptions, choices: Choices) -> Events:
        from streamci.formats.containers.arrow import Parquet

        parquet = Parquet(options, choices)
        return parquet.checked(lambda: parquet.read_parts(self._parts()))

    def _parts(self) -> Iterator[tuple[dict[str, str], BinaryIO]]:
        for file in self._files:
            pairs = (urllib.parse.unquote(part).partition("=") for part in file.relative_to(self._folder).parts[:-1])
            with file.open("rb") as opened:
                yield {name: cell.replace(_NO_VALUE, "") for name, equals, cell in pairs if equals}, opened
