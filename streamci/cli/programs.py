"""What the commands that run a program have in common: from its words and the flags to a driver of any job."""

from collections.abc import Callable, Iterable
from typing import Any

import click

from streamci import posix
from streamci.cli import options, sessions
from streamci.cli.flags import Flags, group, refuse_flags
from streamci.cli.reading import read_options, refuse_reading_flags
from streamci.plan import sample_rules_of
from streamci.run.session import JobSession
from streamci.tickets import placeholders
from streamci.tickets.worker_ledger import RequestSettings

Driver = Callable[[JobSession[Any, Any]], None]

program_options = group(options.worker_options)


def placeholders_used(argv: tuple[str, ...], flags: Flags, parameters: Iterable[str] = ()) -> frozenset[str]:
    """Which of "n", "seed" and these parameters the command or its templates have a placeholder for."""
    return placeholders.names_in(argv, ("n", "seed", *parameters))


def program_driver(
    session: JobSession[Any, Any],
    argv: tuple[str, ...],
    flags: Flags,
    *,
    is_paired: bool = False,
    variants: tuple[str, ...] = (),
) -> tuple[Driver, object]:
    """Check the flags and settle the seed. Returns the driver and the source that `session.drive` takes.

    Scenarios that are paired share their seeds, so each request is then for one run. With `variants`, the program runs
    once for each, and they are the plan's outputs.
    """
    from streamci.workers.cluster import run_on_cluster
    from streamci.workers.program import Command, SlowStartHint
    from streamci.workers.variants import Variants

    if not flags["dask"]:
        posix.require("Running a program")
    plan = session.job.runs[0].state.plan
    rules = sample_rules_of(plan)
    reading = read_options(flags, None if variants else plan.outputs, keep_missing=rules.keeps_missing)
    command = Command(argv, reading, rules)
    if command.speaks_protocol:
        refuse_reading_flags(flags)
    is_one_run_each = is_paired or command.one_sample_a_run
    if is_one_run_each and flags["batch_size"] not in (None, 1):
        raise click.UsageError("--batch-size needs {n} in the command; without it each start gives one sample.")
    if command.takes_seed:
        session.use_seed(flags["seed"])
    else:
        refuse_flags(flags, ("seed",), "needs {seed} in the command, where the program takes its seed.")
        session.monitor.note("the command has no {seed}, so the program must seed itself anew at every start.")
    program = Variants(command, variants, session.job.seed or 0) if variants else command
    batch_size = 1 if is_one_run_each else flags["batch_size"]

    def driver(session: JobSession[Any, Any]) -> None:
        settings = RequestSettings(batch_size, not command.speaks_protocol, is_one_run_each)
        dispatcher = sessions.dispatcher_for(session, settings)
        if flags["dask"]:
            run_on_cluster(flags["dask"], program, dispatcher, flags["workers"], flags["timeout"])
            return
        ledgers = dispatcher.book.ledgers
        if not (command.speaks_protocol or batch_size or ledgers[0].start_up or len(ledgers) > 1):
            dispatcher.after_reply = SlowStartHint(session.monitor.note, is_auto=plan.rule == "auto")
        patience = dispatcher.patience(flags["timeout"])
        dispatcher.run([program.worker(patience) for _ in range(flags["workers"] or 1)])

    return driver, [argv, *reading.description()]
