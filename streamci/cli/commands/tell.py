"""`streamci tell`."""

import time
from collections import defaultdict
from typing import Any, NoReturn

import click

from streamci.cli import options, output, studies, tickets
from streamci.cli.flags import Flags
from streamci.cli.help import Sectioned, examples
from streamci.cli.programs import save_samples_option
from streamci.cli.reading import read_options, reading_options
from streamci.errors import SampleError
from streamci.report.result import Result
from streamci.report.sentences import count
from streamci.run.session import JobSession
from streamci.studies.result import StudyResult
from streamci.tickets.desk import TicketDesk

_REFUSALS_SHOWN = 3
# Each look at the run costs time in proportion to the tickets that are held back.
_TICK_SECONDS = 1.0


@click.command(
    cls=Sectioned,
    epilog=examples("tell run.json 'out/{id}.txt'", "tell run.json 'logs/{seed}.log' --extract 'delay = (\\S+)'"),
)
@click.argument("state")
@click.argument("patterns", nargs=-1, required=True, metavar="PATTERN")
@options.failure_option
@options.json_option
@options.events_option
@options.plot_option
@options.csv_option
@save_samples_option
@reading_options
def tell(patterns: tuple[str, ...], **flags: Any) -> None:
    """Take the samples of the tickets that `streamci ask` gave out.

    PATTERN names each ticket's file, with {id}, {seed} or parameters in it. A text file is taken once it ends in a
    newline and has the ticket's count of samples; write nan for a failed run. Samples count in the order of their
    tickets, up to the first that is still awaited. The exit status is 3 until the run is done.
    """
    if len(patterns) > 1:
        raise click.UsageError(
            f"tell takes one pattern in quotes, such as 'out/{{id}}.txt', not {len(patterns):,} names."
        )
    studies.check_csv(flags)
    with tickets.ticket_session(flags, may_start=False) as session:
        desk = TicketDesk(session.job)
        tickets.log_samples(session, desk, flags)
        try:
            refusals = _take_files(session, desk, patterns[0], flags)
        except SampleError:
            session.save_if_possible()
            raise
        session.save()
        result = session.result()
        session.monitor.close()
        session.monitor.announce(result.warnings, final=True)
        error = _error_for(refusals, desk, session)
        if not error:
            session.monitor.send_result(result)
        try:
            _conclude(result, desk, flags)
        except SystemExit:
            if error:
                raise error from None
            raise


def _conclude(result: Result | StudyResult, desk: TicketDesk, flags: Flags) -> NoReturn:
    postscript = tickets.postscript(desk)
    if isinstance(result, StudyResult):
        studies.conclude_study(result, flags, postscript)
    state, err = desk.job.runs[0].state, flags["events"] == "-"
    output.conclude(result, state, as_json=flags["as_json"], plot=flags["plot"], err=err, postscript=postscript)


def _take_files(session: JobSession[Any, Any], desk: TicketDesk, pattern: str, flags: Flags) -> dict[int, str]:
    """Tell each open ticket whose file is whole. Returns why the files of others were refused, by their ids."""
    from streamci.cli.ticket_files import AwaitedError, Waves, paths_of, read_ticket_file

    job, waves, out = session.job, Waves(session.job), desk.open()
    paths = dict(zip((ticket.id for ticket in out), paths_of(pattern, out, job), strict=True))
    # It is for the desk to judge a failed run, by the plan's policy.
    reading = read_options(flags, job.runs[0].state.plan.outputs, keep_missing=True)
    job.describe_source(["tell", *reading.description()])
    desk.after_refining()
    refusals: dict[int, str] = {}
    reasons: dict[int, str] = {}
    next_tick = 0.0
    for ticket in out:
        if session.stop.requested:
            break
        try:
            rows, warnings = read_ticket_file(paths[ticket.id], ticket, waves.of(ticket), reading)
        except AwaitedError as reason:
            reasons[ticket.id] = str(reason)
            continue
        except SampleError as error:
            refusals[ticket.id] = str(error)
            continue
        try:
            desk.tell(ticket.id, rows)
        except SampleError as error:
            # Once the values are taken, an error is the whole run's, as when the simulator ignores its seed.
            if desk.is_told(ticket.id):
                raise
            refusals[ticket.id] = f"{paths[ticket.id]}: {error}"
            continue
        job.accept_source()
        for warning in warnings:
            job.warn(warning)
        if time.monotonic() >= next_tick:
            session.tick()
            next_tick = time.monotonic() + _TICK_SECONDS
    waves.keep_only(ticket for ticket in out if not desk.is_told(ticket.id))
    by_reason = defaultdict(list)
    for each in filter(reasons.__contains__, tickets.awaited_ids(desk)):
        by_reason[reasons[each]].append(each)
    for why, ids in by_reason.items():
        session.monitor.note(f"{why} for {count(len(ids), 'ticket')}: {tickets.ranges(ids)}, as in {paths[ids[0]]}.")
    return refusals


def _error_for(refusals: dict[int, str], desk: TicketDesk, session: JobSession[Any, Any]) -> SampleError | None:
    """A refused file is an error only if its ticket is still awaited."""
    ids = [each for each in tickets.awaited_ids(desk) if each in refusals]
    if not ids:
        if refusals:
            first = next(iter(refusals.values()))
            session.monitor.note(f"refused {count(len(refusals), 'file')} that the result does not need. {first}")
        return None
    error = SampleError("\n".join(refusals[each] for each in ids[:_REFUSALS_SHOWN]))
    error.add_note(
        f"Refused the files of {count(len(ids), 'ticket')}: {tickets.ranges(ids)}. Those stay open, and every whole "
        "file was taken. Mend the cause, and tell again."
    )
    return error
