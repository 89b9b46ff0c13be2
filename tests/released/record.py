"""Keeps a release's answers and state files: `python record.py FOLDER`, with that release installed.

What is in a release's folder is never rewritten.
"""

import contextlib
import json
import sys
import tempfile
from pathlib import Path

import client

import streamci


def pushed_states():
    for name, arguments in client.PLANS.items():
        estimator = streamci.Estimator(streamci.Plan(**arguments))
        samples, used = client.stream(90_000, len(estimator.plan.outputs or [None])), 0
        yield f"pushed-{name}-planning", estimator.to_json()
        while needed := estimator.needed:
            estimator.push(samples[used : used + needed // 2])
            rounds = len(getattr(estimator.state, "finished", ()))
            stage = "variance" if isinstance(estimator.state, streamci.VarianceStage) else f"round{rounds + 1}"
            yield f"pushed-{name}-{stage}", estimator.to_json()
            estimator.push(samples[used + needed // 2 : used + needed])
            used += needed
        yield f"pushed-{name}-done", estimator.to_json()


def stopped_function(folder, name):
    plan, calls = streamci.Plan(**client.PLANS[name]), iter(range(330))

    def sampler(n, rng):
        next(calls)
        return client.uniform(plan)(n, rng)

    with contextlib.suppress(streamci.ProtocolError):
        streamci.estimate(sampler, plan, seed=7, checkpoint=folder / "run.json")


def stopped_program(folder, name):
    # The third request's seed, or a request of the mean stage.
    (folder / "fail").write_text(client.wire(folder)[0][2][2] if name == "batches" else "300")
    program = [*client.SPEAKER, "{n}", "{seed}"] if name == "batches" else client.SPEAKER
    flags = ["--batch-size", 500] if name == "batches" else []
    flags += ["--seed", 3, "--workers", 2, "--state", "run.json"]
    assert client.command(folder, "run", *client.TIGHT, *flags, "--", *program)["exit"] == 1


def stopped_files(folder, name):
    client.write_table(folder, "a.csv", 500, seed=1)
    client.write_table(folder, "b.csv", 700, seed=2)
    paths = ["a.csv"] if name == "variance" else ["a.csv", "b.csv"]
    flags = ["--state", "run.json", "--column", "cost", "--column", "delay"]
    assert client.command(folder, "run", *client.TIGHT, *flags, *paths)["exit"] == 3


def in_new_folder(job):
    with tempfile.TemporaryDirectory() as folder:
        return job(Path(folder))


def states():
    for name, text in pushed_states():
        yield name, f"{text}\n"
    for source, stop, names in [
        ("function", stopped_function, ["tight-relative", "outputs", "bounded"]),
        ("program", stopped_program, ["protocol", "batches"]),
        ("files", stopped_files, ["variance", "mean"]),
    ]:
        for name in names:
            with tempfile.TemporaryDirectory() as folder:
                stop(Path(folder), name)
                yield f"{source}-{name}", Path(folder, "run.json").read_text()


def keep(kept, client, states):
    (kept / "states").mkdir(parents=True)
    for name, text in states:
        (kept / f"states/{name}.json").write_text(text)
    answers = {job.__name__: in_new_folder(job) for job in client.JOBS}
    for path in sorted(kept.glob("states/*.json")):
        answers[path.stem] = in_new_folder(lambda folder, path=path: client.resume(path, folder))
    lines = [f"{json.dumps(name)}: {json.dumps(answer)}" for name, answer in answers.items()]
    (kept / "answers.json").write_text("{\n" + ",\n".join(lines) + "\n}\n")


if __name__ == "__main__":
    keep(Path(sys.argv[1]), client, states())
