"""The runs behind the files in the folders beside this one, which every later release must open.

Run this file, with `tests` on PYTHONPATH, to add those that the current format version lacks.
It never rewrites one, and nobody else should.
"""

import random
import subprocess
import sys
import tempfile
from pathlib import Path

import numpy as np
from ticket_support import book_of

from streamci import Estimator, Plan
from streamci.machine import snapshot
from streamci.machine.run import Run
from streamci.machine.state import RunState
from streamci.plan import n_outputs
from streamci.tickets.requests import Collector

PLANS = {
    "published": {"abs_tol": 0.01, "kurtosis_max": 2},
    "tight": {"abs_tol": 0.01, "rule": "tight"},
    "bounded": {"abs_tol": 0.007, "bounds": (0, 1)},
    "bounded-no-pilot": {"abs_tol": 0.05, "bounds": (0, 1)},
    "relative": {"rel_tol": 0.01, "rule": "tight"},
    "budget": {"abs_tol": 0.001, "rule": "tight", "max_samples": 3000},
    "outputs": {"abs_tol": (0.01, 0.02), "rule": "tight", "outputs": ("cost", "délai")},
}
AUTO_PLANS = {
    "auto": {"abs_tol": 0.01, "rule": "auto"},
    "auto-relative": {"rel_tol": 0.02, "rule": "auto", "outputs": ("cost", "délai")},
    "auto-bounds": {"abs_tol": 0.01, "rule": "auto", "bounds": (0, 1), "on_failure": "skip"},
    "auto-count": {"max_samples": 2000},
    "auto-budget": {"abs_tol": 0.001, "rule": "auto", "max_samples": 3000},
    "auto-threshold": {"threshold": 0.48},
    "auto-quantile": {"quantile": (0.5, 0.9), "abs_tol": 0.04},
    "auto-ratio": {"ratio": ("cost", "served"), "rel_tol": 0.08},
    "auto-controls": {"controls": {"stock": 0.5}, "outputs": ("payoff", "stock"), "abs_tol": 0.01},
    "auto-difference": {"baseline": "old", "outputs": ("old", "new"), "abs_tol": 0.02},
}


def stream(count, outputs=1, seed=0):
    """Python promises that `random()` stays the same from version to version."""
    rng = random.Random(seed)
    return np.array([rng.random() for _ in range(count * outputs)]).reshape(count, outputs)


def lines(count):
    return "".join(f"{value!r}\n" for value in stream(count).ravel().tolist())


def answer(ledger, request):
    collector = Collector(request, ledger.rules)
    collector.add(stream(request.count, seed=request.seed))
    ledger.complete(request, collector.reply())


def new_ledger():
    return book_of(Run(snapshot.Snapshot(RunState.start(Plan(**PLANS["tight"])), seed=2024)))


def _runs():
    for name, arguments in PLANS.items():
        plan = Plan(**arguments)
        samples = stream(50_000, n_outputs(plan))
        counts = {"planning": 0, "variance": plan.pilot_size // 2, "mean": plan.pilot_size + 1000, "done": len(samples)}
        for stage, count in counts.items():
            if count or stage == "planning":
                estimator = Estimator(plan)
                estimator.push(samples[:count])
                yield f"{name}-{stage}", estimator.to_json()

    for name, arguments in AUTO_PLANS.items():
        plan = Plan(**arguments)
        for stage, count in {"planning": 0, "early": 20, "pilot": 150, "late": 1500, "done": 50_000}.items():
            estimator = Estimator(plan)
            estimator.push(stream(count, n_outputs(plan)))
            yield f"{name}-{stage}", estimator.to_json()

    ledger = new_ledger()
    for _ in range(300):
        answer(ledger, ledger.take())
    for request in [ledger.take() for _ in range(4)][1:]:
        answer(ledger, request)
    yield "source-requests", snapshot.dumps(ledger.job.snapshot())

    with tempfile.TemporaryDirectory() as folder:
        Path(folder, "samples.txt").write_text(lines(1000)[:-10])
        flags = ["--abs-tol", "0.01", "--rule", "tight", "--state", "run.json", "samples.txt"]
        subprocess.run([sys.executable, "-m", "streamci", "run", *flags], cwd=folder, capture_output=True)
        yield "source-files", Path(folder, "run.json").read_text().strip()


if __name__ == "__main__":
    for name, text in _runs():
        path = Path(__file__).parent / f"v{snapshot.VERSION}" / f"{name}.json"
        path.parent.mkdir(exist_ok=True)
        if not path.exists():
            path.write_text(f"{text}\n")
