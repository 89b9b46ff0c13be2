"""Runs that fail by their seed, from every kind of worker. The expected values are worked out from the seeds."""

import itertools
import json
import os
import random
import statistics
import subprocess
import sys
import threading
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
from support import EXAMPLES, ROOT, result_of, saved_count, start, streamci

from streamci import Plan, ProtocolError, compare, estimate, integrate
from streamci.tickets.schedule import request_seed

RUNS = 20
PLAN = ["--rule", "auto", "--bounds", 0, 1, "--max-samples", RUNS, "--seed", 5]
SINGLY = [*PLAN, "--batch-size", 1]
SKIP = ["--on-failure", "skip"]


@pytest.fixture(autouse=True)
def _own_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def flaky(*arguments):
    return [sys.executable, "-S", "-E", ROOT / "tests/programs/flaky.py", *arguments]


def expected(policy, generator=random.Random):
    """The mean and the count of failures, for one run a request."""
    kept, failed = [], 0
    for number in itertools.count():
        value = generator(request_seed(5, number)).random()
        failed += value > 0.8
        kept += [value] if value <= 0.8 else [] if policy == "skip" else [policy]
        if len(kept) == RUNS:
            assert failed
            return pytest.approx(statistics.mean(kept)), failed


def outcome(result):
    return result["mean"], result["n_failed"]


@pytest.mark.slow
@pytest.mark.parametrize(
    ("flags", "program", "policy"),
    [
        ([], ["exits", "{seed}"], "skip"),
        ([], ["exits", "{seed}"], 1),
        ([], ["killed", "{seed}"], "skip"),
        ([], ["nan", "{seed}", "{n}"], 1),
        (["--extract", r"y = (\S+)", "--failed", "failed!"], ["declared", "{seed}"], "skip"),
        (["--extract", r"y = (\S+)"], ["silent", "{seed}"], "skip"),
        (["--timeout", 1, "--workers", 8], ["hangs", "{seed}"], "skip"),
        ([], ["exits"], "skip"),
        ([], ["error"], 1),
        ([], ["nan"], "skip"),
    ],
)
def test_each_way_for_a_program_to_fail(flags, program, policy):
    result = result_of("run", *SINGLY, "--workers", 2, "--on-failure", policy, *flags, "--", *flaky(*program))
    assert outcome(result) == expected(policy)


@pytest.mark.slow
@pytest.mark.parametrize("seed", [["{seed}"], []])
def test_a_machine_that_dies_again_and_again_is_no_failed_run(seed):
    result = result_of("run", *SINGLY, *SKIP, "--", *flaky("exits", *seed), env=os.environ | {"ACCIDENTS": "4"})
    assert os.path.exists("accident-3")
    assert (outcome(result), result["warnings"]) == (expected("skip"), [])


@pytest.mark.slow
def test_a_program_with_no_seed_is_not_asked_again_for_a_failed_run():
    script = 'echo >> starts; [ $(( $(wc -l < starts) % 5 )) -ne 0 ] && echo "0.$$"'
    result = result_of("run", *PLAN[:-2], "--batch-size", 1, "--on-failure", 0, "--", "sh", "-c", script, "{n}")
    assert result["n_failed"] == RUNS // 5


@pytest.mark.slow
def test_a_stopped_run_names_the_ways_out_and_takes_one():
    arguments = [*SINGLY, "--state", "run.json", "--", *flaky("exits", "{seed}")]
    done = streamci("run", *arguments)
    assert done.returncode == 1
    assert all(words in done.stderr for words in ("| the solver diverged", "--on-failure skip", "--on-failure NUMBER"))
    assert outcome(result_of("run", *SKIP, *arguments)) == expected("skip")


@pytest.mark.slow
def test_a_program_that_always_fails_ends_with_its_own_error_and_leaves_no_trace():
    flags = [*SINGLY, *SKIP, "--state", "run.json", "--"]
    done = streamci("run", *flags, "sh", "-c", "echo no licence >&2; exit 1", "{seed}")
    assert done.returncode == 1
    assert "| no licence" in done.stderr.partition("streamci: error:")[2]
    assert saved_count("run.json") == 0
    assert outcome(result_of("run", *flags, *flaky("exits", "{seed}"))) == expected("skip")


@pytest.mark.slow
def test_a_batch_that_lacks_values_is_not_passed_off_as_failed_runs():
    flags = [*PLAN, *SKIP, "--batch-size", 10, "--extract", r"y = (\S+)"]
    done = streamci("run", *flags, "--", *flaky("silent", "{seed}", "{n}"))
    assert done.returncode == 1
    assert "--failed REGEX" in done.stderr
    assert "| no crossing" in done.stderr


@pytest.mark.slow
def test_a_pattern_that_finds_nothing_shows_what_the_program_said():
    script = "echo 'cannot open model.lib'; echo 'check LIBPATH' >&2"
    done = streamci("run", *PLAN, "--extract", r"y = (\S+)", "--", "sh", "-c", script, "{n}", "{seed}")
    assert done.returncode == 1
    assert "output:\n  | cannot open model.lib" in done.stderr
    assert "standard error:\n  | check LIBPATH" in done.stderr


@pytest.mark.slow
@pytest.mark.parametrize("how", ["error", "error-end", "nan"])
def test_a_worker_on_a_socket_stays_after_a_failed_run_and_one_that_dies_changes_nothing(how):
    with start("serve", "--listen", "run.sock", "--json", *SINGLY, *SKIP, text=True) as server:
        try:
            next(line for line in server.stderr if "listening" in line)
            join = [sys.executable, "-S", EXAMPLES / "connect.py", "run.sock", *flaky(how)]
            statuses = [subprocess.run(join, env=os.environ | {"ACCIDENTS": "7"}).returncode for _ in range(8)]
            printed, _ = server.communicate(timeout=60)
        finally:
            server.kill()
    assert statuses == [-9] * 7 + [0]
    assert outcome(json.loads(printed)) == expected("skip")


