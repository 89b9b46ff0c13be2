"""The calls that only POSIX systems have.

Reading files and calling a function need none of them: those that they use are optional, and have a plainer way
elsewhere. Starting and serving workers does need them, and says so through `require`.

A `Family`'s watchdog runs this file as a script, so it imports only the standard library.
"""

import contextlib
import errno
import os
import select
import signal
import socket
import subprocess
import sys
import warnings
from collections.abc import Callable, Collection, Iterator

AVAILABLE = hasattr(select, "poll") and hasattr(os, "killpg")

_PIPE_BYTES = 1 << 20
# Waits for its input to close, which happens even on kill -9, and then kills the family.
_WATCHDOG = """trap '' HUP INT TERM; read -r _; "$0" -I -S "$1" $$; kill -s KILL 0"""
# Names a process's family in its environment, which it keeps when it leaves the family's process group.
_FAMILY_VARIABLE = "STREAMCI_FAMILY"
_family_groups: set[int] = set()


def require(what: str) -> None:
    if not AVAILABLE:
        from streamci.errors import PlanError

        raise PlanError(f"{what} needs a POSIX system, such as Linux or macOS; on Windows, run streamci in WSL.")


def open_for_reading(path: str) -> int:
    """A descriptor for the file's bytes, without waiting for a named pipe's writer."""
    return os.open(path, os.O_RDONLY | getattr(os, "O_NONBLOCK", 0) | getattr(os, "O_BINARY", 0))


def read_at(handle: int, size: int, offset: int) -> bytes:
    """Bytes from a place in a regular file. Its position stays as it was."""
    if hasattr(os, "pread"):
        return os.pread(handle, size, offset)
    position = os.lseek(handle, 0, os.SEEK_CUR)
    try:
        os.lseek(handle, offset, os.SEEK_SET)
        return os.read(handle, size)
    finally:
        os.lseek(handle, position, os.SEEK_SET)


def enlarge_pipe(handle: int, size: int = _PIPE_BYTES) -> None:
    """Let a fast writer run further ahead, if this is a pipe and the system allows it."""
    with contextlib.suppress(ImportError, AttributeError, OSError):
        import fcntl

        fcntl.fcntl(handle, fcntl.F_SETPIPE_SZ, size)


def wait_readable(handle: int, seconds: float) -> bool:
    """Whether to read now. Where the system cannot wait, the answer is yes, and the read itself will wait."""
    return not AVAILABLE or bool(ready([handle], seconds))


def ready(handles: Collection[int], seconds: float, *, to_write: bool = False) -> set[int]:
    """Those of the descriptors that can be read (or written) without blocking, once there are any."""
    # Unlike select(), poll() takes descriptors above 1023.
    poll = select.poll()
    for handle in handles:
        poll.register(handle, select.POLLOUT if to_write else select.POLLIN)
    return {handle for handle, _ in poll.poll(1000 * seconds)}


def write_some(handle: int, data: memoryview) -> int:
    """Write no more than a descriptor that is `ready` takes without blocking."""
    return os.write(handle, data[: select.PIPE_BUF])


def unix_socket() -> socket.socket:
    return socket.socket(socket.AF_UNIX)


def after_fork(callback: Callable[[], None]) -> None:
    """Have the callback run in every process that is forked from this one."""
    if hasattr(os, "register_at_fork"):
        os.register_at_fork(after_in_child=callback)


def is_outside_kill(status: int) -> bool:
    """Whether an exit status, perhaps passed on by a shell, tells of a signal that comes from outside a program."""
    number = -status if status < 0 else status - 128
    return number in (signal.SIGKILL, signal.SIGTERM, signal.SIGHUP, signal.SIGINT)


def sync_folder(folder: str | os.PathLike[str]) -> None:
    """Make a rename in the folder durable, where the system can."""
    if not AVAILABLE:
        return
    handle = os.open(folder, os.O_RDONLY)
    try:
        os.fsync(handle)
    except OSError as error:
        if error.errno not in (errno.EINVAL, errno.ENOTSUP):
            raise
    finally:
        os.close(handle)


def hold(path: str | os.PathLike[str]) -> int | None:
    """A descriptor that marks the file as in use until it is closed; None where the system has no such marks."""
    with contextlib.suppress(ImportError, OSError), open(path, "rb") as file:
        import fcntl

        # A shared lock, as an exclusive one would keep readers out on some network file systems.
        fcntl.flock(file, fcntl.LOCK_SH)
        _holds.add(handle := os.dup(file.fileno()))
        return handle
    return None


def release(handle: int | None) -> None:
    """End a `hold`, also for a process that is being forked just now."""
    if handle in _holds:
        import fcntl

        _holds.remove(handle)
        with contextlib.suppress(OSError):
            fcntl.flock(handle, fcntl.LOCK_UN)
        os.close(handle)


def _drop_holds() -> None:
    """A forked process may outlive this one, and must not keep its files marked."""
    while _holds:
        with contextlib.suppress(OSError):
            os.close(_holds.pop())


_holds: set[int] = set()
after_fork(_drop_holds)


