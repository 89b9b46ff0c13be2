import os
import pty
import re
import subprocess
import sys
import termios

import numpy as np
import pytest
import scipy.stats
from support import STREAMCI, result_of, sampler, streamci

VALUES = np.random.default_rng(0).normal(3, 1, 130_000)
TEXT = "".join(f"{value!r}\n" for value in VALUES.tolist())


@pytest.fixture(autouse=True)
def _scratch(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "samples.txt").write_text(TEXT)


def test_json_has_the_contract_s_fields():
    result = result_of("run", "--abs-tol", 0.1, "samples.txt")
    mean = pytest.approx(VALUES[59_311:118_622].mean(), abs=1e-13)
    assert result == {
        "status": "converged",
        "stage": "done",
        "needed": 0,
        "outputs": None,
        "mean": mean,
        "estimate": mean,
        "decision": None,
        "approximate": None,
        "n_estimate": 59_311,
        "n_failed": 0,
        "failure_rate": None,
        "on_failure": "stop",
        "worst_case": None,
        "end_was_moved": False,
        "low": pytest.approx(result["mean"] - 0.1),
        "high": pytest.approx(result["mean"] + 0.1),
        "half_width": 0.1,
        "alpha": 0.01,
        "rule": "published",
        "kurtosis_max": 10,
        "bounds": None,
        "sample_kurtosis": pytest.approx(scipy.stats.kurtosis(VALUES[:118_622], fisher=False)),
        "n_pilot": 59_311,
        "n_mean": 59_311,
        "n_total": 118_622,
        "n_unused": 0,
        "seed": None,
        "warnings": [],
        "sample_estimate": mean,
        "n_evaluations": 118_622,
        "forecast": 0,
    }


def test_the_result_is_a_sentence_and_a_costly_rule_says_so_once():
    done = streamci("run", "--abs-tol", 0.1, "samples.txt")
    assert done.stdout.startswith(f"mean = {VALUES[59_311:118_622].mean():.3f} ± 0.1, ")
    assert "at least 99%" in done.stdout
    assert "kurtosis at most 10" in done.stdout
    assert done.stderr.count("--rule auto") == 1


def test_empty_input_is_incomplete():
    result = result_of("run", "--abs-tol", 0.1, input="", status=3)
    assert (result["stage"], result["needed"], result["mean"]) == ("planning", 59_311, None)


@pytest.mark.slow
def test_the_budget_has_its_own_status_and_can_be_raised():
    flags = ["--abs-tol", 0.01, "--rule", "tight", "--state", "run.json", "samples.txt"]
    done = streamci("run", "--max-samples", "5e3", *flags)
    assert done.returncode == 4
    assert done.stderr.count("WARNING") == 1
    assert result_of("status", "run.json", status=4)["half_width"] > 0.03
    assert result_of("run", "--max-samples", "1e6", "--refine", *flags)["half_width"] == 0.01


@pytest.mark.slow
def test_a_percentage_is_a_relative_tolerance():
    flags = ["--rule", "tight", "samples.txt"]
    assert result_of("run", "--rel-tol", "1%", *flags) == result_of("run", "--rel-tol", 0.01, *flags)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("arguments", "status", "diagnosis"),
    [
        ("run --rule tight samples.txt", 2, "--abs-tol, --rel-tol or both"),
        ("run --abs-tol 0 samples.txt", 2, "--abs-tol, --rel-tol or both"),
        ("run --confidence 95 --alpha 0.05 samples.txt", 2, "give one of them"),
        ("run --confidence 5 samples.txt", 2, "such as 95"),
        ("run --ratio cost samples.txt", 2, "cost/served"),
        ("run --control stock samples.txt", 2, "stock=100"),
        ("run --on-failure drop samples.txt", 2, "stop, skip or a number"),
        ("interval --side upper --abs-tol 1 samples.txt", 2, "Leave one of them out"),
        ("interval", 1, "no samples"),
        ("run --abs-tol tiny", 2, "'tiny' is not a number"),
        ("run --abs-tol 1 --inflation 0.9", 2, "must be above 1"),
        ("run --abs-tol 1 --max-samples 1.5", 2, "not a whole number"),
        ("run --abs-tol 1 --max-samples 100", 2, "or raise --max-samples"),
        ("run --abs-tol 1 --max-time soon", 2, "such as 90"),
        ("run --abs-tol a=1 --abs-tol 2 --outputs a,b", 2, "its own NAME="),
        ("run --abs-tol 1 --workers 2 samples.txt", 2, "--workers applies to a program"),
        ("run --abs-tol 1 ./sim -n {n}", 2, "Put -- between"),
        ("run --abs-tol 1 samples.txt -- ./sim", 2, "not both"),
        ("run --abs-tol 1 --extract x -- ./sim", 2, "Put {seed}"),
        ("run --abs-tol 1 --extract ( samples.txt", 2, "regular expression"),
        ("run --abs-tol 1 --seed 1 -- ./sim {n}", 2, "--seed needs {seed}"),
        ("run --abs-tol 1 --plot picture.doc samples.txt", 2, ".png"),
        ("run --abs-tol 1 samples.txt missing.txt", 1, "no file missing.txt"),
        ("run --abs-tol 1 .", 1, "is a folder"),
        ("run --abs-tol 1 --state nowhere/run.json samples.txt", 1, "folder does not exist"),
        ("run --abs-tol 1 --refine --state new.json samples.txt", 1, "no saved run"),
        ("serve --abs-tol 1", 2, "--stdio or --listen"),
        ("status missing.json", 1, "missing.json"),
        ("plan --rel-tol 0.01 --sigma 1", 2, "--mean"),
        ("check", 2, "after --"),
    ],
)
def test_a_mistake_gets_its_way_out(arguments, status, diagnosis):
    done = streamci(*arguments.split())
    assert (done.returncode, done.stdout) == (status, "")
    assert diagnosis in done.stderr


