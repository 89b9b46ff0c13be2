"""Under the auto rule, an input whose order depends on its values is refused before any of it counts."""

from pathlib import Path

import numpy as np
import pytest
import scipy.stats
from file_support import command, lines
from support import saved_count, streamci

from streamci.errors import SampleError
from streamci.files import order
from streamci.run.signals import Interrupted
from streamci.watches import sorting

AUTO = ["--abs-tol", 0.5, "--rule", "auto", "--state", "run.json"]
RNG = np.random.default_rng(0)
NORMAL = RNG.normal(3, 1, 2000)
COIN = (RNG.random(2000) < 0.3).astype(float)
UNFAIR = {
    "rising": np.sort(NORMAL),
    "falling": np.sort(NORMAL)[::-1],
    "a few": np.sort(NORMAL[:20]),
    "ties": np.sort(NORMAL.round()),
    "zeros, then ones": np.sort(COIN),
    "ones, then zeros": np.sort(COIN)[::-1],
    "by a related column": NORMAL[np.argsort(NORMAL + RNG.normal(0, 2, 2000))],
    "two scenarios": NORMAL[:200] + np.repeat([0, 2], 100),
    "two scenarios of 0/1": (RNG.random(2000) < np.repeat([0.1, 0.3], 1000)).astype(float),
    "by size, whatever the sign": (NORMAL - 3)[np.argsort(abs(NORMAL - 3))],
    "within groups": np.sort(NORMAL.reshape(-1, 25)).ravel(),
    "a long opening of one value": np.repeat([0.0, 1.0], [200_000, 30]),
    "a long opening of the larger value": np.repeat([1.0, 0.0], [200_000, 30]),
    "a long first scenario": RNG.normal(np.repeat([0, 0.2], [100_000, 20_000])),
    "failures last": np.append(NORMAL, [np.nan] * 30),
}


