"""`streamci ask` and `streamci tell`, with files as a scheduler's jobs leave them."""

import gzip
import json
import os
import random
import shutil
import subprocess
import time
from pathlib import Path

import jsonschema
import numpy as np
import pytest
from click.testing import CliRunner
from hypothesis import example, given
from hypothesis import strategies as st
from support import ROOT, start

import streamci
from streamci.cli import ticket_files
from streamci.cli.main import streamci as command
from streamci.formats.options import ReadOptions
from streamci.formats.reader import Reader

PLAN = ["--rel-tol", "20%", "--seed", 1]
FILES = "out/{id}.txt"


@pytest.fixture(autouse=True)
def _in_a_new_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    os.mkdir("out")


def call(*arguments):
    """The command in this process, where its errors come back as `exception`."""
    return CliRunner().invoke(command, list(map(str, arguments)))


def ask(*flags):
    done = call("ask", "run.json", "--json", *flags)
    assert done.exit_code == 0, (done.exception, done.stderr)
    return [streamci.Ticket(**json.loads(line)) for line in done.stdout.splitlines()]


def tell(*flags, pattern=FILES):
    done = call("tell", "run.json", pattern, "--json", *flags)
    done.result = json.loads(done.stdout) if done.stdout else None
    return done


def wait(seed):
    return random.Random(seed).expovariate(0.5)


def work(tickets, simulate=wait, pattern=FILES):
    for ticket in tickets:
        Path(pattern.format(id=ticket.id, seed=ticket.seed)).write_text(f"{simulate(ticket.seed)!r}\n")


def in_waves(*flags, simulate=wait):
    """The final result, and the size of each wave."""
    sizes = []
    while wave := ask(*flags):
        sizes.append(len(wave))
        work(wave, simulate)
        done = tell()
    assert (done.exit_code, done.result.pop("awaited")) == (0, [])
    return done.result, sizes


def test_waves_give_the_result_of_a_program_with_a_seed_and_start_few_runs_in_vain():
    result, sizes = in_waves("--rel-tol", "10%", "--seed", 1)
    plan = streamci.Plan(rel_tol=0.1, rule="auto")
    assert result == streamci.estimate(streamci.per_seed(wait), plan, seed=1).to_dict()
    assert result["low"] < 2 < result["high"]
    assert len(sizes) <= 8
    assert sum(sizes) <= 1.2 * result["n_total"]


def test_late_array_jobs_hold_the_result_back_and_then_count():
    wave = ask("--jobs", 1000, "--abs-tol", 0.3, "--seed", 1)
    late = sorted(wave, key=lambda ticket: wait(ticket.seed))[-133:]
    work(set(wave) - set(late))
    early, ids = tell(), sorted(ticket.id for ticket in late)
    assert (early.exit_code, early.result["awaited"], early.result["n_total"]) == (3, ids, ids[0] - 1)
    assert f"no file for 133 tickets: {ids[0]}" in early.stderr
    assert json.loads(call("status", "run.json", "--json").stdout) == early.result
    assert f"Awaiting 133 tickets: {ids[0]}" in call("status", "run.json").stdout
    assert [ticket.id for ticket in ask("--open")] == ids
    work(late)
    result = tell().result
    assert (result["status"], result["low"] < 2 < result["high"]) == ("converged", True)


def test_a_copied_folder_of_pass_fail_files_counts_once():
    wave = ask("--jobs", 300, "--pass-fail", "--abs-tol", 0.01)
    work(wave, lambda seed: seed % 2)
    shutil.copytree("out", "copy")
    first = tell().result
    assert (first["n_total"], first["sample_estimate"]) == (300, pytest.approx(np.mean([t.seed % 2 for t in wave])))
    ask("--jobs", 300)
    assert tell(pattern="copy/{id}.txt").result == first | {"awaited": list(range(301, 601))}


def test_the_lines_are_id_seed_and_count_and_are_saved_before_they_are_printed():
    with start("ask", "run.json", *PLAN, "--jobs", 20_000, "--batch-size", 3, text=True) as asking:
        line = asking.stdout.readline()
        first, *others = streamci.Estimator.from_json(Path("run.json").read_text()).open
        asking.stdout.close()
        assert "`streamci ask --open` lists them" in asking.stderr.read()
    assert (line, len(others), asking.returncode) == (f"1\t{first.seed}\t3\n", 19_999, 1)
    jsonschema.validate(
        json.loads(Path("run.json").read_text()), json.loads((ROOT / "spec/state.schema.json").read_text())
    )


