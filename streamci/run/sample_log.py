"""The file of saved samples: a row for each run that counts, exactly once, wherever the process stops.

The job's state records the length and the checksum of the file. The file is flushed before each save of the state, so
it is never the shorter of the two. On resuming, rows beyond the recorded length are cut off, as their runs are redone.
"""

import contextlib
import os
import zlib
from collections.abc import Callable, Mapping
from typing import Any, BinaryIO

from streamci import posix
from streamci.errors import PlanError, StateError, StreamCIWarning
from streamci.machine import snapshot
from streamci.machine.job import Job
from streamci.machine.snapshot import Json
from streamci.report.cells import csv_cells
from streamci.samples.saved import ID_COLUMN, SEED_COLUMN, UNNAMED_OUTPUT
from streamci.tickets import ledger
from streamci.tickets.ledger import CountedRuns
from streamci.tickets.requests import Request
from streamci.tickets.schedule import request_seed

RECORD = "saved_samples"
_BLOCK_BYTES, _BLOCK_ROWS = 1 << 20, 1 << 14

# For each output that does not get the request's seed: the seed that it does get.
OwnSeeds = Mapping[str, Callable[[Request], int]]


class SampleLog:
    """`add` is the ticket book's listener, and never raises. `flush` raises if rows could not be written."""

    def __init__(self, path: str | os.PathLike[str], job: Job[Any], own_seeds: OwnSeeds) -> None:
        self._name, self._job, self._own_seeds = os.fspath(path), job, own_seeds
        self._parameters = list({name: 0 for each in range(len(job.runs)) for name in job.parameters(each)})
        header = self._header()
        # The bytes that are logged and not yet written, and the length and the checksum of all that are logged.
        self._unwritten = bytearray()
        self._length = self._checksum = self._runs = self._flushed = 0
        self._path = os.path.realpath(path)
        if os.path.exists(path) and not os.path.isfile(path):
            raise StateError(f"Cannot save the samples in {self._name}: it is not a regular file. Name a new file.")
        if posix.is_held(path, None):
            raise StateError(f"Another run is saving its samples in {self._name}. Stop it, or name another file.")
        try:
            with contextlib.ExitStack() as on_failure:
                self._file = on_failure.enter_context(open(path, "a+b", buffering=0))
                self._take_over(header)
                on_failure.pop_all()
        except OSError as error:
            raise self._unwritable(error) from None
        self._held = posix.hold(path)
        job.keep_record(RECORD, self._record)

    @property
    def warning(self) -> StreamCIWarning | None:
        """Says so if runs were counted while no samples were saved."""
        counted = sum(run.state.runs - sum(count for _, count, _ in _unreported(run)) for run in self._job.runs)
        if counted <= self._runs:
            return None
        return StreamCIWarning(
            "samples_not_saved",
            f"{counted - self._runs:,} runs were counted earlier, and are not in {self._name}. To have them all, start "
            "a new run with the same seed.",
        )

    def add(self, counted: CountedRuns) -> None:
        request, values = counted.request, counted.values
        seeds = [request.seed, *(seed_of(request) for seed_of in self._own_seeds.values())]
        cells = [seed if self._job.seed is not None else "" for seed in seeds]
        shared = csv_cells(["", *cells, *(request.parameters.get(name, "") for name in self._parameters), ""])
        for start in range(0, len(values), _BLOCK_ROWS):
            columns = (map(repr, column) for column in values[start : start + _BLOCK_ROWS].T.tolist())
            rows = enumerate(map(",".join, zip(*columns, strict=True)), start=counted.first + start)
            self._log(_encoded("".join(f"{number}{shared}{row}\n" for number, row in rows)))
        self._runs += len(values)

    def flush(self) -> None:
        """The caller holds the lock under which rows are added."""
        if self._flushed == self._length:
            return
        try:
            self._write()
            os.fsync(self._file.fileno())
        except OSError as error:
            raise self._unwritable(error) from None
        self._flushed = self._length

    def close(self) -> None:
        posix.release(self._held)
        self._held = None
        self._file.close()

    def _header(self) -> bytes:
        outputs = self._job.runs[0].state.plan.outputs or (UNNAMED_OUTPUT,)
        seeds = [SEED_COLUMN, *(f"{SEED_COLUMN}_{name}" for name in self._own_seeds)]
        names = [ID_COLUMN, *seeds, *self._parameters, *outputs]
        if twice := [name for name in outputs if names.count(name) > 1] + [ID_COLUMN] * (names.count(ID_COLUMN) > 1):
            raise PlanError(f"Saved samples would have two columns named {twice[0]}. Rename the output or parameter.")
        return _encoded(f"{csv_cells(names)}\n")

    def _take_over(self, header: bytes) -> None:
        """Go on in this job's own file, or begin one that holds no rows yet."""
        self._file.seek(0)
        opening, record = self._file.read(len(header) + 100), self._job.record(RECORD)
        if header.startswith(opening):
            self._file.truncate(0)
            self._log(header)
            self.flush()
            return
        if not record:
            raise StateError(f"{self._name} exists, and is not overwritten. Save the samples under a new name.")
        with snapshot.checking("The saved run's record of its saved samples"):
            self._length, self._checksum, self._runs = (int(record[key]) for key in ("bytes", "checksum", "runs"))
        is_same = opening.startswith(header) and _checksum_of(self._file, self._length) == self._checksum
        # A header alone does not tell whose the file is.
        if not (is_same and (self._runs or self._is_next_row(opening[len(header) :]))):
            raise StateError(
                f"{self._name} is not the file of samples as this run left it, so it is not touched. Put that file "
                "back, or save the rest of the samples under a new name."
            )
        self._file.truncate(self._length)

    def _is_next_row(self, row: bytes) -> bool:
        seed = row.partition(b",")[2].partition(b",")[0]
        if self._job.seed is None:
            return not seed
        return any(b"%d" % request_seed(run.seed or 0, _next_logged(run)) == seed for run in self._job.runs)

    def _log(self, data: bytes) -> None:
        self._unwritten += data
        self._length, self._checksum = self._length + len(data), zlib.crc32(data, self._checksum)
        with contextlib.suppress(OSError):
            self._write()

    def _write(self) -> None:
        while self._unwritten:
            del self._unwritten[: self._file.write(self._unwritten)]

    def _record(self) -> Json:
        return {"path": self._path, "bytes": self._length, "checksum": self._checksum, "runs": self._runs}

    def _unwritable(self, error: OSError) -> StateError:
        return StateError(f"Cannot save the samples in {self._name}: {error.strerror}. Mend that, and run again.")