def is_held(path: str | os.PathLike[str], own: int | None) -> bool:
    """Whether the file is under a `hold` other than `own`."""
    try:
        import fcntl

        with open(path, "r+b" if os.access(path, os.W_OK) else "rb") as file:
            if own is None or not os.path.sameopenfile(own, file.fileno()):
                fcntl.flock(file, fcntl.LOCK_EX | fcntl.LOCK_NB)
            # A holder that replaced the file just now has let go of the one that was opened here.
            return not os.path.samestat(os.fstat(file.fileno()), os.stat(path))
    except BlockingIOError:
        return True
    except (ImportError, OSError):
        return False


class Family:
    """A child process and all that it starts. They are killed together, at the latest when this process ends.

    They share a process group, led by a watchdog. On Linux, those that move to a group of their own, as GNU `timeout`
    does, are found too. A daemon that has left both its parent and the session is left alone.
    """

    def __init__(self) -> None:
        quiet = subprocess.DEVNULL
        argv = ["/bin/sh", "-c", _WATCHDOG, sys.executable, __file__]
        self._watchdog = subprocess.Popen(argv, stdin=subprocess.PIPE, stdout=quiet, stderr=quiet, process_group=0)
        self._group = self._watchdog.pid
        _family_groups.add(self._group)
        self._forked: int | None = None

    def start(
        self, argv: list[str], environment: dict[str, str], *, stdin: int, stderr: int | None, folder: str | None = None
    ) -> subprocess.Popen[bytes]:
        """Start a program with its output on a pipe."""
        return subprocess.Popen(
            argv,
            stdin=stdin,
            stdout=subprocess.PIPE,
            stderr=stderr,
            cwd=folder,
            env={**os.environ, **environment, _FAMILY_VARIABLE: str(self._group)},
            process_group=self._group,
        )

    def fork(self, job: Callable[[], None], keep: Collection[int]) -> None:
        """Run the job in a silent copy of this process, which can use no open file but those in `keep`."""
        with warnings.catch_warnings():
            # Python warns that a fork among threads may hang. The caller does not wait for ever.
            warnings.simplefilter("ignore")
            self._forked = os.fork()
        if self._forked:
            with contextlib.suppress(OSError):
                os.setpgid(self._forked, self._group)
            return
        try:
            os.setpgid(0, self._group)
            os.environ[_FAMILY_VARIABLE] = str(self._group)
            _give_up_files(keep)
            job()
        finally:
            os._exit(0)

    def close(self) -> None:
        _kill_strays(self._group)
        with contextlib.suppress(OSError):
            os.killpg(self._group, signal.SIGKILL)
        _family_groups.discard(self._group)
        with self._watchdog, contextlib.suppress(ChildProcessError):
            if self._forked:
                os.waitpid(self._forked, 0)


def _give_up_files(keep: Collection[int]) -> None:
    """A fork shares its parent's file positions, connections and locks, and must disturb none of them."""
    # Every read or write of a folder fails. Closing would instead free the numbers, for other files to take.
    unusable, nowhere = os.open("/", os.O_RDONLY), os.open(os.devnull, os.O_WRONLY)
    for handle in {int(name) for name in os.listdir("/dev/fd")} - {unusable, nowhere, *keep}:
        os.dup2(nowhere if handle in (1, 2) else unusable, handle)
    sys.stdout = sys.stderr = os.fdopen(nowhere, "w")


def _kill_strays(group: int) -> None:
    """Kill the family's members outside its process group: those that bear its name, and members' descendants."""
    name, session = f"{_FAMILY_VARIABLE}={group}".encode(), os.getsid(0)
    members, strays = set(), set()
    for pid in _process_ids():
        with contextlib.suppress(OSError):
            if (its_group := os.getpgid(pid)) == group:
                members.add(pid)
            elif its_group not in _family_groups and os.getsid(pid) == session:
                strays |= {pid} if name in _about(pid, "environ").split(b"\0") else set()
    # Mostly the watchdog alone is left, and there is no need to look up every process's parent.
    if parents := (members | strays) - {group}:
        parent_of = dict(_parents())
        while parents := {pid for pid, parent in parent_of.items() if parent in parents} - members - strays:
            strays |= parents
    for pid in strays:
        with contextlib.suppress(OSError):
            # With the group that it leads, in case it has just started another process.
            (os.killpg if os.getpgid(pid) == pid else os.kill)(pid, signal.SIGKILL)


def _process_ids() -> list[int]:
    """Every process, where /proc lists them."""
    try:
        return [int(name) for name in os.listdir("/proc") if name.isdecimal()]
    except OSError:
        return []


def _parents() -> Iterator[tuple[int, int]]:
    for pid in _process_ids():
        with contextlib.suppress(OSError, IndexError):
            # The line reads "pid (name) state parent ...", and the name may hold anything.
            yield pid, int(_about(pid, "stat").rpartition(b")")[2].split()[1])


def _about(pid: int, topic: str) -> bytes:
    with open(f"/proc/{pid}/{topic}", "rb") as file:
        return file.read()


if __name__ == "__main__":
    _kill_strays(int(sys.argv[1]))
