"""The quick mode of each experiment, and the closed forms that the experiments are judged by."""

import importlib.util
import json
import math
import subprocess
import sys

import numpy as np
import pytest
from scipy import integrate, stats
from support import EXAMPLES


def tables(script, *arguments):
    """Run a script in quick mode, and return each Markdown table that it prints as a list of rows."""
    done = subprocess.run([sys.executable, EXAMPLES / script, "--quick", *arguments], capture_output=True, text=True)
    assert (done.returncode, done.stderr) == (0, "")
    found = []
    for block in done.stdout.split("\n\n"):
        if block.startswith("|"):
            header, _, *rows = ([cell.strip() for cell in line.split("|")[1:-1]] for line in block.splitlines())
            found.append([dict(zip(header, row, strict=True)) for row in rows])
    return found


def number(cell):
    return float(cell.split("%")[0].replace(",", ""))


def mean_samples(cell):
    return number(cell.split("(")[1].split(")")[0])


@pytest.fixture
def peers(monkeypatch):
    monkeypatch.syspath_prepend(EXAMPLES)
    return importlib.import_module("compare_peers")


@pytest.fixture
def picture(tmp_path):
    path = tmp_path / "picture.png"
    yield path
    assert path.read_bytes().startswith(b"\x89PNG")


@pytest.fixture
def paper(monkeypatch):
    monkeypatch.syspath_prepend(EXAMPLES / "paper")
    return importlib.import_module


def theorem_6(kurtosis, pilot, sigma):
    """The paper's cost bound at α = β = 0.01 and ε = 1, written without the library."""
    level = 1 - math.sqrt(0.99)
    inflation2 = 1 / (1 - math.sqrt((kurtosis - (pilot - 3) / (pilot - 1)) * (1 - level) / (level * pilot)))
    std = sigma * math.sqrt(inflation2 + (inflation2 - 1) * math.sqrt(level * 0.99 / ((1 - level) * 0.01)))
    n = np.geomspace(1, std**2 / level, 50_000)
    x, third = np.sqrt(n) / std, kurtosis**0.75
    error = np.minimum(0.3328 * (third + 0.429), 18.1139 * third / (1 + x**3)) / np.sqrt(n)
    return pilot + max(pilot, n[stats.norm.sf(x) + error <= level / 2].min(initial=n[-1]))


@pytest.mark.slow
def test_figure_1(picture):
    [rows] = tables("paper/figure1.py", "--plot", picture)
    assert len(rows) == 12
    for row in rows:
        kurtosis, sigma, clt, pilot = (number(row[key]) for key in ("κ", "σ/ε", "CLT", "best published pilot"))
        fixed, best = number(row["published, pilot 4000κ"]), number(row["published, best pilot"])
        assert clt == pytest.approx((2.5758 * sigma) ** 2, rel=1e-3)
        assert fixed == pytest.approx(theorem_6(kurtosis, 4000 * kurtosis, sigma) / clt, rel=0.006)
        assert best == pytest.approx(theorem_6(kurtosis, pilot, sigma) / clt, rel=0.006)
        # Quick mode's grid of pilots is coarse.
        assert all(best < 1.03 * theorem_6(kurtosis, factor * pilot, sigma) / clt for factor in (0.6, 0.8, 1.3, 2, 8))
        assert 1 < number(row["tight, best pilot"]) < best <= fixed
        if sigma == 10_000:
            # The limits that the paper reports.
            assert best < 1.4 < fixed < 2


@pytest.mark.slow
def test_fooling_functions(picture):
    [[arches, needle]] = tables("paper/fooling.py", "--plot", picture)
    for row in (arches, needle):
        assert (row["quad"], row["its error estimate"]) == ("0", "0")
    assert (number(arches["streamci"]), arches["warnings"]) == (pytest.approx(1, abs=0.01), "none")
    assert (number(needle["streamci"]), needle["warnings"]) == (0, "zero_variance")


