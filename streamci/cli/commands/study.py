"""`streamci sweep` and `streamci best`."""

import contextlib
import os
from typing import Any, NoReturn

import click

from streamci.cli import options, sessions, studies
from streamci.cli.flags import Flags, TakesProgram, group
from streamci.cli.help import examples
from streamci.cli.programs import placeholders_used, program_driver, program_options
from streamci.cli.reading import reading_options
from streamci.cli.scenario_flags import best_options, scenario_options, study_choices
from streamci.run.signals import Stop
from streamci.studies.opening import StudyChoices
from streamci.studies.session import StudySession

_shared_options = group(scenario_options, options.session_options, options.csv_option, program_options, reading_options)
_USAGE = "[OPTIONS] -- PROGRAM [ARGUMENT]..."


@click.command(
    cls=TakesProgram,
    options_metavar=_USAGE,
    epilog=examples(
        "sweep --set servers=2,3,4 --set load=.5,.8 --rel-tol 5% -- ./sim {servers} {load} {seed}",
        "sweep --scenarios designs.csv --threshold 2 --max-time 1h --csv table.csv -- ./sim {design} {seed}",
    ),
)
@options.plan_options
@options.each_option
@_shared_options
def sweep(program: tuple[str, ...], **flags: Any) -> None:
    """Make a table of scenarios, whose intervals all hold together.

    Each parameter's value goes in place of its {name} in the command. Each scenario stops when it meets its goal, and
    the rule is auto unless --rule names another.
    """
    _run(program, flags, study_choices(flags) | {"goal": None})


@click.command(
    cls=TakesProgram,
    options_metavar=_USAGE,
    epilog=examples("best --smallest --set stock=8,10,12 --abs-tol 0.2 -- ./sim {stock} {seed}"),
)
@best_options
@options.confidence_options
@options.assumption_options
@click.option("--abs-tol", type=float, metavar="X", help="How far the choice may fall short of the best.")
@options.budget_option
@_shared_options
def best(program: tuple[str, ...], **flags: Any) -> None:
    """Choose the scenario with the smallest or the largest mean.

    A scenario gets no more runs once it is proved not to be the best. If the command has no {n}, all scenarios get the
    same seeds, which often takes far fewer runs.
    """
    choices = study_choices(flags)
    if "goal" not in choices:
        raise click.UsageError("Say which mean is the best: --smallest or --largest.")
    _run(program, flags, choices | {"pairs_if_it_can": "n" not in placeholders_used(program, flags)})


def _run(program: tuple[str, ...], flags: Flags, choices: StudyChoices) -> NoReturn:
    if not program:
        raise click.UsageError("Give the program last, after --. For runs that you have, use `interval FILE --by`.")
    studies.check_csv(flags)
    if flags["plot"] and flags["scenarios"] and os.path.realpath(flags["plot"]) == os.path.realpath(flags["scenarios"]):
        raise click.UsageError("--plot would overwrite the scenarios. Give it another name.")
    with sessions.monitor_from(flags) as monitor, Stop(flags["max_time"]) as stop:
        asked = options.plan_arguments(flags)
        session = StudySession(asked, choices, flags["state"], monitor, stop, refine=flags["refine"])
        with contextlib.closing(session):
            design, names = session.study.design, list(session.study.parameters(0))
            used = placeholders_used(program, flags, names)
            if unused := [name for name in names if name not in used]:
                raise click.UsageError(
                    f"The command never uses the parameter {unused[0]!r}. Put {{{unused[0]}}} where it belongs."
                )
            if design.paired and "n" in used and "seed" not in used:
                raise click.UsageError("Paired scenarios share their seeds, so the command needs {seed}.")
            driver, source = program_driver(session, program, flags, is_paired=design.paired)
            has_end = bool(design.goal or design.max_total)
            result = sessions.driven(session, design.plan, driver, source, flags, has_end=has_end)
            studies.conclude_study(result, flags)
