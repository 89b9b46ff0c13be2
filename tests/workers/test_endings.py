"""A run that is fed by requests stops drawing when it is done, and doubts a sampler that gave one answer throughout."""

import itertools
import subprocess
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
from support import result_of, start, streamci

from streamci import Plan, PlanError, ProtocolError, compare, estimate, integrate
from streamci.tickets.schedule import request_seed

pytestmark = [pytest.mark.slow, pytest.mark.filterwarnings("ignore::streamci.StreamCIWarning")]


def codes(result):
    return [warning.code for warning in result.warnings]


@pytest.mark.parametrize("seed", range(1, 7))
def test_a_run_that_ends_within_its_pilot_draws_no_more(seed):
    """One early event makes the scouts plan a long pilot, and the running interval often meets the tolerance first."""
    drawn = []

    def rare(n, rng):
        drawn.append(n)
        assert sum(drawn) < 10_000
        return rng.random(n) < 0.01

    plan = Plan(abs_tol=0.05, rule="auto")
    result = estimate(rare, plan, seed=seed)
    assert (result.status, result.n_unused, result.n_total) == ("converged", 0, sum(drawn))
    with ThreadPoolExecutor(4) as executor:
        assert estimate(rare, plan, seed=seed, executor=executor, workers=4) == result


@pytest.mark.parametrize(
    ("draw", "plan"),
    [
        (lambda rng, n: rng.random(n) < 0.3, Plan(pass_fail=True, abs_tol=0.02)),
        (lambda rng, n: rng.poisson(20, n), Plan(quantile=0.5, abs_tol=1)),
    ],
)
def test_a_seed_left_in_the_function_is_doubted_but_a_generator_of_its_own_is_not(draw, plan):
    assert codes(estimate(lambda n, _: draw(np.random.default_rng(42), n), plan)) == ["seed_unused"]
    own = np.random.default_rng(42)
    assert codes(estimate(lambda n, _: draw(own, n), plan)) == []


def test_an_event_that_never_came_is_no_cause_for_doubt_if_the_seed_was_used():
    plan = Plan(pass_fail=True, abs_tol=0.02)
    assert codes(estimate(lambda n, rng: rng.random(n) < 1e-9, plan, seed=1)) == []


def test_a_program_with_no_seed_that_always_prints_the_same_is_doubted():
    program = ["sh", "-c", "yes 0 | head -n $0", "{n}"]
    result = result_of("run", "--pass-fail", "--abs-tol", 0.1, "--", *program)
    assert [warning["code"] for warning in result["warnings"]] == ["seed_unused"]


COMPLAINT = "echo solver did not converge"
FAILING = ["--extract", r"wait = (\S+)", "--failed", "not converge", "--bounds", 0, 9, "--max-samples", 12, "--seed", 1]


def solver(failure):
    return ["--", "sh", "-c", f"if [ $(($0 % 3)) = 0 ]; then {failure}; else echo wait = 5; fi", "{seed}"]


@pytest.mark.parametrize(
    "failure", [f"{COMPLAINT}; echo wait = 0", f"echo wait = 0; {COMPLAINT}", f"{COMPLAINT} >&2; echo wait = 0"]
)
def test_a_run_that_is_declared_failed_does_not_count_the_value_that_it_printed(failure):
    failed = sum(request_seed(1, request) % 3 == 0 for request in range(12))
    result = result_of("run", *FAILING, "--on-failure", 9, *solver(failure))
    assert result["n_failed"] == failed > 0
    assert result["estimate"] == pytest.approx((9 * failed + 5 * (12 - failed)) / 12)
    stopped = streamci("run", *FAILING, *solver(failure))
    assert (stopped.returncode, stopped.stdout) == (1, "")
    assert "--on-failure skip" in stopped.stderr


def test_a_failure_on_standard_error_that_no_run_of_a_batch_owns_is_warned_of():
    program = ["sh", "-c", f"{COMPLAINT} >&2; yes wait = 5 | head -n $0", "{n}", "{seed}"]
    result = result_of("run", *FAILING, "--on-failure", "skip", "--", *program)
    assert [warning["code"] for warning in result["warnings"]] == ["failed_runs"]


def test_nan_that_counts_as_a_number_may_fill_the_start_of_a_run():
    def board(chance):
        return lambda n, rng: np.where(rng.random(n) < chance, 1, np.nan)

    plan = Plan(threshold=0.5, pass_fail=True, on_failure=0)
    never = estimate(board(0), plan, seed=1)
    assert (never.decision, codes(never)) == ("below", ["all_failed"])
    counted = Plan(threshold=0, pass_fail=True, on_failure=0)
    assert compare(board(0.01), board(1), counted, seed=1).decision == "above"


def test_an_outage_is_noticed_across_a_resume(tmp_path):
    plan = Plan(pass_fail=True, abs_tol=0.05, on_failure=0)
    options = {"checkpoint": tmp_path / "run.json", "seed": 1, "batch_size": 1}

    def job(good, bad):
        calls = itertools.count(1)

        def sampler(n, rng):
            if (call := next(calls)) > good + bad:
                raise KeyboardInterrupt
            return rng.random(n) < 0.9 if call <= good else 1 / 0

        return estimate(sampler, plan, **options)

    with pytest.raises(KeyboardInterrupt):
        job(good=100, bad=30)
    with pytest.raises(ProtocolError, match="failed 50 times in a row"):
        job(good=0, bad=30)
    result = job(good=10**6, bad=0)
    assert result.n_failed == 30
    assert "failed_runs" in codes(result)


def test_a_pipe_in_which_every_run_fails_says_so_while_it_runs():
    with start("run", "--on-failure", "skip", stdin=subprocess.PIPE, text=True) as run:
        run.stdin.write("nan\n" * 2000)
        run.stdin.flush()
        assert any("[all_failed]" in line for line in iter(run.stderr.readline, ""))
        run.kill()


def test_check_takes_failed_runs_for_no_fault_if_they_are_expected():
    failing = ["sh", "-c", "[ $(($0 % 3)) = 0 ] && echo nan || echo 0.$0", "{seed}"]
    assert not result_of("check", "--", *failing, status=1)["passed"]
    assert result_of("check", "--on-failure", "skip", "--", *failing)["passed"]


def test_an_integral_refuses_a_failure_value_that_the_volume_makes_ambiguous():
    with pytest.raises(PlanError, match="times the volume, 4"):
        integrate(lambda x: x, Plan(abs_tol=1, on_failure=1), over=(0, 4))
