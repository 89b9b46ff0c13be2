"""What `ask`, `tell` and `status` have in common: a turn at a job that gives out tickets, and words about them."""

import contextlib
import functools
import itertools
import os
from collections.abc import Iterable, Iterator
from typing import Any

import click

from streamci.cli import sessions
from streamci.cli.flags import Flags
from streamci.cli.options import plan_arguments
from streamci.cli.output import Postscript
from streamci.cli.programs import save_samples
from streamci.cli.scenario_flags import study_choices
from streamci.errors import StateError
from streamci.report.sentences import count
from streamci.run import checkpoint
from streamci.run.sample_log import refuse_to_drop
from streamci.run.session import JobSession, Session
from streamci.run.signals import Interrupted, Stop
from streamci.studies.session import StudySession
from streamci.studies.snapshot import is_study
from streamci.tickets.book import TICKETS
from streamci.tickets.desk import TicketDesk

# Every job of an array may call `tell` as it ends, and they take turns.
_PATIENCE_SECONDS = 3600
_MOST_RANGES = 20


@contextlib.contextmanager
def ticket_session(flags: Flags, *, may_start: bool) -> Iterator[JobSession[Any, Any]]:
    """The job in the state file, locked against other commands. It is for the caller to save it."""
    path, refine = flags["state"], flags.get("refine", False)
    with sessions.monitor_from(flags) as monitor, Stop() as stop:
        # The columns that `tell` reads must fit the plan, and do not change it.
        asked, choices = plan_arguments(flags | {"columns": (), "extract": None}), study_choices(flags)
        if may_start and not os.path.exists(path):
            asked, is_of_study = {"rule": "auto"} | asked, bool(choices)
        else:
            is_of_study = is_study(_saved_with_tickets(path))
        if not is_of_study and (choices or flags.get("csv")):
            what = "--csv is" if flags.get("csv") else "Scenarios and their flags are"
            raise click.UsageError(f"{what} for a study, and {path} holds a single run.")
        kind = functools.partial(StudySession, asked, choices) if is_of_study else functools.partial(Session, asked)
        try:
            with stop.interruptible():
                session: JobSession[Any, Any] = kind(path, monitor, stop, refine=refine, patience=_PATIENCE_SECONDS)
        except Interrupted:
            raise click.Abort from None
        with contextlib.closing(session):
            yield session


def log_samples(session: JobSession[Any, Any], desk: TicketDesk, flags: Flags) -> None:
    """Act on --save-samples, before any ticket can count."""
    save_samples(session, flags)
    if session.sample_log:
        desk.tell_of_counted(session.sample_log.add)
    elif not session.job.done:
        refuse_to_drop(session.job)


def _saved_with_tickets(path: str) -> dict[str, Any]:
    """The fields of a state file that has given out tickets. It takes no lock, which `run` may hold for days."""
    if not os.path.exists(path):
        raise StateError(f"There is no saved run {path}. Check the name; `streamci ask` starts a run.")
    document = checkpoint.read(path)
    if TICKETS not in document.get("sources", ()):
        raise StateError(
            f"{path} was not started by `streamci ask`, and has no tickets. Go on with the command that started it, "
            "or save a new run under another name."
        )
    return document


def ranges(ids: Iterable[int]) -> str:
    """Increasing ids in short, such as "3, 7-9". Only the first few ranges are given."""
    parts: list[str] = []
    for _, places in itertools.groupby(enumerate(ids), lambda place: place[1] - place[0]):
        if len(parts) == _MOST_RANGES:
            return ", ".join([*parts, "..."])
        first, *rest = (each for _, each in places)
        parts.append(f"{first}-{rest[-1]}" if rest else str(first))
    return ", ".join(parts)


def awaited_ids(desk: TicketDesk) -> list[int]:
    return [] if desk.job.done else [ticket.id for ticket in desk.open(awaited=True)]


def postscript(desk: TicketDesk) -> Postscript:
    """What follows the result so far."""
    ids = awaited_ids(desk)
    return Postscript({"awaited": ids}, _awaited_lines(desk, ids))


def _awaited_lines(desk: TicketDesk, ids: list[int]) -> list[str]:
    if desk.job.done:
        spare = desk.unanswered
        return [f"Not needed any more: {count(spare, 'open ticket')}, which `streamci ask --open` lists."] * bool(spare)
    if not ids:
        return ["No ticket is awaited; `streamci ask` gives the next wave."]
    held = f" Told, and held back until those before are in: {count(desk.held_back, 'ticket')}." * bool(desk.held_back)
    return [f"Awaiting {count(len(ids), 'ticket')}: {ranges(ids)}.{held}"]
