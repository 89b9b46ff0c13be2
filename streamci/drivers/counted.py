"""What a run has counted from each file and pipe, so that it knows those samples when they come again."""

import hashlib
import math
from collections import defaultdict
from collections.abc import Iterable

import attrs
import numpy as np

from streamci import replay, snapshot, stages
from streamci.errors import StateError
from streamci.samples import Floats
from streamci.snapshot import Json, Snapshot

_RECORD = "files"


@attrs.frozen
class Entry:
    """The counted samples of one input. spec/state-file.md describes the fields."""

    names: list[str]
    version: list[int]
    count: int
    digest: str
    first: float | None
    opening: str | None
    telling: bool


@attrs.frozen
class Pending:
    """A last line with no newline. Results include it; the saved samples do not, as it may yet grow."""

    index: int
    rows: list[list[float]]
    # The file's entry once these rows are counted.
    entry: Entry
    ending: str


class Tally:
    """Builds an entry as an input's samples go by."""

    def __init__(self) -> None:
        self.count = 0
        self._hash = hashlib.sha256()
        self._keys: list[float] = []
        self._unlike_first = 0

    def add(self, rows: Floats) -> None:
        if len(rows):
            self._hash.update(np.ascontiguousarray(rows, dtype="<f8").data)
            self.count += len(rows)
            if self._unlike_first < replay.CERTAIN_BITS or len(self._keys) < replay.OPENING_LIMIT:
                keys = replay.keys(rows)
                self._keys += keys[: replay.OPENING_LIMIT - len(self._keys)].tolist()
                self._unlike_first += int(np.count_nonzero(keys != self._keys[0]))

    @property
    def digest(self) -> str:
        return self._hash.hexdigest()[:32]

    def entry(self, names: list[str], version: Iterable[int]) -> Entry:
        opening = opening_of(self._keys)
        rarer = min(self._unlike_first, self.count - self._unlike_first)
        telling = bool(opening or (rarer and rarer * math.log2(self.count / rarer) >= replay.CERTAIN_BITS))
        first = self._keys[0] if self._keys else None
        return Entry(names, list(version), self.count, self.digest, first, opening, telling)


def opening_of(keys: list[float]) -> str | None:
    mark = replay.fingerprint(keys)
    return mark[1] if mark else None


class Counted:
    """A run's entries, with the look-ups that keep thousands of files quick."""

    def __init__(self, run: Snapshot) -> None:
        self.entries: list[Entry] = []
        self.by_name: dict[str, int] = {}
        self.by_opening: dict[str, int] = {}
        self.firsts: set[float | None] = set()
        # Entries that only their digest identifies, by count and then digest.
        self.by_digest: dict[int, dict[str, int]] = defaultdict(dict)
        record = run.sources.get(_RECORD, {"counted": [], "pending": None})
        try:
            for index, fields in enumerate(record["counted"]):
                self.put(index, Entry(**fields))
            pending = record["pending"]
            self.pending = pending and Pending(**pending | {"entry": Entry(**pending["entry"])})
        except snapshot.MALFORMED as error:
            raise StateError(f"The saved run's record of files is damaged ({error!r}).") from None

    def put(self, index: int, entry: Entry) -> None:
        self.entries[index : index + 1] = [entry]
        self.by_name |= dict.fromkeys(entry.names, index)
        if entry.opening:
            self.by_opening[entry.opening] = index
            self.firsts.add(entry.first)
        elif entry.telling:
            self.by_digest[entry.count][entry.digest] = index

    def named(self, names: list[str]) -> int | None:
        return next((self.by_name[name] for name in names if name in self.by_name), None)

    def settle(self, run: Snapshot) -> Snapshot:
        """Count the pending line for good."""
        if self.pending:
            run = attrs.evolve(run, state=stages.push(run.state, self.pending.rows))
            self.put(self.pending.index, self.pending.entry)
            self.pending = None
        return run

    def stored_in(self, run: Snapshot) -> Snapshot:
        record: Json = {
            "counted": [attrs.asdict(entry, recurse=False) for entry in self.entries],
            "pending": self.pending and attrs.asdict(self.pending),
        }
        return attrs.evolve(run, sources=run.sources | {_RECORD: record})


def with_pending(run: Snapshot) -> Snapshot:
    counted = Counted(run)
    return counted.stored_in(counted.settle(run)) if counted.pending else run