@pytest.mark.parametrize(
    ("text", "why"),
    [
        (None, "no file"),
        ("", "an empty file"),
        (" \n", "an empty file"),
        ("1.5\n2.2", "no newline at the file's end"),
        ("1.5\n", "fewer than 2 samples"),
        ("wait\n", "no sample in the file"),
    ],
)
def test_a_file_that_is_not_whole_stays_awaited_even_under_skip(text, why):
    ask(*PLAN, "--jobs", 1, "--batch-size", 2, "--on-failure", "skip")
    if text is not None:
        Path("out/1.txt").write_text(text)
    done = tell()
    assert (done.exit_code, done.result["awaited"], done.result["n_failed"]) == (3, [1], 0)
    assert f"{why} for 1 ticket: 1, as in out/1.txt." in done.stderr
    Path("out/1.txt").write_text("1.5\nnan\n")
    assert [tell().result[field] for field in ("awaited", "n_total", "n_failed")] == [[], 1, 1]


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("1\n2\n", "more than the 1 sample"),
        ("nan\n", "--on-failure"),
        ("-1\n", "outside the bounds"),
        ("inf\n", "infinite"),
    ],
)
def test_one_bad_file_is_named_and_the_good_ones_are_kept(text, words):
    wave = ask(*PLAN, "--jobs", 5, "--bounds", 0, 99)
    work(wave)
    Path("out/3.txt").write_text(text)
    done = tell("--events", "events.jsonl")
    assert (done.exit_code, done.result["awaited"]) == (1, [3])
    assert all(part in str(done.exception) for part in ("out/3.txt", words))
    assert json.loads(Path("events.jsonl").read_text().splitlines()[-1])["event"] == "error"
    shutil.rmtree("out")
    os.mkdir("out")
    work(wave[2:3])
    assert tell().result["sample_estimate"] == pytest.approx(np.mean([wait(ticket.seed) for ticket in wave]))


def test_the_policy_for_failed_runs_can_be_given_when_the_first_one_comes():
    ask(*PLAN, "--jobs", 2)
    Path("out/1.txt").write_text("delay = 4\n")
    Path("out/2.txt").write_text("timestep too small\ndelay = 7\n")
    result = tell("--extract", r"delay = (\S+)", "--failed", "too small", "--on-failure", 10).result
    assert (result["n_failed"], result["sample_estimate"]) == (1, 7)


def test_a_bad_file_past_the_end_does_not_spoil_the_result_and_spare_ones_serve_a_refining():
    wave = ask("--abs-tol", 1, "--seed", 1, "--jobs", 1200)
    work(wave)
    Path("out/1200.txt").write_text("nan\n")
    done = tell()
    assert (done.exit_code, ask()) == (0, [])
    assert "refused 1 file that the result does not need" in done.stderr
    shutil.rmtree("out")
    assert ask("--refine", "--abs-tol", 0.5) == []
    assert done.result["n_total"] < tell().result["n_total"] < 1200


def test_saved_samples_hold_each_counted_run_once_across_commands():
    wave, saving = ask("--abs-tol", 1, "--seed", 1, "--jobs", 1000), ["--save-samples", "runs.csv"]
    work(wave[:50] + wave[60:])
    tell(*saving)
    work(wave[50:60])
    assert "Name that file again" in str(tell().exception)
    before = tell(*saving).result["n_total"]
    ask("--refine", "--abs-tol", 0.5, *saving)
    after = tell(*saving).result["n_total"]
    assert 60 < before < after
    rows = [f"{ticket.id},{ticket.seed},{wait(ticket.seed)!r}" for ticket in wave[:after]]
    assert Path("runs.csv").read_text().splitlines() == ["streamci_id,seed,value", *rows]


