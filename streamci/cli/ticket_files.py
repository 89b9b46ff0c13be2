"""The files in which the runs of tickets leave their samples: their names, their age, and whether they are whole."""

import bisect
import contextlib
import functools
import os
import re
import stat
import tempfile
import time
from collections.abc import Iterable
from typing import Any, NamedTuple

import numpy as np

from streamci.errors import PlanError, SampleError, StreamCIWarning
from streamci.files.whole import read_whole
from streamci.formats.detect import needs_seeking
from streamci.formats.options import ReadOptions
from streamci.formats.reader import NoSamplesError, Reader
from streamci.machine import snapshot
from streamci.machine.job import Job
from streamci.report.sentences import count
from streamci.samples.rows import Floats
from streamci.tickets.desk import Ticket
from streamci.tickets.placeholders import fill, names_in

_RECORD = "waves"
# How far behind the clock of a machine that wrote a file may be.
CLOCK_SLACK_SECONDS = 30
_READ_BYTES = 1 << 16
# A file that is one plain number is by far the commonest, and has no layout to find.
_LONE_NUMBER = re.compile(rb"-?(0|[1-9]\d{0,14})(\.\d{1,30})?(e[-+]?\d\d?)?\n")
_NO_FLAGS = ReadOptions(keep_missing=True)


class AwaitedError(Exception):
    """A ticket's file is not whole yet. The message says why, and is the same for all files of its kind."""


class Wave(NamedTuple):
    """The tickets that one `ask` gave out, and when, in seconds since 1970."""

    first: int
    last: int
    time: float


class Waves:
    """When the open tickets were given out, as saved with the job. Those that Python gave out have no time."""

    def __init__(self, job: Job[Any]) -> None:
        with snapshot.checking("The saved run's record of waves"):
            saved = (job.record(_RECORD) or {"asked": []})["asked"]
            self._waves = [Wave(int(first), int(last), float(when)) for first, last, when in saved]
        job.keep_record(_RECORD, lambda: {"asked": list(map(list, self._waves))})

    def add(self, tickets: list[Ticket], folder: str) -> None:
        """These are given out now. The clock of the file system under `folder` counts if it is behind ours."""
        if tickets:
            self._waves.append(Wave(tickets[0].id, tickets[-1].id, time.time() - _clock_lag(folder)))

    def keep_only(self, tickets: Iterable[Ticket]) -> None:
        self._waves = sorted({wave for ticket in tickets if (wave := self.of(ticket))})

    def of(self, ticket: Ticket) -> Wave | None:
        place = bisect.bisect_right(self._waves, ticket.id, key=lambda wave: wave.first) - 1
        return self._waves[place] if place >= 0 and ticket.id <= self._waves[place].last else None


def paths_of(pattern: str, tickets: list[Ticket], job: Job[Any]) -> list[str]:
    """Each ticket's file. A pattern that could give two tickets one file is refused."""
    scenarios = [job.parameters(scenario) for scenario in range(len(job.runs))]
    names = dict.fromkeys(["id", "seed", *(name for each in scenarios for name in each)])
    used = names_in([pattern], names)
    unknown = re.search(r"\{[^{}]*\}", fill(pattern, dict.fromkeys(names, "")))
    if not used & {"id", "seed"}:
        hint = (
            f" {unknown[0]} is not filled in; only {', '.join(f'{{{name}}}' for name in names)} are." if unknown else ""
        )
        raise PlanError(f"The pattern {pattern!r} needs {{id}} or {{seed}}, as in 'out/{{id}}.txt'.{hint}")
    paths = [fill(pattern, {**ticket.scenario, "id": ticket.id, "seed": ticket.seed}) for ticket in tickets]
    # Paired scenarios share their seeds, so their parameters must tell their files apart.
    families = {(run.seed, fill(pattern, each)) for run, each in zip(job.runs, scenarios, strict=True)}
    if len(set(paths)) < len(paths) or ("id" not in used and len(families) < len(scenarios)):
        raise PlanError(
            f"The pattern {pattern!r} gives several tickets one file. Put {{id}} in it, set apart from other numbers."
        )
    return paths


