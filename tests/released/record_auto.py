"""Keeps the answers and states of `client_auto.py`: `python record_auto.py FOLDER`, with that release installed."""

import contextlib
import sys
import tempfile
from pathlib import Path

import client_auto as client
from record import keep

import streamci


def pushed(name):
    """The run while it scouts, a third and three quarters of the way, and at its end."""
    plan = streamci.Plan(**client.PLANS[name])
    whole, estimator, samples = streamci.Estimator(plan), streamci.Estimator(plan), client.samples_for(plan)
    whole.push(samples)
    used, total = 0, len(samples) - whole.result.n_unused
    for label, count in {"early": 15, "third": total // 3, "late": 3 * total // 4, "done": total}.items():
        estimator.push(samples[used:count])
        used = count
        yield f"pushed-{name}-{label}", f"{estimator.to_json()}\n"


def stopped_function(folder, name):
    plan, calls = streamci.Plan(**client.PLANS[name]), iter(range(90))

    def sampler(n, rng):
        if next(calls, None) is None:
            raise KeyboardInterrupt
        return client.sampler_for(plan)(n, rng)

    with contextlib.suppress(KeyboardInterrupt):
        streamci.estimate(sampler, plan, seed=7, checkpoint=folder / "run.json")


def stopped_program(folder, name):
    flags, program = client.PROGRAMS[name]
    request = client.as_parent(folder)[0][15]
    (folder / "fail").write_text(request[2] if "{seed}" in program else "70")
    flags = [*flags, "--seed", 3, "--workers", 3, "--state", "run.json"]
    assert client.command(folder, "run", *flags, "--", *program)["exit"] == 1


def stopped_parent(folder, _name):
    client.as_parent(folder, "--state", "run.json", most=80)


def stopped_files(folder, _name):
    client.write_table(folder, "a.csv", 150, seed=1)
    assert client.command(folder, "run", *client.AUTO, "--state", "run.json", "--column", "cost", "a.csv")["exit"] == 3


def stopped_pipe(folder, _name):
    piped = "".join(f"{value!r}\n" for value in client.uniforms(150, 1))
    assert client.command(folder, "run", *client.AUTO, "--state", "run.json", input=piped)["exit"] == 3


def states():
    for name in client.PLANS:
        yield from pushed(name)
    for source, stop, names in [
        ("function", stopped_function, client.PLANS),
        ("program", stopped_program, client.PROGRAMS),
        ("parent", stopped_parent, ["mean"]),
        ("files", stopped_files, ["mean"]),
        ("pipe", stopped_pipe, ["mean"]),
    ]:
        for name in names:
            with tempfile.TemporaryDirectory() as folder:
                stop(Path(folder), name)
                yield f"{source}-{name}", Path(folder, "run.json").read_text()


if __name__ == "__main__":
    keep(Path(sys.argv[1]), client, states())
