"""The bytes of a file or pipe. No read blocks for long, so that a run can be saved and stopped meanwhile."""

import contextlib
import functools
import glob
import hashlib
import os
import stat
import time
from collections.abc import Iterator

from streamci import posix
from streamci.errors import SampleError
from streamci.formats.bulk import BULK_BYTES
from streamci.formats.detect import decode_file, needs_seeking
from streamci.formats.options import ReadOptions
from streamci.formats.reader import Decoder
from streamci.run.session import TICK_SECONDS

STDIN = "-"
READ_BYTES = BULK_BYTES
_ENDING_BYTES = 4096


def name_of(path: str) -> str:
    return "standard input" if path == STDIN else path


class ByteStream:
    """An open file or pipe, read forward. A regular file can also be read again, and tells if it has changed."""

    def __init__(self, path: str) -> None:
        self.name = name_of(path)
        with self._reporting():
            self._handle = os.dup(0) if path == STDIN else posix.open_for_reading(path)
        status = os.fstat(self._handle)
        self.is_file, self.is_terminal = stat.S_ISREG(status.st_mode), os.isatty(self._handle)
        # A file system may number no file.
        self.inode = (status.st_dev, status.st_ino) if self.is_file and status.st_ino else None
        self.path = os.path.realpath("/dev/stdin" if path == STDIN else path)
        # Standard input may be a file of which the shell has read some lines already.
        self._start = self._position = os.lseek(self._handle, 0, os.SEEK_CUR) if self.is_file else 0
        self._last_bytes = b""
        posix.enlarge_pipe(self._handle)
        # A file's version and a digest of its ending, as they were at the latest read.
        self.as_read: tuple[list[int], str | None] = [], None

    def close(self) -> None:
        os.close(self._handle)

    def rewind(self) -> None:
        """Go back to the start of a file. A pipe carries on where it is."""
        if self.is_file:
            self._position, self._last_bytes = self._start, b""

    @property
    def bytes_read(self) -> int:
        return self._position - self._start

    def read(self) -> bytes | None:
        """Some bytes, b"" at the end, or None if nothing came in time."""
        with self._reporting(), contextlib.suppress(BlockingIOError):
            if self.is_file:
                return self._read_file()
            if posix.wait_readable(self._handle, TICK_SECONDS):
                data = os.read(self._handle, READ_BYTES)
                self._position += len(data)
                return data
        return None

    def container_decoder(self, start: bytes, options: ReadOptions) -> Decoder | None:
        """For a file that begins so, if a format's library must seek in it. Valid until this stream is closed."""
        if self.is_file and not self._start and needs_seeking(start, options):
            return functools.partial(decode_file, open(self._handle, "rb", closefd=False))
        return None

    def check_unchanged(self) -> None:
        """Refuse a file that has been written to since the latest `read`."""
        if self.version() != self.as_read[0]:
            raise SampleError(f"{self.name} changed while it was read. Let its writer finish, and run again.")

    def version(self) -> list[int]:
        """The file's size, and its time of change in microseconds."""
        status = os.fstat(self._handle)
        return [status.st_size, status.st_mtime_ns // 1000]

    def identity(self) -> list[int] | None:
        """What the file keeps when it is moved. None where a new file could have the same, as with a coarse clock."""
        status = os.fstat(self._handle)
        return [status.st_ino, *self.version()] if status.st_ino and status.st_mtime_ns % 10**9 else None

    def ending_at(self, offset: int) -> str:
        """A digest of the few bytes of the file that end at this offset."""
        start = max(0, offset - _ENDING_BYTES)
        return hashlib.sha256(posix.read_at(self._handle, offset - start, start)).hexdigest()[:32]

    def may_grow(self) -> bool:
        """Once the end is reached, whether the writer may have had more to write. A pipe's may have been killed."""
        return not self.is_file or self.version()[0] != self._position or _has_writer(self.path)

    def check_not_replaced(self) -> None:
        """Refuse to wait for a file to grow when its name has passed to another."""
        try:
            replaced = not os.path.samestat(os.stat(self.path), os.fstat(self._handle))
        except OSError:
            replaced = False
        if replaced and self.version()[0] == self._position:
            raise self._replaced()

    def _read_file(self) -> bytes:
        data = posix.read_at(self._handle, READ_BYTES, self._position)
        version = self.version()
        ending = self.ending_at(version[0])
        # Reading on in a file that was overwritten would begin in the middle of some other number.
        known = self._last_bytes
        if posix.read_at(self._handle, len(known), self._position - len(known)) != known:
            raise self._replaced()
        self._position += len(data)
        self.as_read = version, ending
        self._last_bytes = (known + data[-_ENDING_BYTES:])[-_ENDING_BYTES:]
        return data

    def _replaced(self) -> SampleError:
        return SampleError(f"{self.name} was cut short or replaced while it was read. Run again to read the new one.")

    @contextlib.contextmanager
    def _reporting(self) -> Iterator[None]:
        try:
            yield
        except OSError as error:
            raise SampleError(f"Cannot read {self.name}: {error.strerror}.") from None


def _has_writer(path: str) -> bool:
    """Whether a process that we can see has the file open for writing. Only Linux tells."""
    for link in _open_files(int(time.monotonic())).get(path, ()):
        with contextlib.suppress(OSError), open(link.replace("/fd/", "/fdinfo/")) as lines:
            if any(line.startswith("flags:") and int(line.split()[1], 8) & (os.O_WRONLY | os.O_RDWR) for line in lines):
                return True
    return False


@functools.lru_cache(maxsize=1)
def _open_files(_second: int) -> dict[str, list[str]]:
    """The links under /proc to each open file. Listed at most once a second, as a run may read thousands of files."""
    links: dict[str, list[str]] = {}
    for link in glob.iglob("/proc/[0-9]*/fd/*"):
        with contextlib.suppress(OSError):
            links.setdefault(os.readlink(link), []).append(link)
    return links
