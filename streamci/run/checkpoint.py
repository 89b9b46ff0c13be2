"""The state file on disk: one writer at a time, and always wholly old or wholly new."""

import contextlib
import os
import shutil
from pathlib import Path

from streamci import posix
from streamci.errors import StateError
from streamci.machine import snapshot
from streamci.machine.snapshot import JobSnapshot, Json

_HEAD_BYTES = 1 << 20
# Far above any state that a run writes.
_LARGEST_BYTES = 1 << 30


def read(path: str | os.PathLike[str]) -> Json:
    """The file's fields. This needs no lock, as a save replaces the file in one step."""
    name = os.fspath(path)
    try:
        with open(path, "rb") as file:
            # A data file named by mistake may be huge, so only one that names the format is read far.
            head = file.read(_HEAD_BYTES)
            is_huge = os.fstat(file.fileno()).st_size > _LARGEST_BYTES
            if not is_huge and (len(head) < _HEAD_BYTES or snapshot.FORMAT.encode() in head):
                return snapshot.opened(head + file.read(), name)
    except OSError as error:
        raise StateError(f"Cannot read the saved run {name}: {error.strerror}.") from None
    except MemoryError:
        raise StateError(f"Cannot read the saved run {name}: it does not fit in memory. Check the name.") from None
    raise StateError(f"{name} is not a streamci state. Check the name, or choose another for this run.")


class Checkpoint:
    """Holds operating-system locks, which go when their process does, however that ends.

    One is on a lock file. The other is on the state file itself, in case somebody deletes the lock file.
    """

    def __init__(self, path: str | os.PathLike[str], patience: float = 0.5) -> None:
        """`patience` is how many seconds to wait for another writer to finish."""
        import filelock

        self.name = os.fspath(path)
        # Resolved, so that two names for one file share a lock and a link stays a link.
        self._path = Path(os.path.realpath(path))
        if not self._path.parent.is_dir():
            raise StateError(f"Cannot save the run as {self.name}: its folder does not exist. Create it first.")
        if self._path.exists() and not self._path.is_file():
            raise StateError(f"Cannot save the run as {self.name}: it is not a regular file. Choose another name.")
        self._lock = filelock.FileLock(f"{self._path}.lock", thread_local=False, fallback_to_soft=False)
        try:
            self._lock.acquire(timeout=patience)
        except filelock.Timeout:
            raise self._in_use() from None
        except (OSError, NotImplementedError) as error:
            raise StateError(f"Cannot lock {self.name}: {error}. Save the run in another folder.") from None
        if posix.is_held(self._path, None):
            self._lock.release()
            raise self._in_use()
        self._held = posix.hold(self._path)

    def read(self) -> Json | None:
        return read(self.name) if self._path.exists() else None

    def save(self, job: JobSnapshot) -> None:
        draft = Path(f"{self._path}.tmp")
        data = memoryview(f"{snapshot.dumps(job)}\n".encode())
        if posix.is_held(self._path, self._held):
            raise self._in_use()
        spare = None
        try:
            draft.unlink(missing_ok=True)
            file = os.open(draft, os.O_WRONLY | os.O_CREAT | os.O_EXCL | getattr(os, "O_BINARY", 0), 0o666)
            try:
                # Keeping the user's permissions is a courtesy that some file systems refuse.
                with contextlib.suppress(OSError):
                    shutil.copymode(self._path, draft)
                while data:
                    data = data[os.write(file, data) :]
                os.fsync(file)
            finally:
                os.close(file)
            spare = posix.hold(draft)
            os.replace(draft, self._path)
            self._held, spare = spare, self._held
            posix.sync_folder(self._path.parent)
        except OSError as error:
            with contextlib.suppress(OSError):
                draft.unlink()
            raise StateError(
                f"Cannot save the run as {self.name}: {error.strerror}. Any earlier save is intact; "
                "mend the cause and run again to go on from it."
            ) from None
        finally:
            posix.release(spare)

    def close(self) -> None:
        posix.release(self._held)
        self._held = None
        self._lock.release()

    def _in_use(self) -> StateError:
        return StateError(f"Another process is running {self.name}. Stop it first, or watch it with `streamci status`.")
