"""Simulators that read an input file and write a result file."""

import os
import re
from pathlib import Path

import numpy as np
import pytest
from support import result_of, streamci

from streamci import Estimator, Plan
from streamci.errors import PlanError
from streamci.tickets.placeholders import fill
from streamci.tickets.requests import Request
from streamci.workers.folders import RunFolders, Template
from streamci.workers.shared_files import ties_are_close

# It dawdles between reading and writing, so that runs in one folder would take each other's files.
SIMULATOR = """#!/bin/sh
read -r seed < input.txt
echo "working on $seed"
case ${1:-} in
fussy) [ $((seed % 4)) -ne 0 ] || { echo "no convergence"; exit 0; } ;;
doubtful) [ $((seed % 4)) -ne 0 ] || echo "no convergence" ;;
esac
echo $((seed % 1000)) > result.txt
sleep 0.01
"""
FILES = ("--template", "input.txt.tpl", "--result-file", "result.txt")


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "tmp").mkdir()
    monkeypatch.setenv("TMPDIR", str(tmp_path / "tmp"))
    Path("sim.sh").write_text(SIMULATOR)
    Path("sim.sh").chmod(0o755)
    Path("input.txt.tpl").write_text("{seed}\n")


def seeds(count):
    return [ticket.seed for ticket in Estimator(Plan(abs_tol=1, rule="auto"), seed=3).ask(count)]


def budget(count):
    return "--seed", 3, "--bounds", 0, 1000, "--max-samples", count


def mean(values):
    return pytest.approx(sum(values) / len(values))


def test_placeholders_are_filled_in_one_pass_and_other_braces_stay():
    values = {"seed": 7, "a.b": "{seed}\\1", "a": "$(x)"}
    assert fill("{{seed}} {a.b} {aXb} {a} { seed } {", values) == "{7} {seed}\\1 {aXb} $(x) { seed } {"


@pytest.mark.slow
def test_four_workers_do_not_share_a_folder():
    result = result_of("run", *budget(200), "--workers", 4, *FILES, "--keep-runs", "kept", "--", "./sim.sh")
    assert (result["n_total"], result["sample_estimate"]) == (200, mean([seed % 1000 for seed in seeds(200)]))
    for number, seed in enumerate(seeds(200), start=1):
        assert Path(f"kept/{number}/input.txt").read_text() == f"{seed}\n"
        assert Path(f"kept/{number}/result.txt").read_text() == f"{seed % 1000}\n"
    assert not Path("result.txt").exists()


@pytest.mark.slow
def test_workers_that_do_share_a_folder_are_doubted():
    shared = (
        "echo $(({seed} % 1000)) > in.$$; mv in.$$ input.txt; sleep 0.$(({seed} % 3))$(({seed} % 10)); cat input.txt"
    )
    done = streamci("run", *budget(160), "--workers", 4, "--", "sh", "-c", shared)
    assert "Most likely they write to the same files" in done.stderr


def test_ties_among_independent_runs_are_not_doubted():
    rng = np.random.default_rng(1)
    for _ in range(100):
        kinds = rng.poisson(300, 200), rng.random(200) < 0.02, np.maximum(0, rng.normal(size=200)).round(3)
        assert not any(ties_are_close(values[:count].tolist()) for values in kinds for count in (16, 48, 200))
    assert ties_are_close(np.repeat(rng.random(40), rng.integers(1, 3, 40)).tolist())


@pytest.mark.slow
def test_a_missing_result_stops_the_run_with_its_folder_and_then_the_run_resumes():
    command = *budget(24), "--workers", 3, "--state", "run.json", *FILES, "--", "sh", "sim.sh", "fussy"
    done = streamci("run", *command)
    assert done.returncode == 1
    assert "wrote no result.txt" in done.stderr
    assert "| no convergence" in done.stderr
    kept = Path(re.search("Its folder is (.*)", done.stderr)[1])
    assert int((kept / "input.txt").read_text()) == next(seed for seed in seeds(24) if seed % 4 == 0)
    assert list(Path("tmp").resolve().glob("*/*")) == [kept]

    result = result_of("run", "--on-failure", 0, *command)
    assert result["sample_estimate"] == mean([seed % 1000 if seed % 4 else 0 for seed in seeds(24)])
    assert "source_changed" not in str(result["warnings"])
    assert list(Path("tmp").resolve().iterdir()) == [kept.parent]

    Path("input.txt.tpl").write_text("1{seed}\n")
    assert "another command" in streamci("run", "--on-failure", 0, *command).stderr


