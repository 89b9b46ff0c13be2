"""The command with standard error closed, and with names that would command a terminal."""

import json
import os
import subprocess
from xml.etree import ElementTree

import numpy as np
import pytest
from support import STREAMCI, sampler, streamci

pytestmark = pytest.mark.slow

NAME = "wait\x1b[2J\x07\x9b"


@pytest.fixture
def table(tmp_path):
    rows = np.random.default_rng(1).random(200)
    (tmp_path / "runs.csv").write_text(f'run,"{NAME}"\n' + "".join(f"{at},{x}\n" for at, x in enumerate(rows)))
    return tmp_path / "runs.csv"


def test_with_standard_error_closed_standard_output_holds_the_result_alone(table):
    def without_stderr(*arguments):
        argv = [*STREAMCI, *map(str, arguments)]
        return subprocess.run(argv, stdout=subprocess.PIPE, stdin=subprocess.DEVNULL, preexec_fn=lambda: os.close(2))

    assert json.loads(without_stderr("interval", "--json", table, "--column", 2).stdout)["n_total"] == 200
    assert json.loads(without_stderr("run", "--json", "--max-samples", 100, "--", *sampler()).stdout)["n_total"] == 100
    failed = without_stderr("interval", "--json", table.with_name("absent.csv"))
    assert (failed.returncode, failed.stdout) == (1, b"")


def test_control_characters_in_a_name_are_spelt_out(table):
    picture, both = table.with_name("runs.svg"), ["--column", "run", "--column", NAME]
    drawn = streamci("interval", table, *both, "--plot", picture)
    assert r"wait\x1b[2J\x07\x9b = 0.5" in drawn.stdout
    ElementTree.parse(picture)
    others = [
        ["interval", table],
        ["interval", table, "--column", 2],
        ["interval", table, "--column", "absent"],
        ["inspect", table, *both],
        ["plan", "--outputs", f"a,{NAME}", "--abs-tol", 0.1, "--sigma", 1],
    ]
    for done in [drawn, *(streamci(*arguments) for arguments in others)]:
        assert not set(done.stdout + done.stderr) & set("\x1b\x07\x9b"), done.args
