"""A user's program, written against the second release: the auto rule, its questions and its failure policies.

Like `client.py` it uses public names, flags, seeds and the wire protocol only.
"""

import json
import math
import random
import shutil
import socket
import subprocess
import sys
import time
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import numpy as np
from client import SPEAKER, command, stream, write_table

import streamci
from streamci import Done, Estimator, MeanStage, Moments, Plan, Planning, VarianceStage

TWO = {"outputs": ("a", "b")}
PLANS = {
    "kurtosis": {"abs_tol": 0.02, "rule": "auto"},
    "relative": {"rel_tol": 0.04, "rule": "auto", "kurtosis_max": 4, "alpha": 0.05},
    "outputs": {"abs_tol": {"a": 0.02}, "rel_tol": (0, 0.05), "rule": "auto", **TWO},
    "bounds": {"abs_tol": 0.02, "rule": "auto", "bounds": (0, 1)},
    "bounds-and-kurtosis": {"abs_tol": 0.02, "rule": "auto", "bounds": (0, 1), "kurtosis_max": 3},
    "pass-fail": {"abs_tol": 0.03, "pass_fail": True},
    "pass-fail-relative": {"rel_tol": 0.2, "pass_fail": True},
    "count": {"max_samples": 700},
    "budget": {"abs_tol": 0.001, "rule": "auto", "max_samples": 900},
    "threshold": {"threshold": 0.45},
    "quantile": {"quantile": (0.5, 0.9), "abs_tol": 0.06},
    "ratio": {"ratio": ("a", "b"), "rel_tol": 0.12},
    "controls": {"controls": {"b": 0.5}, "abs_tol": 0.02, **TWO},
    "difference": {"baseline": "a", "abs_tol": 0.04, **TWO},
    "difference-pass-fail": {"baseline": "a", "abs_tol": 0.08, "pass_fail": True, **TWO},
    "skip": {"abs_tol": 0.03, "rule": "auto", "bounds": (0, 1), "on_failure": "skip"},
    "stand-in": {"abs_tol": 0.03, "rule": "auto", "on_failure": 1.0},
    "skip-quantile": {"quantile": 0.5, "abs_tol": 0.06, "on_failure": "skip"},
    "skip-tight": {"abs_tol": 0.03, "rule": "tight", "on_failure": "skip"},
}
AUTO = ["--abs-tol", "0.04", "--rule", "auto"]
# A program's flags and arguments, by the name of its saved run.
PROGRAMS = {
    "protocol": (AUTO, SPEAKER),
    "batches": (AUTO, [*SPEAKER, "{n}", "{seed}"]),
    "single": (["--abs-tol", "0.15", "--rule", "auto", "--bounds", 0, 1], [*SPEAKER, "1", "{seed}"]),
    "quantile": (["--quantile", "0.5", "--abs-tol", "0.1"], SPEAKER),
}
# Park and Miller's generator, which every awk computes exactly.
SCALED = 'BEGIN { while (n-- > 0) { x = x * 48271 % 2147483647; printf "%.9f\\n", scale * x / 2147483647 } }'


def shaped(plan, uniforms):
    """Uniform numbers as samples that suit the plan. One run in ten fails, if the plan allows for that."""
    if plan.pass_fail:
        return (uniforms < 0.3).astype(float)
    return uniforms if plan.on_failure == "stop" else np.where(uniforms * 1000 % 1 < 0.1, math.nan, uniforms)


def samples_for(plan):
    return shaped(plan, stream(20_000, len(plan.outputs or [None])))


def sampler_for(plan):
    return lambda n, rng: shaped(plan, rng.random((n, len(plan.outputs or [None]))))


def seeded_functions(_folder):
    each = {name: Plan(**arguments) for name, arguments in PLANS.items()}
    return {name: streamci.estimate(sampler_for(plan), plan, seed=7).to_dict() for name, plan in each.items()}


def options_of_estimate(folder):
    plan, path = Plan(**PLANS["kurtosis"]), folder / "run.json"
    sampler, skipping = sampler_for(plan), Plan(**PLANS["skip"])

    def raises_at_times(n, rng):
        return rng.random(n) if rng.random() > 0.05 else 1 / 0

    with ThreadPoolExecutor(3) as threads:
        results = [streamci.estimate(sampler, plan, seed=7, executor=threads)]
    results += [
        streamci.estimate(lambda n, rng: rng.random(n), plan, seed=7, workers=2),
        streamci.estimate(lambda n, rng: Moments.of(rng.random(n)), plan, seed=7, batch_size=50, checkpoint=path),
        streamci.estimate(sampler, Plan(abs_tol=0.01, rule="auto"), checkpoint=path, refine=True),
        streamci.estimate(raises_at_times, skipping, seed=7),
        streamci.integrate(lambda x: x[:, 0] * x[:, 1], plan, over=[(0, 2), (0, 1)], seed=7),
    ]
    for paired in (False, True):
        first, second = (lambda n, rng: rng.random(n)), (lambda n, rng: 1.3 * rng.random(n))
        results.append(streamci.compare(first, second, Plan(threshold=0), paired=paired, seed=7))
    return [result.to_dict() for result in results]