@pytest.mark.slow
def test_failed_is_sought_in_what_the_program_prints():
    flags = "--failed", "no convergence", "--on-failure", 0
    result = result_of("run", *budget(16), *FILES, *flags, "--", "./sim.sh", "doubtful")
    assert result["n_failed"] == sum(seed % 4 == 0 for seed in seeds(16)) > 0


@pytest.mark.slow
def test_variants_are_text_in_a_template_that_is_itself_the_program():
    Path("go.tpl").write_text("#!/bin/sh\necho {seed} > seed\nwc -c < name\n")
    Path("go.tpl").chmod(0o755)
    Path("name").write_text("{variant}")
    flags = "--template", "go.tpl", "--template", "name", "--keep-runs", "kept", "--workers", 4
    done = streamci("compare", "--variant", "a", "--variant", "../$(b)", *budget(12), *flags, "--", "./go")
    assert done.returncode != 1, done.stderr
    assert Path("kept/12/variant=..%2F%24%28b%29/name").read_text() == "../$(b)"
    assert {path.read_text() for path in Path("kept/12").glob("*/seed")} == {f"{seeds(12)[-1]}\n"}


@pytest.mark.slow
def test_a_program_that_speaks_the_protocol_is_started_anew_for_each_scenario():
    Path("level.tpl").write_text("{level}\n")
    speak = (
        'read -r x < level; while read -r word n seed id && [ "$word" = need ]; do echo $((x + $0)); echo end $id; done'
    )
    flags = "--set", "level=1,2", "--set", "more=10,20", "--batch-size", 1, "--template", "level.tpl"
    table = result_of("sweep", *budget(3), *flags, "--", "sh", "-c", speak, "{more}")
    assert [row["sample_estimate"] for row in table["rows"]] == [11, 21, 12, 22]
    assert not os.listdir("tmp")


@pytest.mark.slow
def test_a_sweep_keeps_the_folder_of_a_scenario_that_failed():
    done = streamci("sweep", "--set", "mood=calm,fussy", *budget(24), *FILES, "--", "./sim.sh", "{mood}")
    (kept,) = Path("tmp").resolve().glob("*/*")
    assert kept.name.endswith("-mood=fussy")
    assert str(kept) in done.stderr


@pytest.mark.slow
def test_check_takes_templates_and_tells_of_a_file_that_is_left_behind():
    Path("settings.ini").touch()
    done = streamci("check", *FILES, "--", "./sim.sh", "--config=settings.ini")
    assert done.returncode == 0
    assert "another seed gives others" in done.stdout
    assert "will not hold settings.ini" in done.stderr
    assert not os.listdir("tmp")


@pytest.mark.slow
def test_templates_travel_to_a_dask_cluster():
    distributed = pytest.importorskip("distributed")
    with distributed.LocalCluster(
        n_workers=1, threads_per_worker=2, processes=False, protocol="tcp://", host="127.0.0.1", dashboard_address=None
    ) as cluster:
        result = result_of("run", *budget(10), "--dask", cluster.scheduler_address, *FILES, "--", "./sim.sh")
    assert result["sample_estimate"] == mean([seed % 1000 for seed in seeds(10)])


def test_a_template_keeps_its_other_bytes(tmp_path):
    Path("deck.tpl").write_bytes(b"\xb5F {load}\r\n{other} {n}")
    folders = RunFolders((Template.read("deck.tpl"),), keep_in=str(tmp_path / "kept"))
    with folders.fresh(Request(2, 5, 0, parameters={"load": 0.5})) as run:
        assert (run.path / "deck").read_bytes() == b"\xb5F 0.5\r\n{other} 2"
    assert not os.listdir("kept")


def test_kept_runs_replace_nothing_but_those_of_the_run_that_is_resumed():
    folders = RunFolders(keep_in="kept")
    folders.claim(3, is_resumable=True)
    Path("kept/1").mkdir()
    folders.claim(3, is_resumable=True)
    for seed, is_resumable in [(4, True), (3, False)]:
        with pytest.raises(PlanError, match="not empty"):
            folders.claim(seed, is_resumable=is_resumable)


@pytest.mark.parametrize("result_file", ["/tmp/out", "../out", "a/../../out", "", "input.txt"])
def test_a_result_file_that_could_be_another_run_s_is_refused(result_file):
    with pytest.raises(PlanError, match=r"share it|is a template"):
        RunFolders((Template.read("input.txt.tpl"),), result_file)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        (("--template", "absent", "--", "./sim.sh"), "Cannot read the template absent"),
        (("--result-file", "result.txt", "--", "./sim.sh"), "Put {seed} in the command or in a template"),
        ((*FILES, "input.txt.tpl"), "applies to a program"),
    ],
)
def test_mistakes_are_named(arguments, words):
    done = streamci("run", *arguments)
    assert done.returncode
    assert words in done.stderr
