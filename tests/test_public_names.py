"""Every public name explains its parameters, has an example that runs, and has types that catch a caller's slips."""

import doctest
import inspect
import os
import re
import subprocess
import sys
import typing

import pytest
from support import ROOT

import streamci
from streamci.api.estimation import RunOptions
from streamci.api.interval import InHandOptions
from streamci.plan import RuleName
from streamci.questions.table import QUESTIONS
from streamci.rules.table import RULES


def unexplained(thing):
    """The parameters that the docstring does not name before its example."""
    words = set(re.findall(r"\w+", (thing.__doc__ or "").partition(">>>")[0]))
    if "those of `estimate`" in thing.__doc__.lower():
        words |= RunOptions.__annotations__.keys()
    try:
        parameters = inspect.signature(thing).parameters
    except ValueError:
        return []
    return [name for name in parameters if name not in words | {"self"} and not name.startswith("_")]


@pytest.mark.parametrize("name", streamci.__all__)
def test_a_public_name_explains_its_parameters_and_its_example_runs(name, tmp_path, monkeypatch):
    thing = getattr(streamci, name)
    monkeypatch.chdir(tmp_path)
    assert ">>>" in thing.__doc__
    # A summary is made by its class methods, so the constructor's table is no parameter of the user's.
    assert unexplained(thing) == ["table"] * (thing is streamci.Moments)
    runner = doctest.DocTestRunner(optionflags=doctest.ELLIPSIS)
    for examples in doctest.DocTestFinder().find(
        thing, globs={each: getattr(streamci, each) for each in streamci.__all__}
    ):
        runner.run(examples)
    assert (runner.failures, runner.tries > 0) == (0, True)


@pytest.mark.parametrize("name", [name for name in streamci.__all__ if inspect.isclass(getattr(streamci, name))])
def test_public_methods_have_docstrings(name):
    kinds = (property, classmethod, type(unexplained))
    members = vars(getattr(streamci, name)).items()
    assert [key for key, each in members if key[0] != "_" and isinstance(each, kinds) and not each.__doc__] == []


def test_the_declared_types_list_what_the_code_takes():
    assert set(typing.get_args(RuleName)) == set(RULES)
    options = inspect.signature(streamci.estimate).parameters.values()
    assert RunOptions.__annotations__ == {
        each.name: each.annotation for each in options if each.kind is each.KEYWORD_ONLY
    }
    in_hand = inspect.signature(streamci.interval).parameters.keys() - {"samples", "by", "each", "compare", "id"}
    assert InHandOptions.__annotations__.keys() == in_hand - {"question"} | QUESTIONS.keys()


CALLER = """
from typing import Any
import numpy as np
import streamci

def sampler(n: int, rng: np.random.Generator) -> Any:
    return rng.random(n)

plan = streamci.Plan(rel_tol=0.05, rule="auto", quantile=[0.5, 0.95], ratio=None)
levels: float | tuple[float, ...] | None = plan.quantile
result = streamci.compare(sampler, sampler, plan, workers=2)
streamci.interval([{"a": 1.0, "b": 2.0}], ratio=("a", "b"))
streamci.Estimator(plan).push(x for x in [1.0])
streamci.interval({"s": [1], "x": [1.0]}, by="s", alpha=0.1).scenarios
streamci.interval([1.0], alpha=0.1).low
streamci.interval({"s": [1], "x": [1.0]}, by=["s"]).low  # refused
streamci.interval([1.0], each=True)  # refused
streamci.Plan(rule="atuo")  # refused
streamci.Plan(quantle=0.5)  # refused
streamci.Plan(quantile="half")  # refused
streamci.interval([1.0], ratio="a/b")  # refused
streamci.compare(sampler, sampler, plan, wrokers=2)  # refused
streamci.compare(sampler, sampler, plan, workers="2")  # refused
streamci.integrate(lambda x: x, plan, over=[(0, 1)], wrokers=2)  # refused
result.low + 1  # refused
result.decision == "abve"  # refused
if result.low is not None:
    one: float = result.low + 1
    several: list[float] = [result.low[0], *result.low]
    text: str = result.low  # refused
streamci.Moments.of([1.0]).mean.upper()  # refused
"""


@pytest.mark.slow
def test_mypy_refuses_a_caller_s_slips_and_nothing_else(tmp_path):
    (tmp_path / "caller.py").write_text(CALLER)
    argv = [sys.executable, "-m", "mypy", "--strict", "--follow-imports=silent", "caller.py"]
    done = subprocess.run(argv, cwd=tmp_path, env=os.environ | {"MYPYPATH": str(ROOT)}, capture_output=True, text=True)
    refused = {int(number) for number in re.findall(r"^caller.py:(\d+): error", done.stdout, re.MULTILINE)}
    expected = {number for number, line in enumerate(CALLER.split("\n"), start=1) if line.endswith("# refused")}
    assert refused == expected, done.stdout + done.stderr
