"""Samplers and drivers that the tests of studies share."""

import random
import time

import numpy as np

SHOPS = {"servers": [2, 3], "load": [0.5, 0.8]}


def shop(n, rng, servers, load):
    return rng.normal(load / servers, load / 4, n)


def normal(n, rng, mean, sd=1.0):
    return rng.normal(mean, sd, n)


def jittery(sampler):
    """The sampler, made to answer out of order when it runs on several threads."""

    def slow(n, rng, **parameters):
        time.sleep(random.choice([0, 0, 0, 0.002]))
        return sampler(n, rng, **parameters)

    return slow


class Killed(BaseException):
    pass


def with_kills(run, sampler, every):
    """The result of `run(sampler)`, which is killed at every so many calls and started again."""
    calls = 0

    def dying(n, rng, **parameters):
        nonlocal calls
        calls += 1
        if calls % every == 0:
            raise Killed
        return sampler(n, rng, **parameters)

    while True:
        try:
            return run(dying)
        except Killed:
            pass


def tell_all(study, tickets, sampler):
    for ticket in tickets:
        study.tell(ticket.id, sampler(ticket.count, np.random.default_rng(ticket.seed), **ticket.scenario))


def by_tickets(study, sampler):
    """Finish the study, and return the size of each wave."""
    waves = []
    while not study.result:
        tickets = study.ask()
        assert tickets
        waves.append(len(tickets))
        tell_all(study, tickets, sampler)
    return waves


def codes(result):
    return [warning.code for warning in result.warnings]


def counts(study):
    return [result.n_total for result in study.results]