def read_ticket_file(
    path: str, ticket: Ticket, wave: Wave | None, options: ReadOptions
) -> tuple[Floats, tuple[StreamCIWarning, ...]]:
    """The samples of a whole file, with the doubts about them. A file that is refused raises `SampleError`."""
    try:
        status = os.stat(path)
        if not stat.S_ISREG(status.st_mode):
            raise SampleError(f"{path} is not a regular file. Name the file that holds the ticket's samples.")
        if wave and (age := _seconds_too_old(status, wave.time, os.path.dirname(path) or os.curdir)):
            raise SampleError(
                f"{path} is {age:,.{2 if age < 10 else 0}f} s older than ticket {ticket.id}, so it belongs to another "
                "run. Remove it, or use a new folder. If it is this ticket's and a clock is wrong, touch it."
            )
        rows, warnings = _read(path, options, ticket.count)
    except (FileNotFoundError, NotADirectoryError):
        raise AwaitedError("no file") from None
    except OSError as error:
        raise SampleError(f"Cannot read {path}: {error.strerror}.") from None
    # As with a program that is started for one run, a value beside a --failed line does not count.
    if options.failed is not None and ticket.count == 1 and len(rows) == 2 and np.isnan(rows).all(axis=1).any():
        rows = np.full_like(rows[:1], np.nan)
    if len(rows) < ticket.count:
        raise AwaitedError(f"fewer than {count(ticket.count)}" if len(rows) else "no sample in the file")
    if len(rows) > ticket.count:
        raise SampleError(
            f"{path} has more than the {count(ticket.count)} of ticket {ticket.id}. Have the job overwrite its file, "
            "not add to it, or pick the samples out with --extract or --where."
        )
    return rows, warnings


def _read(path: str, options: ReadOptions, wanted: int) -> tuple[Floats, tuple[StreamCIWarning, ...]]:
    blocks = [np.empty((0, options.width))]
    with open(path, "rb", buffering=0) as file, contextlib.suppress(NoSamplesError):
        data = file.read(_READ_BYTES)
        if options == _NO_FLAGS and _LONE_NUMBER.fullmatch(data):
            return np.array([[float(data)]]), ()
        if options.format in (None, "text", "json") and len(data) < _READ_BYTES and not data.strip():
            raise AwaitedError("an empty file")
        if needs_seeking(data, options):
            read = read_whole(path, options, lambda batch: blocks.append(batch.values), lambda _: None)
            return np.concatenate(blocks), read.reader.warnings
        reader = Reader(options, path)
        while data:
            blocks += (batch.values for batch in reader.feed(data))
            if sum(map(len, blocks)) > wanted + 1:
                return np.concatenate(blocks), ()
            data = file.read(_READ_BYTES)
        blocks += (batch.values for batch in reader.finish())
        if reader.unterminated is not None:
            raise AwaitedError("no newline at the file's end")
        return np.concatenate(blocks), reader.warnings
    return blocks[0], ()


def _seconds_too_old(status: os.stat_result, asked: float, folder: str) -> float:
    """By how much a file is older than its ticket; 0 if it is not.

    Its time of writing may come from another machine, and is given some slack. Its time of arrival (ctime) comes from
    the file system's own clock, so that even a file which was left there a moment before `ask` is noticed.
    """
    arrived = max(status.st_ctime, status.st_mtime)
    # Some file systems round times down to 1 or 2 seconds.
    arrived += 2 * (arrived % 1 == 0)
    if arrived >= asked and status.st_mtime >= asked - CLOCK_SLACK_SECONDS:
        return 0
    asked -= _clock_lag(folder)
    return asked - status.st_mtime if arrived < asked or status.st_mtime < asked - CLOCK_SLACK_SECONDS else 0


@functools.lru_cache(maxsize=64)
def _clock_lag(folder: str) -> float:
    """How many seconds the times of new files in the folder are behind this machine's clock, as on a file server."""
    now = time.time()
    try:
        with tempfile.TemporaryFile(dir=folder) as probe:
            return max(0, now - os.fstat(probe.fileno()).st_mtime)
    except OSError:
        return 0
