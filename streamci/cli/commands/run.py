"""`streamci run`."""

import os
from typing import Any

import attrs
import click

from streamci.cli import options, sessions
from streamci.cli.flags import Flags, TakesProgram, count, refuse_flags
from streamci.cli.help import examples
from streamci.cli.programs import PROGRAM_FLAGS, program_driver, program_options
from streamci.cli.reading import read_options, reading_options
from streamci.errors import SampleError
from streamci.files.record import refuse_without_ids
from streamci.plan import sample_rules_of


@click.command(
    cls=TakesProgram,
    epilog=examples(
        "run --rel-tol 5% --rule auto -- ./sim --seed {seed}",
        "run --max-time 10m --workers 4 --state run.json -- ./sim -n {n} --seed {seed}",
        "run --rel-tol 5% --rule auto --id run --column wait --state run.json out/*.csv",
        "run --pass-fail --rel-tol 10% -- ./crashes -n {n} --seed {seed}",
    ),
)
@click.argument("files", nargs=-1, metavar="[FILE]... [-- PROGRAM [ARGUMENT]...]")
@options.plan_options
@options.session_options
@program_options
@click.option("--follow", is_flag=True, help="Wait for the last file to grow.")
@click.option("--id", "id_column", metavar="COLUMN", help="Rows count in the order of this column, and once each.")
@click.option("--first-id", type=count, metavar="N", help="The first id that was given out.  [default: 1]")
@reading_options
def run(files: tuple[str, ...], program: tuple[str, ...], **flags: Any) -> None:
    """Take samples until the answer is precise enough, or the time is up.

    \b
    They come from one of:
      FILE...                          files, or else standard input
      -- ./sim -n {n} --seed {seed}    a program, started once per batch
      -- ./sim --seed {seed}           a program, started once per sample
      -- ./sampler                     a program that speaks the wire protocol
      --template in.tpl -- ./sim in    a program whose input file has the {seed}
    """
    if program:
        refuse_flags(flags, ("follow", "id_column", "first_id"), "applies to files, not to a program.")
        with sessions.session_from(flags) as session:
            refuse_without_ids(session.run)
            sessions.finish(session, *program_driver(session, program, flags), flags)
    else:
        _read_files(files or ("-",), flags)


def _read_files(paths: tuple[str, ...], flags: Flags) -> None:
    from streamci.files.feed_by_id import IdFeed
    from streamci.files.feed_in_order import FileFeed

    if flags["id_column"] is None:
        refuse_flags(flags, ("first_id",), "needs --id, which names the column of the ids.")
    if (flags["first_id"] or 0) >= 10**18:
        raise click.UsageError("--first-id has at most 18 digits.")
    refuse_flags(
        flags,
        ("seed", "batch_size", "timeout", *PROGRAM_FLAGS),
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
        reading = read_options(flags, plan.outputs, keep_missing=sample_rules_of(plan).keeps_missing)
        files: FileFeed | IdFeed
        if flags["id_column"] is None:
            refuse_without_ids(session.run)
            files = FileFeed(session, attrs.evolve(reading, in_order=True))
        else:
            files = IdFeed(session, attrs.evolve(reading, id=flags["id_column"]), flags["first_id"])
        sessions.finish(session, lambda _: files.feed(paths, follow=flags["follow"]), files.description, flags)
