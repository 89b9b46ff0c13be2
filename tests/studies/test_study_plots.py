"""What the pictures of a study show."""

import pytest
from support import streamci

from streamci import Moments, Plan, best, sweep
from streamci.cli import study_plots

pytestmark = pytest.mark.filterwarnings("ignore::streamci.StreamCIWarning")


@pytest.fixture
def drawn(monkeypatch, tmp_path):
    def draw(study):
        figures, save = [], study_plots.save
        monkeypatch.setattr(study_plots, "save", lambda figure, path: figures.append(figure) or save(figure, path))
        study_plots.draw_study(study, str(tmp_path / "study.png"))
        return figures[0]

    return draw


def rates(xs, **others):
    def events(n, rng, x, **_):
        return Moments.from_counts(events=rng.binomial(n, x / 200 if isinstance(x, int) else 0.5), trials=n)

    return sweep(events, {"x": xs, **others}, Plan(pass_fail=True, max_samples=10_000), batch_size=10_000, seed=1)


@pytest.mark.parametrize(("xs", "scale"), [([100, 1, 10], "log"), ([1, 50, 100], "linear")])
def test_bars_are_the_intervals_on_axes_that_suit_the_values(drawn, xs, scale):
    table = rates(xs, kind=["_a", "$b^$"])
    (axes,) = (figure := drawn(table)).axes
    assert (axes.get_xscale(), axes.get_yscale()) == (scale, scale)
    bars = {(x, low, high) for lines in axes.collections for (x, low), (_, high) in lines.get_segments()}
    assert bars == {(each["x"], own.low, own.high) for each, own in zip(table.scenarios, table.results, strict=True)}
    assert len(figure.legends[0].texts) == 2


def test_names_go_along_the_axis_in_their_order(drawn):
    (axes,) = drawn(rates(["lifo", "fifo"])).axes
    assert [label.get_text() for label in axes.get_xticklabels()] == ["lifo", "fifo"]


@pytest.mark.parametrize("max_total", [2, None])
def test_a_race_shows_each_scenarios_runs_from_the_best_down(drawn, max_total):
    plan = Plan(bounds=(0, 1))
    choice = best(
        lambda n, rng, p: rng.random(n) < p, {"p": [0, 1, 0.6]}, plan, goal="largest", seed=1, max_total=max_total
    )
    of_means, of_runs = drawn(choice).axes
    assert of_means.get_yticklabels()[0].get_text() == "p=1"
    assert sorted(bar.get_width() for bar in of_runs.patches) == sorted(each.n_total for each in choice.results)


def test_a_short_log_axis_has_plain_numbers(drawn):
    (axes,) = drawn(rates([8, 25, 100])).axes
    labels = [label.get_text() for label in axes.get_yticklabels(which="both")]
    assert axes.get_yscale() == "log"
    assert {"0.05", "0.1", "0.2", "0.5"} <= set(labels)
    assert not any("$" in label for label in labels)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("flags", "name"), [(["--column", "wait"], "mean of wait"), (["--column", 2, "--outputs", "delay"], "delay")]
)
def test_the_value_axis_names_the_column(tmp_path, flags, name):
    table, plot = tmp_path / "runs.csv", tmp_path / "runs.svg"
    table.write_text("crew,wait\na,0.1\na,0.4\nb,0.3\nb,0.9\n")
    streamci("interval", table, "--by", "crew", "--bounds", 0, 1, "--plot", plot, *flags)
    assert f"<!-- {name} -->" in plot.read_text()