def refuse_to_drop(job: Job[Any]) -> None:
    """For a job that goes on with no log: the runs that it would leave out could never be added."""
    with snapshot.checking("The saved run's record of its saved samples"):
        path = (record := job.record(RECORD)) and os.fspath(record["path"])
    if path and os.path.exists(path):
        raise StateError(
            f"This run saves its samples in {path}. Name that file again (--save-samples, save_samples=), or move it "
            "away to go on without it."
        )


def _unreported(run: Job[Any]) -> list[list[int]]:
    """The requests that have failed and are counted, but that the ticket book has yet to tell of."""
    return list((run.record(ledger.RECORD) or {}).get("unreported", ()))


def _next_logged(run: Job[Any]) -> int:
    held_back = _unreported(run)
    return int(held_back[0][0] if held_back else (run.record(ledger.RECORD) or {}).get("next_id", 0))


def _checksum_of(file: BinaryIO, length: int) -> int | None:
    """That of the file's first bytes; None if it has fewer."""
    file.seek(0)
    checksum = 0
    while length > 0 and (data := file.read(min(length, _BLOCK_BYTES))):
        checksum, length = zlib.crc32(data, checksum), length - len(data)
    return None if length else checksum


def _encoded(text: str) -> bytes:
    return text.encode(errors="backslashreplace")