def test_a_confidence_level_given_as_alpha_draws_one_warning():
    assert streamci("run", "--abs-tol", 1, "--alpha", 0.99, "samples.txt").stderr.count("not a confidence level") == 1


@pytest.mark.slow
def test_a_terminal_gets_one_progress_bar_with_the_interval():
    terminal, device = pty.openpty()
    termios.tcsetwinsize(device, (24, 140))
    command = [*STREAMCI, "run", "--abs-tol", "0.001", "--rule", "auto", "--seed", "1", "--", *sampler()]
    screen, bars = "", []
    environment = os.environ | {"PAUSE": "0.001"}
    with subprocess.Popen(command, stderr=device, stdout=subprocess.DEVNULL, env=environment) as process:
        os.close(device)
        while len(bars) < 3:
            screen += os.read(terminal, 1 << 16).decode(errors="replace")
            bars = re.findall(r"mean from ([\d.]+) to ([\d.]+).*?\| ([\d.]+k?)/([\d.]+)M.*?samples/s", screen)
        process.terminate()
    # The total is the whole run's from the start: near 6.6 million by the normal approximation.
    assert all(float(low) < 3 < float(high) and 4 < float(total) < 12 for low, high, _, total in bars), bars


@pytest.mark.slow
def test_plan_shows_both_rules_beside_the_clt():
    flags = ["--abs-tol", 0.01, "--sigma", 1, "--kurtosis-max", 100]
    costs = result_of("plan", *flags)
    assert costs["rules"]["published"]["total"] == 2 * 652_417
    assert costs["rules"]["tight"]["total"] == pytest.approx(81_000, rel=0.02)
    assert costs["clt"] == np.ceil((100 * scipy.stats.norm.ppf(0.995)) ** 2)
    assert all(figure in streamci("plan", *flags).stdout for figure in ("1,304,834", "66,349"))


@pytest.mark.slow
@pytest.mark.parametrize("flags", ["--abs-tol 1e-15 --bounds -5 5", "--rel-tol 1e-15 --mean 1"])
def test_plan_prices_a_hopeless_tolerance_at_no_less_than_the_clt(flags):
    costs = result_of("plan", "--sigma", 1, *flags.split())
    assert min(rule["total"] for rule in costs["rules"].values()) >= costs["clt"] > 6e30


@pytest.mark.slow
def test_no_other_pilot_beats_the_suggested_one():
    flags = ["--abs-tol", 0.001, "--sigma", 1, "--kurtosis-max", 10]
    best = result_of("plan", *flags)["cheapest_published"]
    bounds = [
        result_of("plan", *flags, "--pilot-size", int(factor * best["pilot_size"]))["rules"]["published"]["cost_bound"]
        for factor in (0.8, 1, 1.25)
    ]
    assert bounds[0] > bounds[1] == best["cost_bound"] < bounds[2]


@pytest.mark.slow
@pytest.mark.parametrize(
    "flags",
    [
        "",
        "--kurtosis-max 1e7",
        "--bounds 0 1 --abs-tol 0.01",
        "--rel-tol 0.01 --sigma 1 --mean -2",
        "--abs-tol 1 --sigma 0",
        "--outputs a,b --abs-tol 0.1,0.2 --sigma 1 --bounds -5 5",
    ],
)
def test_plan_speaks_and_draws_for_any_kind_of_plan(flags, tmp_path):
    done = streamci("plan", *flags.split(), "--plot", "cost.svg")
    assert (done.returncode, done.stderr) == (0, "")
    assert "CLT, no guarantee" in done.stdout
    assert "tight rule" in (tmp_path / "cost.svg").read_text()


@pytest.mark.slow
def test_a_picture_has_an_interval_only_if_the_result_has(tmp_path):
    flags = ["--abs-tol", 0.001, "--rule", "tight", "--state", "run.json"]
    assert streamci("run", *flags, "--plot", "ended.svg", "samples.txt").returncode == 3
    assert streamci("status", "run.json", "--plot", "interim.svg").returncode == 3
    ended, interim = ((tmp_path / name).read_text() for name in ("ended.svg", "interim.svg"))
    assert "final 99% interval" in ended
    assert "interval" not in interim
    assert "no guarantee" in interim


def test_inspect_shows_the_reader_s_choices_and_the_moments(tmp_path):
    (tmp_path / "table.csv").write_text("Results\nrun;wait\n1;1,5\n2;-2\n3;0,25\n4;4,25")
    found = result_of("inspect", "--column", "WAIT", "table.csv")
    assert (found["format"], found["delimiter"], found["decimal"], found["columns"]) == ("text", ";", ",", ["wait"])
    assert (found["count"], found["mean"], found["std"]) == pytest.approx((4, 1, (163 / 24) ** 0.5))
    assert found["kurtosis"] == pytest.approx(scipy.stats.kurtosis([1.5, -2, 0.25, 4.25], fisher=False))


def test_heavy_libraries_stay_out_of_the_start_up():
    code = "import sys, streamci.cli.main; print(*sorted({'scipy', 'matplotlib', 'dask', 'tqdm'} & set(sys.modules)))"
    assert subprocess.run([sys.executable, "-c", code], capture_output=True, text=True, check=True).stdout == "\n"