def test_the_arches_have_integral_one_and_the_stated_kurtosis(paper):
    f = paper("fooling").Arches(np.array([0.2, 0.25, 0.5]))
    values = f(np.linspace(0, 1, 100_000, endpoint=False))
    assert (values.mean(), stats.kurtosis(values, fisher=False)) == pytest.approx((1, f.kurtosis))


@pytest.mark.slow
@pytest.mark.parametrize("dimension", [1, 2, 3])
@pytest.mark.parametrize("seed", range(4))
def test_a_humps_closed_forms_agree_with_quadrature(paper, dimension, seed):
    f = paper("hump").Hump(dimension, np.random.default_rng(seed))
    nodes, weights = np.polynomial.legendre.leggauss(24)
    axes, masses = [], np.ones(1)
    for centre, width in zip(f.centres, f.widths, strict=True):
        edges = np.unique(np.clip([0, 1, *(centre + width * np.array([-8, 0, 8]))], 0, 1))
        halves = np.diff(edges)[:, None] / 2
        axes.append((edges[:-1, None] + halves * (nodes + 1)).ravel())
        masses = np.outer(masses, halves * weights).ravel()
    deviations = f(np.stack(np.meshgrid(*axes, indexing="ij"), axis=-1).reshape(-1, dimension)) - 1
    assert masses @ deviations == pytest.approx(0, abs=1e-6)
    assert masses @ deviations**2 == pytest.approx(f.sigma**2, rel=1e-4)
    assert masses @ deviations**4 == pytest.approx(f.kurtosis * f.sigma**4, rel=1e-3)


@pytest.mark.slow
@pytest.mark.parametrize("flags", [[], ["--multivariate"]], ids=["d=1", "d=2..8"])
def test_single_hump(flags, picture, tmp_path):
    records = tmp_path / "records.jsonl"
    [rows] = tables("paper/hump.py", *flags, "--records", records, "--plot", picture)
    trials = [json.loads(line) for line in records.read_text().splitlines()]
    by_method = {row["method"]: row for row in rows}
    for method, pilot in (("streamci, ordinary", 2**13), ("streamci, heavy duty", 2**18)):
        bound = (pilot - 3) / (pilot - 1) + pilot * (0.99**-0.5 - 1) * (1 - 1.1**-2) ** 2
        own = [trial for trial in trials if trial["task"]["method"] == method]
        covered = [trial["answer"] for trial in own if trial["task"]["kurtosis"] <= bound]
        assert own[0]["answer"]["kurtosis_max"] == pytest.approx(bound)
        assert all(abs(answer["estimate"] - 1) <= answer["half_width"] for answer in covered)
        assert (by_method[method]["guaranteed"], by_method[method]["misses, guaranteed"]) == (str(len(covered)), "0")
    assert number(by_method["streamci, heavy duty"]["guaranteed"]) >= 3
    assert by_method["Sobol', heavy duty"]["guaranteed"] == "0"
    assert number(by_method["Sobol', heavy duty"]["within ε"]) >= 14
    if not flags:
        ordinary = by_method["streamci, ordinary"]
        assert number(by_method["quad"]["within ε"]) < number(ordinary["within ε"])
        assert number(ordinary["of those, warned"]) == number(ordinary["misses, others"]) > 0
        # A second run takes its trials from the records, and so adds none.
        assert tables("paper/hump.py", "--records", records) == [rows]
        assert len(records.read_text().splitlines()) == len(trials)


@pytest.mark.parametrize("steps", [1, 2, 8, 32])
def test_the_bridge_gives_brownian_motion(paper, steps):
    matrix, times = paper("asian").bridge(steps), np.linspace(0, 1, steps + 1)
    assert matrix @ matrix.T == pytest.approx(np.minimum.outer(times, times))
    assert matrix[:, 0] == pytest.approx(times)


