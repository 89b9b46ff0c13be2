"""Runs methods on problems with known answers, keeps the outcomes, and tabulates them."""

import argparse
import json
import statistics
from collections.abc import Callable, Iterable, Iterator
from dataclasses import asdict, dataclass
from pathlib import Path

from methods import Answer


@dataclass(frozen=True)
class Task:
    method: str
    instance: int
    budget: int
    tolerance: float
    truth: float
    kurtosis: float


@dataclass(frozen=True)
class Trial:
    task: Task
    answer: Answer

    @property
    def error(self) -> float:
        return abs(self.answer.estimate - self.task.truth)

    @property
    def missed(self) -> bool:
        """The truth is outside the interval that the method reported."""
        return self.error > self.answer.half_width

    @property
    def out_of_budget(self) -> bool:
        return self.answer.half_width > self.task.tolerance

    @property
    def guaranteed(self) -> bool:
        return self.task.kurtosis <= (self.answer.kurtosis_max or 0)


Job = tuple[Task, Callable[[], Answer]]


def options(description: str | None) -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(description=description)
    parser.add_argument("--quick", action="store_true", help="a few instances, in seconds")
    parser.add_argument("--plot", type=Path, metavar="FILE", help="draw every trial (needs Matplotlib)")
    parser.add_argument("--records", type=Path, metavar="FILE", help="keep trials as JSON lines, and resume from them")
    return parser


def run(jobs: Iterable[Job], records: Path | None) -> dict[str, list[Trial]]:
    """Each method's trials."""
    kept = {trial.task: trial for trial in load(records)} if records and records.exists() else {}
    trials: dict[str, list[Trial]] = {}
    for task, solve in jobs:
        if task not in kept:
            kept[task] = Trial(task, solve())
            if records:
                with records.open("a") as file:
                    print(json.dumps(asdict(kept[task])), file=file)
        trials.setdefault(task.method, []).append(kept[task])
    return trials


def load(records: Path) -> Iterator[Trial]:
    for record in map(json.loads, records.read_text().splitlines()):
        yield Trial(Task(**record["task"]), Answer(**record["answer"]))


def summary(trials: list[Trial]) -> dict[str, object]:
    inside = [trial for trial in trials if trial.guaranteed]
    outside = [trial for trial in trials if not trial.guaranteed]
    return {
        "within ε": sum(trial.error <= trial.task.tolerance for trial in trials),
        "out of budget": sum(trial.out_of_budget for trial in trials),
        "guaranteed": len(inside),
        "misses, guaranteed": sum(trial.missed for trial in inside),
        "warned, guaranteed": sum(bool(trial.answer.warnings) for trial in inside),
        "misses, others": sum(trial.missed for trial in outside),
        "of those, warned": sum(trial.missed and bool(trial.answer.warnings) for trial in outside),
        "warned, others": sum(bool(trial.answer.warnings) for trial in outside),
        "median evaluations": f"{statistics.median_low(trial.answer.evaluations for trial in trials):,}",
    }


def print_table(
    trials: dict[str, list[Trial]], summarise: Callable[[list[Trial]], dict[str, object]] = summary
) -> None:
    rows = [{"method": method} | summarise(each) for method, each in trials.items()]
    for cells in (rows[0], ["---"] * len(rows[0]), *(row.values() for row in rows)):
        print("|", " | ".join(map(str, cells)), "|")
