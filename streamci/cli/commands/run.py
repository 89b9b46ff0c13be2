"""`streamci run`."""

import os
from typing import Any

import click

from streamci import posix
from streamci.cli import options, sessions
from streamci.cli.flags import Flags, TakesProgram, refuse_flags
from streamci.cli.help import examples
from streamci.cli.reading import read_options, reading_options, refuse_reading_flags
from streamci.errors import SampleError
from streamci.plan import sample_rules_of
from streamci.run.session import Session
from streamci.tickets.worker_ledger import RequestSettings


@click.command(
    cls=TakesProgram,
    epilog=examples(
        "run --rel-tol 5% --rule auto -- ./sim --seed {seed}",
        "run --max-time 10m --workers 4 --state run.json -- ./sim -n {n} --seed {seed}",
        "run --pass-fail --rel-tol 10% -- ./crashes -n {n} --seed {seed}",
    ),
)
@click.argument("files", nargs=-1, metavar="[FILE]... [-- PROGRAM [ARGUMENT]...]")
@options.plan_options
@options.session_options
@options.worker_options
@click.option("--follow", is_flag=True, help="Wait for the last file to grow.")
@reading_options
def run(files: tuple[str, ...], program: tuple[str, ...], **flags: Any) -> None:
    """Take samples until the answer is precise enough, or the time is up.

    \b
    They come from one of:
      FILE...                          files, or else standard input
      -- ./sim -n {n} --seed {seed}    a program, started once per batch
      -- ./sim --seed {seed}           a program, started once per sample
      -- ./sampler                     a program that speaks the wire protocol
    """
    if program:
        refuse_flags(flags, ("follow",), "applies to files, not to a program.")
        run_program(program, flags)
    else:
        _read_files(files or ("-",), flags)


def _read_files(paths: tuple[str, ...], flags: Flags) -> None:
    from streamci.files.feed import FileFeed

    refuse_flags(
        flags,
        ("seed", "workers", "batch_size", "timeout", "dask"),
        "applies to a program, not to files or a pipe. Put the program last, after --.",
    )
    for path in paths[:-1] if flags["follow"] else paths:
        if path != "-" and not os.path.exists(path):
            raise SampleError(f"There is no file {path}. Check its name; a program goes after --.")
    with sessions.session_from(flags) as session:
        plan = session.run.state.plan
        if paths == ("-",) and session.run.seed is not None:
            session.monitor.note(
                f"{flags['state']} does not hold its program, so this reads standard input. To go on with the program, "
                f"give it again after --. To see the result: streamci status {flags['state']}"
            )
        files = FileFeed(session, read_options(flags, plan.outputs, keep_missing=sample_rules_of(plan).keeps_missing))
        sessions.finish(session, lambda _: files.feed(paths, follow=flags["follow"]), files.description, flags)


def run_program(argv: tuple[str, ...], flags: Flags, variants: tuple[str, ...] = ()) -> None:
    """With `variants`, the program runs once for each, and they are the plan's outputs."""
    from streamci.workers.cluster import run_on_cluster
    from streamci.workers.program import Command, SlowStartHint
    from streamci.workers.variants import Variants

    if not flags["dask"]:
        posix.require("Running a program")
    with sessions.session_from(flags) as session:
        plan = session.current().state.plan
        reading = read_options(
            flags, None if variants else plan.outputs, keep_missing=sample_rules_of(plan).keeps_missing
        )
        command = Command(argv, reading, sample_rules_of(plan), flags["timeout"])
        if command.speaks_protocol:
            refuse_reading_flags(flags)
        # Variants share a seed, so it must give each of them one sample.
        is_one_a_request = not command.has("{n}") if variants else command.one_sample_a_run
        if is_one_a_request and flags["batch_size"] not in (None, 1):
            raise click.UsageError("--batch-size needs {n} in the command; without it each start gives one sample.")
        if command.takes_seed:
            session.use_seed(flags["seed"])
        else:
            refuse_flags(flags, ("seed",), "needs {seed} in the command, where the program takes its seed.")
            session.monitor.note("the command has no {seed}, so the program must seed itself anew at every start.")

        if variants:
            command = Variants(
                argv, reading, command.shape, command.timeout, names=variants, root=session.run.seed or 0
            )
        source = [argv, *reading.description()]

        def driver(session: Session) -> None:
            batch_size = 1 if is_one_a_request else flags["batch_size"]
            settings = RequestSettings(batch_size, not command.speaks_protocol, is_one_run_each=is_one_a_request)
            dispatcher = sessions.dispatcher_for(session, settings)
            if flags["dask"]:
                run_on_cluster(flags["dask"], command, dispatcher, flags["workers"])
            else:
                if not (command.speaks_protocol or batch_size or dispatcher.book.ledgers[0].start_up):
                    dispatcher.after_reply = SlowStartHint(session.monitor.note, is_auto=plan.rule == "auto")
                patience = dispatcher.patience(flags["timeout"])
                dispatcher.run([command.worker(patience) for _ in range(flags["workers"] or 1)])

        sessions.finish(session, driver, source, flags)