def test_files_of_an_earlier_run_are_refused_however_they_came():
    Path("out/1.txt").write_text("1\n")
    Path("old.txt").write_text("1\n")
    os.utime("old.txt", (0, time.time() - 3600))
    time.sleep(0.05)
    ask(*PLAN, "--jobs", 3)
    shutil.copy2("old.txt", "out/2.txt")
    # This one comes from a machine whose clock is a little behind.
    Path("out/3.txt").write_text("1\n")
    os.utime("out/3.txt", (0, time.time() - 10))
    done = tell()
    assert (done.result["awaited"], str(done.exception).count("belongs to another run")) == ([1, 2], 2)


def test_a_file_is_judged_by_its_own_wave_and_by_its_file_server_s_clock(monkeypatch):
    work(ask(*PLAN, "--jobs", 1))
    Path("out/2.txt").write_text("1\n")
    time.sleep(0.05)
    ask("--jobs", 1)
    assert tell().result["awaited"] == [2]
    monkeypatch.setattr(ticket_files, "_clock_lag", lambda folder: 300)
    assert tell().result["awaited"] == []


def test_a_ticket_s_file_may_have_any_format():
    ask(*PLAN, "--jobs", 4, "--batch-size", 2, "--outputs", "a,b")
    Path("out/1.txt").write_text("b,run,a\n10,1,1\n20,2,2\n")
    Path("out/2.txt").write_text('[{"a": 3, "b": 30}, {"a": 4, "b": 40}]')
    Path("out/3.txt").write_bytes(gzip.compress(b"a,b\n5,50\n6,60\n"))
    pytest.importorskip("pandas").DataFrame({"a": [7.0, 8], "b": [70.0, 80]}).to_parquet("out/4.txt")
    assert tell("--column", "a", "--column", "b").result["sample_estimate"] == [4.5, 45]


@given(st.from_regex(ticket_files._LONE_NUMBER, fullmatch=True))
@example(b"-999\n")
@example(b"1.500\n")
def test_the_short_cut_for_a_lone_number_agrees_with_the_reader(data):
    reader = Reader(ReadOptions(keep_missing=True), "file")
    rows = [row for batch in [*reader.feed(data), *reader.take_unterminated()] for row in batch.values.tolist()]
    assert (rows, reader.warnings) == ([[float(data)]], ())


def test_files_may_be_named_by_their_seeds_and_python_may_give_out_the_tickets():
    run = streamci.Estimator(streamci.Plan(rel_tol=0.2, rule="auto"), seed=1)
    work(run.ask(5), pattern="out/{seed}")
    Path("run.json").write_text(run.to_json())
    assert tell(pattern="out/{seed}").result["n_total"] == 5


def test_reading_another_column_midway_is_doubted():
    for column in "ab":
        (ticket,) = ask(*PLAN, "--jobs", 1)
        Path(f"out/{ticket.id}.txt").write_text("a,b\n1,2\n")
        warnings = tell("--column", column).result["warnings"]
    assert [warning["code"] for warning in warnings] == ["source_changed"]


def test_a_simulator_that_ignores_its_seed_is_caught():
    wave = ask(*PLAN, "--jobs", 5, "--batch-size", 20)
    for ticket in wave:
        Path(f"out/{ticket.id}.txt").write_text("".join(f"{wait(seed)}\n" for seed in range(20)))
    assert "ignore their seeds" in str(tell().exception)
    assert "repeated_samples" in call("status", "run.json").stderr


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        ("tell run.json out/1.txt", "needs {id} or {seed}"),
        ("tell run.json out/{id:04d}.txt", "{id:04d} is not filled in"),
        ("tell run.json out/1.txt out/2.txt", "one pattern in quotes"),
        ("tell rum.json out/{id}.txt", "no saved run rum.json"),
        ("ask rum.json", "no saved run rum.json"),
        ("ask rum.json --open", "no saved run rum.json"),
        ("ask run.json --rel-tol 1%", "--refine"),
        ("ask run.json --batch-size 2", "for 1 runs each"),
        ("ask run.json --seed 2", "has seed 1"),
        ("ask run.json --open --jobs 2", "changes nothing"),
        ("ask run.json --set a=1,2", "holds a single run"),
        ("ask new.json --smallest", "needs its scenarios"),
        ("tell run.json out/{id}.txt --csv table.csv", "holds a single run"),
        ("ask plain.json", "not started by `streamci ask`"),
        ("run --state run.json plain.json", "only through tell"),
    ],
)
def test_a_mistake_is_named_and_changes_nothing(arguments, words):
    work(ask(*PLAN, "--jobs", 2))
    Path("plain.json").write_text(streamci.Estimator(streamci.Plan(abs_tol=1)).to_json())
    before = {path: path.read_bytes() for path in Path().glob("*.json")}
    done = call(*arguments.split())
    assert done.exit_code in (1, 2)
    assert words in f"{done.exception} {done.stderr}"
    assert {path: path.read_bytes() for path in Path().glob("*.json")} == before


