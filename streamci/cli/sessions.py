"""What `run` and `serve` have in common: a session from the flags, driven to a result."""

import contextlib
import os
import sys
from collections.abc import Callable, Iterator
from typing import Any, NoReturn

import click

from streamci.checks import one_each
from streamci.cli import output
from streamci.cli.flags import Flags
from streamci.cli.options import plan_arguments
from streamci.errors import ProtocolError, SampleError
from streamci.files.record import count_pending
from streamci.plan import Plan, given
from streamci.procedures.verdict import has_goal
from streamci.report.result import Result
from streamci.report.sentences import count
from streamci.run.events import Event, Listener, event_log
from streamci.run.monitor import Monitor
from streamci.run.session import JobSession, OutcomeT, Session
from streamci.run.signals import Stop
from streamci.tickets.worker_ledger import RequestSettings
from streamci.workers.dispatch import Dispatcher


@contextlib.contextmanager
def monitor_from(flags: Flags, *listeners: Listener) -> Iterator[Monitor]:
    """A command's monitor, which writes to --events. An error in the block becomes the last event."""
    state, events = flags["state"], flags["events"]
    output.check_plot(flags.get("plot"), state)
    if state is not None and state[:1] in ("", "-"):
        raise click.UsageError(f"--state needs a file's name, not {state!r}.")
    others = (flags.get(name) for name in ("state", "plot", "save_samples", "csv"))
    if events and os.path.realpath(events) in (os.path.realpath(other) for other in others if other):
        raise click.UsageError(f"{events} is named twice. Give --events a file of its own.")
    monitor = Monitor(bar=sys.stderr.isatty(), notes=True, warn=output.warn)
    with contextlib.ExitStack() as cleanup:
        monitor.listeners += listeners
        try:
            if events is not None:
                monitor.listeners.append(cleanup.enter_context(event_log(events, monitor.note)))
            yield monitor
        except Exception as error:
            monitor.send(Event("error", error))
            raise


@contextlib.contextmanager
def session_from(flags: Flags, *listeners: Listener) -> Iterator[Session]:
    with (
        monitor_from(flags, *listeners) as monitor,
        Stop(flags["max_time"]) as stop,
        contextlib.closing(
            Session(plan_arguments(flags), flags["state"], monitor, stop, refine=flags["refine"])
        ) as session,
    ):
        yield session


def dispatcher_for(session: JobSession[Any, Any], settings: RequestSettings) -> Dispatcher:
    for run in session.job.runs:
        count_pending(run)
    return Dispatcher(session, settings)


def driven(
    session: JobSession[Any, OutcomeT],
    plan: Plan,
    driver: Callable[[Any], OutcomeT | None],
    source: object,
    flags: Flags,
    *,
    has_end: bool = False,
) -> OutcomeT:
    """Drive any job, with the notes that go before and after. `has_end` is for one that its plan need not end."""
    path, monitor, job = flags["state"], session.monitor, session.job
    if job.done:
        further = "these settings ask for no more" if flags["refine"] else "--refine takes it further"
        monitor.note(f"{path} is finished, so nothing more is drawn; {further}.")
    elif job.count:
        monitor.note(f"resuming {path} after {count(job.count)}.")
    if flags["refine"]:
        for note in goals_left_over(plan, flags):
            monitor.note(note)
    if not (has_end or has_goal(plan) or flags["max_time"] or "max_samples" in given(plan) or job.done):
        monitor.note("with no tolerance, --max-time or --max-samples, this goes on until Ctrl-C or the input's end.")
    try:
        result = session.drive(driver, source)
    except (SampleError, ProtocolError) as error:
        if path and session.is_saved:
            error.add_note(f"{path} holds the {count(job.count)} before this; mend the cause and run again to go on.")
        raise
    monitor.close()
    monitor.announce(result.warnings, final=True)
    if result.status == "incomplete":
        monitor.note(f"saved as {path}; run again to go on." if path else "with --state FILE, a run can be continued.")
    return result


def finish(
    session: Session, driver: Callable[[Session], Result | None], source: object, flags: Flags, *, err: bool = False
) -> NoReturn:
    result = driven(session, session.run.state.plan, driver, source, flags)
    rests_on_bounds = result.bounds and not result.kurtosis_max
    if result.seed is not None and rests_on_bounds and result.n_total and result.sample_kurtosis is None:
        session.monitor.note(
            "every sample was the same. So they might be if the seed is ignored; `streamci check` tests that."
        )
    err = err or flags["events"] == "-"
    output.conclude(result, session.current().state, as_json=flags["as_json"], plot=flags["plot"], err=err)


def goals_left_over(plan: Plan, flags: Flags) -> Iterator[str]:
    """A run ends at the first of its goals, so a saved one can keep a new one from being met."""
    removals = {"abs_tol": 0, "rel_tol": 0, "threshold": "none"}
    if all(flags.get(name) is None for name in removals):
        return
    for name, removal in removals.items():
        flag, value = "--" + name.replace("_", "-"), getattr(plan, name)
        per_output = one_each(value, 1)
        if flags.get(name) is None and any(each not in (None, removal) for each in per_output):
            saved = ",".join(map(str, per_output))
            yield f"the saved {flag} {saved} still applies, and may end the run first; {flag} {removal} removes it."
