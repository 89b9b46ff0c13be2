"""Studies of third-party simulators, against their known answers."""

import re
import subprocess
import sys

import pytest
from scipy import stats
from support import EXAMPLES


def printed_by(example, *arguments):
    done = subprocess.run([sys.executable, EXAMPLES / example, *arguments], capture_output=True, text=True, timeout=300)
    assert (done.returncode, done.stderr) == (0, "")
    return done.stdout


@pytest.mark.slow
def test_the_staffing_choice_is_the_known_best_and_poor_ones_get_few_runs():
    printed = printed_by("queue/staffing.py", "--abs-tol", "2")
    exact = [float(cost) for cost in printed.partition("Exact:")[2].split(",")]
    rows = re.findall(r"^\d +([\d.]+) +([\d,]+)", printed, re.MULTILINE)
    runs = [int(count.replace(",", "")) for _, count in rows]
    assert f"Chosen: clerks={1 + exact.index(min(exact))}." in printed
    assert [float(mean) for mean, _ in rows] == pytest.approx(exact, rel=0.1)
    assert 1.5 * runs[-1] < max(runs)


@pytest.mark.slow
def test_the_table_of_error_rates_holds_the_known_ones_for_about_sinters_shots():
    grid = ("--noise", "0.09", "0.3", "--distance", "3", "5")
    printed = printed_by("stim_sweep.py", *grid, "--rel-tol", "0.2", "--alpha", "0.001", "--seed", "1")
    rows = [map(float, line.replace(",", "").split()) for line in printed.splitlines()[1:]]
    assert len(rows) == 4
    for noise, distance, exact, _, low, high, shots, peer, _ in rows:
        flips = range(int(distance) // 2 + 1, int(distance) + 1)
        assert exact == pytest.approx(sum(stats.binom.pmf(flips, int(distance), 2 * noise / 3)), rel=1e-3)
        assert low <= exact <= high
        # The central limit theorem asks for 336 errors.
        assert shots < 1.5 * 336 / exact
        # sinter takes no seed, so this leaves it seven standard errors.
        assert peer == pytest.approx(exact, rel=0.4)
