import shlex

import pytest
from click.testing import CliRunner

from streamci.cli.main import streamci


def help_of(*words):
    return CliRunner().invoke(streamci, [*words, "--help"]).output


def test_the_commands_are_listed_by_job():
    section = help_of().partition("Schedule the runs yourself:\n")[2].partition("\n\n")[0]
    assert [line.split()[0] for line in section.splitlines() if line[2] != " "] == ["ask", "tell", "serve"]


@pytest.mark.parametrize("name", streamci.commands)
def test_each_command_has_an_example_that_uses_only_its_own_flags(name):
    examples = [line for line in help_of(name).partition("Examples:")[2].splitlines() if f"streamci {name}" in line]
    flags = {flag for option in streamci.commands[name].params for flag in (*option.opts, *option.secondary_opts)}
    assert examples
    for line in examples:
        own = shlex.split(line.partition(" -- ")[0].partition(" | ")[0])
        assert {word for word in own if word.startswith("--")} <= flags
