"""One process's turn at a study."""

import os
from collections.abc import Mapping
from typing import Any

from streamci.errors import StateError
from streamci.machine.snapshot import Json
from streamci.plan import Plan
from streamci.run.monitor import Monitor
from streamci.run.session import JobSession
from streamci.run.signals import Stop
from streamci.studies import snapshot
from streamci.studies.job import StudyJob
from streamci.studies.opening import StudyChoices, resumed, started
from streamci.studies.progress import StudyProgress
from streamci.studies.reporting import report_study
from streamci.studies.result import StudyResult
from streamci.studies.snapshot import StudySnapshot


class StudySession(JobSession[StudySnapshot, StudyResult]):
    """`asked` is a plan, or some arguments of one. What it and `choices` leave out is then the saved study's."""

    def __init__(
        self,
        asked: Plan | Mapping[str, Any],
        choices: StudyChoices,
        path: str | os.PathLike[str] | None,
        monitor: Monitor,
        stop: Stop,
        *,
        refine: bool = False,
        patience: float = 0.5,
    ) -> None:
        self._asked, self._choices, self._refine = asked, choices, refine
        self._progress = StudyProgress(monitor)
        self._latest: tuple[StudySnapshot, StudyResult] | None = None
        super().__init__(path, monitor, stop, patience)

    def _decoded(self, document: Json, name: str) -> StudySnapshot:
        return snapshot.decoded(document, name)

    def _opened(self, saved: StudySnapshot | None, name: str) -> StudyJob:
        if saved:
            self.study = resumed(saved, self._asked, self._choices, name, refine=self._refine)
        elif self._refine:
            raise StateError("There is no saved study to refine. Name the state file of an earlier one.")
        else:
            self.study = started(self._asked, self._choices)
        return self.study

    def _report(self, job: StudySnapshot) -> StudyResult:
        """The result is asked for twice at the end, and is slow to make for many scenarios."""
        latest = self._latest
        if not latest or latest[0] != job:
            latest = self._latest = job, report_study(job)
        return latest[1]

    def _show(self, job: StudySnapshot) -> None:
        self._progress.update(job)