@pytest.mark.parametrize(("volatility", "steps"), [(0.1, 1), (0.4, 4), (0.7, 32)])
def test_the_asian_calls_closed_forms_agree_with_quadrature(paper, volatility, steps):
    asian = paper("asian")
    call = asian.AsianCall(volatility, steps)
    normals = np.random.default_rng(0).normal(size=(50, steps))
    prices = 100 * np.exp((0.03 - volatility**2 / 2) * np.linspace(0, 1, steps + 1))
    prices = prices * np.exp(volatility * normals @ asian.bridge(steps).T)
    geometric = (np.sqrt(prices[:, 0] * prices[:, -1]) * prices[:, 1:-1].prod(axis=1)) ** (1 / steps)
    assert call.payoff(normals) == pytest.approx(np.maximum(geometric - 100, 0) * math.exp(-0.03))

    # The payoff varies along one direction only.
    z = np.linspace(-10, 10, 20_001)
    payoffs = call.payoff(np.outer(z, call.loadings / np.linalg.norm(call.loadings)))
    price = integrate.trapezoid(payoffs * stats.norm.pdf(z), z)
    variance, fourth = (integrate.trapezoid((payoffs - price) ** k * stats.norm.pdf(z), z) for k in (2, 4))
    assert (call.moment(1), call.kurtosis()) == pytest.approx((price, fourth / variance**2), rel=1e-5)


@pytest.mark.slow
def test_asian_call(picture, tmp_path):
    records = tmp_path / "records.jsonl"
    [rows] = tables("paper/asian.py", "--records", records, "--plot", picture)
    trials = [json.loads(line) for line in records.read_text().splitlines()]
    assert all(row["within ε"] == "6" for row in rows)
    assert all(abs(trial["answer"]["estimate"] - trial["task"]["truth"]) < 0.1 for trial in trials)
    assert [row["guaranteed"] for row in rows] == ["0", "6", "0", "0"]


@pytest.mark.parametrize("family", ["step", "step-on-slope", "spike-on-slope"])
def test_the_steps_and_spikes_have_the_stated_integrals(paper, family):
    problem = paper("nets").FAMILIES[family](np.random.default_rng(1))
    midpoints = (np.arange(2**22)[:, None] + 0.5) / 2**22
    assert problem.integrand(midpoints).mean() == pytest.approx(problem.truth, abs=problem.tolerance / 50)


@pytest.mark.slow
def test_nets_cost_little_more_than_those_of_the_best_size():
    found = tables("paper/nets.py", "--only", "usual")
    # Evaluations of a plain implementation that tries each size with 16 nets.
    for rows, plain in zip(found, (237_000, 316_000, 50_400, 1_410_000), strict=True):
        assert rows[0]["method"] == "streamci, nets"
        assert plain / 2 < number(rows[0]["median evaluations"]) < 1.3 * plain
        assert (rows[0]["misses"], rows[0]["warned, though right"]) == ("0", "0")


@pytest.mark.slow
def test_nets_beside_other_methods():
    for rows in tables("paper/nets.py", "--only", "asian", "--only", "step"):
        nets, independent, *qmcpy = (number(row["median evaluations"]) for row in rows)
        assert max(qmcpy, default=0) < nets < independent
        assert len(qmcpy) == (importlib.util.find_spec("qmcpy") is not None)
        assert rows[0]["misses"] == rows[0]["no answer"] == "0"


