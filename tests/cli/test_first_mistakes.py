"""The mistakes of a first day: each is met with a way out, and the way out works."""

import re
import sys

import numpy as np
import pytest
from support import result_of, start, streamci

from streamci import Estimator, Plan, ProtocolError, estimate, per_seed
from streamci.tickets.requests import Request
from streamci.workers.afresh import SlowStartHint


def python(code, *arguments):
    return [sys.executable, "-S", "-c", f"import random, sys, time\n{code}", *arguments]


ONE_RUN = "random.seed(sys.argv[1]); print(random.random())"


@pytest.mark.slow
def test_a_program_with_no_seed_is_told_where_it_goes():
    done = streamci("run", "--max-samples", 5, "--", *python(ONE_RUN, "1"))
    assert done.returncode == 1
    assert "write {seed} where it takes its seed" in done.stderr


@pytest.mark.slow
def test_a_line_for_each_customer_is_told_to_print_their_average():
    done = streamci("run", "--max-samples", 5, "--", *python("print(0.5); print(0.75)", "{seed}"))
    assert done.returncode == 1
    assert "print one number for the run" in done.stderr


@pytest.mark.slow
def test_chatter_is_shown_with_an_example_that_reads_it():
    chatty = python("print('mean 1.5 2.5\\nstd 0.5 0.25\\nTotal:', int(sys.argv[1]) / 8)", "{seed}")
    refused = streamci("run", "--max-samples", 3, "--", *chatty).stderr
    assert "| Total: " in refused
    pattern = re.search(r"give --extract '(.*)'\.", refused)[1]
    assert result_of("run", "--max-samples", 3, "--extract", pattern, "--", *chatty, status=4)["n_total"] == 3


@pytest.mark.slow
def test_a_slow_simulator_under_the_published_rule_hears_of_auto_within_a_few_runs():
    with start("run", "--rel-tol", "5%", "--seed", 1, "--", *python(f"time.sleep(0.5); {ONE_RUN}", "{seed}")) as run:
        advice = run.stderr.readline()
        run.terminate()
        result = run.communicate()[0].decode()
    assert b"no answer before 59,311 samples" in advice
    assert b"--rule auto" in advice
    assert int(re.search(r"after (\d+) samples", result)[1]) < 50
    assert "There is no guarantee yet. With --rule auto" in result


@pytest.mark.slow
def test_resuming_without_the_program_asks_for_it(tmp_path):
    state = tmp_path / "run.json"
    streamci("run", "--max-samples", 3, "--state", state, "--", *python(ONE_RUN, "{seed}"))
    assert "give it again after --" in streamci("run", "--state", state).stderr


@pytest.mark.parametrize(("seconds", "notes"), [((2, 2.1), 1), ((2, 14), 0), ((0.1, 0.1), 0)])
def test_a_long_start_is_pointed_out_under_the_auto_rule(seconds, notes):
    said = []
    hint = SlowStartHint(said.append, is_auto=True)
    for number, (count, taken) in enumerate(zip((1, 7), seconds, strict=True)):
        hint(Request(id=number, count=count, seed=1), None, taken)
    assert sum("--batch-size" in each and "--rule" not in each for each in said) == notes


def test_a_tolerance_out_of_reach_is_not_said_to_be_finished_by_the_budget():
    run = Estimator(Plan(abs_tol=1e-9, rule="auto"))
    run.push(np.random.default_rng(1).random(5000))
    assert "would use up the budget" in str(run.current)
    assert "or the tolerance" in run.warnings[0].message


@pytest.mark.parametrize("on_failure", ["stop", "skip"])
def test_a_function_of_a_seed_is_refused_with_a_wrapper_that_works(on_failure):
    def simulate(seed):
        return np.random.default_rng(seed).random()

    plan = Plan(max_samples=200, on_failure=on_failure)
    with pytest.raises(ProtocolError, match=r"takes \(seed\)") as refusal:
        estimate(simulate, plan)
    wrapped = eval(str(refusal.value).partition("give streamci.")[2].rstrip("."), {"per_seed": per_seed, "f": simulate})
    result = estimate(wrapped, plan, seed=1)
    assert result.low < 0.5 < result.high


def test_a_function_that_makes_one_run_is_told_to_loop():
    with pytest.raises(ProtocolError, match=r"for _ in range\(n\)"):
        estimate(lambda n, rng: rng.random(), Plan(max_samples=5000), seed=1)
