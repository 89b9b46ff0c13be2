"""What the names of many small files show: that some runs are missing, or that a folder is a copy of another."""

import collections
import contextlib
import hashlib
import math
import os
import re
from collections.abc import Iterator, Sequence

from streamci.errors import SampleError, StreamCIWarning
from streamci.formats.options import ReadOptions
from streamci.machine import snapshot
from streamci.machine.snapshot import Json
from streamci.run.session import Session
from streamci.watches.numbering import FEWEST, flaw_in
from streamci.watches.repeats import surprise

RECORD = "folders"
_NUMBER = re.compile(r"(?<![0-9])([0-9]{1,18})(?![0-9])")
# Larger files are known by their samples.
_SMALL_BYTES = 1 << 14
# Folders that agree are doubted if chance gives that at most once in 2^10 times, and are surely copies at 2^48.
_TELLING_BITS, _CERTAIN_BITS = 10, 48


def check_names(paths: Sequence[str], session: Session, options: ReadOptions) -> None:
    """Before a run reads these files: warn of what their names show, and refuse a folder that is surely a copy."""
    with snapshot.checking("The saved run's record of folders"):
        record = FolderRecord(session.run.record(RECORD), session.folder)
    for warning in doubts_of_names(paths, options, record):
        session.run.warn(warning)
    if record.saved()["given"]:
        session.run.keep_record(RECORD, record.saved)


def doubts_of_names(
    paths: Sequence[str], options: ReadOptions, record: "FolderRecord | None" = None
) -> list[StreamCIWarning]:
    """`record` is a run's. Files that are all read whole have none: their order plays no part, and none is refused."""
    doubts = []
    for pattern, numbers in _numbered(paths):
        if flaw := flaw_in(numbers, order=record is not None):
            message = (
                f"The numbering of the files {pattern} {flaw}. If slow or failed runs come late or never, the answer "
                "is biased. Let `streamci ask` and `streamci tell` keep track of the runs, or put each run's number in "
                "a column and use `streamci run --id`. If the order and the gaps have nothing to do with the results, "
                "use --accept missing_runs."
            )
            doubts.append(options.warning("missing_runs", message))
            break
    if copy := (record or FolderRecord()).copy_among(paths):
        finding, bits = copy
        way_out = "If they are other runs, use --accept copied_files."
        if record and bits >= _CERTAIN_BITS and "copied_files" not in options.accept:
            raise SampleError(f"{finding} Their runs would count twice, so leave them out. {way_out}")
        message = f"{finding} If they are copies, their runs count twice. {way_out}"
        doubts.append(options.warning("copied_files", message))
    return doubts


def _numbered(paths: Sequence[str]) -> Iterator[tuple[str, list[int]]]:
    """Each group of paths that differ in one number alone. Of several numbers, the last that varies is taken."""
    shapes = collections.defaultdict(list)
    for path in paths:
        parts = _NUMBER.split(path)
        shapes[tuple(parts[::2])].append(parts)
    for alike in shapes.values():
        varying = [at for at in range(1, len(alike[0]), 2) if any(parts[at] != alike[0][at] for parts in alike)]
        groups = collections.defaultdict(list)
        for parts in alike if varying else ():
            at = varying[-1]
            groups["".join([*parts[:at], "*", *parts[at + 1 :]])].append(int(parts[at]))
        # Waves in folders of their own may share one numbering between them.
        together = [number for numbers in groups.values() for number in numbers]
        if len(groups) > 1 and len(set(together)) == len(together):
            yield f"{next(iter(groups))} and the like", together
        else:
            yield from groups.items()


class FolderRecord:
    """The small files that a run was given, folder by folder, as digests of their names and of their bytes."""

    def __init__(self, saved: Json | None = None, state_folder: str = os.curdir) -> None:
        listed, self._state_folder = saved["given"] if saved else (), state_folder
        self._folders: list[Json] = [{"known_by": list(f["known_by"]), "files": dict(f["files"])} for f in listed]

    def saved(self) -> Json:
        return {"given": self._folders}

    def copy_among(self, paths: Sequence[str]) -> tuple[str, float] | None:
        """Enter these files, and find the first folder of them that repeats another: the finding, and its surprise."""
        copy, names = None, dict[int, str]()
        for folder, files in _small_files(paths).items():
            if len(files) < FEWEST:
                continue
            own = self._entry(folder)
            own["files"] |= files
            for other in self._folders:
                if other is not own and not copy:
                    shared = _shared_contents(files, other["files"])
                    # The more folders there are, the more pairs of them can agree by chance.
                    bits = surprise(shared) - 3 * math.log2(len(self._folders) - 1)
                    if bits >= _TELLING_BITS:
                        earlier = names.get(id(other), "a folder given earlier")
                        finding = f"{len(shared):,} files in {folder} have the same names and contents as those in"
                        copy = f"{finding} {earlier}.", bits
            names[id(own)] = folder
        return copy

    def _entry(self, folder: str) -> Json:
        """A folder stays the same one if it is renamed, or if it is copied together with the state file."""
        status, place = os.stat(folder), os.path.realpath(folder)
        with contextlib.suppress(ValueError):
            place = os.path.relpath(place, self._state_folder)
        known_by = [
            _digest(os.fsencode(place)),
            *[_digest(b"%d %d" % (status.st_dev, status.st_ino))] * bool(status.st_ino),
        ]
        entry = next((each for each in self._folders if {*known_by} & {*each["known_by"]}), None)
        if entry is None:
            self._folders.append(entry := {"files": {}})
        entry["known_by"] = known_by
        return entry


def _small_files(paths: Sequence[str]) -> dict[str, dict[str, str]]:
    """A file's name starts at the last part of its path that has a number, as in run17/result.txt."""
    folders: dict[str, dict[str, str]] = collections.defaultdict(dict)
    for path in paths if len(paths) >= FEWEST else ():
        parts = os.path.normpath(path).split(os.sep)
        start = max((at for at, part in enumerate(parts) if _NUMBER.search(part)), default=len(parts) - 1)
        with contextlib.suppress(OSError):
            if os.path.isfile(path) and 0 < os.path.getsize(path) <= _SMALL_BYTES:
                with open(path, "rb") as file:
                    name, folder = os.sep.join(parts[start:]), os.sep.join([*parts[:start], ""]) or os.curdir
                    folders[folder][_digest(os.fsencode(name))] = _digest(file.read())
    return folders


def _shared_contents(files: dict[str, str], others: dict[str, str]) -> list[str]:
    """The contents of the files whose names are in both folders, or none if any of those files differ."""
    if any(others.get(name, content) != content for name, content in files.items()):
        return []
    return [content for name, content in files.items() if name in others]


def _digest(data: bytes) -> str:
    return hashlib.sha256(data).hexdigest()[:12]
