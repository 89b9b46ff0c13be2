"""Prints the false alarms in spec/proofs/experiments.md:  python tests/benchmarks/false_alarms.py [PART...]

Everything is seeded, so the counts do not depend on the machine.
"""

import json
import sys
import tempfile
from collections import Counter
from pathlib import Path

import numpy as np
from click.testing import CliRunner
from harness import row

from streamci import Estimator, Plan
from streamci.cli.main import streamci

TRIALS, TOLERANCE = 1000, 0.05
PLAN_FLAGS = ["--rule", "auto", "--abs-tol", TOLERANCE]
# Each has a kurtosis within the default bound of 10, and a standard deviation of 1 to 1.3.
DISTRIBUTIONS = {
    "normal": lambda rng, n: rng.normal(size=n),
    "Student's t, ν = 7": lambda rng, n: rng.standard_t(7, n),
    "exponential": lambda rng, n: rng.exponential(size=n),
    "Student's t, ν = 5": lambda rng, n: rng.standard_t(5, n),
}
# Columns of whole numbers that might be taken for the numbers of runs.
COLUMNS = {
    "counts": lambda rng, n: rng.poisson(50, n),
    "seeds": lambda rng, n: rng.integers(1 << 31, size=n),
    "a clock in milliseconds": lambda rng, n: rng.integers(1000, 10_000, n).cumsum(),
    "a clock in seconds, 1 to 10 a run": lambda rng, n: rng.integers(1, 11, n).cumsum(),
    "a clock in seconds, 1 or 2 a run": lambda rng, n: rng.integers(1, 3, n).cumsum(),
}


def codes(result):
    return {warning.code for warning in result.warnings}


def codes_of_command(*arguments):
    """The warnings of a streamci command. It runs in this process, which saves its start-up."""
    done = CliRunner().invoke(streamci, [*map(str, arguments), "--json"], catch_exceptions=False)
    return {warning["code"] for warning in json.loads(done.stdout)["warnings"]}


def assumptions():
    for name, draw in DISTRIBUTIONS.items():
        for rule in ("published", "tight", "auto"):
            plan, rng, found = Plan(abs_tol=TOLERANCE, rule=rule), np.random.default_rng(0), []
            for _ in range(TRIALS):
                run = Estimator(plan)
                while run.needed:
                    run.push(draw(rng, run.needed))
                found.append(codes(run.result))
            tally = Counter(code for each in found for code in each)
            row(f"{name}, {rule} rule", f"{sum(map(bool, found))} of {TRIALS:,} warned", dict(tally))


def missing_runs(rows=200, tables=200):
    """The column has no name, as pandas writes an index. Only `run` looks at such columns."""
    for name, column in COLUMNS.items():
        rng, warned = np.random.default_rng(0), 0
        for _ in range(tables):
            with tempfile.TemporaryDirectory() as folder:
                path, table = Path(folder, "runs.csv"), np.column_stack([column(rng, rows), rng.normal(size=rows)])
                np.savetxt(path, table, "%d,%.6f", header=",y", comments="")
                warned += "missing_runs" in codes_of_command("run", path, "--column", "y", *PLAN_FLAGS)
        row(f"`missing_runs`: {name}", f"{warned} of {tables} warned", f"{rows} rows")


def copied_files(files=100, pairs=200):
    for chance in (0.1, 0.01, 0.001):
        rng, warned = np.random.default_rng(0), 0
        with tempfile.TemporaryDirectory() as folder:
            paths = [Path(folder, batch, f"{number}.txt") for batch in "ab" for number in range(files)]
            for batch in "ab":
                Path(folder, batch).mkdir()
            for _ in range(pairs):
                for path in paths:
                    path.write_text(f"{rng.random() < chance:d}\n")
                warned += "copied_files" in codes_of_command("interval", *paths, "--pass-fail")
        row(f"`copied_files`: {chance:.1%} failures", f"{warned} of {pairs} warned", f"two folders of {files} files")


def repeated_samples(runs=400, job=500):
    """The warning is true here: every job but the first has the same seed."""
    plan, missed, warned = Plan(abs_tol=TOLERANCE, rule="auto"), 0, 0
    for seed in range(runs):
        run, (first, repeated) = Estimator(plan), np.random.default_rng(seed).normal(size=(2, job))
        run.push(first)
        while run.needed:
            run.push(repeated)
        missed += abs(run.result.mean) > TOLERANCE
        warned += "repeated_samples" in codes(run.result)
    row(f"`repeated_samples`: jobs of {job} that share a seed", f"{warned} of {runs} warned", f"{missed} missed")


def honest_tables():
    """Independent runs with several related results, from the generator that the tests use."""
    tests = Path(__file__).resolve().parents[1]
    sys.path += [str(tests), str(tests / "formats")]
    from test_doubts import rate_of_doubts

    for rows, tables in ((10, 1000), (30, 1000), (100, 1000), (300, 1000), (1000, 800), (20_000, 200)):
        warned = round(rate_of_doubts(rows, tables) * tables)
        row("honest tables", f"{warned} of {tables:,} warned", f"{rows:,} rows")


PARTS = {part.__name__: part for part in (assumptions, missing_runs, copied_files, repeated_samples, honest_tables)}

if __name__ == "__main__":
    if unknown := set(sys.argv[1:]) - set(PARTS):
        sys.exit(f"No part is called {', '.join(unknown)}; choose from {', '.join(PARTS)}.")
    for name in sys.argv[1:] or PARTS:
        PARTS[name]()
