"""The commands sweep and best, and status on their state files."""

import csv
import json
import signal

import pytest
from click.testing import CliRunner
from support import eventually, result_of, start, streamci, tool

from streamci import PlanError
from streamci.cli.main import streamci as command
from streamci.cli.scenario_flags import study_choices

# Samples within 0.1 above the parameter, from a generator that every awk computes alike.
DRAW = "BEGIN { x = {seed}; for (i = 0; i < %s; i++) { x = x * 16807 % 2147483647; print {level} + x / 21474836470 } }"


def draws(count="{n}"):
    return ["--", tool("awk"), DRAW.replace("%s", count)]


@pytest.mark.slow
def test_a_sweep_prints_writes_and_draws_its_table_and_status_does_the_same(tmp_path):
    flags = ["--set", "level=.2,0.80", "--bounds", 0, 1, "--threshold", 0.5, "--seed", 1, "--state", "s.json"]
    done = streamci("sweep", *flags, "--csv", "t.csv", "--plot", "t.svg", *draws(), cwd=tmp_path)
    assert done.returncode == 0, done.stderr
    rows = [line.split() for line in done.stdout.splitlines()[1:3]]
    assert [(row[0], row[-2]) for row in rows] == [(".2", "below"), ("0.80", "above")]
    with open(tmp_path / "t.csv") as file:
        assert [(float(row["level"]), row["decision"]) for row in csv.DictReader(file)] == [
            (0.2, "below"),
            (0.8, "above"),
        ]
    assert "threshold" in (tmp_path / "t.svg").read_text()
    assert streamci("status", "s.json", "--csv", "again.csv", cwd=tmp_path).stdout == done.stdout
    assert (tmp_path / "again.csv").read_text() == (tmp_path / "t.csv").read_text()
    assert "holds a study, not a single run" in streamci("run", "--state", "s.json", *draws(), cwd=tmp_path).stderr


@pytest.mark.slow
def test_best_pairs_without_n_and_saves_every_run_with_its_scenario(tmp_path):
    (tmp_path / "model.awk.tpl").write_text(DRAW.replace("%s", "1"))
    (tmp_path / "levels.csv").write_text("level\n0.9\n0\n0.5\n")
    flags = ["--smallest", "--scenarios", "levels.csv", "--bounds", 0, 1, "--seed", 1, "--save-samples", "runs.csv"]
    flags += ["--template", "model.awk.tpl", "--workers", 3, "--plot", "race.png", "--keep-runs", "kept"]
    choice = result_of("best", *flags, "--", tool("awk"), "-f", "model.awk", cwd=tmp_path)
    assert (choice["best"], choice["candidates"], choice["regret"]) == ({"level": 0}, [{"level": 0}], 0)
    with open(tmp_path / "runs.csv") as file:
        runs = list(csv.DictReader(file))
    assert len(runs) == choice["n_total"] <= len(list((tmp_path / "kept").glob("**/model.awk")))
    assert len({run["seed"] for run in runs if run["streamci_id"] == "1"}) == 1
    assert all(0 <= float(run["value"]) - float(run["level"]) <= 0.1 for run in runs)


@pytest.mark.slow
def test_a_killed_race_goes_on_to_the_result_of_one_that_was_not(tmp_path):
    flags = ["--largest", "--set", "level=0,0.39,0.4", "--bounds", 0, 1, "--seed", 1, "--max-total", 200]
    state, awk = tmp_path / "race.json", draws("1")[1:]
    process = start("best", *flags, "--state", state, "--", "sh", "-c", 'sleep 0.05; exec "$0" "$1"', *awk)
    try:
        eventually(lambda: state.exists() and json.loads(state.read_text())["study"]["race"]["rows"])
    finally:
        process.send_signal(signal.SIGKILL)
        process.communicate()
    whole = result_of("best", *flags, "--", *awk, status=4)
    resumed = result_of("best", "--largest", "--state", state, "--workers", 4, "--", *awk, status=4)
    assert [warning["code"] for warning in resumed["warnings"]] == ["source_changed"]
    for result in (whole, resumed):
        for part in (result, *result["rows"]):
            del part["warnings"]
    assert resumed == whole


@pytest.mark.slow
def test_a_failing_scenario_is_named_and_its_command_is_not_saved(tmp_path):
    program = ["sh", "-c", "test {x} != bad && echo 0.{seed}", "password"]
    done = streamci(
        "sweep", "--set", "x=good,bad", "--max-samples", 3, "--state", "s.json", "--", *program, cwd=tmp_path
    )
    assert done.returncode == 1
    assert "Failed, and set aside: x=bad." in done.stdout
    assert "x=bad: This scenario failed" in done.stderr
    assert "password" not in (tmp_path / "s.json").read_text()


