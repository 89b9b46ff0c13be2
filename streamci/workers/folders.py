"""A fresh folder for each start of a program, so that runs which read and write files cannot meet."""

import contextlib
import hashlib
import os
import secrets
import shutil
import tempfile
from collections.abc import Iterable, Iterator, Sequence
from pathlib import Path
from urllib.parse import quote

import attrs

from streamci.errors import PlanError, ProtocolError
from streamci.tickets import placeholders
from streamci.tickets.requests import Request

# A relative path with one of these endings is taken for the program's own code, which stays where it is.
_SCRIPTS = (".py", ".r", ".jl", ".m", ".sh", ".awk", ".js", ".pl", ".rb", ".tcl", ".lua", ".jar")
_OWNER_FILE = ".streamci-runs"
_UNDER_WAY = "running-"
_LONGEST_NAME = 200


@attrs.frozen
class Template:
    """An input file with placeholders. `name` is that of its copy. Bytes that are not UTF-8 pass through."""

    name: str
    text: str = attrs.field(repr=False)
    is_executable: bool

    @classmethod
    def read(cls, path: str) -> "Template":
        try:
            data = Path(path).read_bytes()
        except OSError as error:
            raise PlanError(f"Cannot read the template {path}: {error.strerror}. Name each file by itself.") from None
        if data.startswith((b"\xff\xfe", b"\xfe\xff")) and b"{\0" in data:
            raise PlanError(f"The template {path} is UTF-16, in which no placeholder is found. Save it as UTF-8.")
        name = os.path.basename(path)
        return cls(name.removesuffix(".tpl") or name, data.decode(errors="surrogateescape"), os.access(path, os.X_OK))

    def write(self, folder: Path, request: Request) -> None:
        filled = placeholders.fill(self.text, placeholders.values_for(request))
        (folder / self.name).write_bytes(filled.encode(errors="surrogateescape"))
        if self.is_executable:
            (folder / self.name).chmod(0o755)


@attrs.frozen
class RunFolders:
    """What goes into each folder and comes out of it, and where the folders are kept, if they are."""

    templates: tuple[Template, ...] = ()
    result_file: str | None = None
    keep_in: str | None = None
    # Names the temporary folder that holds them otherwise, on whichever machine the program runs.
    token: str = attrs.field(factory=lambda: secrets.token_hex(6))

    def __attrs_post_init__(self) -> None:
        names = [template.name for template in self.templates]
        if twice := [name for name in names if names.count(name) > 1]:
            raise PlanError(f"Two templates would both be copied as {twice[0]}. Rename one.")
        if self.result_file is None:
            return
        if os.path.isabs(self.result_file) or os.path.normpath(self.result_file).split(os.sep)[0] in (".", ".."):
            raise PlanError(
                f"--result-file {self.result_file!r} is not inside a run's own folder, so runs would share it. Give a "
                "name such as result.txt, and have the program write it in its working folder."
            )
        if os.path.normpath(self.result_file) in names:
            raise PlanError(f"{self.result_file} is a template, so it would pass for the result of a run that failed.")

    @property
    def root(self) -> Path:
        return Path(self.keep_in or os.path.join(tempfile.gettempdir(), f"streamci-runs-{self.token}"))

    def description(self) -> list[object]:
        """What of this bears on the samples."""
        texts: list[object] = [[each.name, each.text] for each in sorted(self.templates, key=lambda each: each.name)]
        return texts + ([self.result_file] if self.result_file else [])

    def anchored(self, argv: Sequence[str]) -> list[str]:
        """The command with full paths for the program and its scripts, as it is started in another folder."""
        is_code = [os.sep in argv[0], *(word.lower().endswith(_SCRIPTS) for word in argv[1:])]
        return [
            os.path.join(os.getcwd(), word) if is_its_code and self._is_left_behind(word) else word
            for word, is_its_code in zip(argv, is_code, strict=True)
        ]

    def left_behind(self, argv: Sequence[str]) -> list[str]:
        """The files that the command names by a relative path, and will not find in a fresh folder."""
        paths = (word.rpartition("=")[2] for word in self.anchored(argv)[1:])
        return [path for path in paths if os.path.normpath(path) != "." and self._is_left_behind(path)]

    @contextlib.contextmanager
    def fresh(self, request: Request) -> Iterator["RunFolder"]:
        folder = RunFolder(self, request)
        try:
            folder.fill()
            yield folder
        finally:
            folder.remove()

    def claim(self, seed: int | None, *, is_resumable: bool) -> None:
        """Take the folder in which runs are kept, unless it holds anything but the runs of this very job."""
        if not self.keep_in:
            return
        owner, mark = self.root / _OWNER_FILE, f"The runs of seed {seed}.\n".encode()
        try:
            self.root.mkdir(parents=True, exist_ok=True)
            is_own = is_resumable and owner.is_file() and owner.read_bytes() == mark
            if not is_own and any(path != owner for path in self.root.iterdir()):
                raise PlanError(
                    f"{self.root} is not empty, and nothing in it is replaced. Give --keep-runs a new folder."
                )
            owner.write_bytes(mark)
        except OSError as error:
            raise PlanError(f"Cannot keep the runs in {self.root}: {error.strerror}. Name another folder.") from None
        for unfinished in self.root.glob(f"{_UNDER_WAY}*"):
            shutil.rmtree(unfinished, ignore_errors=True)

    def tidy(self, messages: Iterable[str]) -> None:
        """Remove the temporary folders, but for those that these messages point to."""
        if self.keep_in:
            return
        text = "".join(messages)
        with contextlib.suppress(OSError):
            for path in list(self.root.iterdir()):
                if _pointer(path) not in text:
                    shutil.rmtree(path, ignore_errors=True)
            self.root.rmdir()

    def _is_left_behind(self, path: str) -> bool:
        own = [template.name for template in self.templates] + [os.path.normpath(self.result_file or "")]
        return not os.path.isabs(path) and os.path.normpath(path) not in own and os.path.exists(path)


