"""What a job tells other programs as it goes: its progress, its warnings, and at last its result or its error."""

import contextlib
import json
import os
import time
from collections.abc import Callable, Iterator
from typing import Any, Literal, NamedTuple

from streamci.errors import PlanError

_OPENING = b'{"event":'


class Event(NamedTuple):
    """`subject` is a result for "progress" and "result", and otherwise a warning or an exception."""

    kind: Literal["progress", "warning", "result", "error"]
    subject: Any

    def line(self) -> bytes:
        """One line of ASCII JSON."""
        if self.kind == "error":
            fields = {"message": "\n".join([str(self.subject), *getattr(self.subject, "__notes__", ())])}
        else:
            fields = vars(self.subject) if self.kind == "warning" else self.subject.to_dict()
        head = {"event": self.kind, "time": round(time.time(), 3)}
        return json.dumps(head | fields, allow_nan=False).encode() + b"\n"


Listener = Callable[[Event], None]


@contextlib.contextmanager
def event_log(path: str, note: Callable[[str], None]) -> Iterator[Listener]:
    """Appends events to the file, or for "-" writes them to standard output. A failed write never ends the job."""
    try:
        is_mid_line = path != "-" and _ends_mid_line(path)
        handle = os.dup(1) if path == "-" else os.open(path, os.O_WRONLY | os.O_APPEND | os.O_CREAT, 0o666)
    except OSError as error:
        raise PlanError(f"Cannot write events to {path}: {error.strerror}. Choose another file.") from None

    def write(event: Event) -> None:
        nonlocal is_mid_line
        data = b"\n" * is_mid_line + event.line()
        try:
            while data:
                written = os.write(handle, data)
                is_mid_line, data = not data[:written].endswith(b"\n"), data[written:]
        except OSError as error:
            note(f"cannot write events to {path}: {error.strerror}. The run goes on without them.")

    try:
        yield write
    finally:
        os.close(handle)


def _ends_mid_line(path: str) -> bool:
    """Whether a kill cut the log's last line short. A file that is no log of events is refused."""
    # Names such as /dev/stderr may lead to a file that holds other text too.
    if path.startswith("/dev/") or not os.path.isfile(path) or not os.path.getsize(path):
        return False
    with open(path, "rb") as file:
        if not _OPENING.startswith(file.read(len(_OPENING))):
            raise PlanError(f"{path} holds something other than events, so none are added to it. Choose another file.")
        file.seek(-1, os.SEEK_END)
        return file.read(1) != b"\n"