@pytest.mark.slow
def test_a_dask_cluster_gives_the_table_that_one_worker_does():
    flags = ["--set", "level=.2,0.80", "--bounds", 0, 1, "--threshold", 0.5, "--seed", 1]
    options = {"n_workers": 1, "processes": False, "protocol": "tcp", "host": "127.0.0.1", "dashboard_address": None}
    with pytest.importorskip("distributed").LocalCluster(**options) as cluster:
        on_dask = result_of("sweep", *flags, "--dask", cluster.scheduler_address, "--workers", 3, *draws())
    assert on_dask == result_of("sweep", *flags, *draws())


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ("sweep --set a=1,2 --set b=1 -- sim {a} {seed}", "never uses the parameter 'b'"),
        ("sweep --set a -- sim {a} {seed}", "a name and its values"),
        ("sweep --set a=1,,2 -- sim {a} {seed}", "a name and its values"),
        ("sweep --set a=1 --set a=2 -- sim {a} {seed}", "gives 'a' twice"),
        ("sweep --set a=1,1.0 -- sim {a} {seed}", "given twice"),
        ("sweep --set a=1 --scenarios f.csv -- sim {a} {seed}", "not both"),
        ("sweep -- sim {seed}", "needs its scenarios"),
        ("sweep --set a=1", "Give the program last"),
        ("sweep --set a=1 --csv no/t.csv -- sim {a} {seed}", "folder that exists"),
        ("sweep --scenarios f.csv --csv f.csv -- sim {a} {seed}", "named twice"),
        ("sweep --set a=1,2 --paired -- sim {a} {n}", "needs {seed}"),
        ("best --set a=1,2 -- sim {a} {seed}", "--smallest or --largest"),
        ("best --smallest --set a=1,2 --paired --on-failure skip -- sim {a} {seed}", "out of step"),
    ],
)
def test_mistakes_are_refused_before_any_run(arguments, message, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "f.csv").write_text("a\n1\n")
    done = CliRunner().invoke(command, arguments.split())
    assert message in done.output + str(done.exception)


def test_values_are_numbers_where_they_plainly_are_and_keep_their_text():
    (values,) = study_choices({"sets": ['v=1.10, 1e3,-2,007,"a,b",1_0,nan']})["scenarios"].values()
    assert values == [1.1, 1000, -2, "007", "a,b", "1_0", "nan"]
    assert [f"{value}" for value in values[:2]] == ["1.10", "1e3"]


@pytest.mark.parametrize(
    "data",
    [
        b"a,b\n1,x y\n2.5,z\n",
        b"a,,b,\n1,,x y,\n2.5,,z\n",
        b'\xef\xbb\xbf"a";b\r\n1;"x y"\r\n\r\n2.5;z',
        "a\tb\r1\tx y\r2.5\tz\r".encode("utf-16"),
        b'[{"a": 1, "b": "x y"},\n {"b": "z", "a": 2.5}]',
        b'{"a": 1, "b": "x y"}\r\n{"a": 2.5, "b": "z"}\r\n',
    ],
)
def test_a_file_of_scenarios(data, tmp_path):
    (tmp_path / "f").write_bytes(data)
    assert study_choices({"scenarios": tmp_path / "f"})["scenarios"] == [{"a": 1, "b": "x y"}, {"a": 2.5, "b": "z"}]


@pytest.mark.parametrize(
    ("data", "message"),
    [
        (b"", "must name every column"),
        (b"1,2\n3,4\n", "must name every column"),
        (b"a,b\n1,2\n3\n", "line 3 does not have one value for each"),
        (b"a;b\n1;2,5\n", "line 2 has 2,5"),
        (b"a,a\n1,2\n", "named twice"),
        (b'a\n"1\n', "unexpected end"),
        (b"a\n\xe9\n", "not UTF-8"),
        (b'{"a": [1, 2]}', "use --set"),
        (b"[1, 2]", "no list of objects"),
    ],
)
def test_a_bad_file_of_scenarios_is_refused(data, message, tmp_path):
    (tmp_path / "f").write_bytes(data)
    with pytest.raises(PlanError, match=message):
        study_choices({"scenarios": tmp_path / "f"})


@pytest.mark.slow
def test_the_total_cannot_be_lowered_under_the_tickets_that_are_out(tmp_path):
    state = tmp_path / "study.json"
    streamci("ask", state, "--set", "a=1,2", "--abs-tol", 1, "--max-total", 20, "--seed", 1, "--jobs", 6)
    refused = streamci("ask", state, "--refine", "--max-total", 2)
    assert (refused.returncode, "Tickets for 6 runs have been given out" in refused.stderr) == (2, True)
    assert streamci("ask", state, "--refine", "--max-total", 6).returncode == 0
    assert len(streamci("ask", state, "--open").stdout.splitlines()) == 6
