"""What tests that start real programs have in common."""

import contextlib
import json
import shutil
import subprocess
import sys
import time
from pathlib import Path

import jsonschema
import pytest

from streamci import Estimator

ROOT = Path(__file__).resolve().parents[1]
EXAMPLES = ROOT / "examples"
STREAMCI = [sys.executable, "-m", "streamci"]


def tool(name):
    """The path of a program that the test needs."""
    return shutil.which(name) or pytest.skip(f"{name} is not installed")


def streamci(*arguments, **options):
    options.setdefault("text", not isinstance(options.get("input"), bytes))
    if "input" not in options:
        options.setdefault("stdin", subprocess.DEVNULL)
    done = subprocess.run([*STREAMCI, *map(str, arguments)], capture_output=True, timeout=300, **options)
    assert "Traceback (most recent call last):\n  File" not in str(done.stderr), done.stderr
    return done


def result_of(command, *arguments, status=0, **options):
    """What the command prints with --json, having checked its exit status."""
    done = streamci(command, "--json", *arguments, **options)
    assert done.returncode == status, done.stderr
    return json.loads(done.stdout)


def start(*arguments, **options):
    streams = {"stdin": subprocess.DEVNULL, "stdout": subprocess.PIPE, "stderr": subprocess.PIPE}
    return subprocess.Popen([*STREAMCI, *map(str, arguments)], **streams | options)


def eventually(condition, seconds=60):
    deadline = time.monotonic() + seconds
    while not (value := condition()):
        assert time.monotonic() < deadline, "it never happened"
        time.sleep(0.01)
    return value


def sampler(*arguments):
    """The command of a quick-starting sampler of N(3, 1), which its arguments can make misbehave."""
    return [sys.executable, "-S", "-E", str(ROOT / "tests/programs/sampler.py"), *map(str, arguments)]


def saved_count(path):
    """How many samples a state file holds; 0 before it exists."""
    if not Path(path).exists():
        return 0
    return Estimator.from_json(Path(path).read_text()).current.n_total


def assert_fits_schema(path):
    jsonschema.validate(json.loads(Path(path).read_text()), json.loads((ROOT / "spec/state.schema.json").read_text()))


def processes_with(word):
    """The ids of live processes that have this word in their command line or environment."""
    if not Path("/proc/self/environ").exists():
        pytest.skip("needs Linux's /proc")
    found = []
    for folder in Path("/proc").glob("[0-9]*"):
        with contextlib.suppress(OSError):
            if word.encode() in (folder / "cmdline").read_bytes() + (folder / "environ").read_bytes():
                found.append(int(folder.name))
    return found
