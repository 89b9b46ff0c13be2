"""A run's record of what it has counted from each file and pipe, so that it counts nothing twice when it resumes.

The names of the fields are those in state files, which spec/state.schema.json describes.
"""

import attrs
import numpy as np

from streamci.errors import StateError, StreamCIWarning
from streamci.files.digests import Mark
from streamci.machine import snapshot
from streamci.machine.run import Run
from streamci.machine.snapshot import Json, Snapshot

# The records of a run that counts rows in the order in which they come, and of one under --id.
RECORD, IDS_RECORD = "files", "ids"
UNCHECKED = StreamCIWarning(
    "checksum_not_reached",
    "Some samples came from compressed data whose checksum was never reached, so damage to them would have gone "
    "unseen. If the data are in a finished file, test it (gzip -t, xz -t, bzip2 -t), and name it rather than pipe it. "
    "If a program compresses them as it runs, this is harmless.",
)


@attrs.frozen(kw_only=True, slots=False)
class Entry:
    """What was counted from one file or pipe, and how to know that input again."""

    # The number of rows counted, and the digests of `InputDigest`.
    count: int
    digest: str
    opening: str | None
    marks: tuple[Mark | None, Mark | None]
    # Digests of a file's paths and of the rough opening; its size and time of change; a digest of its last bytes.
    names: list[str]
    version: list[int]
    ending: str | None
    # Whether the file's name has held other samples before.
    rewritten: bool
    # Whether the file was refused because it might have been either a copy or a new draw.
    doubted: bool = False


@attrs.frozen
class PendingLine:
    """A file's last line, which had no newline. Results include it; the saved samples do not, as it may yet grow."""

    # The file's place among the entries.
    index: int
    # With None for a missing value, as JSON has no NaN.
    rows: list[list[float | None]]
    # The file's entry once these rows are counted.
    entry: Entry


class InputRecord:
    """An entry for each input of a run, with the look-ups that keep thousands of files quick."""

    def __init__(self, run: Run) -> None:
        self._run = run
        self.entries: list[Entry] = []
        self.by_name: dict[str, int] = {}
        self.by_opening: dict[str, int] = {}
        # Whether each mark is of an input's first samples, and the keys that the marks begin with.
        self.marks: dict[str, bool] = {}
        self.anchors: set[float] = set()
        self.pending: PendingLine | None = None
        saved = run.record(RECORD) or {"counted": [], "pending": None}
        with snapshot.checking("The saved run's record of files"):
            for index, fields in enumerate(saved["counted"]):
                self.put(index, Entry(**fields))
            if line := saved["pending"]:
                self.pending = PendingLine(line["index"], line["rows"], Entry(**line["entry"]))
            if saved.get("unchecked"):
                # The process was killed while it waited for a checksum.
                run.warn(UNCHECKED)

    def put(self, index: int, entry: Entry) -> None:
        """Replace an entry, or add one if `index` is just past the last."""
        self.entries[index : index + 1] = [entry]
        self.by_name |= dict.fromkeys(entry.names, index)
        if entry.opening:
            self.by_opening[entry.opening] = index
        for mark, is_first in zip(reversed(entry.marks), (False, True), strict=True):
            if mark:
                self.anchors.add(mark[0])
                self.marks[mark[1]] = is_first

    def count_pending(self) -> None:
        """Count the pending line for good."""
        if self.pending:
            self._run.push(np.array(self.pending.rows, dtype=np.float64))
            self.put(self.pending.index, self.pending.entry)
            self.pending = None

    def to_json(self, under_way: tuple[int, Entry] | None = None, *, unchecked: bool = False) -> Json:
        """The record as it is saved. `under_way` is the index and entry of the input that is being read.

        `unchecked` is whether samples have been counted from it that have yet to pass a checksum.
        """
        entries = list(map(vars, self.entries))
        if under_way:
            index, entry = under_way
            entries[index : index + 1] = [vars(entry)]
        record: Json = {"counted": entries, "pending": attrs.asdict(self.pending) if self.pending else None}
        return record | {"unchecked": True} if unchecked else record


def count_pending(run: Run) -> None:
    """Count a pending line before the run moves on to another kind of source, which would not read it again."""
    record = InputRecord(run)
    if record.pending:
        record.count_pending()
        run.keep_record(RECORD, record.to_json)


def with_pending(saved: Snapshot) -> Snapshot:
    """The run as results show it, with any pending line counted."""
    run = Run(saved)
    count_pending(run)
    return run.snapshot()


def refuse_without_ids(run: Run) -> None:
    if run.record(IDS_RECORD):
        raise StateError("This run counts its rows by their ids. Give it files or a pipe with --id, as before.")
