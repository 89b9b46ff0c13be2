import errno
import json
import os
import resource
import stat

import numpy as np
import pytest
from support import result_of, sampler, saved_count, streamci

from streamci import Estimator, Plan, StateError
from streamci.cli.studies import load_job
from streamci.machine import snapshot
from streamci.run.checkpoint import Checkpoint

pytestmark = pytest.mark.slow

PLAN = ["--abs-tol", 0.1, "--rule", "tight", "--kurtosis-max", 4, "--seed", 11]


def run_after(samples):
    estimator = Estimator(Plan(abs_tol=0.1, rule="tight"))
    estimator.push(np.random.default_rng(0).normal(size=samples))
    return snapshot.loads(estimator.to_json())


@pytest.mark.parametrize("lasting", [False, True])
def test_whichever_system_call_fails_the_state_is_wholly_old_or_wholly_new(lasting, tmp_path, monkeypatch):
    old, new, path = run_after(10), run_after(900), tmp_path / "run.json"
    checkpoint, real_write = Checkpoint(path), os.write
    calls, outcomes = [], set()

    def failing(name, function):
        def call(*arguments, **options):
            calls.append(name)
            if len(calls) == victim or (lasting and len(calls) > victim):
                raise OSError(errno.ENOSPC, os.strerror(errno.ENOSPC))
            return function(*arguments, **options)

        return call

    for victim in range(1, 100):
        checkpoint.save(old)
        calls.clear()
        with monkeypatch.context() as patch:
            patch.setattr(os, "write", failing("write", lambda file, data: real_write(file, data[:500])))
            for name in ("open", "fsync", "replace", "unlink"):
                patch.setattr(os, name, failing(name, getattr(os, name)))
            try:
                checkpoint.save(new)
                break
            except StateError as error:
                message = str(error)
        assert "No space left" in message
        assert load_job(path) in (old, new)
        outcomes.add((calls[victim - 1], load_job(path) == new))
    assert {("write", False), ("fsync", False), ("replace", False), ("fsync", True)} <= outcomes
    assert calls.index("fsync") < calls.index("replace")
    assert load_job(path) == new


def test_a_disk_that_fills_stops_the_run_and_keeps_the_last_save(tmp_path):
    state = tmp_path / "run.json"
    arguments = [*PLAN, "--state", state, "--", *sampler()]
    done = streamci(
        "run",
        *arguments,
        env=os.environ | {"PAUSE": "0.1", "PYTHONDONTWRITEBYTECODE": "1"},
        preexec_fn=lambda: resource.setrlimit(resource.RLIMIT_FSIZE, (900, 900)),
    )
    assert done.returncode == 1
    assert "Any earlier save is intact" in done.stderr
    assert saved_count(state) == 0
    assert not list(tmp_path.glob("*.tmp"))
    assert result_of("run", *arguments) == result_of("run", *PLAN, "--", *sampler())


def test_a_result_that_cannot_be_saved_is_still_printed(tmp_path):
    values = "".join(f"{value}\n" for value in np.random.default_rng(0).normal(size=3000))
    result = result_of(
        "run",
        *PLAN[:-2],
        "--state",
        tmp_path / "run.json",
        input=values,
        status=1,
        env=os.environ | {"PYTHONDONTWRITEBYTECODE": "1"},
        preexec_fn=lambda: resource.setrlimit(resource.RLIMIT_FSIZE, (900, 900)),
    )
    assert (result["status"], result["warnings"][0]["code"]) == ("converged", "not_saved")


GOOD = snapshot.dumps(run_after(900))


@pytest.mark.parametrize(
    ("text", "diagnosis"),
    [
        ("", "not JSON"),
        (GOOD[:-40], "not JSON"),
        ("1.5\n2.5\n", "not a streamci state"),
        ('{"name": "settings"}', "not a streamci state"),
        (GOOD.replace('"count":718', '"count":719'), "checksum"),
        (GOOD.replace(f'"version":{snapshot.VERSION}', '"version":99'), "newer streamci"),
        (GOOD, "another plan: its kurtosis_max is 10.0, not 4.0"),
    ],
    ids=["empty", "cut", "data", "foreign", "edited", "newer", "other plan"],
)
def test_a_file_that_cannot_be_resumed_is_explained_and_left_alone(text, diagnosis, tmp_path):
    state = tmp_path / "run.json"
    state.write_text(text)
    done = streamci("run", *PLAN, "--state", state, "--", *sampler())
    assert (done.returncode, state.read_text()) == (1, text)
    assert diagnosis in done.stderr


def test_a_reformatted_state_still_opens():
    assert snapshot.loads(json.dumps(json.loads(GOOD), indent=2, sort_keys=True)) == snapshot.loads(GOOD)


def test_another_seed_is_refused(tmp_path):
    result_of("run", *PLAN, "--state", tmp_path / "run.json", "--", *sampler())
    assert "has seed 11" in streamci("run", "--seed", 12, "--state", tmp_path / "run.json", "--", *sampler()).stderr


def test_a_link_shares_its_target_s_lock_and_saving_keeps_both_link_and_permissions(tmp_path):
    target, link = tmp_path / "run.json", tmp_path / "link.json"
    target.write_text(GOOD)
    target.chmod(0o600)
    link.symlink_to(target)
    first = Checkpoint(link)
    with pytest.raises(StateError, match="Another process"):
        Checkpoint(target)
    first.save(run_after(10))
    first.close()
    assert link.is_symlink()
    assert stat.S_IMODE(target.stat().st_mode) == 0o600
    assert snapshot.decoded(Checkpoint(target).read(), "it") == run_after(10)


@pytest.mark.parametrize("has_saved", [False, True])
def test_deleting_the_lock_file_lets_no_second_writer_in(has_saved, tmp_path):
    state = tmp_path / "run.json"
    state.write_text(GOOD)
    first = Checkpoint(state)
    if has_saved:
        first.save(run_after(10))
    (tmp_path / "run.json.lock").unlink()
    done = streamci("run", "--state", state, "--", *sampler())
    assert (done.returncode, "Another process is running" in done.stderr) == (1, True)
    first.save(run_after(20))
    first.close()
    assert snapshot.decoded(Checkpoint(state).read(), "it") == run_after(20)


def test_a_writer_whose_files_were_deleted_does_not_overwrite_the_run_that_took_their_name(tmp_path):
    state = tmp_path / "run.json"
    first = Checkpoint(state)
    first.save(run_after(10))
    for path in tmp_path.iterdir():
        path.unlink()
    second = Checkpoint(state)
    second.save(run_after(20))
    with pytest.raises(StateError, match="Another process"):
        first.save(run_after(30))
    assert load_job(state) == run_after(20)
