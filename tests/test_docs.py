"""The manual's examples run, print what it says they print, and its links lead somewhere."""

import os
import re
import shutil
import subprocess
import sys
from pathlib import Path

import pytest
from support import EXAMPLES, ROOT, tool

import streamci
from streamci.cli.main import streamci as command

PAGES = [ROOT / "README.md", *sorted((ROOT / "spec").rglob("*.md"))]
BLOCK = re.compile(r"^```([^\n]*)\n(.*?)^```$", re.MULTILINE | re.DOTALL)
RUNNABLE = [page for page in PAGES if {"sh", "python"} & {kind for kind, _ in BLOCK.findall(page.read_text())}]


def name_of(page):
    return page.relative_to(ROOT).as_posix()


def as_installed(script):
    """The README's lines make their own environment; here the one under test stands in. .ci/run runs them whole."""
    if "pytest" in script:
        return "true"
    return re.sub(r"python3 -m venv .* && ", "", script).replace(".venv/bin/", "")


def shows(block, printed):
    """Whether the block is what was printed. A line "…" stands for one or more lines that are left out."""
    pattern = "".join(r"(?:.*\n)+" if line == "…\n" else re.escape(line) for line in block.splitlines(keepends=True))
    return re.fullmatch(pattern, printed) is not None


def test_only_a_line_of_dots_stands_for_lines_left_out():
    assert shows("a\n…\nd\n", "a\nb\n\nd\n")
    assert not shows("a\n…\nd\n", "a\nd\n")
    assert not shows("a\n…\n", "ab\nc\n")
    assert not shows("a …\n", "a b\n")
    assert not shows("1.5\n", "125\n")
    assert not shows("a\n", "a\nb\n")


@pytest.mark.slow
@pytest.mark.parametrize("page", RUNNABLE, ids=name_of)
def test_examples_run(page, tmp_path):
    shutil.copytree(EXAMPLES, tmp_path / "examples")
    environment = os.environ | {"PATH": f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}"}

    def run(*argv):
        done = subprocess.run(argv, cwd=tmp_path, env=environment, input="", capture_output=True, text=True)
        assert done.returncode == 0, f"{argv[-1]}\n{done.stderr}"
        return done.stdout

    blocks, printed = BLOCK.findall(page.read_text()), {}
    for at, (kind, text) in enumerate(blocks):
        if kind == "sh":
            for name in {"cc", "ngspice", "gfortran", "Rscript"} & set(text.split()):
                tool(name)
            printed[at] = run(tool("bash"), "-ec", as_installed(text))

    # The Python blocks make one program, which prints a form feed between them.
    program = {at: text for at, (kind, text) in enumerate(blocks) if kind == "python"}
    if program:
        outputs = run(sys.executable, "-c", "\nprint(end='\\f')\n".join(program.values())).split("\f")
        printed.update(zip(program, outputs, strict=True))

    for at, (kind, text) in enumerate(blocks):
        if kind == "text output":
            latest = printed[max(before for before in printed if before < at)]
            assert shows(text, latest), f"The page shows:\n{text}\nThe example printed:\n{latest}"


def test_the_readme_quotes_the_c_sampler_as_it_is():
    [quoted] = [text for kind, text in BLOCK.findall(PAGES[0].read_text()) if kind == "c"]
    assert quoted in (EXAMPLES / "samplers" / "text.c").read_text()


@pytest.mark.parametrize("page", PAGES, ids=name_of)
def test_links_lead_somewhere(page):
    for path, anchor in re.findall(r"\]\((?!http)([^)#\s]*)#?([^)\s]*)\)", BLOCK.sub("", page.read_text())):
        target = page.parent / path if path else page
        assert target.exists(), path
        if anchor:
            headings = re.findall(r"^#+ (.*)", target.read_text(), re.MULTILINE)
            assert anchor in [re.sub(r"[^\w -]", "", heading).lower().replace(" ", "-") for heading in headings]


def test_every_public_name_and_flag_is_in_the_manual():
    manual = "".join(page.read_text() for page in PAGES)
    flags = {flag for each in command.commands.values() for option in each.params for flag in option.opts}
    names = [*streamci.__all__, *(flag for flag in flags if flag.startswith("--"))]
    assert [name for name in names if name not in manual and f"`{name[2:].replace('-', '_')}`" not in manual] == []


def test_the_readme_lists_every_page():
    readme = PAGES[0].read_text()
    assert [name_of(page) for page in PAGES[1:] if f"({name_of(page)})" not in readme] == []


FOLDERS = [ROOT, ROOT / "streamci", ROOT / "spec", ROOT / "examples"]
OWN_FOLDERS = {path.name for folder in FOLDERS for path in folder.iterdir() if path.is_dir()}
PATH = re.compile(r"(?<![\w/.{}-])((?:[\w-]+/)+(?:[\w-]+\.(?:py|md|sh|c|json))?)(?![\w/{*<-])")


def missing_paths(text):
    """The paths in the text that begin with one of the project's folders, and lead nowhere."""
    paths = {path for path in PATH.findall(text) if path.partition("/")[0] in OWN_FOLDERS}
    return sorted(path for path in paths if not any((folder / path).exists() for folder in FOLDERS))


def test_a_path_that_leads_nowhere_is_noticed():
    assert missing_paths("`tests/stats/test_bets.py`, tests/gone/ and `cli/main.py`") == [
        "tests/gone/",
        "tests/stats/test_bets.py",
    ]


@pytest.mark.parametrize("page", PAGES, ids=name_of)
def test_the_paths_that_a_page_names_exist(page):
    assert missing_paths(page.read_text()) == []


def test_the_pages_that_the_code_names_exist():
    sources = [path for folder in ("streamci", "examples") for path in (ROOT / folder).rglob("*.py")]
    named = {page for path in sources for page in re.findall(r"spec/[\w/-]+\.md", path.read_text())}
    assert named
    assert [page for page in named if not (ROOT / page).exists()] == []
