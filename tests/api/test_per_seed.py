"""A function of a seed gives what tickets and a program give."""

import random
import sys

import numpy as np
import pytest
from support import result_of

import streamci
from streamci import Estimator, Plan, PlanError, ProtocolError, per_seed

PLAN = Plan(abs_tol=0.15, rule="auto")
# Exact in any language that has doubles.
AWK = "BEGIN { print ({seed} % 1024) / 1024 }"


def simulate(seed):
    return seed % 1024 / 1024


def summary(result):
    return result.n_total, result.estimate, result.low, result.high


@pytest.mark.parametrize(
    "plan", [PLAN, Plan(abs_tol=0.1, quantile=0.5), Plan(abs_tol=0.15, rule="bounded", bounds=(0, 1))]
)
def test_it_gives_the_result_of_tickets(plan):
    estimator = Estimator(plan, seed=5)
    while not estimator.result:
        for ticket in estimator.ask():
            estimator.tell(ticket.id, simulate(ticket.seed))
    assert summary(streamci.estimate(per_seed(simulate), plan, seed=5)) == summary(estimator.result)


@pytest.mark.slow
def test_it_gives_the_result_of_a_program_and_of_workers():
    printed = result_of("run", "--abs-tol", 0.15, "--rule", "auto", "--seed", 5, "--", "awk", "-v", "OFMT=%.17g", AWK)
    for workers in (1, 2):
        result = streamci.estimate(per_seed(lambda seed: seed % 1024 / 1024), PLAN, seed=5, workers=workers)
        assert summary(result) == (printed["n_total"], printed["estimate"], printed["low"], printed["high"])
        assert not result.warnings


def test_a_run_may_have_several_outputs_or_fail():
    def run(seed):
        return {"high": 10 + simulate(seed), "low": 1 / (seed % 8) * 0 + simulate(seed)}

    plan = Plan(abs_tol=0.1, rule="auto", outputs=("low", "high"), on_failure="skip")
    result = streamci.estimate(per_seed(run), plan, seed=1)
    assert 0 < result.n_failed < result.n_total / 3
    assert result.sample_estimate[1] - result.sample_estimate[0] == pytest.approx(10)


@pytest.mark.parametrize("paired", [True, False])
def test_compared_functions_share_their_seeds_only_if_paired(paired):
    seeds = [], []

    def variant(index):
        return per_seed(lambda seed: seeds[index].append(seed) or random.Random(seed).gauss(index, 1 + index))

    result = streamci.compare(variant(0), variant(1), Plan(threshold=0), paired=paired, seed=2)
    assert result.decision == "above"
    assert seeds[0] == [ticket.seed for ticket in Estimator(PLAN, seed=2).ask(result.n_total)]
    assert len({*seeds[0], *seeds[1]}) == result.n_total * (1 if paired else 2)


def test_it_can_be_compared_with_an_ordinary_sampler_or_wrapped_in_one():
    uniform = per_seed(simulate)
    assert streamci.compare(uniform, lambda n, rng: rng.random(n) - 1, Plan(threshold=0), seed=1).decision == "below"
    doubled = streamci.estimate(lambda n, rng: 2 * np.array(uniform(n, rng)), PLAN, seed=1)
    assert doubled.low < 1023 / 1024 < doubled.high


def test_mistakes_are_named():
    async def later(seed):
        return 1.0

    for function, words in [
        (lambda n, rng: 1.0, r"called as sampler\(seed\)"),
        (lambda seed: [1.0, 2.0], "2 samples for one seed"),
        (later, "tickets"),
    ]:
        with pytest.raises(ProtocolError, match=words):
            streamci.estimate(per_seed(function), PLAN)
    with pytest.raises(ProtocolError, match="per_seed"):
        streamci.estimate(simulate, PLAN)
    with pytest.raises(PlanError, match="batch_size"):
        streamci.estimate(per_seed(simulate), PLAN, batch_size=8)
    with pytest.raises(PlanError, match="function of a seed"):
        per_seed(sys.argv)
