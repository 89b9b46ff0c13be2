"""`streamci ask`."""

import json
import re
import sys
from typing import Any

import attrs
import click

from streamci.cli import options, sessions, tickets
from streamci.cli.flags import Flags, count, positive_count, refuse_flags
from streamci.cli.help import Sectioned, examples
from streamci.cli.programs import save_samples_option
from streamci.cli.scenario_flags import best_options, scenario_options
from streamci.errors import StateError
from streamci.plan import given
from streamci.procedures.verdict import has_goal
from streamci.report import sentences
from streamci.run.session import JobSession
from streamci.studies.job import StudyJob
from streamci.tickets.desk import MOST_OPEN, Ticket, TicketDesk


@click.command(
    cls=Sectioned,
    epilog=examples(
        "ask run.json --rel-tol 5% > wave.tsv",
        "ask run.json --jobs 64",
        "ask run.json --open",
        "ask study.json --set stock=8,10,12 --smallest --paired --abs-tol 0.2",
    ),
)
@click.argument("state")
@options.plan_options
@click.option("--jobs", type=count, metavar="N", help="Give out N tickets.  [default: as many as are worth starting]")
@click.option("--open", "lists_open", is_flag=True, help="List the tickets that are still out, and give no new ones.")
@scenario_options
@best_options
@options.each_option
@options.refine_option
@options.seed_option
@click.option("--batch-size", type=positive_count, metavar="N", help="Runs a ticket.  [default: 1]")
@options.failure_option
@click.option("--json", "as_json", is_flag=True, help="Print JSON Lines.")
@options.events_option
@save_samples_option
def ask(**flags: Any) -> None:
    """Give out a wave of tickets, for runs that you schedule yourself.

    Each line has a ticket's id, seed and count, and any parameters, with tabs between. Make that many runs from that
    seed, write their samples to a file named after the id, and hand the files to `streamci tell`. The rule is auto
    unless --rule names another. With scenarios the job is a sweep, and with --smallest or --largest a race.
    """
    if flags["events"] == "-":
        raise click.UsageError("Standard output is for the tickets, so --events needs a file.")
    if flags["lists_open"]:
        refuse_flags(flags, ("jobs", "refine", "save_samples"), "does not go with --open, which changes nothing.")
    with tickets.ticket_session(flags, may_start=not flags["lists_open"]) as session:
        session.use_seed(flags["seed"])
        desk = TicketDesk(session.job, flags["batch_size"])
        wave = desk.open() if flags["lists_open"] else _new_wave(session, desk, flags)
        lines = [json.dumps(attrs.asdict(ticket)) if flags["as_json"] else _line(ticket) for ticket in wave]
        if not flags["lists_open"]:
            # A ticket that is printed must be one that the saved run knows.
            session.save()
            _report(session, desk, wave, flags)
    try:
        sys.stdout.writelines(f"{line}\n" for line in lines)
        sys.stdout.flush()
    except OSError as error:
        raise StateError(
            f"Cannot print the tickets: {error.strerror}. They are still out, and `streamci ask --open` lists them."
        ) from None


def _new_wave(session: JobSession[Any, Any], desk: TicketDesk, flags: Flags) -> list[Ticket]:
    from streamci.cli.ticket_files import Waves

    job = session.job
    design = job.design if isinstance(job, StudyJob) else None
    plan = design.plan if design else job.runs[0].state.plan
    has_end = has_goal(plan) or "max_samples" in given(plan) or (design and (design.goal or design.max_total))
    if not (has_end or desk.issued):
        # Most likely the name of a saved run is mistyped, and the new tickets' files would overwrite its own.
        if flags["jobs"] is None:
            raise click.UsageError(
                f"There is no saved run {flags['state']}. To start one, say when it ends (--abs-tol, --rel-tol, "
                "--threshold or --max-samples), or how many tickets you want (--jobs)."
            )
        session.monitor.note(f"starting {flags['state']}. With no tolerance or --max-samples, it never ends by itself.")
    for note in sessions.goals_left_over(plan, flags) if flags["refine"] else ():
        session.monitor.note(note)
    # Only refining lets tickets count here: those that were told after the end.
    if flags["refine"] or flags["save_samples"] is not None:
        tickets.log_samples(session, desk, flags)
    wave = desk.ask(flags["jobs"])
    Waves(job).add(wave, session.folder)
    return wave


def _report(session: JobSession[Any, Any], desk: TicketDesk, wave: list[Ticket], flags: Flags) -> None:
    """Warn before the wave is paid for, and say why if it is smaller than was asked."""
    note, result = session.monitor.note, session.result()
    session.monitor.announce(result.warnings)
    session.monitor.send_result(result)
    earlier = desk.unanswered - len(wave)
    if session.job.done:
        note(f"{flags['state']} is finished, so there are no more tickets; --refine takes it further.")
    elif wave:
        ids = tickets.ranges(ticket.id for ticket in wave)
        note(
            f"gave out {sentences.count(len(wave), 'ticket')}: {ids}."
            + f" {earlier:,} more are still out." * bool(earlier)
        )
    elif earlier:
        note(f"no new tickets until `streamci tell` has taken more; --open lists the {earlier:,} still out.")
    if not session.job.done and len(wave) < (flags["jobs"] or 0):
        note(
            "the budget allows no more tickets for now." if desk.room else f"at most {MOST_OPEN:,} tickets can be open."
        )


def _line(ticket: Ticket) -> str:
    values = list(map(str, ticket.scenario.values()))
    if any(re.search(r"[\t\n\r]", value) for value in values):
        raise click.UsageError(
            "A parameter holds a tab or a line break, so it cannot be printed as a column. Use --json."
        )
    return "\t".join([str(ticket.id), str(ticket.seed), str(ticket.count), *values])
