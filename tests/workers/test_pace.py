"""Under the auto rule, requests suit slow starts and slow samples with no tuning, and a seed still fixes the result."""

import json
import os
import sys
import threading
from concurrent.futures import ThreadPoolExecutor

import pytest
from support import EXAMPLES, eventually, result_of, start

from streamci import Plan, estimate
from streamci.cli.studies import load_job

# Logs each start's count, and hangs at the start that HANG_AT names.
LOGGED = 'echo "$0" >> starts; [ $(wc -l < starts) -ne "${HANG_AT:-0}" ] || sleep 600; exec "$@"'
PROJECT = ["sh", "-c", LOGGED, "{n}", sys.executable, "-S", EXAMPLES / "project.py", "-n", "{n}", "--seed", "{seed}"]
FLAGS = ["--abs-tol", 0.05, "--rule", "auto", "--seed", 1]


def counts(folder):
    return [int(line) for line in (folder / "starts").read_text().split()]


def saved(path):
    return load_job(path).state.count if path.exists() else 0


@pytest.mark.slow
def test_a_program_is_started_at_most_a_hundred_times_and_a_kill_loses_one_small_request(tmp_path):
    alone = result_of("run", *FLAGS, "--", *PROJECT, cwd=tmp_path)
    sizes = counts(tmp_path)
    assert alone["low"] < 5.8 < alone["high"]
    assert len(sizes) <= 100
    assert sizes[0] == 1
    assert max(sizes) < alone["n_total"] / 15

    (tmp_path / "starts").unlink()
    arguments = [*FLAGS, "--json", "--state", "run.json", "--", *PROJECT]
    with start("run", *arguments, cwd=tmp_path, env=os.environ | {"HANG_AT": "31"}) as run:
        try:
            eventually(lambda: saved(tmp_path / "run.json") == sum(sizes[:30]))
        finally:
            run.kill()
    assert sizes[30] <= 7
    with start("run", "--workers", 5, *arguments, cwd=tmp_path) as run:
        assert json.loads(run.communicate()[0]) == alone


@pytest.mark.slow
def test_thirty_workers_are_all_busy_throughout_a_run_of_three_hundred():
    everyone = threading.Barrier(30, timeout=30)

    def slow(n, rng):
        everyone.wait()
        return rng.normal(size=n)

    with ThreadPoolExecutor(30) as threads:
        result = estimate(slow, Plan(rule="auto", max_samples=300), seed=1, executor=threads)
    assert result.n_total == 300
