import json
import shutil
from pathlib import Path
from typing import get_args

import jsonschema
import pytest
from frozen_runs import PLANS, answer, lines, new_ledger, stream
from support import ROOT, result_of, sampler
from ticket_support import book_of

from streamci import Estimator, StateError, StreamCIError
from streamci.cli.studies import load_job
from streamci.machine import snapshot
from streamci.machine.run import Run
from streamci.plan import n_outputs
from streamci.procedures.base import Phase

HERE = Path(__file__).parent
FILES = sorted(HERE.glob("v*/*.json"))
SCHEMA = jsonschema.Draft202012Validator(json.loads((ROOT / "spec/state.schema.json").read_text()))


def each(paths):
    return pytest.mark.parametrize("path", paths, ids=lambda path: f"{path.parent.name}/{path.stem}")


def test_every_stage_of_every_rule_has_a_file_in_the_current_format():
    runs = [Estimator.from_json(path.read_text()) for path in HERE.glob(f"v{snapshot.VERSION}/*.json")]
    assert len({(run.plan.rule, type(run.state)) for run in runs}) == 4 * 4
    assert {run.phase for run in runs} == set(get_args(Phase))


@pytest.mark.slow
@each(FILES)
def test_a_file_opens_whole_and_fits_the_schema(path):
    saved_again = json.loads(Estimator.from_json(path.read_text()).to_json())
    SCHEMA.validate(saved_again)
    original = json.loads(path.read_text())
    if original["version"] == snapshot.VERSION:
        assert saved_again == original
        return
    procedure, running = saved_again["procedure"], original.get("running")
    assert Estimator.from_json(path.read_text()).current.stage == original["stage"]
    assert procedure["trace"] == original["trace"]
    if running:
        late = original["rounds"][0]["samples"] if original["rounds"] else None
        assert (procedure["early"], procedure["late"]) == (original["pilot"], late)
        assert all(procedure[name] == value for name, value in running.items() if name != "next_look")
    elif procedure["name"] == "two-stage":
        assert (procedure["pilot"], procedure["rounds"]) == (original["pilot"], original["rounds"])
    for name in ("unused", "seed", "warnings"):
        assert saved_again[name] == original[name]
    assert {name: saved_again["plan"].get(name) for name in original["plan"]} == original["plan"]
    assert saved_again["sources"].keys() == original["sources"].keys()


@pytest.mark.slow
@each([path for path in FILES if path.stem.startswith("auto")])
def test_an_auto_run_goes_on_to_the_end_of_a_run_that_was_never_saved(path):
    estimator = Estimator.from_json(path.read_text())
    samples = stream(50_000, n_outputs(estimator.plan))
    whole = Estimator(estimator.plan)
    whole.push(samples)
    estimator.push(samples[estimator.current.n_total :])
    result, expected = estimator.result, whole.result
    assert (result.status, result.n_total) == (expected.status, expected.n_total)
    assert (result.low, result.high) == (pytest.approx(expected.low), pytest.approx(expected.high))


@pytest.mark.slow
@each([path for path in FILES if not path.stem.startswith(("source", "auto"))])
def test_a_run_goes_on_to_the_mean_of_its_last_round(path):
    estimator = Estimator.from_json(path.read_text())
    document = json.loads(path.read_text())
    saved_rounds, used = document.get("procedure", document)["rounds"], estimator.current.n_total
    samples = stream(50_000, n_outputs(estimator.plan))
    estimator.push(samples[used:])
    result, rounds = estimator.result, estimator.state.finished
    assert result.status == ("budget" if "max_samples" in PLANS[path.stem.rpartition("-")[0]] else "converged")
    assert [each.size for each in rounds[: len(saved_rounds)]] == [r["size"] for r in saved_rounds]
    expected = samples[result.n_total - rounds[-1].size : result.n_total].mean(axis=0)
    assert result.mean == pytest.approx(tuple(expected) if result.outputs else expected[0], abs=1e-13)


@pytest.mark.slow
@each(sorted(HERE.glob("v*/source-requests.json")))
def test_saved_requests_go_on_with_the_same_seeds_and_skip_those_answered(path):
    resumed, fresh, asked = book_of(Run(load_job(path))), new_ledger(), []
    while request := resumed.take():
        asked.append(request.id)
        answer(resumed, request)
    while request := fresh.take():
        answer(fresh, request)
    assert asked[:2] == [300, 304]
    assert resumed.job.snapshot().state.procedure.finished[0].samples.mean == pytest.approx(
        fresh.job.snapshot().state.procedure.finished[0].samples.mean, abs=1e-13
    )


@pytest.mark.slow
@each(sorted(HERE.glob("v*/source-files.json")))
def test_a_saved_file_run_knows_its_file(path, tmp_path):
    shutil.copy(path, tmp_path / "run.json")
    (tmp_path / "samples.txt").write_text(lines(10_000))
    result = result_of("run", "--state", "run.json", "samples.txt", cwd=tmp_path)
    assert result["mean"] == pytest.approx(stream(10_000)[718 : result["n_total"]].mean(), abs=1e-13)
    SCHEMA.validate(json.loads((tmp_path / "run.json").read_text()))


@pytest.mark.slow
def test_what_the_command_saves_fits_the_schema_and_the_schema_is_strict(tmp_path):
    result_of("run", "--rel-tol", 0.02, "--rule", "tight", "--state", tmp_path / "run.json", "--", *sampler())
    document = json.loads((tmp_path / "run.json").read_text())
    SCHEMA.validate(document)
    assert not SCHEMA.is_valid(document | {"extra": 1})
    assert not SCHEMA.is_valid(document | {"procedure": document["procedure"] | {"pilot": {"count": 1}}})


def test_changing_any_digit_is_noticed():
    text = (HERE / "v1/tight-mean.json").read_text()
    for place in (place for place, character in enumerate(text) if character.isdigit()):
        edited = f"{text[:place]}{(int(text[place]) + 5) % 10}{text[place + 1 :]}"
        try:
            Estimator.from_json(edited)
        except StateError:
            continue
        assert json.loads(edited) == json.loads(text), "only a digit beyond a double's precision may change"


def altered(value, place, replacement):
    if not place:
        return replacement
    value = value.copy()
    value[place[0]] = altered(value[place[0]], place[1:], replacement)
    return value


def places(value, place=()):
    yield place
    keys = value if isinstance(value, dict) else range(min(2, len(value))) if isinstance(value, list) else ()
    for key in keys:
        yield from places(value[key], (*place, key))


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::RuntimeWarning")
@pytest.mark.parametrize(
    "name", ["relative-mean", "auto-pilot", "auto-relative-late", "auto-count-done", "auto-ratio-late"]
)
def test_an_impossible_field_under_a_valid_checksum_is_refused_in_a_sentence_or_does_no_harm(name):
    document = snapshot.opened((HERE / f"v2/{name}.json").read_text(), name)
    refused = 0
    for place in list(places(document))[1:]:
        for replacement in (None, -1, 0, "x", [], 2.5, 10**30):
            try:
                estimator = Estimator.from_json(snapshot.sealed(altered(document, place, replacement)))
                str(estimator.current)
                estimator.push(stream(3, n_outputs(estimator.plan), seed=1))
            except StreamCIError:
                refused += 1
            except Exception as error:
                pytest.fail(f"{place} = {replacement!r} raised {error!r}")
    assert refused > 300
