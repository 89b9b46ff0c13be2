"""Simulators that others wrote, each held to a value that is known without it."""

import json
import os
import re
import runpy
import signal
import subprocess
import sys
import sysconfig

import numpy as np
import pytest
from scipy import stats
from support import EXAMPLES, eventually, result_of, tool

from streamci import Estimator, MeanStage, VarianceStage

QUEUE = [sys.executable, EXAMPLES / "queue" / "mm1.py"]
CIRCUIT = EXAMPLES / "ngspice" / "filter.cir"


def saved(checkpoint):
    done, text = checkpoint.read_text().split("\n", 1)
    return int(done), Estimator.from_json(text)


def finish_queue(checkpoint, *options):
    return subprocess.run([*QUEUE, checkpoint, *options], capture_output=True, text=True)


def kill_queue(checkpoint, stage):
    with subprocess.Popen([*QUEUE, checkpoint], stdout=subprocess.DEVNULL, stderr=subprocess.DEVNULL) as queue:
        try:
            eventually(lambda: checkpoint.exists() and isinstance(saved(checkpoint)[1].state, stage))
        finally:
            queue.kill()
    assert queue.returncode == -signal.SIGKILL
    return saved(checkpoint)[0]


@pytest.mark.slow
def test_a_queue_killed_in_each_stage_ends_as_if_left_alone(tmp_path):
    whole, broken = tmp_path / "whole", tmp_path / "broken"
    alone = finish_queue(whole)
    in_pilot = kill_queue(broken, VarianceStage)
    in_mean_stage = kill_queue(broken, MeanStage)
    resumed = finish_queue(broken)
    done, estimator = saved(broken)
    result = estimator.result

    assert 0 < in_pilot < result.n_pilot <= in_mean_stage < result.n_total == done
    assert resumed.stderr == f"Resuming after {in_mean_stage} replications.\n"
    assert (resumed.returncode, resumed.stdout, result) == (0, alone.stdout, saved(whole)[1].result)
    assert (result.status, result.warnings) == ("converged", ())
    # Pollaczek-Khinchine: λ·E(S²) / (2·(1 − ρ)).
    assert result.mean == pytest.approx(0.5 * 2 / (2 * (1 - 0.5)), abs=0.05)

    other_plan = finish_queue(broken, "--abs-tol", "0.5")
    assert other_plan.returncode == 1
    assert "another plan" in other_plan.stderr


def ngspice(n, seed):
    return [tool("ngspice"), "-n", "-b", "-D", f"n={n}", "-D", f"seed={seed}", CIRCUIT]


def gains(n, seed):
    output = subprocess.run(ngspice(n, seed), capture_output=True, text=True, check=True).stdout
    return [float(text) for text in re.findall(r"gain = (\S+)", output)]


@pytest.fixture(scope="module")
def boards():
    """The gains of a million boards on an even grid of part values."""
    even = (np.arange(1000) + 0.5) / 500 - 1
    time_constants = np.outer(1600 * (1 + 0.05 * even), 100e-9 * (1 + 0.2 * even)).ravel()
    return np.abs(1 / (1 + 2j * np.pi * 1000 * time_constants))


def yield_of(boards):
    return np.mean((boards >= 0.65) & (boards <= 0.77))


def test_ngspice_honours_its_seed():
    runs = {seed: gains(20, seed) for seed in (1, 2, 2**16 + 1, 2**31 - 2)}
    assert all(gains(20, seed) == values for seed, values in runs.items())
    assert len({value for values in runs.values() for value in values}) == 80


@pytest.mark.slow
def test_a_seeds_first_board_follows_the_distribution(boards):
    """Some generators begin alike for neighbouring seeds, which would bias runs of one sample."""
    firsts = [gains(1, seed)[0] for seed in range(1, 151)]
    assert stats.ks_2samp(firsts, boards).pvalue > 0.001


