"""Tells the user how a study is going: one bar for the whole, and each kind of trouble when it first shows."""

from streamci.report.reporting import diagnose
from streamci.report.sentences import count
from streamci.run.monitor import Monitor
from streamci.studies.reporting import early_warnings, judge_of, race_forecast
from streamci.studies.scenarios import label
from streamci.studies.snapshot import StudySnapshot

# Forecasts are slow, so the bar goes by those of a few scenarios.
_MOST_FORECASTS = 20


class StudyProgress:
    """A scenario's trouble is a note here. It becomes a warning with the result, which can name all that have it."""

    def __init__(self, monitor: Monitor) -> None:
        self._monitor = monitor
        self._updates = 0
        self._told: set[str] = set()

    def update(self, study: StudySnapshot) -> None:
        monitor = self._monitor
        if not self._updates:
            self._begin(study)
        self._updates += 1
        monitor.announce(study.warnings)
        if failed := next((entry for entry in study.entries if entry.failure), None):
            monitor.note(f"{label(failed.parameters)} failed; the other scenarios go on. {failed.failure}")
        # One scenario at a time, as working out doubts is slow.
        entry = study.entries[self._updates % len(study.entries)]
        state = entry.run.state
        for warning in (*entry.run.warnings, *(() if study.race else diagnose(state))):
            if warning.code not in self._told | state.procedure.passing_doubts | {"all_failed"}:
                self._told.add(warning.code)
                monitor.note(f"{label(entry.parameters)}: {warning}")
        monitor.show_bar(lambda: _progress_of(study))

    def _begin(self, study: StudySnapshot) -> None:
        warnings = list(early_warnings(study))
        self._monitor.announce(warnings)
        if study.race and not warnings and study.race.standings.rows < (first := judge_of(study).first_count) > 1:
            total = first * len(study.race.standings.remaining)
            self._monitor.note(f"the first decision takes {count(first, 'run')} of each scenario, {total:,} in all.")


def _progress_of(study: StudySnapshot) -> tuple[int, int | None, str]:
    entries, left = study.entries, None
    if study.race:
        standings = study.race.standings
        left = race_forecast(study, judge_of(study).outlook(standings))
        text = f"{len(standings.remaining):,} of {len(entries):,} may be the best"
    else:
        going = [each.run.state.procedure for each in entries if not (each.failure or each.run.state.procedure.is_done)]
        guesses = [procedure.forecast() for procedure in going[:: 1 + len(going) // _MOST_FORECASTS]]
        if guesses and None not in guesses:
            left = sum(guess or 0 for guess in guesses) * len(going) // len(guesses)
        text = f"{len(entries) - len(going):,} of {len(entries):,} scenarios done"
    if (most := study.design.max_total) is not None:
        left = min(max(0, most - sum(entry.run.state.runs for entry in entries)), most if left is None else left)
    return sum(entry.run.state.count for entry in entries), left, text
