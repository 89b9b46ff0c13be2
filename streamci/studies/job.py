"""What a sweep and a race have in common: a run for each scenario, their seeds, their failures and a shared budget.

`max_total` is dealt out in *epochs*. Each scenario is granted an allowance of runs, and more are granted only when no
scenario can count another. At that moment every run's state follows from the seed alone, and so does the next grant,
however many workers there are.
"""

import copy
import re
from abc import abstractmethod
from collections.abc import Iterable, Mapping, Sequence
from typing import Any

import attrs

from streamci.checks import require
from streamci.errors import ProtocolError, SampleError, StreamCIError
from streamci.machine.job import Job
from streamci.machine.run import Run
from streamci.plan import revised
from streamci.samples.rows import Floats
from streamci.studies.design import Design
from streamci.studies.scenarios import label, seed_of
from streamci.studies.snapshot import StudySnapshot
from streamci.tickets.book import TICKETS
from streamci.tickets.ledger import asked_of, refine_run


class StudyJob(Job[StudySnapshot]):
    """Subclasses say which scenarios are wanted, and how they share the runs."""

    def __init__(self, saved: StudySnapshot) -> None:
        super().__init__(saved)
        self._runs = [Run(entry.run) for entry in saved.entries]
        self._allowances = [entry.allowance for entry in saved.entries]
        self._failures = {index: entry.failure for index, entry in enumerate(saved.entries) if entry.failure}
        self._has_containers = any(
            isinstance(value, list | tuple | dict) for entry in saved.entries for value in entry.parameters.values()
        )
        # The size of a ticket, if the runs are given out as tickets.
        self._ticket_size: int | None = None
        # The scenarios that can count more in this epoch; None until that has been worked out.
        self._within_allowance: set[int] | None = None

    @abstractmethod
    def _take_stock(self) -> None:
        """Work out afresh whatever is derived from the saved state."""

    @abstractmethod
    def _follow(self, scenario: int, values: Floats | None) -> Iterable[int]:
        """As `after_release`, but for the budget."""

    @abstractmethod
    def _grants(self, held: dict[int, int], left: int, unit: int) -> Sequence[int]:
        """How many of the units that are `left` each scenario gets. `held` has the runs granted to each so far."""

    @property
    def design(self) -> Design:
        return self._now.design

    @property
    def runs(self) -> Sequence[Run]:
        return self._runs

    def parameters(self, scenario: int) -> Mapping[str, Any]:
        parameters = self._now.entries[scenario].parameters
        # A sampler that changes a list must not change the scenario.
        return copy.deepcopy(parameters) if self._has_containers else parameters

    def set_seed(self, seed: int | None) -> None:
        super().set_seed(seed)
        for run, entry in zip(self._runs, self._now.entries, strict=True):
            run.set_seed(seed if seed is None or entry.shares_seeds else seed_of(seed, entry.parameters))

    def use_tickets(self, batch_size: int) -> None:
        require(
            batch_size == 1 or not self.design.paired, "Paired scenarios make one run a seed; leave batch_size out."
        )
        self._ticket_size, self._within_allowance = batch_size, None
        self._ration(())

    def snapshot(self) -> StudySnapshot:
        entries = tuple(
            entry._replace(run=run.snapshot(), allowance=self._allowances[index], failure=self._failures.get(index))
            for index, (entry, run) in enumerate(zip(self._now.entries, self._runs, strict=True))
        )
        return attrs.evolve(super().snapshot(), entries=entries)

    def allowance(self, scenario: int) -> int | None:
        if self.design.max_total is None:
            return None
        if self._within_allowance is None:
            self._ration(())
        return self._allowances[scenario]

    def after_release(self, scenario: int, values: Floats | None) -> Iterable[int]:
        changed = self._follow(scenario, values)
        return changed if self.design.max_total is None else self._ration([scenario, *changed])

    def refine(self, changes: Mapping[str, Any], max_total: int | None) -> None:
        """Go on under a revised plan and budget, with every sample kept. A refusal changes nothing."""
        design = attrs.evolve(self.design, plan=revised(self.design.plan, **changes), max_total=max_total)
        given_out = sum(asked_of(run) for run in self._runs) if self.record(TICKETS) else 0
        require(
            max_total is None or max_total >= given_out,
            f"Tickets for {given_out:,} runs have been given out, and are never withdrawn. Give a max_total of "
            "at least that.",
        )
        own = {name: value for name, value in changes.items() if name != "abs_tol" or not design.goal}
        before = [run.savepoint() for run in self._runs]
        try:
            for run in self._runs if own else ():
                refine_run(run, own)
        except StreamCIError:
            for run, savepoint in zip(self._runs, before, strict=True):
                run.roll_back(savepoint)
            raise
        if max_total != self.design.max_total:
            self._allowances = [asked_of(run) if given_out else run.state.runs for run in self._runs]
        self._change(design=design, is_spent=False)
        self._within_allowance = None
        self._take_stock()

    def _enter_failure(self, scenario: int, error: StreamCIError) -> None:
        """Only a fault of the sampler's is the scenario's own, and a study in which all fail has nothing to keep."""
        if not isinstance(error, SampleError | ProtocolError):
            raise error
        if len(self._failures.keys() | {scenario}) == len(self._runs) and not self.count:
            raise self._named(scenario, error, " Every other one failed too." * (len(self._runs) > 1))
        # This is saved, and a command line may hold secrets.
        lines = re.sub(r"(?s)\nThe command was: .*?(?=\nIts folder|\nThis happened|\Z)", "", str(error)).splitlines()
        self._failures[scenario] = " ".join([*lines, *getattr(error, "__notes__", ())])

    def _named(self, scenario: int, error: StreamCIError, more: str = "") -> StreamCIError:
        error.add_note(f"The scenario was {label(self.parameters(scenario))}.{more}")
        return error

    def _ration(self, changed: Sequence[int]) -> Sequence[int]:
        """Begin the next epoch if this one is over. Returns the scenarios for which something has changed."""
        if self.design.max_total is None or self._now.is_spent:
            return changed
        everyone = range(len(self._runs))
        if self._within_allowance is None:
            self._within_allowance = set(filter(self._can_count, everyone))
        for scenario in changed:
            (self._within_allowance.add if self._can_count(scenario) else self._within_allowance.discard)(scenario)
        if self._within_allowance or not (wanted := list(filter(self.wants, everyone))):
            return changed
        self._deal(wanted, self.design.max_total)
        self._within_allowance = set(filter(self._can_count, wanted))
        if not self._within_allowance:
            self._change(is_spent=True)
            self._take_stock()
        return everyone

    def _can_count(self, scenario: int) -> bool:
        room = self._allowances[scenario] - self._runs[scenario].state.runs
        return room >= (self._ticket_size or 1) and self.is_ready_for(scenario)

    def _deal(self, wanted: list[int], max_total: int) -> None:
        unit, is_wanted = self._ticket_size or 1, set(wanted)
        for scenario, run in enumerate(self._runs):
            # What a finished scenario did not use is dealt again, unless it may have been given out as tickets.
            is_kept = self._ticket_size or scenario in is_wanted
            self._allowances[scenario] = max(run.state.runs, self._allowances[scenario] if is_kept else 0)
        left = max(0, max_total - sum(self._allowances)) // unit
        held = {scenario: self._allowances[scenario] for scenario in wanted}
        for scenario, units in zip(wanted, self._grants(held, left, unit), strict=True):
            self._allowances[scenario] += units * unit