@pytest.mark.slow
def test_compare_rules():
    costs, coverages = tables("compare_rules.py")
    by_case = {(number(row["κ"]), number(row["σ/ε"])): row for row in costs}
    # Easy problems cost twice the pilot, which the paper gives as 59,311 and 652,417.
    assert (by_case[10, 10]["published"], by_case[100, 100]["published"]) == (f"{2 * 59_311:,}", f"{2 * 652_417:,}")
    assert number(by_case[100, 100]["tight"]) == pytest.approx(81_217, rel=0.02)
    assert all(number(row["CLT"]) < number(row["tight"]) < number(row["published"]) for row in costs)

    by_distribution = {row["distribution"]: row for row in coverages}
    false_bound = by_distribution.pop("1 in 250, bound false")
    assert number(false_bound["kurtosis"]) > number(false_bound["kurtosis_max"])
    assert "warned" in false_bound["tight"]
    for row in by_distribution.values():
        assert number(row["kurtosis"]) <= number(row["kurtosis_max"])
        assert min(number(row["tight"]), number(row["published"])) >= 96
        # Quick mode gives the auto rule ten runs.
        assert number(row["auto"]) >= 90
        assert 2654 < mean_samples(row["auto"]) < mean_samples(row["published"]) / 10
    for recipe in ("CLT, pilot of 30", "stop when narrow"):
        assert number(by_distribution["normal"][recipe]) >= 95
        # Both stop at once on thirty zeros, and otherwise mostly succeed.
        assert number(by_distribution["1 in 100"][recipe]) == pytest.approx(100 * (1 - 0.99**30), abs=13)


@pytest.mark.slow
def test_runs_in_hand_beside_student():
    [rows] = tables("compare_peers.py", "--only", "Student")
    normal = {(number(row["n"]), number(row["kurtosis_max"])): row for row in rows if row["distribution"] == "normal"}
    assert normal[30, 10]["width"].startswith("none below")
    # The values of t in spec/proofs/auto-rule.md, over Student's.
    for n, bound, t in [(50, 3, 4.00), (100, 10, 4.97), (10_000, 10, 2.17)]:
        assert number(normal[n, bound]["width"]) == pytest.approx(t / stats.t.isf(0.025, n - 1), rel=0.03)
    for row in rows:
        assert 80 < number(row["Student holds"]) < 100
        if not row["width"].startswith("none"):
            assert number(row["streamci holds"]) >= number(row["Student holds"])


def test_the_comparisons_samplers_have_the_stated_means_and_are_within_the_bound(peers):
    cases = [(sampler, 0, 200_000) for sampler in peers.DISTRIBUTIONS.values()]
    # The queue's mean wait is λ/(μ(μ − λ)), and Keister's integral in three dimensions is π^1.5·e^(−1/4)/2.
    cases += [(peers.mean_waits, 1, 5000), (peers.keister, math.pi**1.5 * math.exp(-0.25) / 2, 200_000)]
    for sampler, mean, n in cases:
        samples = sampler(n, np.random.default_rng(1))
        assert samples.mean() == pytest.approx(mean, abs=4 * stats.sem(samples))
        assert stats.kurtosis(samples, fisher=False) < peers.KURTOSIS_MAX


@pytest.mark.slow
@pytest.mark.parametrize(
    ("peer", "module", "usual"),
    [
        # The central limit theorem's (1.96σ/ε)² for each problem.
        ("sim-tools", "sim_tools", {("queue to 10%", "sim-tools"): 22, ("queue to 2%", "sim-tools"): 553}),
        ("QMCPy", "qmcpy", {("Keister's integral to ±0.05", "QMCPy CubMCCLT, inflate=1"): 1024 + 7820}),
        ("sinter", "sinter", {("error rate to 10%", "sinter"): 195_000}),
    ],
)
def test_a_peer_is_compared_if_it_is_installed(peer, module, usual):
    found = tables("compare_peers.py", "--only", peer)
    assert len(found) == (importlib.util.find_spec(module) is not None)
    for rows in found:
        by_case = {(row["problem"], row["method"]): row for row in rows}
        for (problem, method), samples in usual.items():
            ours = by_case[problem, "streamci"]
            assert number(by_case[problem, method]["median samples"]) == pytest.approx(samples, rel=0.4)
            assert samples < number(ours["median samples"]) < 2 * samples + 200
            assert number(ours["within tolerance"]) >= 75


def test_a_missing_peer_is_named(peers, monkeypatch, capsys):
    monkeypatch.setitem(sys.modules, "sim_tools", None)
    monkeypatch.setattr(sys, "argv", ["compare_peers.py", "--only", "sim-tools"])
    peers.main()
    assert capsys.readouterr().out == "Skipped sim-tools: sim_tools is not installed.\n\n"
