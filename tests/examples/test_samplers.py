"""The example samplers, each under its real toolchain. All simulate a project whose mean length is 5.8."""

import json
import os
import re
import signal
import subprocess
import sys
from pathlib import Path

import pytest
from support import EXAMPLES, STREAMCI, eventually, result_of, sampler, saved_count, streamci, tool

pytestmark = pytest.mark.slow

SAMPLERS = EXAMPLES / "samplers"
PLAN = ["--abs-tol", "0.05", "--rule", "tight", "--seed", "1"]


def command_for(name, folder):
    source = SAMPLERS / name
    if compiler := {".c": "cc", ".f90": "gfortran"}.get(source.suffix):
        subprocess.run(
            [tool(compiler), "-O2", "-pthread", "-Wall", "-Werror", source, "-o", folder / source.stem, "-lm"],
            check=True,
        )
        return [folder / source.stem]
    runner, *flags = {".R": ["Rscript"], ".js": ["node"], ".awk": ["mawk", "-W", "interactive", "-f"]}[source.suffix]
    return [tool(runner), *flags, source]


def outcomes(*command, status, flags=()):
    report = result_of("check", *flags, "--", *command, status=status)
    return {check["name"]: f"{check['outcome']}: {check['message']}" for check in report["checks"]}


@pytest.mark.parametrize("name", ["text.c", "binary.c", "sampler.f90", "sampler.R", "sampler.js", "sampler.awk"])
def test_an_example_passes_the_check_and_finds_the_mean(name, tmp_path):
    command = command_for(name, tmp_path)
    assert [text[:3] for text in outcomes(*command, status=0).values()] == ["ok:"] * 3
    result = result_of("run", *PLAN, "--workers", 2, "--", *command)
    assert result["low"] < 5.8 < result["high"]
    assert result["warnings"] == []


def test_text_binary_and_embedding_agree_to_the_bit(tmp_path):
    text, binary = (result_of("run", *PLAN, "--", *command_for(name, tmp_path)) for name in ("text.c", "binary.c"))
    embedding = [*command_for("embed.c", tmp_path), *STREAMCI, "serve", "--stdio", *PLAN]
    status, mean, *_ = subprocess.run(embedding, capture_output=True, text=True, check=True).stdout.split()
    assert text == binary
    assert (status, float(mean)) == ("converged:", text["mean"])


def test_the_threaded_parent_gets_the_same_result_and_hears_the_decision(tmp_path):
    plan = ["--threshold", "5.5", "--seed", "1"]
    parent = [*command_for("threads.c", tmp_path), *STREAMCI, "serve", "--stdio", "--in-flight", "64", "--events", "-"]
    printed = subprocess.run([*parent, *plan], capture_output=True, text=True, check=True).stdout
    first, *_, last = map(json.loads, printed.splitlines())
    assert (first["event"], last.pop("event"), last["decision"]) == ("progress", "result", "above")
    del last["time"]
    assert last == result_of("run", *plan, "--", *command_for("text.c", tmp_path))


@pytest.mark.parametrize(
    ("fault", "name", "diagnosis"),
    [
        ("no-flush", "flushing", "does not flush"),
        ("fixed-seed", "seed", "different seeds gave the same samples"),
        ("seeds-once", "seed", "the same seed gave different samples"),
        ("too-many", "framing", "more than the 1 sample"),
        ("always-one", "framing", "not the 2 asked for"),
        ("logs", "framing", "write logs to standard error"),
        ("no-end", "framing", "must send the line `end <id>`"),
        ("answers-once", "framing", "not only the first"),
        ("dies", "framing", "out of memory in the solver"),
        ("nan", "framing", "is nan"),
    ],
)
def test_check_names_the_mistake_and_no_other(fault, name, diagnosis):
    found = outcomes(*sampler(fault), status=1)
    assert diagnosis in found.pop(name)
    assert all(text.startswith("ok") for text in found.values())


def test_check_knows_mawk_s_input_buffer():
    assert "-W interactive" in outcomes(tool("mawk"), "-f", SAMPLERS / "sampler.awk", status=1)["flushing"]


@pytest.mark.parametrize(
    ("script", "status", "outcome"),
    [("echo 0.$0", 0, "ok"), ("echo 0.25", 1, "failed"), ("echo 0.$$", 1, "failed"), ("echo 0", 0, "unsure")],
)
def test_check_takes_an_unmodified_program(script, status, outcome):
    assert outcomes("sh", "-c", script, "{seed}", status=status)["seed"].startswith(outcome)


def test_check_prints_a_line_for_each_finding():
    assert [line.split()[:2] for line in streamci("check", "--", *sampler()).stdout.splitlines()] == [
        ["ok", "framing:"],
        ["ok", "flushing:"],
        ["ok", "seed:"],
    ]


def test_the_slurm_script_requeues_until_the_run_is_done_unless_it_is_cancelled(tmp_path):
    (tmp_path / "scontrol").write_text('#!/bin/sh\necho "$@" >> requeued\n')
    (tmp_path / "scontrol").chmod(0o755)
    path = os.pathsep.join([str(tmp_path), str(Path(sys.executable).parent), os.environ["PATH"]])
    job = os.environ | {"PATH": path, "SLURM_JOB_ID": "42", "SLURM_CPUS_PER_TASK": "2"}
    script = [tool("bash"), EXAMPLES / "slurm.sh", *PLAN, "--json", "--", *sampler()]

    def signalled(send):
        before = saved_count(tmp_path / "run-42.json")
        with subprocess.Popen(script, cwd=tmp_path, env=job | {"PAUSE": "0.05"}, process_group=0) as running:
            eventually(lambda: saved_count(tmp_path / "run-42.json") > before)
            send(running.pid)
        return running.returncode, (tmp_path / "requeued").read_text().count("requeue 42\n")

    (tmp_path / "requeued").touch()
    # scancel signals every process of the job, and scancel --batch only the script.
    assert signalled(lambda pid: os.killpg(pid, signal.SIGTERM)) == (3, 0)
    assert signalled(lambda pid: os.kill(pid, signal.SIGTERM)) == (3, 0)
    warning = re.search(r"#SBATCH --signal=B:(\w+)@", (EXAMPLES / "slurm.sh").read_text())[1]
    assert signalled(lambda pid: os.kill(pid, signal.Signals[f"SIG{warning}"])) == (3, 1)
    timed_out = subprocess.run(script, cwd=tmp_path, env=job | {"PAUSE": "0.05", "MAX_TIME": "1"})
    finished = subprocess.run(script, cwd=tmp_path, env=job, capture_output=True)

    assert (timed_out.returncode, finished.returncode) == (3, 0)
    assert (tmp_path / "requeued").read_text() == "requeue 42\n" * 2
    assert json.loads(finished.stdout) == result_of("run", *PLAN, "--", *sampler())