def test_the_examples_exact_values(boards):
    exact = runpy.run_path(EXAMPLES / "ngspice" / "exact.py")
    above = exact["chance_of_gain_above"]
    assert exact["mean_gain"]() == pytest.approx(boards.mean(), abs=1e-7)
    assert above(0.65) - above(0.77) == pytest.approx(yield_of(boards), abs=1e-4)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("what", "exact", "rule", "tolerance"), [("gain", np.mean, "tight", 0.001), ("yield", yield_of, "bounded", 0.01)]
)
def test_the_filter_through_the_command(boards, what, exact, rule, tolerance):
    tool("ngspice")
    path = sysconfig.get_path("scripts") + os.pathsep + os.environ["PATH"]
    command = ["sh", EXAMPLES / "ngspice" / "run.sh", what, "--json", "--seed", "1", "--workers", "2"]
    done = subprocess.run(command, capture_output=True, text=True, env=os.environ | {"PATH": path})
    assert done.returncode == 0, done.stderr
    result = json.loads(done.stdout)
    assert (result["status"], result["rule"], result["warnings"]) == ("converged", rule, [])
    assert result["half_width"] == tolerance
    assert result["mean"] == pytest.approx(exact(boards), abs=tolerance)


@pytest.mark.slow
def test_ngspice_driven_by_a_template(boards, tmp_path):
    tool("ngspice")
    path = sysconfig.get_path("scripts") + os.pathsep + os.environ["PATH"]
    command = ["sh", EXAMPLES / "ngspice" / "by_template.sh", "--json", "--seed", "1", "--save-samples", "runs.csv"]
    done = subprocess.run(command, capture_output=True, text=True, cwd=tmp_path, env=os.environ | {"PATH": path})
    assert done.returncode == 0, done.stderr
    result, gains = json.loads(done.stdout), np.loadtxt(tmp_path / "runs.csv", delimiter=",", skiprows=1)[:, 2]
    assert (result["status"], result["warnings"]) == ("converged", [])
    assert result["low"] < boards.mean() < result["high"]
    assert len(set(gains)) == result["n_total"]
    assert os.listdir(tmp_path) == ["runs.csv"]


@pytest.mark.slow
def test_one_ngspice_process_for_each_sample(boards):
    plan = ["--abs-tol", 0.02, "--alpha", 0.05, "--kurtosis-max", 2.5, "--rule", "tight", "--min-mean-size", 50]
    result = result_of("run", *plan, "--seed", 1, "--extract", r"gain = (\S+)", "--", *ngspice(1, "{seed}"))
    assert stats.kurtosis(boards, fisher=False) < result["kurtosis_max"]
    assert result["mean"] == pytest.approx(boards.mean(), abs=0.02)


@pytest.mark.slow
def test_a_measurement_that_sometimes_fails():
    program = [*ngspice("{n}", "{seed}")[:-1], EXAMPLES / "ngspice" / "delay.cir"]
    assert result_of("check", "--extract", r"^delay += +(\S+)", "--failed", "failed!", "--", *program)["passed"]
    path = sysconfig.get_path("scripts") + os.pathsep + os.environ["PATH"]
    command = ["sh", EXAMPLES / "ngspice" / "run.sh", "delay", "--json", "--seed", "1"]
    result = json.loads(subprocess.check_output(command, env=os.environ | {"PATH": path}))
    mean, failure_rate = runpy.run_path(EXAMPLES / "ngspice" / "exact.py")["delay"]()
    delays = np.linspace(0.8e-3, 1.2e-3, 10**6) * np.log(2)
    assert (mean, failure_rate) == pytest.approx((delays[delays < 0.82e-3].mean(), np.mean(delays > 0.82e-3)), rel=1e-4)
    assert (result["status"], result["warnings"]) == ("converged", [])
    assert result["low"] < mean < result["high"]
    assert 0 < result["failure_rate"][0] < failure_rate < result["failure_rate"][1]