@pytest.mark.slow
def test_a_parent_goes_on_after_its_error_line():
    with subprocess.Popen(flaky("error"), stdin=subprocess.PIPE, stdout=subprocess.PIPE) as parent:
        pipes = {"stdin": parent.stdout, "stdout": parent.stdin}
        with start("serve", "--stdio", "--json", *SINGLY, *SKIP, text=True, **pipes) as child:
            log = child.stderr.read()
    assert outcome(json.loads(log.splitlines()[-1])) == expected("skip")


def plan(policy, runs=RUNS):
    return Plan(rule="auto", bounds=(0, 1), max_samples=runs, on_failure=policy)


def diverging():
    """A closure, so that it can be sent to processes that cannot import this file."""

    def sampler(n, rng):
        values = rng.random(n)
        if values.max() > 0.8:
            raise ArithmeticError("diverged")
        return values

    return sampler


@pytest.mark.slow
@pytest.mark.parametrize("policy", ["skip", 1])
@pytest.mark.parametrize("place", ["here", "threads", pytest.param("processes", marks=pytest.mark.slow)])
def test_an_exception_is_a_failed_run(place, policy):
    with ThreadPoolExecutor(3) as threads:
        options = {"here": {}, "threads": {"executor": threads}, "processes": {"workers": 2}}[place]
        result = estimate(diverging(), plan(policy), seed=5, batch_size=1, **options)
    assert (outcome(result.to_dict()), result.warnings) == (expected(policy, np.random.default_rng), ())


def test_a_broken_connection_that_passes_is_no_failed_run():
    calls, sampler = itertools.count(), diverging()

    def over_a_network(n, rng):
        if next(calls) % 4 == 0:
            raise ConnectionResetError
        return sampler(n, rng)

    result = estimate(over_a_network, plan("skip"), seed=5, batch_size=1)
    assert outcome(result.to_dict()) == expected("skip", np.random.default_rng)


@pytest.mark.slow
def test_batches_that_fail_whole_give_the_answer_given_success_whatever_the_workers():
    alone = estimate(diverging(), plan("skip", 1000), seed=5)
    with ThreadPoolExecutor(7) as threads:
        assert estimate(diverging(), plan("skip", 1000), seed=5, executor=threads) == alone
    assert alone.low < 0.4 < alone.high < 0.5


@pytest.mark.parametrize("batch_size", [None, 10])
def test_an_integrand_that_always_raises_ends_with_its_own_error(batch_size):
    with pytest.raises(ProtocolError, match=r"(?s)KeyError: 'mesh'.*seems to be broken") as caught:
        integrate(lambda x: {}["mesh"], plan(0, 1000), over=(0, 1), batch_size=batch_size)
    assert isinstance(caught.value.__cause__, KeyError)


@pytest.mark.slow
@pytest.mark.parametrize("policy", ["skip", 0])
def test_only_the_points_at_which_an_integrand_raises_fail(policy):
    def raising(x):
        x *= 2
        return x / 2 if x.max() <= 1.6 else 1 / 0

    options = {"over": (0, 1), "seed": 1, "batch_size": 3}
    result = integrate(raising, plan(policy, 600), **options)
    assert result == integrate(lambda x: np.where(x <= 0.8, x, np.nan), plan(policy, 600), **options)
    assert result.failure_rate[0] < 0.2 < result.failure_rate[1]


def test_only_the_pairs_that_raise_fail():
    asked = Plan(rule="auto", max_samples=600, on_failure="skip")
    result = compare(diverging(), lambda n, rng: 2 * rng.random(n), asked, paired=True, seed=1, batch_size=20)
    assert result.low < 0.4 < result.high
    assert result.failure_rate[0] < 0.2 < result.failure_rate[1]


def test_a_short_run_in_which_everything_failed_gives_no_answer():
    with pytest.raises(ProtocolError, match=r"(?s)ZeroDivisionError.*seems to be broken"):
        estimate(lambda n, rng: 1 / 0, plan(0, 10), batch_size=1)


def test_a_failure_beyond_the_end_of_the_run_does_not_stop_it():
    asked, seeds = Plan(rule="auto", bounds=(0, 1), threshold=0.9), set()

    def recording(n, rng):
        seeds.add(rng.bit_generator.seed_seq.entropy)
        return rng.random(n)

    alone, has_failed = estimate(recording, asked, seed=5), threading.Event()

    def fails_later(n, rng):
        if (seed := rng.bit_generator.seed_seq.entropy) not in seeds:
            has_failed.set()
            raise ArithmeticError
        assert seed != request_seed(5, 0) or has_failed.wait(30)
        return rng.random(n)

    with ThreadPoolExecutor(4) as threads:
        assert estimate(fails_later, asked, seed=5, executor=threads) == alone


@pytest.mark.slow
def test_a_batch_that_times_out_where_others_nearly_do_is_reported():
    script = f'sleep 0.6; [ "$0" != {request_seed(5, 1)} ] || sleep 60; seq "$1" | sed "s/.*/0.&$0/"'
    flags = [*PLAN, *SKIP, "--batch-size", 10, "--timeout", 1.1, "--workers", 2]
    result = result_of("run", *flags, "--", "sh", "-c", script, "{seed}", "{n}")
    assert "samples_replaced" in [warning["code"] for warning in result["warnings"]]
