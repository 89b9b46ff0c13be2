"""`--help`, with the commands listed by job, and a command's flags in sections with its examples last."""

import importlib
from collections import UserDict
from typing import Any

import click

from streamci.questions.table import QUESTIONS

_QUESTION_FLAGS = " ".join(question.flag.name for question in QUESTIONS.values() if question.flag)
_RARE = "Rarely needed"
# Flags by their long names. Any other is rarely needed.
_SECTIONS = {
    "The scenarios": "smallest largest set scenarios by paired each",
    "The question (by default, the mean)": f"variant {_QUESTION_FLAGS} outputs confidence alpha side",
    "What you assume of the samples (by default, a kurtosis of at most 10)": "pass-fail bounds kurtosis-max",
    "Your guess at the samples": "sigma mean",
    "When to stop": "abs-tol rel-tol threshold max-time max-samples max-total rule",
    "The source": "stdio listen token-file in-flight jobs open workers seed timeout on-failure "
    "template result-file id first-id column per where extract failed sheet dataset",
    "Saving and output": "state refine save-samples keep-runs json csv events plot help",
}


class _LazyCommands(UserDict[str, Any]):
    """Holds the module of each command, and imports it only when the command is asked for, as that takes time."""

    def __getitem__(self, name: str) -> Any:
        return getattr(importlib.import_module(f"streamci.cli.commands.{self.data[name]}"), name)


class CommandsByJob(click.Group):
    """A group that lists its commands by job. `modules` are those that do not have their command's name."""

    def __init__(self, *, jobs: dict[str, list[str]], modules: dict[str, str], **kwargs: Any) -> None:
        super().__init__(**kwargs)
        self.commands = _LazyCommands({name: modules.get(name, name) for names in jobs.values() for name in names})
        self._jobs = jobs

    def format_commands(self, ctx: click.Context, formatter: click.HelpFormatter) -> None:
        width = max(map(len, self.commands))
        for job, names in self._jobs.items():
            with formatter.section(job):
                formatter.write_dl([(name.ljust(width), self.commands[name].get_short_help_str(120)) for name in names])


class Sectioned(click.Command):
    """A command with too many flags for one list."""

    def format_options(self, ctx: click.Context, formatter: click.HelpFormatter) -> None:
        flags = [each for each in self.get_params(ctx) if isinstance(each, click.Option)]
        records = {max(each.opts, key=len)[2:]: each.get_help_record(ctx) for each in flags}
        sections = {title: [records.pop(name, None) for name in names.split()] for title, names in _SECTIONS.items()}
        for title, listed in {**sections, _RARE: list(records.values())}.items():
            if any(listed):
                with formatter.section(title):
                    formatter.write_dl([record for record in listed if record])


def examples(*lines: str) -> str:
    """An epilog that is printed as it stands."""
    return "\b\nExamples:\n" + "\n".join(f"  streamci {line}" for line in lines)