def pushing(_folder):
    seen = []
    for name in ("relative", "threshold", "count"):
        estimator = Estimator(Plan(**PLANS[name]))
        samples = iter(samples_for(estimator.plan))
        while estimator.needed:
            match estimator.state:
                case Planning(plan):
                    seen.append(plan.rule)
                case VarianceStage(_, pilot):
                    seen.append([pilot.count, estimator.needed])
                case MeanStage(_, pilot, finished, current):
                    widths = list(map(repr, current.half_widths))
                    seen.append([pilot.count, len(finished), current.size, current.samples.count, widths])
            estimator.push([next(samples) for _ in range(estimator.needed)])
            estimator = Estimator.from_json(estimator.to_json())
            seen.append([estimator.current.low, estimator.current.stage])
        assert isinstance(estimator.state, Done)
        seen.append([estimator.result.to_dict(), [(each.size, each.share) for each in estimator.state.finished]])
        estimator.refine(abs_tol=0.01, max_samples=9000, kurtosis_max=12)
        estimator.push(list(samples))
        seen.append(estimator.result.to_dict())
    return seen


def in_hand(folder):
    """A later release may give narrower intervals here, so the fields that follow from their ends are left out."""
    answers = {}
    for name, arguments in PLANS.items():
        asked = {key: value for key, value in arguments.items() if key not in ("rule", "max_samples")}
        result = streamci.interval(samples_for(Plan(**arguments))[:400], **asked).to_dict()
        answers[name] = {key: result[key] for key in ("n_total", "n_failed", "approximate", "low", "high")}
    write_table(folder, "a.csv", 300, seed=1)
    for words in (["interval", "--column", "cost"], ["compare", "--column", "cost", "--column", "delay"]):
        result = command(folder, *words, "a.csv")["printed"]
        answers[words[0]] = {key: result[key] for key in ("n_total", "estimate", "low", "high")}
    return answers


def programs(folder):
    runs = [command(folder, "run", *flags, "--seed", 3, "--", *program) for flags, program in PROGRAMS.values()]
    (folder / "scaled.awk").write_text(SCALED)
    variants = ["--variant", "1", "--variant", "2", "--seed", 3]
    scaled = ["awk", "-v", "n={n}", "-v", "x={seed}", "-v", "scale={variant}", "-f", "scaled.awk"]
    return [*runs, command(folder, "compare", *variants, "--", *scaled)]


def files(folder):
    write_table(folder, "a.csv", 3000, seed=1)
    rng = random.Random(5)
    piped = "".join("nan\n" if rng.random() < 0.1 else f"{rng.random()!r}\n" for _ in range(2000))
    return [
        command(folder, "run", *AUTO, "--column", "cost", "a.csv"),
        command(folder, "run", "--ratio", "cost/delay", "--rel-tol", "15%", "a.csv"),
        command(folder, "run", "--quantile", 0.9, "--column", "cost", "a.csv"),
        command(folder, "run", *AUTO, "--on-failure", "skip", input=piped),
    ]


def answer_requests(lines, send, most=math.inf):
    """Speak the protocol until the run is done, or for so many requests. Returns what was heard."""
    heard = []
    for words in map(str.split, lines):
        if words[0] == "done":
            return [heard, words[:2], float(words[2]), float(words[3])]
        if words[0] == "need":
            if len(heard) == most:
                break
            heard.append(words[:4])
            samples = stream(int(words[1]), seed=int(words[2])).ravel().tolist()
            print(*samples, f"end {words[3]}", sep="\n", file=send, flush=True)
    return heard


def as_parent(folder, *flags, most=math.inf):
    argv = [sys.executable, "-m", "streamci", "serve", "--stdio", *AUTO, "--seed", "3", *flags]
    pipes = dict.fromkeys(("stdin", "stdout", "stderr"), subprocess.PIPE)
    with subprocess.Popen(argv, cwd=folder, text=True, **pipes) as server:
        heard = answer_requests(server.stdout, server.stdin, most)
        server.communicate()
    return heard


def wire(folder):
    argv = [sys.executable, "-m", "streamci", "serve", "--listen", "run.sock", *AUTO, "--seed", "3", "--json"]
    with subprocess.Popen(argv, cwd=folder, stdout=subprocess.PIPE) as server, socket.socket(socket.AF_UNIX) as peer:
        while peer.connect_ex(str(folder / "run.sock")) and server.poll() is None:
            time.sleep(0.05)
        with peer.makefile("r") as lines, peer.makefile("w") as send:
            heard = answer_requests(lines, send)
        return [as_parent(folder), heard, json.loads(server.stdout.read())]


JOBS = [seeded_functions, options_of_estimate, pushing, in_hand, programs, files, wire]


def resume(saved: Path, folder: Path):
    """Take a kept state file to its end. The first word of its name says where its samples come from."""
    source, _, name = saved.stem.partition("-")
    shutil.copy(saved, folder / "run.json")
    if source == "pushed":
        estimator = Estimator.from_json(saved.read_text())
        before = estimator.current
        used = before.n_total + before.n_failed * (before.on_failure == "skip")
        if estimator.needed:
            estimator.push(samples_for(estimator.plan)[used:])
        return [before.to_dict(), estimator.result.to_dict()]
    if source == "function":
        plan = Plan(**PLANS[name])
        return streamci.estimate(sampler_for(plan), plan, checkpoint=folder / "run.json").to_dict()
    if source == "parent":
        return as_parent(folder, "--state", "run.json")
    if source == "files":
        write_table(folder, "a.csv", 150, seed=1)
        write_table(folder, "b.csv", 3000, seed=2)
        return command(folder, "run", "--state", "run.json", "--column", "cost", "a.csv", "b.csv")
    if source == "pipe":
        return command(folder, "run", "--state", "run.json", input="".join(f"{x!r}\n" for x in uniforms(3000, 2)))
    resumed = ["run", "--state", "run.json", "--", *PROGRAMS[name][1]]
    return [command(folder, "status", "run.json"), command(folder, *resumed)]


def uniforms(count, seed):
    return stream(count, seed=seed).ravel().tolist()
