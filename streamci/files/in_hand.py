"""The runs that the user already has, in files or in a data frame, sorted into their scenarios in one pass."""

import os
from collections.abc import Callable, Sequence

import attrs

from streamci.errors import SampleError, StreamCIWarning
from streamci.files.digests import InputsSoFar
from streamci.files.names import doubts_of_names
from streamci.files.whole import read_whole
from streamci.formats.frames import frame_reader
from streamci.formats.options import ReadOptions
from streamci.formats.table.parts import PartWatch, unlike_inputs
from streamci.formats.table.samples import Batch
from streamci.formats.table.scenarios import Key, ScenarioRows, Scenarios
from streamci.samples.rows import BadSampleError
from streamci.samples.saved import ID_COLUMN

Take = Callable[[ScenarioRows], object]


@attrs.frozen
class RunsRead:
    """What is known once all the runs have been read."""

    # For each scenario in the order of first appearance, its cells in the columns of `by`. With none, one empty key.
    keys: list[Key]
    # The names of the columns of all the inputs.
    names: frozenset[str]
    warnings: tuple[StreamCIWarning, ...]
    # Under `pair`, the cell that each id stands for.
    pair_labels: list[str]

    @property
    def are_saved_samples(self) -> bool:
        """Whether a run saved them, so that their number depends on their values."""
        return ID_COLUMN in self.names


def read_files(paths: Sequence[str], options: ReadOptions, take: Take, note: Callable[[str], None]) -> RunsRead:
    """Hands `take` all the samples of these inputs, as of one table. `note` gets sentences for standard error."""
    for path in paths:
        if path != "-" and not os.path.exists(path):
            raise SampleError(f"There is no file {path}. Check its name.")
    scenarios, inputs, parts, previous = Scenarios(options), InputsSoFar(), PartWatch(options.outputs), None
    warnings: list[StreamCIWarning] = []
    names: set[str] = set()

    def take_batch(batch: Batch) -> None:
        _hand_over(scenarios, batch, options, take)
        inputs.add(batch.values)
        if len(paths) > 1 and not _is_regrouped(options):
            parts.add(batch.values)

    for path in paths:
        parts.begin(inputs.begin(path))
        scenarios.begin_input()
        previous = read_whole(path, options, take_batch, note, previous=previous)
        if not previous.rows:
            raise SampleError(f"{previous.name} holds no samples. `streamci inspect` shows how a file is read.")
        warnings += previous.warnings
        names.update(previous.names)
    _hand_over(scenarios, None, options, take)
    warnings += [
        *scenarios.warnings,
        *inputs.warnings,
        *unlike_inputs(parts, options),
        *doubts_of_names(paths, options),
    ]
    return RunsRead(scenarios.keys, frozenset(names), tuple(warnings), scenarios.pair_labels)


def read_frame(frame: object, options: ReadOptions, take: Take) -> RunsRead:
    """The same for a data frame of pandas, Polars or pyarrow, a dict of columns, or a record array."""
    scenarios, reader, rows = Scenarios(options), frame_reader(frame, options), 0
    for batch in reader.finish():
        try:
            _hand_over(scenarios, batch, options, take)
        except BadSampleError as error:
            raise BadSampleError(rows + error.index, error.fault) from None
        rows += len(batch.values)
    _hand_over(scenarios, None, options, take)
    return RunsRead(
        scenarios.keys, frozenset(reader.names), (*reader.warnings, *scenarios.warnings), scenarios.pair_labels
    )


def _is_regrouped(options: ReadOptions) -> bool:
    return bool(options.by or options.per or options.trials)


def _hand_over(scenarios: Scenarios, batch: Batch | None, options: ReadOptions, take: Take) -> None:
    """`batch` is None at the end. The index of a refused sample tells nothing once the rows have been regrouped."""
    for rows in scenarios.finish() if batch is None else scenarios.add(batch):
        try:
            take(rows)
        except BadSampleError as error:
            if not _is_regrouped(options):
                raise
            cells = ", ".join(
                f"{name}={cell}" for name, cell in zip(options.by, scenarios.keys[rows.scenario], strict=True)
            )
            raise SampleError(f"A sample{f' of {cells}' * bool(cells)} {error.fault}") from None
