"""A program's command line, and what its placeholders say about it."""

import contextlib
from collections.abc import Iterator

import attrs

from streamci.formats.options import ReadOptions
from streamci.tickets import placeholders
from streamci.tickets.requests import Request, SampleRules
from streamci.workers import codec
from streamci.workers.child import Child
from streamci.workers.folders import RunFolder, RunFolders


@attrs.frozen
class Command:
    """A program, with placeholders among its arguments or not, and how to read what it prints."""

    argv: tuple[str, ...]
    options: ReadOptions
    shape: SampleRules
    # If each start is to have a folder of its own.
    folders: RunFolders | None = None

    def uses(self, name: str) -> bool:
        templates = self.folders.templates if self.folders else ()
        return bool(placeholders.names_in([*self.argv, *(each.text for each in templates)], [name]))

    @property
    def speaks_protocol(self) -> bool:
        return not self.uses("n") and not self.uses("seed")

    @property
    def one_sample_a_run(self) -> bool:
        return self.uses("seed") and not self.uses("n")

    @property
    def takes_seed(self) -> bool:
        return self.uses("seed") or self.speaks_protocol

    def argv_for(self, request: Request) -> list[str]:
        values = placeholders.values_for(request)
        argv = [placeholders.fill(word, values) for word in self.argv]
        return self.folders.anchored(argv) if self.folders else argv

    def folder_for(self, request: Request) -> contextlib.AbstractContextManager[RunFolder | None]:
        return self.folders.fresh(request) if self.folders else contextlib.nullcontext()

    @contextlib.contextmanager
    def started(self, request: Request) -> Iterator[Child]:
        """A program that speaks the protocol, for the scenario of this request."""
        with self.folder_for(request) as folder:
            environment, path = {"STREAMCI_PROTOCOL": str(codec.VERSION)}, str(folder.path) if folder else None
            with contextlib.closing(Child(self.argv_for(request), environment, listens=True, folder=path)) as child:
                yield child
