"""Inputs that overlap, and files whose samples are too alike to know by."""

import itertools
import os
import subprocess
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from support import eventually, result_of, saved_count, start, streamci

from streamci.files.digests import InputDigest, Opening
from streamci.watches import repeats

pytestmark = pytest.mark.slow

CONTINUOUS = ["--abs-tol", 0.001, "--rule", "tight", "--state", "run.json"]
PASS_FAIL = ["--abs-tol", 1e-4, "--bounds", 0, 1, "--state", "run.json"]
A, B, C = ("".join(f"{value}\n" for value in row) for row in np.random.default_rng(0).random((3, 300)))
RARE = "".join(f"{value:d}\n" for value in np.random.default_rng(0).random(20_000) < 0.005)


@pytest.fixture(autouse=True)
def _scratch(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def feed(flags, text, name=None, *more):
    """The exit status and the samples saved, after the text went in as a file of this name, or else as a pipe."""
    if name and (not os.path.exists(name) or Path(name).read_text() != text):
        Path(name).write_text(text)
    done = streamci("run", *flags, *more, *([name] if name else []), input=text)
    return done.returncode, saved_count("run.json")


def test_a_counted_file_inside_a_new_one_is_refused_from_its_first_sample():
    feed(CONTINUOUS, A, "a")
    feed(CONTINUOUS, B, "b")
    assert feed(CONTINUOUS, C + B, "all") == (1, 900)


def test_the_end_of_an_earlier_input_is_refused_whole():
    feed(CONTINUOUS, A + B)
    assert feed(CONTINUOUS, B, "b") == (1, 600)
    assert feed(CONTINUOUS, C, "c") == (3, 900)


def test_a_file_read_from_another_line_on_is_refused():
    feed(CONTINUOUS, A, "a")
    assert feed(CONTINUOUS, A, "a", "--skip-lines", 1) == (1, 300)
    assert feed(CONTINUOUS, A.partition("\n")[2], "a") == (1, 300)


def test_rare_events_are_known_through_a_pipe_and_in_a_shortened_file():
    assert feed(PASS_FAIL, RARE) == (3, 20_000)
    assert feed(PASS_FAIL, RARE) == (1, 20_000)
    assert feed(PASS_FAIL, RARE[:-2], "r") == (1, 20_000)
    assert feed(PASS_FAIL, RARE + "0\n", "r") == (3, 20_001)


def test_a_rewritten_table_counts_even_if_its_samples_are_the_same():
    batches = ["0,1.5\n0,2.5\n", "0,11.25\n0,3.5\n", "0,1\n0,2\n"]
    counts = [feed(PASS_FAIL, f"failed,seconds\n{rows}", "out", "--column", "failed") for rows in batches]
    assert counts == [(3, 2), (3, 4), (3, 6)]


def test_zeros_may_grow_unless_the_file_is_one_that_gets_rewritten():
    assert [feed(PASS_FAIL, text, "out") for text in ("0\n" * 5, "0\n" * 8)] == [(3, 5), (3, 8)]
    assert [feed(PASS_FAIL, text, "out") for text in ("0\n" * 3, "0\n" * 6)] == [(3, 11), (1, 11)]


def test_going_on_past_a_refused_batch_leaves_a_warning():
    feed(PASS_FAIL, "0\n0\n", "out")
    os.utime("out", (1, 1))
    assert feed(PASS_FAIL, "0\n0\n", "out") == (1, 2)
    assert feed(PASS_FAIL, "0\n1\n", "out") == (3, 4)
    assert [each["code"] for each in result_of("status", "run.json", status=3)["warnings"]] == ["samples_replaced"]


@given(st.sampled_from([0.003, 0.02, 0.07, 0.5, None]), st.integers(0, 99), st.lists(st.integers(0, 4000), max_size=9))
def test_an_input_digest_does_not_depend_on_the_split(chance, seed, cuts):
    rows = np.random.default_rng(seed).random((4000, 1))
    rows = rows if chance is None else 1.0 * (rows < chance)
    whole, split = InputDigest(), InputDigest()
    whole.add(rows)
    for begin, end in itertools.pairwise([0, *sorted(cuts), 4000]):
        split.add(rows[begin:end])
    assert (split.digest, split.marks, split.opening.digest) == (whole.digest, whole.marks, whole.opening.digest)


@pytest.mark.parametrize("chance", [0.01, 0.05, 0.06, 0.3, 0.99])
def test_an_opening_is_too_unlikely_to_recur_by_chance(chance):
    values, opening = 1.0 * (np.random.default_rng(1).random(5000) < chance), Opening()
    length = next(n for n, value in enumerate(values, 1) if opening.add(np.array([[value]])) or opening.digest)
    assert repeats.surprise(values[:length].tolist()) >= 64


def test_the_end_of_a_file_with_no_final_newline_is_known_too():
    for text, name in [(A[:-1], "a"), (B, "b"), (A[:-1], "a")]:
        feed(CONTINUOUS, text, name)
    assert feed(CONTINUOUS, "".join(A.splitlines(True)[150:])[:-1], "tail") == (1, 600)


def test_a_repeat_that_trickles_in_is_refused_from_its_first_sample():
    feed(CONTINUOUS, A)
    feed(CONTINUOUS, B)
    repeat = B.splitlines(True)
    with start("run", *CONTINUOUS, stdin=subprocess.PIPE, text=True) as run:
        print(C, *repeat[:15], sep="", end="", file=run.stdin, flush=True)
        eventually(lambda: saved_count("run.json") >= 900)
        assert "from sample 301 on" in run.communicate("".join(repeat[15:]))[1]
    assert saved_count("run.json") == 900


def test_a_refused_input_leaves_a_held_last_line_held():
    feed(CONTINUOUS, A, "a")
    feed(CONTINUOUS, B[:-1], "b")
    assert feed(CONTINUOUS, B + "".join(A.splitlines(True)[250:]), "both")[0] == 1
    assert result_of("status", "run.json", status=3)["n_total"] == 600


def test_refining_goes_on_within_a_last_line_of_many_samples():
    line, flags = A.replace("\n", " ").strip(), [*PASS_FAIL, "--flatten"]
    assert feed(flags, line, "a", "--max-samples", 290) == (4, 290)
    assert result_of("run", *flags, "--max-samples", 999, "--refine", "a", status=3)["n_total"] == 300


def test_zeros_that_were_not_read_to_their_end_are_not_passed_over_in_a_new_batch():
    assert feed(PASS_FAIL, "0\n" * 500, "out", "--max-samples", 100) == (4, 100)
    assert feed(PASS_FAIL, "0\n" * 400 + "1\n" * 100, "out", "--max-samples", 999, "--refine") == (3, 600)


def test_a_few_samples_before_a_bad_line_count_once_when_it_is_mended():
    assert [feed(PASS_FAIL, f"0\n1\n{third}\n0\n", "out") for third in ("oops", "1")] == [(1, 2), (3, 4)]


def test_a_copy_of_a_file_that_is_all_one_unterminated_line_is_known():
    for name in ("a", "copy"):
        feed(CONTINUOUS, A.replace("\n", " ").strip(), name, "--flatten")
    assert result_of("status", "run.json", status=3)["n_total"] == 300


def test_files_with_few_events_are_known_once_moved_and_doubted_once_copied():
    os.mkdir("jobs")
    for job in range(2):
        Path(f"jobs/{job}").write_text("".join(f"{row % 301 == 7 + job:d}\n" for row in range(2000)))
    assert result_of("run", *PASS_FAIL, "jobs/0", "jobs/1", status=3)["n_total"] == 4000
    os.rename("jobs", "archive")
    moved = result_of("run", *PASS_FAIL, "archive/0", "archive/1", status=3)
    assert (moved["n_total"], moved["warnings"]) == (4000, [])
    Path("copy").write_text(Path("archive/0").read_text())
    copied = result_of("run", *PASS_FAIL, "copy", status=3)
    assert [warning["code"] for warning in copied["warnings"]] == ["repeated_samples"]


@pytest.mark.parametrize("rounded", ["{:.16g}".format, "{:.12f}".format, lambda value: float(np.float32(value))])
def test_a_copy_that_has_lost_its_last_digits_is_known(rounded):
    copy = "".join(f"{rounded(float(line))}\n" for line in A.split())
    assert feed(CONTINUOUS, A, "a") == (3, 300)
    assert feed(CONTINUOUS, copy, "copy") == (1, 300)
    assert feed(CONTINUOUS, B, "b") == (3, 600)
    assert "copy begins with the same samples as a" in streamci("interval", "a", "copy").stderr