class RunFolder:
    """The folder of one start. It gets its lasting name only at the end, as a request may be asked more than once."""

    def __init__(self, folders: RunFolders, request: Request) -> None:
        self._folders, self._request = folders, request
        self.path = folders.root / f"{_UNDER_WAY}{secrets.token_hex(6)}"
        parts = [str(request.id + 1), *([_label(request)] if request.parameters else [])]
        self._lasting = folders.root / (os.sep if folders.keep_in else "-").join(parts)
        name = folders.result_file
        self.result_name = name and placeholders.fill(name, placeholders.values_for(request))

    def fill(self) -> None:
        try:
            self._folders.root.mkdir(0o777 if self._folders.keep_in else 0o700, parents=True, exist_ok=True)
            self.path.mkdir()
            for template in self._folders.templates:
                template.write(self.path, self._request)
        except OSError as error:
            raise ProtocolError(
                f"Cannot prepare a folder for the run in {self._folders.root}: {error.strerror}. Mend that, or name "
                "another place in TMPDIR or with --keep-runs."
            ) from None

    def finish(self, *, may_stop_run: bool = False) -> str:
        """Keep the folder if it is wanted. Returns a line for a message, which says where it is."""
        shutil.rmtree(self._lasting, ignore_errors=True)
        if not (self._folders.keep_in or may_stop_run):
            return f"\nIts folder, {self.path}, is not kept; --keep-runs DIR would keep it."
        try:
            self._lasting.parent.mkdir(exist_ok=True)
            self.path.rename(self._lasting)
        except OSError as error:
            return f"\nIts folder could not be kept as {self._lasting}: {error.strerror}."
        return f"\n{_pointer(self._lasting)}"

    def remove(self) -> None:
        shutil.rmtree(self.path, ignore_errors=True)


def _pointer(path: Path) -> str:
    return f"Its folder is {path}{os.sep}"


def _label(request: Request) -> str:
    """The parameters as a single file name, whatever their text."""
    label = ",".join(
        "=".join(quote(str(part), safe="", errors="surrogateescape") for part in pair)
        for pair in request.parameters.items()
    )
    digest = hashlib.sha256(label.encode()).hexdigest()[:12]
    return label if len(label) <= _LONGEST_NAME else f"{label[:_LONGEST_NAME]}~{digest}"