def test_another_rule_may_be_named_and_the_budget_limits_a_wave():
    done = call(
        "ask", "run.json", "--abs-tol", 1, "--rule", "tight", "--kurtosis-max", 2, "--max-samples", 2000, "--jobs", 3000
    )
    assert (len(done.stdout.splitlines()), "budget allows no more" in done.stderr) == (2000, True)
    assert (ask(), tell().result["rule"]) == ([], "tight")


def cost(seed, stock):
    return random.Random(seed).gauss((stock - 10) ** 2, 1) + random.Random(seed + stock).gauss(0, 0.5)


@pytest.mark.parametrize(
    ("flags", "options", "pattern"),
    [([], {}, "out/{seed}"), (["--smallest", "--paired"], {"goal": "smallest", "paired": True}, "out/{stock}-{seed}")],
    ids=["sweep", "race"],
)
def test_a_study_by_tickets_has_the_result_of_one_that_streamci_drives(flags, options, pattern):
    wave = ask("--set", "stock=8,10,11", "--abs-tol", 0.5, "--seed", 1, *flags)
    first = wave[0]
    assert call("ask", "run.json", "--open").stdout.startswith(f"1\t{first.seed}\t1\t{first.scenario['stock']}\n")
    if options:
        assert "gives several tickets one file" in str(tell(pattern="out/{seed}").exception)
    while wave:
        for ticket in wave:
            Path(pattern.format(seed=ticket.seed, **ticket.scenario)).write_text(
                f"{cost(ticket.seed, **ticket.scenario)}\n"
            )
        done, wave = tell("--csv", "table.csv", pattern=pattern), ask()
    verb = streamci.best if options else streamci.sweep
    expected = verb(streamci.per_seed(cost), {"stock": [8, 10, 11]}, streamci.Plan(abs_tol=0.5), seed=1, **options)
    assert (done.exit_code, done.result) == (0, expected.to_dict() | {"awaited": []})
    assert len(Path("table.csv").read_text().splitlines()) == 4
    if options:
        assert expected.best == {"stock": 10}
    else:
        assert all(row.low < mean < row.high for row, mean in zip(expected.results, (4, 0, 1), strict=True))


def test_a_parameter_that_would_break_the_columns_is_refused_before_any_ticket_is_out():
    Path("scenarios.json").write_text(json.dumps([{"name": "a\tb"}, {"name": "c"}]))
    assert "Use --json" in call("ask", "run.json", *PLAN, "--scenarios", "scenarios.json").stderr
    assert ask(*PLAN, "--scenarios", "scenarios.json", "--jobs", 1)[0].id == 1


@pytest.mark.slow
def test_commands_at_once_take_turns_and_lose_nothing():
    askers = [start("ask", "run.json", "--abs-tol", 0.01, "--seed", 1, "--jobs", 500, text=True) for _ in range(2)]
    ids = [int(line.split()[0]) for asker in askers for line in asker.communicate()[0].splitlines()]
    assert sorted(ids) == list(range(1, 1001))
    wave = ask("--open")
    for part in range(3):
        work(wave[part::3], pattern=f"out/{part}-{{id}}")
    tellers = [
        start("tell", "run.json", f"out/{part}-{{id}}", stdout=subprocess.DEVNULL, stderr=None) for part in range(3)
    ]
    assert [teller.wait() for teller in tellers] == [3] * 3
    result = json.loads(call("status", "run.json", "--json").stdout)
    assert (result["n_total"], result["awaited"]) == (1000, [])
