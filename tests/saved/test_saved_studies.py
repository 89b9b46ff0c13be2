"""Kept files of studies open whole, and go on as they would have. To add those that are missing, run this file."""

import json
import shutil
import warnings
from pathlib import Path

import jsonschema
import numpy as np
import pytest

from streamci import Plan, StateError, Study, best, sweep
from streamci.machine import snapshot

pytestmark = pytest.mark.filterwarnings("ignore::streamci.StreamCIWarning")

HERE = Path(__file__).parent
SCHEMA = jsonschema.Draft202012Validator(json.loads((HERE / "../../spec/state.schema.json").read_text()))
SCENARIOS = {"mean": [0, 0.05, -20], "label": ["a"]}
PLAN = Plan(abs_tol=0.25, alpha=0.2, kurtosis_max=4)
# Each study's options, and the calls or tickets after which it was saved.
STUDIES = {
    "sweep": ({"max_total": 600}, 30),
    "race": ({"goal": "largest"}, 33),
    "sweep-tickets": ({"each": True}, 20),
    "race-tickets": ({"goal": "smallest", "max_total": 600}, 10),
}


def draw(n, rng, mean, label):
    return mean + rng.normal(size=n)


def by_workers(options, sampler=draw, **more):
    return (best if "goal" in options else sweep)(sampler, SCENARIOS, PLAN, seed=1, batch_size=7, **options, **more)


def tell(study, tickets):
    for ticket in tickets:
        study.tell(ticket.id, draw(ticket.count, np.random.default_rng(ticket.seed), **ticket.scenario))


def finished(study):
    while not study.result:
        tell(study, study.open or study.ask())
    return study.result


@pytest.mark.parametrize(
    "path", sorted(HERE.glob("v*/studies/*.json")), ids=lambda path: f"{path.parts[-3]}/{path.stem}"
)
def test_a_study_opens_whole_and_goes_on_to_the_end_of_one_that_was_never_saved(path, tmp_path):
    options, study = STUDIES[path.stem][0], Study.from_json(path.read_text())
    original, saved_again = json.loads(path.read_text()), json.loads(study.to_json())
    SCHEMA.validate(saved_again)
    assert original["version"] < snapshot.VERSION or saved_again == original
    assert study.current.n_total
    assert not study.result
    if "tickets" in path.stem:
        assert finished(study) == finished(Study(PLAN, SCENARIOS, seed=1, batch_size=7, **options))
    else:
        assert by_workers(options, checkpoint=shutil.copy(path, tmp_path)) == by_workers(options)


def test_every_kind_of_study_has_a_file():
    assert {path.stem for path in HERE.glob(f"v{snapshot.VERSION}/studies/*.json")} == STUDIES.keys()


@pytest.mark.parametrize(
    ("place", "value"),
    [
        ("order", [0, 0, 1]),
        ("goal", "middle"),
        ("max_total", 0),
        ("race", None),
        ("scenarios", []),
        ("race.remaining", [1, 7]),
        ("race.rows", 0),
        ("race.table", "AAAA"),
        ("race.pending", []),
        ("race.bets_kurtosis", 99),
        ("race.doubts", [{"scenario": 9, "warning": {"code": "a", "message": "b", "output": None}}]),
    ],
)
def test_a_study_that_cannot_be_is_refused(place, value):
    document = snapshot.opened((HERE / "v3/studies/race.json").read_text(), "race.json")
    *outer, name = place.split(".")
    (document["study"]["race"] if outer else document["study"])[name] = value
    with pytest.raises(StateError, match="describes no possible run"):
        Study.from_json(snapshot.sealed(document))


def freeze(path, options, steps):
    if "tickets" in path.stem:
        study = Study(PLAN, SCENARIOS, seed=1, batch_size=7, **options)
        tickets = study.ask(steps)
        tell(study, tickets[:-4] + tickets[-1:])
        path.write_text(study.to_json() + "\n")
        return
    calls = iter(range(steps))

    def stopping(n, rng, **scenario):
        if next(calls, None) is None:
            raise SystemExit
        return draw(n, rng, **scenario)

    with pytest.raises(SystemExit):
        by_workers(options, stopping, checkpoint=path)
    Path(f"{path}.lock").unlink(missing_ok=True)


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    (folder := HERE / f"v{snapshot.VERSION}/studies").mkdir(exist_ok=True)
    for name, each in STUDIES.items():
        if not (folder / f"{name}.json").exists():
            freeze(folder / f"{name}.json", *each)