@pytest.fixture(autouse=True)
def _scratch(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def is_refused(values, pieces=1):
    try:
        order.check_order(np.array_split(values.reshape(len(values), -1), pieces), "data")
    except SampleError:
        return True
    return False


@pytest.mark.parametrize("name", UNFAIR)
def test_an_unfair_order_is_refused_and_the_same_values_shuffled_are_not(name):
    values = UNFAIR[name]
    shuffled = np.random.default_rng(1).permutation(values)
    assert is_refused(values)
    assert is_refused(values, pieces=7)
    assert is_refused(np.column_stack([shuffled, values]))
    assert not is_refused(shuffled)


def test_too_little_to_tell_is_not_refused():
    assert not any(map(is_refused, [np.arange(10.0), np.zeros(5000), np.append(np.zeros(500), 1), np.full(50, np.nan)]))


@pytest.mark.slow
def test_false_alarms_stay_under_the_bound_when_it_is_made_large_enough_to_see(monkeypatch):
    monkeypatch.setattr(sorting, "FALSE_ALARM", 0.02)
    rng = np.random.default_rng(2)
    draws = [rng.standard_cauchy, lambda n: rng.integers(0, 6, n) + 0.0, lambda n: (rng.random(n) < 0.01) + 0.0]
    assert sum(is_refused(draw(600)) for draw in draws for _ in range(100)) <= 6


def test_the_tail_is_bounded_closely():
    for size, marked, drawn in [(200, 100, 100), (10_000, 30, 9000), (5000, 4990, 12), (60, 7, 31)]:
        exact = scipy.stats.hypergeom(size, marked, drawn)
        for count in range(max(0, drawn + marked - size), min(drawn, marked) + 1):
            tail = exact.sf(count - 1) if count >= exact.mean() else exact.cdf(count)
            excess = sorting.log_tail(count, drawn, marked, size) - np.log(tail)
            assert -1e-8 < excess < (0.1 if tail < 1e-6 else np.inf)


@pytest.mark.parametrize("name", ["falling", "zeros, then ones", "two scenarios", "failures last"])
def test_a_run_counts_nothing_of_such_a_file_and_interval_reads_it(name):
    Path("data").write_text(lines(UNFAIR[name]))
    with pytest.raises(SampleError, match=r"^data .*`streamci interval`"):
        command("run", *AUTO, "data")
    assert saved_count("run.json") == 0
    assert command("interval", "data", "--on-failure", "skip")["mean"] == pytest.approx(np.nanmean(UNFAIR[name]))


def test_a_sorted_stretch_further_on_takes_back_the_whole_file():
    Path("data").write_text(lines(np.concatenate([NORMAL[:1000], np.sort(NORMAL[1000:].reshape(-1, 500)).ravel()])))
    with pytest.raises(SampleError, match="`streamci interval`"):
        command("run", "--rule", "auto", "--state", "run.json", "data")
    assert saved_count("run.json") == 0


def test_a_sorted_end_that_is_added_to_a_counted_file_is_refused():
    flags = ["--abs-tol", 0.05, *AUTO[2:], "data"]
    Path("data").write_text(lines(NORMAL[:300]))
    assert command("run", *flags)["n_total"] == 300
    Path("data").write_text(lines(NORMAL[:300]) + lines(np.sort(NORMAL[300:])))
    with pytest.raises(SampleError, match="`streamci interval`"):
        command("run", *flags)
    assert saved_count("run.json") == 300


def test_where_takes_one_group_of_a_file_in_groups():
    rows = (f"{'ab'[number // 1000]},{value + 5 * (number // 1000)}\n" for number, value in enumerate(NORMAL))
    Path("data").write_text("site,wait\n" + "".join(rows))
    result = command("run", *AUTO, "--column", "wait", "--where", "site=b", "data")
    assert result["low"] < 8 < result["high"]


@pytest.mark.slow
def test_a_sorted_pipe_is_refused():
    done = streamci("run", *AUTO, input=lines(np.repeat([0, 1], [7000, 3000])))
    assert (done.returncode, saved_count("run.json")) == (1, 0)
    assert "standard input is sorted" in done.stderr


def test_a_pipe_is_held_for_as_long_as_one_value_pours_in(monkeypatch):
    monkeypatch.setattr(order, "HELD_VALUES", 1000)
    monkeypatch.setattr(order, "HELD_SECONDS", 60)
    blocks = [*[np.zeros((50_000, 1))] * 4, np.ones((50, 1))]
    with pytest.raises(SampleError, match="`streamci interval`"):
        next(order.with_opening_checked(iter(blocks), "pipe", lambda: False, lambda: None))


@pytest.mark.parametrize("fault", [SampleError, Interrupted])
@pytest.mark.parametrize("is_stopped", [False, True])
def test_what_was_held_of_a_pipe_comes_whole_and_ahead_of_its_fault(is_stopped, fault):
    values, passed = np.append(np.zeros(3), NORMAL)[:, None], []

    def blocks():
        yield from np.split(values, [0, 2, 3, 500])
        raise fault("a bad line")

    with pytest.raises(fault, match="a bad line"):
        passed.extend(order.with_opening_checked(blocks(), "pipe", lambda: is_stopped, lambda: None))
    assert np.array_equal(np.concatenate(passed), values)


def test_input_that_ends_gives_an_interval_from_every_sample():
    Path("data").write_text(lines(NORMAL))
    for flags, status in [([], "complete"), (["--abs-tol", 1e-3], "incomplete")]:
        result = command("run", "--rule", "auto", *flags, "data")
        assert (result["status"], result["n_total"]) == (status, len(NORMAL))
        assert result["low"] < 3 < result["high"]


def test_a_stop_loses_none_of_the_zeros_that_were_held_back():
    def stop():
        raise InterruptedError

    blocks, passed = [np.zeros((order.HELD_VALUES // 2, 1))] * 4, []
    read = iter(blocks)
    with pytest.raises(InterruptedError):
        passed.extend(order.with_opening_checked(read, "pipe", lambda: False, stop))
    assert len(passed) == len(blocks) - len(list(read)) > 1


def test_an_order_check_that_runs_out_of_time_judges_what_it_has_seen():
    halves = np.split(NORMAL[:, None], 2)
    assert (order.check_order(halves, "data"), order.check_order(halves, "data", seconds=-1)) == (None, 1000)
    with pytest.raises(SampleError, match="is sorted"):
        order.check_order(np.sort(halves, axis=1), "data", seconds=-1)
