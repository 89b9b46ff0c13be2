"""The two promises: a released program keeps its results, and a released state file goes on to them."""

import json
from pathlib import Path

import client
import client_auto
import numpy as np
import pytest

HERE = Path(__file__).parent
CLIENTS = {HERE / "c3822d3": client, HERE / "8f4379f": client_auto}
JOBS = [(release, job) for release, program in CLIENTS.items() for job in program.JOBS]
STATES = [path for release in CLIENTS for path in sorted(release.glob("states/*.json"))]


def assert_kept(now, then, place=""):
    """Fields may be added and messages reworded. A sum's last digits depend on the processor."""
    if isinstance(then, dict):
        for key in then.keys() - {"message"}:
            assert_kept(now[key], then[key], f"{place}/{key}")
    elif isinstance(then, list):
        assert len(now) == len(then), place
        for index, pair in enumerate(zip(now, then, strict=True)):
            assert_kept(*pair, f"{place}/{index}")
    else:
        assert now == (pytest.approx(then, rel=1e-12) if isinstance(then, float) else then), place


def answers(release):
    return json.loads((release / "answers.json").read_text())


@pytest.mark.slow
@pytest.mark.parametrize(("release", "job"), JOBS, ids=[f"{release.name}/{job.__name__}" for release, job in JOBS])
def test_a_released_program_keeps_its_results(release, job, tmp_path):
    now, then = job(tmp_path), answers(release)[job.__name__]
    if job is client_auto.in_hand:
        for name, old in then.items():
            low, high = np.array(old.pop("low")), np.array(old.pop("high"))
            assert np.all(low - 1e-12 <= now[name]["low"]), name
            assert np.all(high + 1e-12 >= now[name]["high"]), name
    assert_kept(now, then)


@pytest.mark.slow
@pytest.mark.parametrize("path", STATES, ids=lambda path: f"{path.parents[1].name}/{path.stem}")
def test_a_released_state_file_resumes_to_its_result(path, tmp_path):
    assert_kept(CLIENTS[path.parents[1]].resume(path, tmp_path), answers(path.parents[1])[path.stem])
