"""The package runs outside the checkout, installed from a wheel or from a git URL. No test here needs a network."""

import collections
import json
import os
import re
import shutil
import subprocess
import sys

import pytest
from support import EXAMPLES, ROOT, tool

PIP = [sys.executable, "-m", "pip", "--quiet"]
OFFLINE = ["--no-deps", "--no-index", "--no-build-isolation"]


@pytest.mark.slow
@pytest.mark.parametrize("origin", ["wheel", "git"])
def test_installed_copy_runs(origin, tmp_path):
    source, site = tmp_path / "source", tmp_path / "site"
    shutil.copytree(ROOT / "streamci", source / "streamci", ignore=shutil.ignore_patterns("__pycache__"))
    for name in ("pyproject.toml", "README.md"):
        shutil.copy(ROOT / name, source)
    if origin == "wheel":
        subprocess.run([*PIP, "wheel", *OFFLINE, "--wheel-dir", tmp_path, source], check=True)
        (package,) = tmp_path.glob("*.whl")
    else:
        git = [tool("git"), "-c", "user.name=test", "-c", "user.email=test@example.com", "-c", "commit.gpgsign=false"]
        for step in (["init", "-q"], ["add", "."], ["commit", "-qm", "Add"]):
            subprocess.run([*git, *step], cwd=source, check=True)
        package = f"git+{source.as_uri()}"
    subprocess.run([*PIP, "install", *OFFLINE, "--target", site, package], check=True)
    shutil.rmtree(source)

    def output(*argv):
        return subprocess.check_output(argv, cwd=tmp_path, env=os.environ | {"PYTHONPATH": str(site)}, text=True)

    assert output(sys.executable, "-c", "import streamci; print(streamci.__file__)").startswith(str(site))
    assert (site / "streamci/py.typed").exists()
    flags = ["run", "--abs-tol", "0.2", "--rule", "tight", "--seed", "1", "--batch-size", "1000", "--json", "--"]
    program = [sys.executable, EXAMPLES / "project.py", "-n", "{n}", "--seed", "{seed}"]
    for command in ([site / "bin/streamci"], [sys.executable, "-m", "streamci"]):
        result = json.loads(output(*command, *flags, *program))
        assert result["low"] < 5.8 < result["high"]


def test_no_two_classes_share_a_name():
    sources = [path.read_text() for path in (ROOT / "streamci").rglob("*.py")]
    names = collections.Counter(name for text in sources for name in re.findall(r"^class (\w+)", text, re.MULTILINE))
    assert len(names) > 100
    assert [name for name, count in names.items() if count > 1] == []
