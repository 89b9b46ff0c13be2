"""What the commands that run a program have in common: from its words and the flags to a driver of any job."""

import os
from collections.abc import Callable, Iterable
from typing import Any

import click

from streamci import posix
from streamci.cli import options, sessions
from streamci.cli.flags import Flags, group, refuse_flags
from streamci.cli.reading import read_options, refuse_reading_flags
from streamci.errors import StreamCIWarning
from streamci.formats.options import ReadOptions
from streamci.plan import sample_rules_of
from streamci.run.sample_log import OwnSeeds
from streamci.run.session import JobSession
from streamci.samples.summary import SampleRules
from streamci.tickets import placeholders
from streamci.tickets.requests import Request
from streamci.tickets.worker_ledger import RequestSettings
from streamci.workers.command import Command
from streamci.workers.dispatch import Dispatcher
from streamci.workers.folders import RunFolders, Template

Driver = Callable[[JobSession[Any, Any]], None]


def _templates(_context: click.Context, _option: click.Parameter, paths: tuple[str, ...]) -> tuple[Template, ...]:
    return tuple(map(Template.read, paths))


file_options = group(
    click.option(
        "--template",
        "templates",
        multiple=True,
        callback=_templates,
        metavar="FILE",
        help="Copy this into a fresh folder for each start, and fill it in.",
    ),
    click.option("--result-file", metavar="NAME", help="Read the samples from this file in that folder."),
)
save_samples_option = click.option("--save-samples", metavar="FILE", help="Write a CSV row for each run that counts.")
program_options = group(
    options.worker_options,
    file_options,
    click.option("--keep-runs", metavar="DIR", help="Keep those folders, as DIR/1, DIR/2 and so on."),
    save_samples_option,
)
# The names of those flags.
PROGRAM_FLAGS = ("workers", "dask", "templates", "result_file", "keep_runs", "save_samples")


def placeholders_used(argv: tuple[str, ...], flags: Flags, parameters: Iterable[str] = ()) -> frozenset[str]:
    """Which of "n", "seed" and these parameters the command or its templates have a placeholder for."""
    return placeholders.names_in([*argv, *(each.text for each in flags["templates"])], ("n", "seed", *parameters))


def command_from(
    argv: tuple[str, ...], flags: Flags, reading: ReadOptions, rules: SampleRules, note: Callable[[str], None]
) -> Command:
    """The command, once the flags are known to suit it."""
    keep_in, folders = flags.get("keep_runs"), None
    if keep_in == "":
        raise click.UsageError("--keep-runs needs a folder's name.")
    if flags["templates"] or flags["result_file"] is not None or keep_in:
        folders = RunFolders(flags["templates"], flags["result_file"], keep_in and os.path.abspath(keep_in))
        for path in folders.left_behind(argv):
            note(
                f"each run starts in a fresh folder, which will not hold {path}. If the program reads it, give its "
                "full path, or copy it there with --template."
            )
    command = Command(argv, reading, rules, folders)
    if command.speaks_protocol:
        refuse_reading_flags(flags)
        refuse_flags(
            flags,
            ("result_file", "keep_runs"),
            "is for a program that is started for each run. Put {seed} in the command or in a template.",
        )
    return command


def save_samples(session: JobSession[Any, Any], flags: Flags, own_seeds: OwnSeeds | None = None) -> None:
    """Act on --save-samples, if it was given."""
    if (path := flags["save_samples"]) is None:
        return
    if os.path.realpath(path) in (os.path.realpath(flags[name]) for name in ("plot", "csv") if flags.get(name)):
        raise click.UsageError(f"{path} is named twice. Give --save-samples a file of its own.")
    session.save_samples(path, own_seeds)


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
    from streamci.workers.afresh import SlowStartHint
    from streamci.workers.cluster import run_on_cluster
    from streamci.workers.program import Program
    from streamci.workers.shared_files import SharedFileWatch
    from streamci.workers.variants import Variants

    if not flags["dask"]:
        posix.require("Running a program")
    plan = session.job.runs[0].state.plan
    rules = sample_rules_of(plan)
    reading = read_options(flags, None if variants else plan.outputs, keep_missing=rules.keeps_missing)
    command = command_from(argv, flags, reading, rules, session.monitor.note)
    is_one_run_each = is_paired or command.one_sample_a_run
    if is_one_run_each and flags["batch_size"] not in (None, 1):
        raise click.UsageError("--batch-size needs {n} in the command; without it each start gives one sample.")
    if command.takes_seed:
        session.use_seed(flags["seed"])
    else:
        refuse_flags(flags, ("seed",), "needs {seed} in the command, where the program takes its seed.")
        session.monitor.note("the command has no {seed}, so the program must seed itself anew at every start.")
    program = Variants(command, variants, session.job.seed or 0) if variants else Program(command)
    batch_size = 1 if is_one_run_each else flags["batch_size"]

    def employ(dispatcher: Dispatcher) -> None:
        def warn(request: Request, warning: StreamCIWarning) -> None:
            with session.lock:
                dispatcher.book.warn(request, warning)

        if command.one_sample_a_run and (flags["dask"] or (flags["workers"] or 1) > 1):
            dispatcher.after_reply = SharedFileWatch(warn)
        if flags["dask"]:
            run_on_cluster(flags["dask"], program, dispatcher, flags["workers"], flags["timeout"])
            return
        ledgers = dispatcher.book.ledgers
        if not (command.speaks_protocol or batch_size or ledgers[0].start_up or len(ledgers) > 1):
            dispatcher.after_reply = SlowStartHint(session.monitor.note, is_auto=plan.rule == "auto")
        patience = dispatcher.patience(flags["timeout"])
        dispatcher.run([program.worker(patience) for _ in range(flags["workers"] or 1)])

    def driver(session: JobSession[Any, Any]) -> None:
        settings = RequestSettings(batch_size, not command.speaks_protocol, is_one_run_each)
        dispatcher = sessions.dispatcher_for(session, settings)
        try:
            employ(dispatcher)
        finally:
            if folders:
                folders.tidy(str(ledger.stopped_by) for ledger in dispatcher.book.ledgers)

    if folders := command.folders:
        folders.claim(session.job.seed, is_resumable=session.is_resumable)
    save_samples(session, flags, program.own_seeds() if isinstance(program, Variants) else None)
    return driver, [argv, *reading.description(), *(folders.description() if folders else ())]
