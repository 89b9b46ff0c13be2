"""`Study`: a sweep or a race by tickets."""

import pickle
import random

import numpy as np
import pytest
from study_support import SHOPS, by_tickets, codes, normal, shop, tell_all

from streamci import Estimator, Plan, PlanError, StateError, Study, best, sweep

pytestmark = pytest.mark.filterwarnings("ignore::streamci.StreamCIWarning")

PLAN = Plan(abs_tol=0.06, alpha=0.2, kurtosis_max=4)


@pytest.mark.parametrize("goal", [None, "smallest"])
def test_tickets_give_what_workers_give_in_few_waves(goal):
    study = Study(PLAN, SHOPS, goal, seed=1)
    waves = by_tickets(study, shop)
    options = {"seed": 1, "batch_size": 1}
    assert study.result == (
        best(shop, SHOPS, PLAN, goal=goal, **options) if goal else sweep(shop, SHOPS, PLAN, **options)
    )
    assert len(waves) <= 5
    assert sum(waves) <= 1.3 * study.result.n_total
    assert study.ask() == study.ask(5) == []


@pytest.mark.parametrize("goal", [None, "smallest"])
@pytest.mark.parametrize("max_total", [None, 500])
def test_the_result_does_not_depend_on_the_asking_the_telling_or_the_saving(goal, max_total):
    def begin():
        return Study(Plan(abs_tol=0.02), SHOPS, goal, seed=1, batch_size=10, max_total=max_total)

    by_tickets(plain := begin(), shop)
    study, chance, issued = begin(), random.Random(1), []
    while not study.result:
        issued += study.ask(chance.choice([None, 1, 40]))
        out = study.open
        assert out
        tell_all(study, chance.sample(out, (len(out) + 1) // 2), shop)
        study = Study.from_json(study.to_json()) if chance.random() < 0.3 else study
    assert study.result == plain.result
    assert [ticket.id for ticket in issued] == list(range(1, len(issued) + 1))
    assert 10 * len(issued) <= (max_total or 10**9)


def test_a_wave_takes_the_scenarios_in_turn_and_pairs_share_seeds():
    tickets = Study(PLAN, {"mean": [1, 2]}, "largest", paired=True, seed=1).ask(4)
    assert [ticket.scenario["mean"] for ticket in tickets] == [1, 2, 1, 2]
    assert tickets[0].seed == tickets[1].seed != tickets[2].seed == tickets[3].seed
    with pytest.raises(PlanError, match="one run a seed"):
        Study(PLAN, {"mean": [1, 2]}, paired=True, batch_size=2)


def test_a_race_waits_for_its_slowest_scenario():
    study = Study(PLAN, {"mean": [0, 50]}, "largest", seed=1)
    first, *rest = study.ask(400)
    tell_all(study, rest, normal)
    assert (study.result, study.current.regret, study.open) == (None, None, [first])
    tell_all(study, [first], normal)
    assert pickle.loads(pickle.dumps(study)).result.candidates == [{"mean": 50}]


@pytest.mark.parametrize("goal", [None, "largest"])
def test_a_scenario_whose_tickets_all_fail_is_set_aside(goal):
    study = Study(Plan(abs_tol=1, on_failure="skip"), {"mean": [0, 1, 9]}, goal, seed=1, batch_size=20)
    by_tickets(study, lambda n, rng, mean: normal(n, rng, mean or np.nan))
    assert "scenario_failed" in codes(Study.from_json(study.to_json()).result.results[0])
    assert study.result.results[2].sample_estimate == pytest.approx(9, abs=0.5)


def test_a_run_and_a_study_do_not_open_as_each_other(tmp_path):
    with pytest.raises(StateError, match="holds a study, not a single run"):
        Estimator.from_json(Study(PLAN, SHOPS).to_json())
    with pytest.raises(StateError, match="holds a single run, not a study"):
        Study.from_json(Estimator(PLAN).to_json())
    table = sweep(shop, SHOPS, Plan(max_samples=3), checkpoint=tmp_path / "study.json")
    study = Study.from_json((tmp_path / "study.json").read_text())
    assert study.result == table
    with pytest.raises(StateError, match="takes no tickets"):
        study.ask()


def test_a_race_goes_on_when_all_that_remain_are_already_past_the_next_look():
    """Skipped failures leave the loser with the fewest samples, so the others are ahead when it is dropped."""

    def sampler(n, rng, mean, failing):
        return np.where(rng.random(n) < failing, np.nan, rng.normal(mean, 1, n))

    scenarios = [{"mean": 0, "failing": 0.4}, {"mean": 5, "failing": 0}, {"mean": 5.5, "failing": 0}]
    study = Study(Plan(abs_tol=0.05, on_failure="skip"), scenarios, "largest", seed=1, batch_size=50)
    by_tickets(study, sampler)
    assert study.result.best["mean"] == 5.5
