"""Damaged compressed data never leave samples in a run as if they were sound."""

import bz2
import gzip
import json
import lzma
import signal
import subprocess
import zlib
from pathlib import Path

import numpy as np
import pytest
from file_support import codes, command, lines, refusal_of
from support import eventually, saved_count, start, streamci

from streamci.errors import SampleError
from streamci.files import bytestream

pytestmark = pytest.mark.slow

SAVED = ["--abs-tol", 0.2, "--rule", "tight", "--kurtosis-max", 4, "--pilot-size", 500, "--state", "run.json"]
VALUES = np.random.default_rng(0).normal(3, 1, 20_000)
TEXT = lines(VALUES).encode()


@pytest.fixture(autouse=True)
def _scratch(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    # So that the run has enough long before the checksum is read.
    monkeypatch.setattr(bytestream, "READ_BYTES", 1 << 14)


def write(data, name="data"):
    Path(name).write_bytes(data)
    return name


def altered_gzip(new=b"9.1"):
    """It expands without fault, to other samples than were compressed."""
    return gzip.compress(TEXT, 0).replace(b"\n3.1", b"\n" + new, 1)


def unfinished_gzip(text):
    packer = zlib.compressobj(wbits=31)
    return packer.compress(text) + packer.flush(zlib.Z_SYNC_FLUSH)


def flipped(data):
    return data[:-9] + bytes([data[-9] ^ 1]) + data[-8:]


@pytest.mark.parametrize(
    "compress",
    [gzip.compress, lambda text: lzma.compress(text, preset=0), lambda text: bz2.compress(text, 1)],
    ids=["gzip", "xz", "bzip2"],
)
def test_damage_beyond_the_samples_that_a_run_needs_is_found_first(compress):
    data = compress(TEXT)
    for bad, fault in [(flipped(data), "damaged|cut short"), (data[:-5], "cut short")]:
        with pytest.raises(SampleError, match=fault):
            command("run", *SAVED, write(bad))
        assert saved_count("run.json") == 0
    result = command("run", *SAVED, write(data))
    assert (result["status"], codes(result)) == ("converged", [])
    assert result["mean"] == pytest.approx(VALUES[500 : result["n_total"]].mean())


def test_a_bad_line_that_comes_of_damage_is_blamed_on_that():
    assert "gzip data are damaged" in refusal_of(write(altered_gzip(b"x.1")))


@pytest.mark.parametrize("new", [b"9.1", b"x.1"])
def test_samples_from_a_damaged_pipe_are_taken_back(new):
    command("run", *SAVED, write(lines(VALUES[:100] + 0.01).encode()))
    # A child's pipe holds at most 1 MiB, so the samples come before the checksum does.
    data = altered_gzip(new)[:-8], gzip.compress(TEXT, 0)[-8:]
    with start("run", *SAVED, stdin=subprocess.PIPE) as run:
        run.stdin.write(data[0])
        run.stdin.flush()
        assert any(b"starting with" in line for line in run.stderr)
        printed, error = run.communicate(data[1], timeout=60)
    assert (run.returncode, printed, saved_count("run.json")) == (1, b"", 100)
    assert b"gzip data are damaged" in error
    result = command("run", *SAVED, write(TEXT, "sound"))
    assert (result["status"], codes(result)) == ("converged", [])


def test_numbered_rows_from_a_damaged_pipe_are_taken_back_and_can_come_again():
    rows = [f"{number},{value!r}\n" for number, value in enumerate(VALUES[:300].tolist(), start=1)]
    table, by_id = ("run,x\n" + "".join(rows)).encode(), [*SAVED, "--id", "run", "--column", "x"]
    command("run", *by_id, write(("run,x\n" + "".join(rows[:100] + rows[250:])).encode()))
    with start("run", *by_id, stdin=subprocess.PIPE) as run:
        run.stdin.write(gzip.compress(table.replace(rows[200].encode(), b"201,9.5\n"))[:-8])
        run.stdin.flush()
        eventually(lambda: saved_count("run.json") == 300)
        error = run.communicate(gzip.compress(table)[-8:], timeout=60)[1]
    assert (b"gzip data are damaged" in error, saved_count("run.json")) == (True, 100)
    result = command("run", *by_id, write(("run,x\n" + "".join(rows[100:250])).encode()))
    assert (result["n_total"], codes(result)) == (300, [])


def test_a_pipe_is_read_on_to_its_checksum_and_warned_of_if_none_comes():
    assert codes(json.loads(streamci("run", *SAVED[:-2], "--json", input=gzip.compress(TEXT)).stdout)) == []
    with start("run", *SAVED, "--json", stdin=subprocess.PIPE) as run:
        run.stdin.write(unfinished_gzip(TEXT[:50_000]))
        run.stdin.flush()
        assert run.wait(timeout=60) == 0
        assert codes(json.load(run.stdout)) == ["checksum_not_reached"]


@pytest.mark.parametrize("flags", [(), ("--id", 1)])
def test_a_run_that_is_killed_before_the_checksum_remembers_that(flags):
    rows = [f"{number} " * bool(flags) + f"{value}\n" for number, value in enumerate(VALUES, 1)]
    with start("run", *SAVED, *flags, stdin=subprocess.PIPE) as run:
        run.stdin.write(unfinished_gzip("".join(rows[:100]).encode()))
        run.stdin.flush()
        eventually(lambda: saved_count("run.json") == 100)
        run.send_signal(signal.SIGKILL)
    assert codes(command("run", *SAVED, *flags, write("".join(rows[100:]).encode()))) == ["checksum_not_reached"]
